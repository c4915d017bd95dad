"""Reading a map from a table with a row for each pair of neighbours."""

import math

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.limits import MAX_TABLE_CELLS
from simstudy.io.cells import composed, counted
from simstudy.io.given import Given
from simstudy.io.labels import Labels
from simstudy.io.table import Table

MOST_MAPPED_AREAS = math.isqrt(MAX_TABLE_CELLS)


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


def links_of(table: Table, column: str, areas: Labels, dropped: frozenset[str]) -> Table:
    """The rows that name a neighbour. A blank marks an island, as does NA if no area is that."""
    shown = table.shown(column)
    marks = {"", *dropped, *({"NA"} - set(areas.names))}
    return table.take(np.array([label not in marks for label in shown.tolist()], bool))


def read_links(given: Given, table: Table, areas: Labels, home: str) -> Array:
    """The symmetric matrix of 0 and 1. `home` names what lists the areas."""
    matrix, own = empty_map(len(areas)), given.require("area", table)
    other = neighbour_column(given, table)
    if table.has("weight"):
        warn(f"{table.name}: all of an area's neighbours count alike, so 'weight' is not used.")
    areas.locate(table, own, home)
    table = links_of(table, other, areas, given.data.dropped)
    if not len(table):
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
    return matrix


def _refuse_strangers(table: Table, column: str, areas: Labels, home: str) -> None:
    names, codes = table.codes(column)
    known = set(map(composed, areas.names))
    strange = np.array([composed(name) not in known for name in names])
    table.refuse(
        strange[codes],
        lambda row: (
            f"the neighbour {name_some([names[codes[row]]])} is no area of {home}. Correct the "
            "label, remove the link, or add that area without a sample."
        ),
    )
