"""A user's table, whatever it came from. Its errors name the file, the row and the area."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, suggest, warn
from simstudy.io import numerals
from simstudy.io.cells import (
    TEXT,
    blank,
    composed,
    key,
    keys,
    lookalikes,
    position_in,
    printable,
    split,
    texts,
)
from simstudy.io.column_numbers import ColumnNumbers
from simstudy.io.marks import is_mark

T = TypeVar("T")

_CODE = re.compile(r"0\d+")
_MOST_ROWS_NAMED = 5


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, which become text or numbers when they are asked for.

    Columns are found by name, whatever the case, spaces and underscores, or by position, as "@3".
    Cells are stripped.

    Attributes:
        name: what messages call it.
        columns: the headers, as written. A column without one is named by its position.
        rows: each row's number, as a spreadsheet shows it; in a DataFrame, counted from 1.
        decimal: the decimal mark, if the user gave it.
        usual_decimal: the mark to take where the cells do not tell, if the format has one.
        area: the column whose labels name the rows in messages.
        factors: the keys of columns that are classes, even if their labels are numbers.
        sizes: the keys of columns that count people or things, though perhaps not in whole numbers.
        dropped: the labels whose rows were left out, as the user asked.
        positions: each column's, from 1, as a spreadsheet shows it.
        value_labels: for a column's key, the label of each code, as Stata and SPSS store them.
        missing: the user's own marks for a missing value.
        flags: those that a message may offer, of --drop, --where, --missing and --drop-incomplete.
        whole: a survey as it was before any rows were left out.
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
    positions: tuple[int, ...] = ()
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    whole: "Table | None" = None

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _index(self) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for i, name in enumerate(keys(self.columns)):
            index.setdefault(name, []).append(i)
        return index

    def find(self, column: str) -> list[int]:
        """The indices of the columns of this name. One that is spelt just so excludes the rest."""
        found = self._index.get(key(column), [])
        if not found and (position := position_in(column)) and position in self.positions:
            return [self.positions.index(position)]
        return [i for i in found if self.columns[i] == column] or found

    def has(self, column: str) -> bool:
        """Whether there is a column of this name."""
        return bool(self.find(column))

    def has_values(self, column: str) -> bool:
        """Whether there is a column of this name with something in it."""
        found = (self.cells[i] for i in self.find(column))
        return any(not blank(cells[:1]).all() or not blank(cells).all() for cells in found)

    def require(self, column: str, remedy: str = "", flag: str = "") -> int:
        """The index of a column. If there is none, the error ends with `remedy`.

        If there are several, it offers their positions, each after `flag`.
        """
        found = self.find(column)
        if len(found) > 1:
            places = [f"{flag}@{self.positions[i]}" for i in found[:_MOST_ROWS_NAMED]]
            raise InputError(
                f"{self.name} has {len(found):,} columns '{column}'. Name one by its position: "
                f"{' or '.join(places)}."
            )
        if not found:
            hint = suggest(column, self.columns)
            hint = f" {hint}" if hint.startswith("Did") else ""
            raise InputError(
                f"{self.name} has no column '{column}'; it has {name_some(self.columns, 12)}."
                f"{hint} {remedy or 'Add it, or name another.'}"
            )
        return found[0]

    def header(self, column: str) -> str:
        """A column's name as the table spells it."""
        return self.columns[self.require(column)]

    def address(self, index: int) -> str:
        """What a flag can call a column: its name if that is plain and its own, or its position."""
        name = self.columns[index]
        plain = self.find(name) == [index] and "=" not in name and name == printable(name)
        return name if plain else f"@{self.positions[index]}"

    def take(self, rows: Array) -> Self:
        """The table of some rows, by position or by mask. They keep their numbers."""
        return replace(self, cells=tuple(c[rows] for c in self.cells), rows=self.rows[rows])

    def with_column(self, name: str, cells: Array) -> Self:
        """The table with these cells in the column of this name, which may be a new one."""
        if key(name) in self._index:
            i = self.require(name)
            return replace(self, cells=(*self.cells[:i], cells, *self.cells[i + 1 :]))
        columns, positions = (*self.columns, name), (*self.positions, 0)
        return replace(self, columns=columns, cells=(*self.cells, cells), positions=positions)

    def where(self, row: int) -> str:
        """The row at this position, for a message: "data.csv, row 7 (area 'Oslo')"."""
        label = self.cell(self.area, row) if len(self.find(self.area)) == 1 else ""
        label = self.labels_of(self.area).get(label, label) if label else ""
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

    def offer(self, flags: str) -> str:
        """The end of a remedy, if the user has the first of these flags."""
        return f", or give {flags}" if flags.partition(" ")[0] in self.flags else ""

    def labels_of(self, column: str) -> Mapping[str, str]:
        """The label of each code that has one."""
        return self.value_labels.get(key(self.header(column)), {})

    def shown(self, column: str) -> Array:
        """A column as text, with labels for the codes that have them."""
        cells = texts(self.cells[self.require(column)])
        if labels := self.labels_of(column):
            return np.array([labels.get(cell, cell) for cell in cells.tolist()], dtype=TEXT)
        return cells

    def lacks_label(self, column: str, shown: Array | None = None) -> Array:
        """Which rows have a blank, or one of the user's marks. An area may have any name."""
        shown = self.shown(column) if shown is None else shown
        absent = np.asarray(shown == "")
        for mark in () if self.find(column) == self.find(self.area) else self.missing:
            absent |= (shown == mark) | (shown == self.labels_of(column).get(mark, mark))
        return absent

    def text(self, column: str) -> Array:
        """A column as an array of str. Empty cells are refused."""
        cells = self.shown(column)
        remedy = f"Fill it in, or remove the row{self.offer('--drop-incomplete')}."
        self.refuse(
            self.lacks_label(column, cells),
            lambda row: f"'{column}' is {'missing' if cells[row] else 'blank'}. {remedy}",
        )
        return cells.astype(object)

    def codes(self, column: str) -> tuple[list[str], Array]:
        """A column's distinct labels in sorted order, and each row's position among them."""
        return self.once(("codes", self.require(column)), lambda: self._codes(column))

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        return {}

    def once(self, what: Hashable, work: Callable[[], T]) -> T:
        """What `work` gave the first time that `what` was asked for."""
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
        """Whether a column is meant as numbers: most cells are, and none is a code like 01.

        Nor is it if every value has a label.
        """
        stored, text = split(self.cells[self.require(column)])
        stored, absent = stored[~np.isnan(stored)], {*numerals.MISSING, *self.missing}
        written = Counter(cell for cell in text.tolist() if cell not in absent)
        if key(self.header(column)) in self.factors or any(map(_CODE.fullmatch, written)):
            return False
        labels = self.labels_of(column)
        if labels and {*texts(np.unique(stored)).tolist(), *written} - absent <= labels.keys():
            return False
        numbers = len(stored) + sum(n for cell, n in written.items() if numerals.is_number(cell))
        words = [cell for cell in written if not numerals.is_number(cell)]
        return numbers >= sum(map(written.__getitem__, words)) or (
            numbers > 0 and all(map(is_mark, words))
        )

    def numbers(
        self,
        column: str,
        *,
        blank: bool = False,
        whole: bool = False,
        least: float = -math.inf,
        most: float = math.inf,
        quiet: bool = False,
    ) -> Array:
        """A column as finite floats. Empty cells are NaN if `blank`, and are otherwise refused.

        Unless it is `quiet`, the user is told once of marks, and of values that look like codes.
        """
        read = self.parsed(column, whole)
        read.check(blank, least, most)
        if not quiet:
            self.once(("told", self.require(column)), read.tell)
        return read.values.copy()

    def parsed(self, column: str, whole: bool = False) -> ColumnNumbers:
        """A column's numbers, unchecked, with how they are written."""
        what = "numbers", self.require(column), whole
        return self.once(what, lambda: ColumnNumbers(self, column, whole))
