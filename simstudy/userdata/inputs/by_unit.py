"""Data with one row a sampled unit, and a frame of the population's areas."""

from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample_by_unit import VALUE_UNIT, UnitSample
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.limits import MAX_VALUE
from simstudy.core.parts.options import Bound
from simstudy.io.cells import key
from simstudy.io.census_tables import read_census, sampled_covariate
from simstudy.io.conditions import Condition
from simstudy.io.given import Given
from simstudy.io.labels import Labels, indicators
from simstudy.io.reading import Table
from simstudy.userdata.inputs.by_cell import cell_sizes, wants_cells
from simstudy.userdata.inputs.coding import unit_of
from simstudy.userdata.inputs.frame import (
    area_means,
    area_sizes,
    cell_positions,
    context,
    covariate,
    refuse_overfull,
)
from simstudy.userdata.inputs.prepared import Prepared
from simstudy.userdata.inputs.survey_design import survey_design

# Shares of an area that were rounded to two decimals may miss their sum by this much each.
_ROUNDING = 0.005


def units(given: Given, method: Bound | None = None) -> Prepared:
    """The `value` of each unit, with its `weight`, post-stratum and covariates."""
    area = given.locate()
    by_unit = {"area": area, "value": given.numbers("value", least=-MAX_VALUE, most=MAX_VALUE)}
    given.data.once("answers", lambda: _warn_of_two_answers(given, by_unit["value"]))
    unit = 1.0 if given.target else unit_of(by_unit["value"], method)
    by_unit["value"] = by_unit["value"] / unit
    if given.has("weight"):
        by_unit["weight"] = design_weights(given)
    population: dict[str, Any] = {"size": area_sizes(given), "target": given.target}
    if given.census is not None:
        census, positions = read_census(given, given.census)
        by_unit |= {} if positions is None else {"unit": positions}
        if (
            population["size"] is None
            and (np.bincount(area) <= census.size[: area.max() + 1]).all()
        ):
            population["size"] = census.size
    if method is None or method.declares("weights") is not False:
        by_row, of_design = survey_design(given)
        by_unit, population = by_unit | by_row, population | of_design
    if population["size"] is not None:
        n = np.bincount(area, minlength=len(given.areas))
        refuse_overfull(given, area, n, population["size"], "area")
    categories = None
    needs_cells = given.by == "cell" or (method is not None and method.part.takes == "category")
    if needs_cells or (given.has("category") and given.frame_by_cell):
        categories = given.categories()
        by_unit["category"], population["cell_size"] = _post_strata(given, categories)
        population["categories"] = categories.names
    if given.x:
        names, unit_x, means = zip(*(_covariate(given, c) for c in given.x), strict=True)
        by_unit["unit_x"] = np.hstack(unit_x)
        population |= {"x": np.hstack(means)[None], "x_names": [n for some in names for n in some]}
    # Sorted by all that they hold, the units give the same sums in any order of the rows.
    order = np.lexsort(np.column_stack(list(by_unit.values())).T[::-1])
    arrays: dict[str, Any] = {name: values[order] for name, values in by_unit.items()}
    population |= context(given)
    if unit != 1:
        population["known"] = {**population["known"], VALUE_UNIT: unit}
    sample = UnitSample(areas=len(given.areas), **arrays, **population)
    if categories is not None and wants_cells(given, method, usually=False):
        cells = sample.changed(by_cell=True).by_category()
        return replace(Prepared.by_cell(cells, given.areas, categories), unit=unit)
    return replace(Prepared.by_area(sample, given.areas), unit=unit, unit_rows=order)


def _warn_of_two_answers(given: Given, values: Array) -> None:
    labels = given.data.labels_of(column := given.column("value"))
    if labels.keys() >= {"1", "2"} and np.isin(values, (1, 2)).all():
        warn(
            f"{given.data.name}: '{column}' is 1 for '{labels['1']}' and 2 for '{labels['2']}', so "
            "its mean is no share. For one, recode it as 1 and 0."
        )


