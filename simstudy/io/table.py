"""A user's table, whatever it came from. Its errors name the file, the row and the area."""

import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, suggest, warn
from simstudy.io import numerals
from simstudy.io.cells import blank, composed, key, lookalikes, printable, split, texts

log = logging.getLogger(__name__)

T = TypeVar("T")

_TRUTHS = {"true": 1.0, "false": 0.0}
_CODE = re.compile(r"0\d+")
_MOST_ROWS_NAMED = 5
_EVIDENCE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, which become text or numbers when they are asked for.

    Columns are found by name, whatever the case, spaces and underscores. Cells are stripped.

    Attributes:
        name: what messages call it.
        columns: the headers, as written.
        rows: each row's number, as a spreadsheet shows it; in a DataFrame, counted from 1.
        decimal: the decimal mark, if the user gave it.
        usual_decimal: the mark to take where the cells do not tell, if the format has one.
        area: the column whose labels name the rows in messages.
        factors: the keys of columns that are classes, even if their labels are numbers.
        sizes: the keys of columns that count people or things, though perhaps not in whole numbers.
        dropped: the labels whose rows were left out, as the user asked.
    """

    name: str
    columns: tuple[str, ...]
    cells: tuple[Array, ...]
    rows: Array
    decimal: str | None = None
    usual_decimal: str | None = None
    area: str = "area"
    factors: frozenset[str] = frozenset()
    sizes: frozenset[str] = frozenset()
    dropped: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _keys(self) -> list[str]:
        return [key(column) for column in self.columns]

    def has(self, column: str) -> bool:
        """Whether there is a column of this name."""
        return key(column) in self._keys

    def has_values(self, column: str) -> bool:
        """Whether there is a column of this name with something in it."""
        found = [c for name, c in zip(self._keys, self.cells, strict=True) if name == key(column)]
        return any(not blank(cells[:1]).all() or not blank(cells).all() for cells in found)

    def require(self, column: str, remedy: str = "") -> int:
        """The position of a column. If there is none, the error ends with `remedy`."""
        found = [i for i, name in enumerate(self._keys) if name == key(column)]
        if len(found) > 1:
            found = [i for i in found if self.columns[i] == column] or found
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns '{column}'. Rename all but one."
            )
        if not found:
            hint = suggest(column, self.columns)
            hint = f" {hint}" if hint.startswith("Did") else ""
            raise InputError(
                f"{self.name} has no column '{column}'; it has {name_some(self.columns, 12)}."
                f"{hint} {remedy or 'Add it, or name another.'}"
            )
        return found[0]

    def take(self, rows: Array) -> Self:
        """The table of some rows, by position or by mask. They keep their numbers."""
        return replace(self, cells=tuple(c[rows] for c in self.cells), rows=self.rows[rows])

    def where(self, row: int) -> str:
        """The row at this position, for a message: "data.csv, row 7 (area 'Oslo')"."""
        label = self.cell(self.area, row) if self._keys.count(key(self.area)) == 1 else ""
        return f"{self.name}, row {self.rows[row]}" + (f" (area '{label}')" if label else "")

    def cell(self, column: str, row: int) -> str:
        """One cell as it is written, cut short if it is long."""
        text = printable(str(texts(self.cells[self.require(column)][row : row + 1])[0]))
        return text if len(text) <= 80 else text[:77] + "..."

    def refuse(self, bad: Array, problem: str | Callable[[int], str]) -> None:
        """Raise an InputError at the first row where `bad` holds, and mention the others.

        `problem` gives the cause and the remedy; it may be a function of the row's position.
        """
        first, *others = np.flatnonzero(bad)[: _MOST_ROWS_NAMED + 1].tolist() or [None]
        if first is None:
            return
        message = f"{self.where(first)}: {problem(first) if callable(problem) else problem}"
        if others:
            more = np.count_nonzero(bad) - 1 - len(others)
            listed = ", ".join(str(row) for row in self.rows[others])
            message += f" See also row{'s' * (len(others) > 1)} {listed}"
            message += f" and {more:,} more." if more else "."
        raise InputError(message)

    def text(self, column: str) -> Array:
        """A column as an array of str. Empty cells are refused."""
        cells = texts(self.cells[self.require(column)])
        self.refuse(cells == "", f"'{column}' is blank. Fill it in, or remove the row.")
        return cells.astype(object)

    def codes(self, column: str) -> tuple[list[str], Array]:
        """A column's distinct labels in sorted order, and each row's position among them."""
        return self._once(("codes", self.require(column)), lambda: self._codes(column))

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        return {}

    def _once(self, what: Hashable, work: Callable[[], T]) -> T:
        if what not in self._known:
            self._known[what] = work()
        return cast(T, self._known[what])

    def _codes(self, column: str) -> tuple[list[str], Array]:
        written = self.text(column).tolist()
        usual = unicodedata.is_normalized("NFC", "\0".join(written))
        cells = written if usual else list(map(composed, written))
        labels = sorted(dict.fromkeys(cells))
        positions = dict(zip(labels, range(len(labels)), strict=True))
        codes = np.fromiter(map(positions.__getitem__, cells), np.int64, len(cells))
        codes.flags.writeable = False
        self._warn_of_lookalikes(column, labels, codes)
        if not usual:
            spellings = dict(sorted(set(zip(cells, written, strict=True))))
            labels = [spellings[label] for label in labels]
        return labels, codes

    def _warn_of_lookalikes(self, column: str, labels: list[str], codes: Array) -> None:
        if pair := lookalikes(labels):
            rare, usual = sorted((np.flatnonzero(codes == code) for code in pair), key=len)
            warn(
                f"{self.where(rare[0])}: '{column}' is '{self.cell(column, rare[0])}', but "
                f"'{self.cell(column, usual[0])}' in row {self.rows[usual[0]]}. They are taken as "
                "different; if they are the same, spell them alike."
            )

    def is_numeric(self, column: str) -> bool:
        """Whether a column is meant as numbers: most cells are, and none is a code like 01."""
        stored, text = split(self.cells[self.require(column)])
        written = Counter(cell for cell in text.tolist() if cell not in numerals.MISSING)
        if key(column) in self.factors or any(map(_CODE.fullmatch, written)):
            return False
        numbers = sum(count for cell, count in written.items() if numerals.is_number(cell))
        return bool(np.count_nonzero(~np.isnan(stored)) + numbers >= written.total() - numbers)

    def numbers(
        self,
        column: str,
        *,
        blank: bool = False,
        whole: bool = False,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> Array:
        """A column as finite floats. Empty cells are NaN if `blank`, and are otherwise refused."""
        values, text = split(self.cells[self.require(column)])
        written = ~np.logical_or.reduce([text == missing for missing in numerals.MISSING])
        if written.any():
            values[written] = self._parse(column, text[written], written, whole)

        def refuse(bad: Array, problem: str) -> None:
            self.refuse(bad, lambda row: f"'{column}' is {self.cell(column, row)}, {problem}")

        if not blank:
            self.refuse(np.isnan(values), f"'{column}' is missing. Fill it in, or remove the row.")
        refuse(np.isinf(values), "which is not finite. Correct it.")
        negative = "but cannot be negative" if least == 0 else f"but must be at least {least:,}"
        refuse(values < least, f"{negative}. Correct it.")
        refuse(values > most, f"but must be at most {most:,}. Correct it.")
        if whole:
            refuse(values % 1 > 0, "but must be a whole number. Correct it, or check --decimal.")
        return values

    def _parse(self, column: str, text: Array, written: Array, whole: bool) -> Array:
        cells = text.tolist()
        mark = self.decimal or self._decimal_mark(column, cells, written, whole)
        if (values := _plain_numbers(cells, mark)) is not None:
            return values
        part = self.take(written)
        values = np.array([numerals.parse(cell, mark) for cell in cells], dtype=float)
        for row in np.flatnonzero(np.isnan(values)):
            values[row] = _TRUTHS.get(cells[row].lower(), np.nan)

        def problem(row: int) -> str:
            start = f"'{column}' is '{part.cell(column, row)}', which is not a number"
            if numerals.is_number(cells[row]):
                return f"{start} with the decimal mark '{mark}'. Keep to one; --decimal names it."
            if cells[row].startswith("="):
                return f"{start} but a formula. Save the file from a spreadsheet, with its results."
            return f"{start}. Correct it, or leave the cell blank if there is no value."

        part.refuse(np.isnan(values), problem)
        percent = np.strings.endswith(text, "%")
        if percent.any():
            part.refuse(
                ~percent & (values != 0),
                f"'{column}' has no % sign here, but has one in other rows. Keep to one form.",
            )
        return values

    def _decimal_mark(self, column: str, cells: list[str], written: Array, whole: bool) -> str:
        """The mark that this column shows, or else the other columns. 1,234 shows neither."""

        def marked() -> Iterator[str]:
            return (cell for cell in cells if "." in cell or "," in cell)

        if mark := numerals.telling_mark(marked()):
            return mark
        doubtful = list(filter(numerals.is_number, marked()))
        if not doubtful:
            return "."
        if mark := self._mark_of_other_columns():
            return mark
        if len(signs := {"." if "." in cell else "," for cell in doubtful}) == 1:
            sign = signs.pop()
            if sign == self.usual_decimal:
                return sign
            # Counts have no decimals, unless all of them are padded with the same zeros.
            padded = len(doubtful) == len(cells) and all(c.endswith("000") for c in doubtful)
            if (whole or key(column) in self.sizes) and (self.usual_decimal or not padded):
                mark = "." if sign == "," else ","
                if not whole:
                    self._once(("grouped", column), lambda: self._tell(column, doubtful[0], mark))
                return mark
        readings = [f"{numerals.parse(doubtful[0], mark):.12g}" for mark in numerals.MARKS]
        row = np.flatnonzero(written)[cells.index(doubtful[0])]
        raise InputError(
            f"{self.where(row)}: '{column}' is '{doubtful[0]}', which is "
            f"ambiguous: the decimal mark may be a point ({readings[0]}) or a comma "
            f"({readings[1]}). Give --decimal point or --decimal comma."
        )

    def _tell(self, column: str, cell: str, mark: str) -> None:
        read = f"'{cell}' in '{column}' is read as {numerals.parse(cell, mark):.0f}"
        remedy = "If that is wrong, give --decimal (in a scenario, the option `decimal`)."
        log.info("%s: %s. %s", self.name, read, remedy)

    def _mark_of_other_columns(self) -> str | None:
        marks = set()
        for name, cells in zip(self._keys, self.cells, strict=True):
            text = split(cells[:_EVIDENCE_ROWS])[1].tolist()
            written = [cell for cell in text if cell not in numerals.MISSING]
            # Labels such as 1.2 are no numbers, and say nothing of how numbers are written.
            if name not in (key(self.area), "category") and all(map(numerals.is_number, written)):
                marks.add(numerals.telling_mark(written))
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None


def _plain_numbers(cells: Sequence[str], mark: str) -> Array | None:
    """The quick way, for a column of bare numbers. float() alone would also take 1_0 and inf."""
    if "".join(cells).encode().translate(None, b"0123456789+-eE" + mark.encode()):
        return None
    plain = cells if mark == "." else " ".join(cells).replace(mark, ".").split()
    try:
        return np.fromiter(map(float, plain), float, len(cells))
    except ValueError:
        return None
