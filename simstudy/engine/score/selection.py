"""Cutting estimates and true values down to one category and one group of areas.

A measure always sees a full (replicate, area) array. Where a group's size differs between
replicates, those with equally many areas are put together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.results.ensemble import Ensemble, Repeated
from simstudy.core.results.estimate import Estimate
from simstudy.engine.execute.drawing import Replicates
from simstudy.engine.plan.groups import Group


@dataclass(frozen=True)
class Selection:
    """Some rows of a batch, and in each of them the areas of one group in one category.

    `rows` is None for all rows. `columns` is (row, area), with one row if they share it, or None.
    """

    group: int
    category: int
    rows: Array | None
    columns: Array | None
    truth: Ensemble

    def of(self, estimate: Estimate, first_row: int, with_parameters: bool) -> Estimate:
        """The same selection from estimates whose first row is `first_row` of the batch."""
        if self.rows is None and self.columns is None and len(estimate.shape) == 2:
            return estimate
        rows = None if self.rows is None else self.rows - first_row
        parameters = estimate.parameters if with_parameters else {}
        return estimate.mapped(
            lambda array: _pick(array, self.category, rows, self.columns),
            lambda flags: flags if rows is None else flags[rows],
            {name: self._parameter(v, estimate.shape, rows) for name, v in parameters.items()},
        )

    def _parameter(self, value: Any, shape: tuple[int, ...], rows: Array | None) -> Any:
        """A fitted parameter's rows, and its areas and category if its shape says it has them."""
        own = np.shape(value) if isinstance(value, np.ndarray | list) else ()
        if own == (1, *shape[1:]):  # All replicates share it.
            value, own = np.broadcast_to(value, shape), shape
        if own[:1] != shape[:1]:
            return value
        value = np.asarray(value)
        if own == shape:
            return _pick(value, self.category, rows, self.columns)
        if len(shape) == 3 and own[1:2] == shape[2:]:
            value = value[:, self.category]
        if value.shape == shape[:2] and (len(shape) == 2 or own[1:] != shape[2:]):
            return _pick(value, 0, rows, self.columns)
        return value if rows is None else value[rows]


def _pick(array: Array, category: int, rows: Array | None, columns: Array | None) -> Array:
    array = array[..., category] if array.ndim == 3 else array
    if columns is None or len(columns) == 1:
        array = array if rows is None else array[rows]
        return array if columns is None else array[:, columns[0]]
    return array[(np.arange(len(array)) if rows is None else rows)[:, None], columns]


def selections(batch: Replicates, groups: tuple[Group, ...], rows: Array | None) -> list[Selection]:
    """The selections that cover these rows. Those for all rows serve every estimator."""
    if rows is None:
        return batch.sample.remember(groups, lambda: list(_selections(batch, groups, None)))
    return list(_selections(batch, groups, rows))


def _members(batch: Replicates, group: Group) -> Array | None:
    members = group.members(batch.sample, batch.population)
    if batch.population.size is None or not np.isnan(batch.population.values.min()):
        return members
    real = ~np.isnan(batch.population.values)
    return real[batch.owners] & (True if members is None else members)


def _selections(
    batch: Replicates, groups: tuple[Group, ...], rows: Array | None
) -> Iterator[Selection]:
    values = batch.population.values
    for g, group in enumerate(groups):
        members = batch.sample.remember(group, lambda group=group: _members(batch, group))  # type: ignore[misc]
        for c in range(values.shape[2] if values.ndim == 3 else 1):
            inside = None if members is None else _pick(members, c, None, None)
            for some, columns in _rectangles(inside, rows):
                truth: Ensemble
                if some is None:
                    times = len(batch.span) // len(values)
                    truth = Repeated(Ensemble(_pick(values, c, None, columns)), times)
                else:
                    truth = Ensemble(_pick(values, c, batch.owners[some], columns))
                if hidden := batch.population.hidden:
                    owners = batch.owners if some is None else batch.owners[some]
                    by_area = values.shape, values.shape[:2]
                    truth.hidden = {
                        name: _pick(a, c, owners, columns) if a.shape in by_area else a[owners]
                        for name, a in hidden.items()
                    }
                yield Selection(g, c, some, columns, truth)


def _rectangles(inside: Array | None, rows: Array | None) -> Iterator[tuple[Any, Any]]:
    """(rows, columns) for each number of areas that a group has."""
    if inside is None or inside.all():
        yield rows, None
    elif len(inside) == 1:
        if inside.any():
            yield rows, np.flatnonzero(inside)[None]
    else:
        rows = np.arange(len(inside)) if rows is None else rows
        counts = inside[rows].sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            some = rows[counts == count]
            yield some, np.nonzero(inside[some])[1].reshape(-1, count)
