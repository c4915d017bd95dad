"""Finding the table among a sheet's rows: below any title, above any notes, without empty rows."""

import array
import logging
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, warn
from simstudy.io.cells import blank, cell_text, key, keys, position_in
from simstudy.io.numerals import is_number
from simstudy.io.table import Table

log = logging.getLogger(__name__)

# The header is looked for in this many rows.
HEAD_ROWS = 200
# Short rows under a very wide header would fill the memory from a small file.
_MOST_ABSENT_CELLS = 30_000_000


@dataclass(frozen=True)
class Wanted:
    """What marks the header: its row, if the user gave it, and the columns that may be in it."""

    area: str
    others: tuple[str, ...] = ()
    row: int | None = None

    def score(self, cells: Sequence[str]) -> tuple[bool, int]:
        """Whether a row names the areas' column, and how many wanted columns it names."""
        found = {*keys((self.area, *self.others))}.intersection(keys(cells))
        # One word may be a cell of data. Years are names too, in a table with a column for each.
        sure = key(self.area) in found or len(found) > 1 or any(map(is_number, found))
        if not found or (not sure and any(map(is_number, cells))):
            return False, 0
        return key(self.area) in found, len(found)

    @property
    def reach(self) -> int:
        """The last column that is wanted by its position."""
        return max(position_in(name) or 0 for name in (self.area, *self.others))


@dataclass(frozen=True)
class Header:
    """A table's header: its row from 1, its cells, its score, and the rows above it.

    `reach` is that of `Wanted`. It `is_guess` if neither a name nor the user showed its row.
    """

    row: int
    names: list[str]
    score: tuple[bool, int]
    above: list[list[str]]
    reach: int = 0
    is_guess: bool = False

    @cached_property
    def width(self) -> int:
        """The number of columns up to the last that has a name, or is wanted by its position."""
        named = max(i for i, name in enumerate(self.names) if name) + 1
        return max(named, min(self.reach, len(self.names)))


def find_header(rows: list[list[str]], wanted: Wanted) -> Header | None:
    """The header among the first rows, whose cells are stripped; or None if they are empty."""
    filled = {i: count for i, row in enumerate(rows) if (count := len(row) - row.count(""))}
    if wanted.row is not None:
        filled = {i: count for i, count in filled.items() if i == wanted.row - 1}
    if not filled:
        return None
    scores = {i: wanted.score(rows[i]) for i in filled}
    best = max(filled, key=lambda i: (scores[i], filled[i]))
    if not scores[best][0] and (scores[best][1] == 0 or filled[best] < 2):
        best = _likeliest(rows, filled)
    is_guess = wanted.row is None and not scores[best][1]
    return Header(best + 1, rows[best], scores[best], rows[:best], wanted.reach, is_guess)


def _likeliest(rows: list[list[str]], filled: dict[int, int]) -> int:
    """Where no name is known: the first row that is about as full as those with numbers."""
    numbered = [count for i, count in filled.items() if any(map(is_number, rows[i]))]
    usual = statistics.median_low(numbered or filled.values())
    full = [i for i, count in filled.items() if count >= max(usual - 1, min(usual, 2))]
    first = next((i for i in full if not rows[i][0].startswith("#")), full[0])
    if _has_values(rows[first]):  # The header is above it, with no names over the labels.
        return max((i for i in filled if i < first and any(rows[i][1:])), default=first)
    return first


def _has_values(row: list[str]) -> bool:
    return any(is_number(cell) and not re.fullmatch(r"(19|20)\d\d", cell) for cell in row)


def no_header(name: str, wanted: Wanted) -> InputError:
    """The error for a file in which no header was found."""
    if wanted.row is not None:
        return InputError(f"{name}, row {wanted.row} is empty. Check --header-row.")
    return InputError(
        f"{name} is empty, or starts with over {HEAD_ROWS} empty rows. It needs a header, and "
        "rows of data below it."
    )


class Body:
    """The rows below a header, each cut or filled to its width.

    Attributes:
        numbers: those of the rows that have been given out. Rows without cells are passed over.
        faults: by its number, what is wrong with a row, unless it turns out to be a note.
    """

    def __init__(
        self, name: str, header: Header, rows: Iterable[list[Any]], faults: dict[int, InputError]
    ) -> None:
        self.name, self.header, self._rows, self.faults = name, header, rows, faults
        self.numbers = array.array("q")

    def __iter__(self) -> Iterator[list[Any]]:
        width, absent, unnamed = self.header.width, 0, False
        for number, row in enumerate(self._rows, self.header.row + 1):
            if len(row) < width:
                if not row:
                    continue
                if (absent := absent + width - len(row)) > _MOST_ABSENT_CELLS:
                    raise InputError(
                        f"{self.name}, row {number}: the rows are far shorter than the header, "
                        f"which has {width:,} columns. Keep only the columns that are needed."
                    )
                row += [""] * (width - len(row))
            elif len(row) > width:
                if not unnamed and (unnamed := any(map(cell_text, row[width:]))):
                    warn(f"{self.name}, row {number}: cells beyond the last header are ignored.")
                del row[width:]
            self.numbers.append(number)
            yield row


def tabled(body: Body, columns: Sequence[Array]) -> Table:
    """The table without empty rows, and without the columns that have neither name nor cells."""
    name, header, numbers = body.name, body.header, np.array(body.numbers, dtype=np.int64)
    if header.is_guess and _has_values(header.names):
        raise InputError(
            f"{name} seems to have no header: row {header.row} has numbers. Put a row of names "
            f"above it, or if it is the header, give --header-row {header.row}."
        )
    _report_title(name, header)
    kept = np.zeros(len(numbers), bool)
    for column in columns:
        if len(rest := np.flatnonzero(~kept)):
            kept[rest] = ~blank(column if len(rest) == len(kept) else column[rest])
    if not kept.any():
        raise InputError(
            f"{name} is empty below its header, in row {header.row}. Add rows of data."
        )
    used = [i for i, column in enumerate(columns) if header.names[i] or not blank(column).all()]
    table = Table(
        name,
        tuple(header.names[i] or f"@{i + 1}" for i in used),
        tuple(columns[i] for i in used),
        numbers,
        positions=tuple(i + 1 for i in used),
    )
    return table if kept.all() else table.take(kept)


def _report_title(name: str, header: Header) -> None:
    title = [row for row in header.above if any(row) and not row[0].startswith("#")]
    if any(sum(map(bool, row)) >= header.width and any(map(is_number, row)) for row in title):
        warn(
            f"{name}: the header is in row {header.row}, and rows above it that look like data "
            "are left out. Move them below it, or give --header-row."
        )
    elif title:
        log.info("%s: the header is in row %d; what is above it is a title.", name, header.row)
