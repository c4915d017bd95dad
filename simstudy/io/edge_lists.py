"""Reading a map from a table with a row for each pair of neighbours."""

import logging
import math

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.limits import MAX_TABLE_CELLS
from simstudy.io.cells import composed, counted
from simstudy.io.given import Given
from simstudy.io.labels import Labels
from simstudy.io.table import Table

log = logging.getLogger(__name__)

MOST_MAPPED_AREAS = math.isqrt(MAX_TABLE_CELLS)
_MANY_ISLANDS = 0.25


def empty_map(areas: int) -> Array:
    """A matrix with no link."""
    if areas > MOST_MAPPED_AREAS:
        raise InputError(
            f"A map may have {MOST_MAPPED_AREAS:,} areas, and there are {areas:,}. Merge some, or "
            "take the regions one at a time."
        )
    return np.zeros((areas, areas))


def neighbour_column(given: Given, table: Table) -> str:
    """Its name, in either spelling."""
    american = not given.has("neighbour", table) and table.has("neighbor")
    return "neighbor" if american else given.require("neighbour", table)


def links_of(table: Table, column: str, areas: Labels) -> Table:
    """The rows that name a neighbour. A blank marks an island, as does NA if no area is that."""
    return _without(table, column, {"", *({"NA"} - set(areas.names))})


def _without(table: Table, column: str, labels: set[str]) -> Table:
    return table.take(np.array([each not in labels for each in table.shown(column).tolist()], bool))


def _left_out(data: Table, areas: Labels) -> set[str]:
    """The areas that the user has taken out of the data."""
    whole = data.whole
    return set() if whole is None else {*whole.shown(whole.area).tolist()} - {*areas.names, ""}


def read_links(given: Given, table: Table, areas: Labels, home: str) -> Array:
    """The symmetric matrix of 0 and 1. `home` names what lists the areas."""
    matrix, own = empty_map(len(areas)), given.require("area", table)
    other = neighbour_column(given, table)
    used = {*table.find(own), *table.find(other), *table.find("area")}
    if idle := [name for k, name in enumerate(table.columns) if k not in used]:
        warn(
            f"{table.name}: {name_some(idle)} is not used. Each row is one link, from its area to "
            f"its '{other}', and all links count alike."
        )
    gone = _left_out(given.data, areas) | given.data.dropped | table.dropped
    table = _without(_without(table, own, gone), other, gone)
    areas.locate(table, own, home)
    if not len(table := links_of(table, other, areas)):
        raise InputError(f"{table.name} has no link. Give a row for each pair of neighbours.")
    _refuse_strangers(table, other, areas, home)
    start, end = areas.locate(table, own, home), areas.locate(table, other, home)
    if (loops := start == end).any():
        warn(
            f"{table.where(int(loops.argmax()))}: the area is its own neighbour. Such links are "
            f"left out, in {counted(loops.sum(), 'row')}."
        )
    matrix[start, end] = ~loops
    if (one_way := ~loops & (matrix[end, start] == 0)).any():
        row = int(one_way.argmax())
        warn(
            f"{table.where(row)}: the link to '{table.cell(other, row)}' is given in one direction "
            f"only. It is taken to hold in both, in {counted(one_way.sum(), 'row')}."
        )
    matrix[end, start] = ~loops
    if islands := [areas.names[k] for k in np.flatnonzero(~matrix.any(axis=1))]:
        tell = warn if len(islands) > _MANY_ISLANDS * len(areas) else log.info
        tell(
            f"{table.name} gives no neighbour to {len(islands):,} of the {len(areas):,} areas, "
            f"which are taken as islands: {name_some(islands)}."
        )
    return matrix


def _refuse_strangers(table: Table, column: str, areas: Labels, home: str) -> None:
    names, codes = table.codes(column)
    known = set(map(composed, areas.names))
    strange = np.array([composed(name) not in known for name in names])
    table.refuse(
        strange[codes],
        lambda row: (
            f"the neighbour {name_some([names[codes[row]]])} is no area of {home}. Correct the "
            f"label, or add that area without a sample{table.offer('--drop LABEL')}."
        ),
    )
