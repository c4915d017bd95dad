"""Finding the table among a sheet's rows: below any title, above any notes, without empty rows."""

import array
import logging
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, warn
from simstudy.io.cells import blank, cell_text, key, printable
from simstudy.io.numerals import is_number

log = logging.getLogger(__name__)

# The header is looked for in this many rows.
HEAD_ROWS = 200
# Short rows under a very wide header would fill the memory from a small file.
_MOST_ABSENT_CELLS = 30_000_000

_NOTE = re.compile(
    r"[#*]|```|(sources?|notes?|kilde|källa|lähde|quelle|fuente|notas?|merknad|anmerkung)\s*:", re.I
)


@dataclass(frozen=True)
class Wanted:
    """What marks the header: its row, if the user gave it, and the columns that may be in it."""

    area: str
    others: tuple[str, ...] = ()
    row: int | None = None

    def score(self, cells: Sequence[str]) -> tuple[bool, int]:
        """Whether a row names the areas' column, and how many wanted columns it names."""
        keys = {key(cell) for cell in cells if len(cell) < 200}
        if key(self.area) not in keys and any(map(is_number, cells)):
            return False, 0
        return key(self.area) in keys, len(keys & {*map(key, (self.area, *self.others))})


@dataclass(frozen=True)
class Header:
    """A table's header: its row from 1, its cells, its score, and the rows above it."""

    row: int
    names: list[str]
    score: tuple[bool, int]
    above: list[list[str]]

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max(i for i, name in enumerate(self.names) if name) + 1


def find_header(head: Sequence[Sequence[Any]], wanted: Wanted) -> Header | None:
    """The header among the first rows, or None if they are empty."""
    rows = [[cell_text(cell) for cell in row] for row in head]
    filled = {i: count for i, row in enumerate(rows) if (count := sum(map(bool, row)))}
    if wanted.row is not None:
        filled = {i: count for i, count in filled.items() if i == wanted.row - 1}
    if not filled:
        return None
    scores = {i: wanted.score(rows[i]) for i in filled}
    best = max(filled, key=lambda i: (scores[i], filled[i]))
    if not scores[best][0] and (scores[best][1] == 0 or filled[best] < 2):
        # No name is known, so take the first row that is about as full as the rest.
        usual = statistics.median_low(filled.values())
        full = [i for i, count in filled.items() if count >= max(usual - 1, min(usual, 2))]
        best = next((i for i in full if not rows[i][0].startswith("#")), full[0])
    return Header(best + 1, rows[best], scores[best], rows[:best])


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
    """

    def __init__(self, name: str, header: Header, rows: Iterable[list[Any]]) -> None:
        self.name, self.header, self._rows = name, header, rows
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


def trimmed(
    body: Body, columns: Sequence[Array]
) -> tuple[tuple[str, ...], tuple[Array, ...], Array]:
    """The named columns without empty rows and notes, and the numbers of the rows that stay."""
    name, header, numbers = body.name, body.header, np.array(body.numbers, dtype=np.int64)
    _report_title(name, header)
    filled = np.sum([~blank(column) for column in columns], axis=0)
    kept = np.flatnonzero(filled)
    several = sum(map(bool, header.names)) > 1
    notes = _notes(name, columns, filled, kept, numbers) if several else []
    if notes:
        kept = kept[: -len(notes)]
        warn(
            f"{name}: from row {numbers[notes[0][0]]} ('{printable(notes[0][1][:60])}') on, the "
            "text below the table is taken as notes, and left out."
        )
    if not len(kept):
        raise InputError(
            f"{name} is empty below its header, in row {header.row}. Add rows of data."
        )
    named = [i for i in range(len(columns)) if header.names[i]]
    cells = tuple(columns[i] if len(kept) == len(filled) else columns[i][kept] for i in named)
    return tuple(header.names[i] for i in named), cells, numbers[kept]


def _report_title(name: str, header: Header) -> None:
    title = [row for row in header.above if any(row) and not row[0].startswith("#")]
    if any(sum(map(bool, row)) >= header.width and any(map(is_number, row)) for row in title):
        warn(
            f"{name}: the header is in row {header.row}, and rows above it that look like data "
            "are left out. Move them below it, or give --header-row."
        )
    elif title:
        log.info("%s: the header is in row %d; what is above it is a title.", name, header.row)


def _notes(
    name: str, columns: Sequence[Array], filled: Array, kept: Array, numbers: Array
) -> list[tuple[int, str]]:
    """The last rows, if each has one cell and they are plainly no unsampled areas."""
    fuller = np.flatnonzero(filled[kept] > 1)
    if not len(fuller):
        return []
    start = max(fuller[-1] + 1, len(kept) - HEAD_ROWS)
    last = [(int(row), "".join(cell_text(c[row]) for c in columns)) for row in kept[start:]]
    for i, (row, text) in enumerate(last):
        prose = ":" in text or (text.endswith(".") and " " in text) or len(text.split()) > 5
        apart = filled[row - 1] == 0 or numbers[row] > numbers[row - 1] + 1
        if _NOTE.match(text) or (prose and apart):
            return last[i:]
        if apart:
            warn(
                f"{name}, row {numbers[row]}: '{printable(text[:60])}' stands alone below the "
                "table, and is read as a row of it. If it is a note, remove it or start it with #."
            )
    return []
