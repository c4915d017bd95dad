"""Columns that are named by position, and areas that have no column of their own."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from simstudy.io.cells import TEXT, position_in, texts
from simstudy.io.data_files import INDEX
from simstudy.io.marks import flags_for
from simstudy.io.table import Table

ROW_NUMBER = "@0"
# Between the names of a key's parts, in the name of the whole.
JOIN = " + "
# Where R and pandas put the names of the rows, and what pandas calls that column on reading it.
_ROW_NAMES = ("@1", "Unnamed: 0", INDEX)
_GLANCE_ROWS, _GLANCE_COLUMNS = 1000, 20


def by_name(table: Table, columns: Iterable[str]) -> tuple[Table, dict[str, str]]:
    """The name of each column that is given as "@3", and the table in which no other has it."""
    headers, names = list(table.columns), {}
    for column in filter(position_in, dict.fromkeys(columns)):
        last = max(table.positions)
        index = table.require(column, f"Positions run from @1 to @{last}; @0 is the row's number.")
        if table.find(headers[index]) != [index]:
            headers[index] += f" ({column})"
        names[column] = headers[index]
    renamed = tuple(headers) != table.columns
    return replace(table, columns=tuple(headers)) if renamed else table, names


def row_names(table: Table) -> str | None:
    """The column of row names, which all differ; unless they only count the rows."""
    for name in filter(table.columns.__contains__, _ROW_NAMES):
        if not table.is_numeric(name) and len({*table.shown(name).tolist()}) == len(table):
            return name
    return None


def with_key(table: Table, parts: Sequence[str], name: str) -> Table:
    """The table with its areas in the column `name`: their parts, joined by a space."""
    if [name] == list(parts) != [ROW_NUMBER]:
        return replace(table, area=name)
    remedy = "Add it, or name the right column with --area COLUMN."
    for part in parts:
        if part != ROW_NUMBER:
            table.require(part, remedy, "--area ")
    numbers = np.arange(1, len(table) + 1).astype(TEXT)
    first, *rest = pieces = [numbers if p == ROW_NUMBER else table.shown(p) for p in parts]
    for piece in rest:
        first = np.where((first == "") | (piece == ""), "", first + " " + piece)
    # Only parts with spaces of their own can run together.
    if sum((np.strings.find(piece, " ") >= 0).any() for piece in pieces) > 1:
        seen: dict[str, tuple[str, ...]] = {}
        rows = zip(first.tolist(), zip(*(p.tolist() for p in pieces), strict=True), strict=True)
        table.refuse(
            np.array([bool(label) and seen.setdefault(label, own) != own for label, own in rows]),
            "its parts join to the label of another area. Use columns of codes for --area.",
        )
    return replace(table.with_column(name, first), area=name)


def area_remedy(table: Table) -> str:
    """What to do about data without the areas' column."""
    head, distinct = table.take(np.arange(min(len(table), _GLANCE_ROWS))), {}
    for index in range(min(len(table.columns), _GLANCE_COLUMNS)):
        if not head.is_numeric(column := table.address(index)):
            distinct[column] = len(set(texts(head.cells[index]).tolist()))
    if not distinct:
        return "Name the right column with --area COLUMN, or number the rows with --area @0."
    likely = flags_for("--area", [max(distinct, key=distinct.__getitem__)])
    return f"Add it, or name the right column, as in {likely}."
