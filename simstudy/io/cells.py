"""The cells of one column, as a text file, a workbook or a DataFrame stores them.

A column is an array of text, of numbers, or of objects where a workbook mixes the two.
"""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array

TEXT = np.dtypes.StringDType()

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_IDLE = re.compile(r"[\s_\ufeff\u200b]+")


class Percent(float):
    """A fraction that a workbook shows with a % sign."""


def key(name: object) -> str:
    """A column's name without what people vary: case, spaces and underscores."""
    return _IDLE.sub("", unicodedata.normalize("NFKC", str(name)).casefold())


def keys(names: Sequence[str]) -> list[str]:
    """The `key` of each, in one pass."""
    found = key("\0".join(names)).split("\0")
    return found if len(found) == len(names) else [key(name) for name in names]


def position_in(name: str) -> int | None:
    """The 3 of "@3", which names a column by its position."""
    return int(name[1:]) if re.fullmatch(r"@[0-9]{1,9}", name) else None


def composed(label: str) -> str:
    """The form in which labels are compared: macOS stores Å as A and a separate ring."""
    return unicodedata.normalize("NFC", label)


def lookalikes(labels: list[str]) -> tuple[int, int] | None:
    """The positions of two labels that differ only in case, width, spacing or a last full stop."""
    text = "".join(label.replace("\0", " ") + "\0" for label in labels)
    text = re.sub(r"\s{2,}", " ", unicodedata.normalize("NFKC", text).casefold())
    plain = text.replace(".\0", "\0").split("\0")[:-1]
    if len(set(plain)) == len(plain):
        return None
    first: dict[str, int] = {}
    return next((i, first[p]) for i, p in enumerate(plain) if first.setdefault(p, i) != i)


def printable(text: str) -> str:
    """Text on one line, without the control characters that a terminal would act on."""
    return _CONTROL.sub(" ", text)


def cell_text(cell: Any) -> str:
    """A cell as a spreadsheet shows it: 301.0 is 301, and a date has no midnight."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace").strip()
    if cell is None or (not isinstance(cell, np.ndarray) and cell != cell):
        return ""
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if cell.is_integer() and abs(float(cell)) < 1e16 else str(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell).strip()


def texts(cells: Array) -> Array:
    """Every cell as text."""
    if cells.dtype == TEXT:
        return cells
    return np.array([cell_text(cell) for cell in cells.tolist()], dtype=TEXT)


def split(cells: Array) -> tuple[Array, Array]:
    """The numbers that are stored as such (else NaN), and the text of the other cells."""
    if cells.dtype == TEXT:
        return np.full(len(cells), np.nan), cells
    if cells.dtype.kind in "biuf":
        return cells.astype(float), np.zeros(len(cells), dtype=TEXT)
    stored = np.array([isinstance(cell, numbers.Real | np.bool_) for cell in cells], dtype=bool)
    return np.where(stored, cells, np.nan).astype(float), texts(np.where(stored, "", cells))


def blank(cells: Array) -> Array:
    """Which cells are empty."""
    return np.isnan(cells) if cells.dtype.kind in "biuf" else np.asarray(texts(cells) == "")


def emptied(cells: Array, rows: Array) -> Array:
    """The column with nothing in these rows."""
    return np.where(rows, np.nan if cells.dtype.kind in "biuf" else "", cells)


def counted(count: object, noun: str) -> str:
    """A count with its noun: 1 row, or 1,200 rows."""
    return f"{count:,} {noun}{'s' * bool(count != 1)}"
