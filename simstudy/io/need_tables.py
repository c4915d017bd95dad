"""Reading what a method needs from a table, in a study and from a user's own survey alike."""

import math
from collections.abc import Mapping

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some
from simstudy.core.limits import MAX_TABLE_CELLS, MAX_VALUE
from simstudy.core.parts.needs import Need, Supplied, by_area
from simstudy.io.given import Given
from simstudy.io.labels import Labels, refuse_repeats
from simstudy.io.table import Table


def read_need(need: Need, given: Given, into: Supplied) -> None:
    """From the table of its name, or else from a column of the frame or the data."""
    if (table := given.table(need.name)) is not None:
        known = {"area": given.areas}
        if "category" in need.axes and given.has("category", given.role_holder("category")):
            known["category"] = given.categories()
        need.read_table(given, table, known, given.listing.name, into)
    elif need.is_column:
        table = given.role_holder(role := need.value_columns[0])
        if given.has(role, table) and (role in given.columns or not need.optional):
            values = given.numbers(role, table, least=-MAX_VALUE, most=MAX_VALUE)
            array = given.by_area(table, given.column(role), values)
            into.auxiliary[need.name] = _checked(need, given, table, array, given.locate(table))


def from_table(
    need: Need, given: Given, table: Table, known: Mapping[str, Labels], home: str, into: Supplied
) -> None:
    """From a row for each combination of labels. `known` has the sample's, which `home` lists."""
    labels = {}
    for axis in need.axes:
        labels[axis] = known.get("area" if by_area(axis) else axis) or _own(given, table, axis)
        names = tuple(labels[axis].names)
        if not by_area(axis) and (earlier := into.known.setdefault(axis, names)) != names:
            raise InputError(
                f"{table.name} has the {axis} {name_some(names)}, but another table has "
                f"{name_some(earlier)}. Give both the same, or name one need's axis otherwise."
            )
    place, shape = places(given, table, labels, dict.fromkeys(labels, home))
    columns = [
        given.numbers(c, table, least=-MAX_VALUE, most=MAX_VALUE) for c in need.value_columns
    ]
    if need.fill is None and columns and len(place) < math.prod(shape):
        absent = np.unravel_index(np.setdiff1d(np.arange(len(place) + 1), place)[0], shape)
        cell = (
            f"{a} '{each.names[k]}'" for (a, each), k in zip(labels.items(), absent, strict=True)
        )
        raise InputError(
            f"{table.name} has no row for {', '.join(cell)}. Add each that is missing."
        )
    array = np.full((math.prod(shape), max(len(columns), 1)), need.fill or 0.0, dtype=float)
    array[place] = np.column_stack(columns) if columns else 1.0
    array = array.reshape((*shape, -1) if len(columns) > 1 else shape)
    into.auxiliary[need.name] = _checked(need, given, table, array, place)


def places(
    given: Given, table: Table, labels: Mapping[str, Labels], homes: Mapping[str, str]
) -> tuple[Array, tuple[int, ...]]:
    """Each row's flat place in an array with these axes, and its shape. No two share a place."""
    shape, place = tuple(map(len, labels.values())), np.zeros(len(table), np.int64)
    if math.prod(shape) > MAX_TABLE_CELLS:
        raise InputError(f"{table.name} spans over {MAX_TABLE_CELLS:,} cells. Merge some labels.")
    for axis, own in labels.items():
        place = place * len(own) + own.locate(table, given.require(axis, table), homes[axis])
    refuse_repeats(table, place, next(iter(labels)) if len(labels) == 1 else "cell")
    return place, shape


def _own(given: Given, table: Table, axis: str) -> Labels:
    """A table's own labels. Numbers are sorted as numbers, so that month 10 follows month 9."""
    labels = Labels.of(table, column := given.require(axis, table))
    if not table.is_numeric(column):
        return labels
    first = np.unique(table.codes(column)[1], return_index=True)[1]
    return Labels.listed([labels.names[k] for k in np.argsort(table.numbers(column)[first])])


def _checked(need: Need, given: Given, table: Table, array: Array, place: Array) -> Array:
    """The array as a batch of one. A value that its check refuses is named by its row."""
    if (bad := need.refused(array[None])).ndim:
        columns = [given.column(role) for role in need.value_columns]

        def problem(row: int) -> str:
            cells = " and ".join(f"'{name}' is {table.cell(name, row)}" for name in columns)
            return f"{cells or 'it is listed'}, which {need.complaint}"

        by_place = bad.reshape(math.prod(array.shape[: len(need.axes)]), -1)
        table.refuse(np.asarray(by_place[place].any(axis=1)), problem)
    return array[None]