def design_weights(given: Given) -> Array:
    """Each unit's `weight`. Surveys give 0 to those who are out of scope."""
    data, weights = given.data, given.numbers("weight", most=MAX_VALUE)

    def problem(row: int) -> str:
        column = given.column("weight")
        others = Condition(data.address(data.require(column)), data.cell(column, row), equal=False)
        return (
            f"'{column}' must be positive. Correct it, or remove the row{data.offer(str(others))}."
        )

    data.refuse(weights <= 0, problem)
    return weights


def _post_strata(given: Given, categories: Labels) -> tuple[Array, Array | None]:
    cell = cell_positions(given, given.data, categories, given.home)
    sizes = cell_sizes(given, categories) if given.frame_by_cell else None
    if sizes is not None:
        refuse_overfull(given, cell, np.bincount(cell, minlength=sizes.size), sizes, "cell")
    return cell % len(categories), sizes


def _covariate(given: Given, column: str) -> tuple[list[str], Array, Array]:
    """A covariate's names, its values by unit, and its population means by area."""
    data, table = given.data, given.holder(column)
    if given.census is not None:
        return sampled_covariate(given, given.census, column)
    if not data.has(column):
        names, values = covariate(table, column)
        means = area_means(given, table, column, values)
        return names, means[given.locate()], means
    if table is data:
        return _without_means(given, column)
    if data.is_numeric(column):
        means = area_means(given, table, column, table.numbers(column)[:, None])
        return [column], data.numbers(column)[:, None], means
    names, values = covariate(table, column)
    levels = Labels.of(table, column)
    by_unit = indicators(column, levels.names, levels.locate(data, column, table.name))[1]
    return names, by_unit[:, 1:], area_means(given, table, column, values)


def _without_means(given: Given, column: str) -> tuple[list[str], Array, Array]:
    """A covariate that the frame has no column for: its levels' shares, or one value an area."""
    data, frame, area = given.data, given.frame, given.locate()
    names, values = covariate(data, column)
    if frame is not None and names != [column] and any(map(frame.has, names)):
        unseen, shares = _shares(given, frame, column, names)
        return [*names, *unseen], np.pad(values, [(0, 0), (0, len(unseen))]), shares
    means = np.full((len(given.areas), len(names)), np.nan)
    means[area] = values
    if np.isnan(means).any() or (means[area] != values).any():
        where = "Give a --frame with" if frame is None else f"Add to {frame.name}"
        what = "mean" if names == [column] else "share of each level"
        raise InputError(
            f"The covariate '{column}' needs its population {what} in every area. "
            f"{where} the column{'s' * (len(names) > 1)} {name_some(names)}."
        )
    return names, values, means


def _shares(given: Given, frame: Table, column: str, names: list[str]) -> tuple[list[str], Array]:
    """The names of the levels that only the frame has, and the shares of `names` and of those."""
    first = f"{column}={given.data.codes(column)[0][0]}"
    known = {key(name) for name in (first, *names)}
    unseen = [
        c for c in frame.columns if key(c).startswith(key(f"{column}=")) and key(c) not in known
    ]
    shares = np.column_stack([frame.numbers(name, least=0, most=1) for name in (*names, *unseen)])
    rounding = _ROUNDING * shares.shape[1]
    frame.refuse(
        shares.sum(axis=1) > 1 + rounding,
        f"the shares {name_some([*names, *unseen])} add up to more than 1. Correct them.",
    )
    unseen = [f"{column}={name.partition('=')[2].strip()}" for name in unseen]
    if frame.has(first):
        rest = 1 - shares.sum(axis=1) - frame.numbers(first, least=0, most=1)
        if (other := rest > rounding + _ROUNDING).any():
            unseen, shares = [*unseen, f"{column}=(other)"], np.column_stack([shares, rest * other])
    return unseen, area_means(given, frame, names[0], shares)
