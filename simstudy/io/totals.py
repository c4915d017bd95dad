"""Noticing a row of totals, which would otherwise count as one more area."""

import contextlib
import warnings
from collections.abc import Iterable

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import InputError, SimstudyWarning
from simstudy.io.cells import key, texts
from simstudy.io.table import Table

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


def warn_of_totals(table: Table, groupings: Iterable[str], columns: Iterable[str]) -> None:
    """Warn of a label, in one of `groupings`, whose counts in `columns` are the others' sum."""
    groupings = [column for column in groupings if table.has(column)]
    others = {key(c): c for c in columns if table.has(c) and key(c) not in map(key, groupings)}
    counts = {column: values for column in others.values() if len(values := _counts(table, column))}
    for grouping in groupings:
        with contextlib.suppress(InputError):  # Whoever uses the column reports what is wrong.
            _check(table, grouping, counts)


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


def _check(table: Table, grouping: str, counts: dict[str, Array]) -> None:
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
            warnings.warn(
                f"{table.where(row)}: '{labels[row]}' looks like a total{evidence}. It is used "
                f"as one more {grouping}; if it is a total, remove it.",
                SimstudyWarning,
                stacklevel=2,
            )
            return
