"""Rows of totals, which would count as one more area: noticing them, and leaving them out."""

import contextlib
import logging
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, warn
from simstudy.io.cells import blank, composed, key, printable, texts
from simstudy.io.table import Table

log = logging.getLogger(__name__)

_WORDS = {
    "total",
    "totals",
    "totalt",
    "totale",
    "totaal",
    "grand total",
    "sum",
    "summa",
    "summe",
    "i alt",
    "all",
    "all areas",
    "overall",
    "gesamt",
    "insgesamt",
    "ensemble",
    "yhteensä",
}
# With fewer other rows, or a smaller sum, an ordinary area is too often half of the whole.
_FEWEST_OTHERS, _SMALLEST_SUM = 3, 20
# Of the rows without an area, so many are searched for a word such as "Total".
_LAST_ROWS = 100
_SPARE_COLUMNS = 20


def without_rows(table: Table, groupings: Iterable[str], drop: Sequence[str]) -> Table:
    """The table without the rows that have one of these labels in one of `groupings`.

    A row with no area, as a total often is where areas are codes, is known by any of its cells.
    """
    if not drop:
        return table
    columns = [texts(table.cells[table.require(c)]) for c in groupings if table.has(c)]
    nameless = _nameless(table)
    columns += [np.where(nameless, texts(cells), "") for cells in table.cells if nameless.any()]
    labels = [np.array([composed(cell) for cell in column.tolist()], object) for column in columns]
    gone, found = np.zeros(len(table), bool), set()
    for label in filter(None, drop):
        rows = np.any([column == composed(label.strip()) for column in labels], axis=0)
        if rows.any():
            gone |= rows
            found.add(label)
            count = f"{rows.sum():,} row{'s' * (int(rows.sum()) > 1)}"
            log.info("%s: left out %s of '%s'.", table.name, count, printable(label))
    if gone.all():
        raise InputError(f"--drop leaves no row of {table.name}. Drop fewer labels.")
    return replace(table.take(~gone), dropped=frozenset(found))


def _nameless(table: Table) -> Array:
    """Which rows have a blank area."""
    with contextlib.suppress(InputError):  # Whoever uses the column reports that it is absent.
        return blank(table.cells[table.require(table.area)])
    return np.zeros(len(table), bool)


def _remedy(label: str, can_drop: bool) -> str:
    return "remove it" + f", or give --drop {shlex.quote(printable(label))}" * can_drop


def check_totals(
    table: Table, groupings: Iterable[str], columns: Iterable[str], can_drop: bool
) -> None:
    """Warn of a label, in one of `groupings`, whose counts in `columns` are the others' sum.

    A total without an area is refused. `can_drop` says whether the user has the flag --drop.
    """
    for row in np.flatnonzero(_nameless(table))[-_LAST_ROWS:]:
        cells = (str(texts(column[row : row + 1])[0]) for column in table.cells)
        if word := next((cell for cell in cells if cell.lower() in _WORDS), None):
            raise InputError(
                f"{table.where(row)}: '{table.area}' is blank, and '{word}' makes the row look "
                f"like a total. If it is one, {_remedy(word, can_drop)}."
            )
    groupings = [column for column in groupings if table.has(column)]
    others = {key(c): c for c in columns if table.has(c) and key(c) not in map(key, groupings)}
    counts = {column: values for column in others.values() if len(values := _counts(table, column))}
    # Where no column in use holds counts, any other that does may show up a total.
    spare = [] if counts else [c for c in table.columns if key(c) not in map(key, groupings)]
    evidence = [{c: values} for c in spare[:_SPARE_COLUMNS] if len(values := _counts(table, c))]
    for grouping in groupings:
        with contextlib.suppress(InputError):  # Whoever uses the column reports what is wrong.
            for each in [*evidence, counts]:
                if _warns(table, grouping, each, can_drop):
                    break


def _counts(table: Table, column: str) -> Array:
    """A column's values if they can be added up as counts can; else nothing."""
    with contextlib.suppress(InputError):
        head = table.take(np.arange(min(len(table), 100)))
        if head.is_numeric(column):
            # Most other columns are ruled out by their first rows.
            for part in head, table:
                values = part.numbers(column, blank=True, whole=True, least=0, most=1e15)
            values = np.nan_to_num(values)
            return values if values.any() else values[:0]
    return np.zeros(0)


def _warns(table: Table, grouping: str, counts: dict[str, Array], can_drop: bool) -> bool:
    labels = texts(table.cells[table.require(grouping)])
    named = [row for row, label in enumerate(labels.tolist()) if label.lower() in _WORDS][:1]
    for row in dict.fromkeys([*named, *(int(values.argmax()) for values in counts.values())]):
        own = labels == labels[row]
        sums = {name: (v[own].sum(), v[~own].sum()) for name, v in counts.items()}
        equal = [name for name, (its, rest) in sums.items() if its == rest]
        if row in named:
            is_total = bool(equal) or not counts
        else:
            is_total = bool(
                len(equal) == len(counts)
                and np.count_nonzero(~own) >= _FEWEST_OTHERS * np.count_nonzero(own)
                and max(its for its, _ in sums.values()) >= _SMALLEST_SUM
            )
        if is_total and labels[row]:
            evidence = f": its '{equal[0]}' is the sum of the others" if equal else ""
            warn(
                f"{table.where(row)}: '{labels[row]}' looks like a total{evidence}. It is used "
                f"as one more {grouping}; if it is a total, {_remedy(labels[row], can_drop)}."
            )
            return True
    return False
