"""Giving an estimator what it declares and its sample lacks. No other estimator sees it."""

import functools
from collections.abc import Sequence

from simstudy.core.data.arrays import FrozenMapping, read_only, repeat_rows
from simstudy.core.data.sample import Sample
from simstudy.core.parts.needs import Need, SampleField, Supplied
from simstudy.core.parts.options import Bound
from simstudy.core.parts.values import DataFile
from simstudy.engine.execute.drawing import Replicates


def supplied(estimator: Bound, batch: Replicates) -> Sample:
    """The batch's sample, with the scenario's tables, the population's columns, or the truth."""
    sample, oracle = batch.sample, estimator.declares("oracle")
    lacking = tuple(
        (need, estimator.tables.get(need.name))
        for need in estimator.all_needs
        if not isinstance(need, SampleField)
        and (need.name in estimator.tables or not (need.optional or need.name in sample.auxiliary))
    )
    if not lacking and not oracle:
        return sample
    # Estimators that need the same share a sample, and so the fits that it remembers.
    return sample.remember((lacking, oracle), lambda: _completed(batch, lacking, bool(oracle)))


def _completed(
    batch: Replicates, lacking: Sequence[tuple[Need, DataFile | None]], oracle: bool
) -> Sample:
    sample, population = batch.sample, batch.population
    tables = tuple((need, file) for need, file in lacking if file is not None)
    found = (
        _read(tables, sample.labels or sample.areas, sample.categories) if tables else Supplied()
    )
    arrays = dict(found.auxiliary)
    for need, file in lacking:
        if file is None and (array := need.in_population(population)) is not None:
            arrays[need.name] = array
    arrays = {name: repeat_rows(read_only(a), len(sample) // len(a)) for name, a in arrays.items()}
    if oracle:
        arrays["truth"] = read_only(population.values[batch.owners])
    auxiliary = FrozenMapping({**sample.auxiliary, **arrays})
    return sample.changed(auxiliary=auxiliary, known=FrozenMapping({**sample.known, **found.known}))


@functools.lru_cache(maxsize=16)
def _read(
    tables: tuple[tuple[Need, DataFile], ...],
    areas: tuple[str, ...] | int,
    categories: tuple[str, ...] | None,
) -> Supplied:
    """Areas that have no labels are numbered from 1."""
    from simstudy.io.given import Given
    from simstudy.io.labels import Labels
    from simstudy.io.reading import read_table

    names = [str(k + 1) for k in range(areas)] if isinstance(areas, int) else areas
    known = {"area": Labels.listed(names), "category": Labels.listed(categories or ())}
    found = Supplied()
    for need, file in tables:
        table = read_table(file.local, expect=(*need.axes, *need.value_columns))
        need.read_table(Given(table), table, known, "the population", found)
    return found
