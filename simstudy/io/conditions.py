"""Keeping the rows that --where asks for, and finding a --where that would help."""

import fnmatch
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, warn
from simstudy.io.cells import cell_text, composed, counted, key, texts
from simstudy.io.marks import flags_for
from simstudy.io.table import Table

log = logging.getLogger(__name__)

Where: TypeAlias = str | Iterable[str] | Mapping[str, Any] | None

_SPARE_COLUMNS = 30


@dataclass(frozen=True)
class Condition:
    """COLUMN=PATTERN, or COLUMN!=PATTERN. In the pattern, only * and ? are wild."""

    column: str
    pattern: str
    equal: bool = True

    def __str__(self) -> str:
        return flags_for("--where", [f"{self.column}{'!' * (not self.equal)}={self.pattern}"])

    def holds(self, table: Table, form: Callable[[str], str] = composed) -> Array:
        """In which rows. A code that has a label is matched by either, and 2031.0 by 2031."""
        pattern = re.compile(fnmatch.translate(form(self.pattern).replace("[", "[[]")))
        cells, labels = texts(table.cells[table.require(self.column)]), table.labels_of(self.column)
        written = cells.tolist()
        matches = {
            cell: any(
                pattern.match(form(text)) for text in {cell, labels.get(cell) or _whole(cell)}
            )
            for cell in set(written)
        }
        return np.fromiter(map(matches.__getitem__, written), bool, len(written)) == self.equal


def _whole(cell: str) -> str:
    return match[1] if (match := re.fullmatch(r"(-?\d+)\.(0|00)", cell)) else cell


def _loosely(text: str) -> str:
    return key(text).removesuffix(".")


def conditions_of(where: Where) -> list[Condition]:
    """From one text, several, or a mapping from columns to patterns."""
    if isinstance(where, Mapping):
        if any(not isinstance(p, str) and isinstance(p, Iterable) for p in where.values()):
            raise InputError("`where` takes one pattern for each column. Use * and ?, or `!=`.")
        return [_condition(str(column), cell_text(pattern)) for column, pattern in where.items()]
    found = []
    for text in [where] if isinstance(where, str) else () if where is None else where:
        column, sign, pattern = str(text).partition("=")
        if not (sign and column.strip("! ")) or column.endswith(("<", ">")):
            raise InputError(
                f"{flags_for('--where', [str(text)])} is not allowed. Write COLUMN=PATTERN or "
                "COLUMN!=PATTERN."
            )
        found.append(_condition(column, pattern))
    return found


def _condition(column: str, pattern: str) -> Condition:
    return Condition(column.removesuffix("!").strip(), pattern.strip(), not column.endswith("!"))


def rows_where(table: Table, conditions: Sequence[Condition], is_data: bool) -> Table:
    """The rows in which all hold. A table other than the data may lack a column, or its value."""
    kept = np.ones(len(table), bool)
    for condition in conditions:
        if not (is_data or table.has(condition.column)):
            continue
        table.require(condition.column, f"Correct {condition}.")
        holds = condition.holds(table)
        if not (kept & holds).any():
            values = name_some(dict.fromkeys(table.shown(condition.column)[kept].tolist()), 8)
            problem = (
                f"{condition} leaves no row of {table.name}, whose '{condition.column}' is {values}"
            )
            if is_data:
                raise InputError(f"{problem}. Correct the pattern: case and leading zeros count.")
            warn(f"{problem}. It is not applied to that table.")
            continue
        if len(near := np.flatnonzero(kept & (holds != condition.holds(table, _loosely)))):
            warn(
                f"{table.where(near[0])}: '{table.cell(condition.column, near[0])}' is taken to "
                f"differ from the pattern of {condition}. If they are the same, spell them alike."
            )
        if is_data and not condition.equal and holds.all():
            warn(f"{table.name}: no row matches {condition}, so it leaves out none.")
        elif is_data or not holds.all():
            gone = counted(np.count_nonzero(kept & ~holds), "row")
            log.info("%s: left out %s by %s.", table.name, gone, condition)
        kept &= holds
    return table if kept.all() else table.take(kept)


def narrowing(table: Table, codes: Array, used: Iterable[str]) -> list[Condition]:
    """Conditions on columns not `used` that leave one row for each code, and most of the codes."""
    taken = {index for column in used for index in table.find(column)}
    spare = [index for index in range(len(table.columns)) if index not in taken][:_SPARE_COLUMNS]
    rows, found = np.arange(len(table)), []
    while len(np.unique(codes[rows])) < len(rows):
        choices = []
        for index in spare:
            cells = texts(table.cells[index][rows])
            ((value, count),) = Counter(cells.tolist()).most_common(1)
            if 1 < count < len(rows):
                own = rows[cells == value]
                choices.append(((len(np.unique(codes[own])), -count), index, value, own))
        if not choices:
            return []
        _, index, value, rows = max(choices, key=lambda choice: choice[0])
        found.append(Condition(table.address(index), re.sub(r"[\x00-\x1f]", "?", value)))
    return found if len(rows) > 1 else []
