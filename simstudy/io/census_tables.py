"""Reading a census, with a row for each unit of the population, and linking a survey to it."""

import itertools
import logging

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.limits import MAX_VALUE
from simstudy.core.parts.census import CensusUnits
from simstudy.io.cells import counted, texts
from simstudy.io.given import Given
from simstudy.io.labels import Labels, indicators, refuse_repeats
from simstudy.io.table import Table

log = logging.getLogger(__name__)

_BLOCK = 100_000  # Labels are Python strings for this many at a time.


def read_census(given: Given, table: Table) -> tuple[CensusUnits, Array | None]:
    """The census, and the position in it of each of the data's rows, if they are linked."""
    given.column("unit")  # Reading it once must count for every method.
    return table.once("census", lambda: _read(given, table))


def _read(given: Given, table: Table) -> tuple[CensusUnits, Array | None]:
    area, areas = given.locate(table), given.areas
    empty = np.bincount(area, minlength=len(areas)) == 0
    remedy = "Add its units there, or correct the label."
    given.data.refuse(empty[given.locate()], f"{table.name} has no unit in this area. {remedy}")
    if given.frame is not None:
        absent = empty[given.locate(given.frame)]
        given.frame.refuse(absent, f"{table.name} has no unit in this area. {remedy}")
    columns: dict[str, Array] = {}
    for column in given.x:
        columns |= _covariate(given, table, column)
    census = CensusUnits.ordered(area, len(areas), columns)
    positions = _linked(given, table)
    _warn_of_sizes(given, table, census)
    log.info(
        "%s: %s in %s. %s",
        table.name,
        counted(len(table), "unit"),
        counted(len(areas), "area"),
        "Without a column 'unit' in both tables, all are predicted, the sampled ones too."
        if positions is None
        else f"The sampled ones are linked by '{given.column('unit')}', and keep their values.",
    )
    return census, positions


def _warn_of_sizes(given: Given, table: Table, census: CensusUnits) -> None:
    if idle := [name for name in ("weight", "size") if table.has(name) and name not in given.x]:
        warn(f"{table.name}: each row counts as one unit, so {name_some(idle)} is not used.")
    names, home = np.array(given.areas.names), given.role_holder("size")
    if (short := np.bincount(given.locate(), minlength=len(names)) > census.size).any():
        warn(
            f"{table.name} has fewer units than the sample in {name_some(names[short])}. Its units "
            "are taken as the whole population: check that none are missing."
        )
    elif given.has("size", home) and not given.frame_by_cell:
        area, size = given.locate(home), given.numbers("size", home, quiet=True)
        if (other := size != census.size[area]).any():
            row = int(other.argmax())
            warn(
                f"{home.where(row)}: the size is {size[row]:,.10g}, but {table.name} has "
                f"{census.size[area[row]]:,} units there. A method that takes the census goes by "
                "its units, and the others, and the shares of a benchmark, go by the sizes."
            )


def _covariate(given: Given, table: Table, column: str) -> dict[str, Array]:
    """Its values in the census, by name. One that only the frame has is the area's."""
    own = table
    if given.frame is not None and given.frame.has(column) and not given.data.has(column):
        own = given.holder(column)
    own.require(column, "A census needs every covariate: add it, or leave it out of --x.")

    def by_unit(values: Array) -> Array:
        return values if own is table else given.by_area(own, column, values)[given.locate(table)]

    if (given.data if given.data.has(column) else own).is_numeric(column):
        return {column: by_unit(own.numbers(column, least=-MAX_VALUE, most=MAX_VALUE))}
    labels, codes = own.codes(column)
    if len(labels) == 1 and not given.data.has(column):
        raise InputError(f"{own.name}: '{column}' is the same in every row. Leave it out.")
    names, codes = indicators(column, labels, codes[:0])[0], by_unit(codes)
    return {names[k]: codes == k for k in range(1, len(names))}


def sampled_covariate(given: Given, table: Table, column: str) -> tuple[list[str], Array, Array]:
    """A covariate's names, its values in the data's rows, and the census's means by area."""
    data, (census, positions) = given.data, read_census(given, table)
    own = [k for k, name in enumerate(census.names) if name == column] or [
        k for k, name in enumerate(census.names) if name.startswith(f"{column}=")
    ]
    names, means = [census.names[k] for k in own], census.means[:, own]
    rows = np.array(own, dtype=int)
    listed = None if positions is None else census.x[np.ix_(rows, census.place[positions])].T
    if data.has(column):
        if data.is_numeric(column):
            values = data.numbers(column)[:, None]
        else:
            levels = Labels.of(table, column)
            codes = levels.locate(data, column, table.name)
            values = indicators(column, levels.names, codes)[1][:, 1:]
        whole = census.size @ means / census.size.sum()
        data.once((column, table), lambda: _compare(data, table, column, values, listed, whole))
        return names, values, means
    if listed is not None:
        return names, listed, means
    firsts = census.starts[:-1]
    if any((census.x[k] != np.repeat(census.x[k, firsts], census.size)).any() for k in own):
        data.require(column, f"Add it, or link its rows to {table.name} by a column 'unit'.")
    return names, census.x[np.ix_(rows, firsts[given.locate()])].T, means


def _compare(
    data: Table, table: Table, column: str, values: Array, listed: Array | None, whole: Array
) -> None:
    """Warn of a covariate that seems to mean one thing in the survey and another in the census.

    `listed` has the sampled units' values in the census, and `whole` its mean.
    """
    remedy = "The fit uses the survey's values and the prediction the census's, so they must have "
    remedy += "one unit and one coding."
    sd = values.std(axis=0)
    if listed is not None and (other := (abs(values - listed) > 0.01 * sd).any(axis=1)).any():
        warn(
            f"{data.where(int(other.argmax()))}: '{column}' differs from that of the linked unit "
            f"in {table.name}, in {counted(other.sum(), 'row')}. {remedy} Check the link too."
        )
    elif listed is None and data.is_numeric(column) and abs(values.mean() - whole[0]) > sd[0] > 0:
        warn(
            f"'{column}' has the mean {values.mean():.4g} in {data.name}, but {whole[0]:.4g} in "
            f"{table.name}. {remedy}"
        )


def _unit_column(given: Given, table: Table) -> str:
    """The one that the user named, or else `unit`, so that each table may have its own."""
    named = given.column("unit")
    return "unit" if table.has("unit") and not table.has(named) else given.require("unit", table)


def _linked(given: Given, table: Table) -> Array | None:
    """A unit is known by its area and its label, so labels may start anew in each area."""
    data = given.data
    if "unit" not in given.columns and not (given.has("unit") and given.has("unit", table)):
        return None
    column, areas = _unit_column(given, data), len(given.areas)
    labels, codes = data.codes(column)
    wanted = codes * areas + given.locate()
    refuse_repeats(data, wanted, "unit", given.or_ignore("unit").replace(" If", "; if")[:-1])
    known = dict(zip(labels, itertools.count()))
    cells = table.cells[table.require(_unit_column(given, table))]
    blocks = (texts(cells[k : k + _BLOCK]).tolist() for k in range(0, len(cells), _BLOCK))
    listed = map(known.get, itertools.chain.from_iterable(blocks), itertools.repeat(-1))
    keys = np.fromiter(listed, np.int64, len(cells)) * areas + given.locate(table)
    rows = np.flatnonzero(np.isin(keys, wanted))
    refuse_repeats(table.take(rows), keys[rows], "unit")
    data.refuse(
        ~np.isin(wanted, keys[rows]),
        lambda row: (
            f"{table.name} has no unit {name_some([labels[codes[row]]])} in this area. Correct the "
            f"label, or add the unit.{given.or_ignore('unit')}"
        ),
    )
    rows = rows[np.argsort(keys[rows])]
    return np.asarray(rows[np.searchsorted(keys[rows], wanted)])
