"""Writing a table whose headings span several columns, and whose values have errors in brackets."""

import itertools
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
from rich.cells import cell_len

from simstudy.core.errors import InputError
from simstudy.io import writers
from simstudy.io.atomic import replacing
from simstudy.io.cells import printable
from simstudy.io.workbooks import SHEET_ROWS

Labels = tuple[str, ...]

_SHEET_COLUMNS = 16_384
# pdfLaTeX stops at these characters in text, and statisticians' labels often have them.
_SYMBOLS = str.maketrans(
    {
        letter: f"$\\{name.title() if letter.isupper() else name}$".replace("amda", "ambda")
        for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
        for name in [unicodedata.name(letter).split()[-1].lower()]
    }
    | {"≤": r"$\le$", "≥": r"$\ge$", "≠": r"$\ne$", "≈": r"$\approx$", "∞": r"$\infty$"}
)


@dataclass(frozen=True)
class WideTable:
    """A table of rounded numbers.

    Attributes:
        keys: the headings of the columns of labels.
        rows: each row's labels.
        columns: for each column's headings, outermost first, the value and error in each row.
            Either may be empty.
    """

    keys: Labels
    rows: list[Labels]
    columns: dict[Labels, list[tuple[str, str]]]

    def labels(self) -> list[list[str]]:
        """The columns of labels."""
        return [[row[place] for row in self.rows] for place in range(len(self.keys))]

    def widths(self) -> list[int]:
        """For each column, 2 if it has errors beside its values, or else 1."""
        return [1 + any(error for _, error in cells) for cells in self.columns.values()]

    def headings(self, widths: list[int]) -> list[list[tuple[str, int, int]]]:
        """Each line of headings: their text, and where they start and stop among the columns."""
        paths = [
            path for path, width in zip(self.columns, widths, strict=True) for _ in range(width)
        ]
        lines: list[list[tuple[str, int, int]]] = [[] for _ in paths[0]]
        for depth, line in enumerate(lines, 1):
            stop = len(self.keys)
            for path, run in itertools.groupby(path[:depth] for path in paths):
                start, stop = stop, stop + len(list(run))
                line.append((path[-1], start, stop))
        return lines


def render_wide(table: WideTable, format: writers.Format) -> str:
    """The table as text, LaTeX or Markdown. Markdown has only one line for the headings."""
    if format == "text":
        return _text(table)
    if format == "latex":
        return _latex(table)
    names = [*table.keys, *(", ".join(filter(None, path)) for path in table.columns)]
    body = zip(*table.labels(), *map(_joined, table.columns.values()), strict=True)
    return writers.render(pd.DataFrame(body, columns=names), format)


def _bracketed(error: str) -> str:
    return error and f"({error})"


def _joined(cells: list[tuple[str, str]]) -> list[str]:
    """Values and errors in one column, in which the values end at the same place."""
    room = max(len(_bracketed(error)) for _, error in cells)
    return [value and f"{value} {_bracketed(e):{room}}" if room else value for value, e in cells]


def _text(table: WideTable) -> str:
    *upper, lowest = table.headings([1] * len(table.columns))
    names = [*table.keys, *(name for name, _, _ in lowest)]
    body = [*table.labels(), *map(_joined, table.columns.values())]
    right = [writers.is_figures(cells) or i >= len(table.keys) for i, cells in enumerate(body)]
    columns = [[name, *cells] for name, cells in zip(names, body, strict=True)]
    rows = writers.aligned(columns, right, str)
    widths = [cell_len(cell) for cell in rows[0]]

    def room(start: int, stop: int) -> int:
        return sum(widths[start:stop]) + 2 * (stop - start - 1)

    for name, start, stop in itertools.chain(*reversed(upper)):
        widths[start] += max(cell_len(printable(name)) - room(start, stop), 0)
    lines = []
    for line in upper:
        cells = [" " * width for width in widths[: len(table.keys)]]
        for name, start, stop in line:
            words = printable(name)
            words = f" {words} " if 0 < cell_len(words) < room(start, stop) - 1 else words
            gap = room(start, stop) - cell_len(words)
            rule = "-" if words.startswith(" ") else " "
            cells.append(rule * (gap // 2) + words + rule * (gap - gap // 2))
        lines.append(cells)
    for row in rows:
        lines.append([" " * (w - cell_len(c)) + c for w, c in zip(widths, row, strict=True)])
    return "".join("  ".join(line).rstrip() + "\n" for line in lines)


def _escaped(text: str) -> str:
    return writers.escape_latex(printable(text)).translate(_SYMBOLS)


def _latex(table: WideTable) -> str:
    labels, widths = table.labels(), table.widths()
    kinds = ["lr"[writers.is_figures(cells)] for cells in labels]
    kinds += ["r" if width == 1 else "r@{}l" for width in widths]
    # The extra space parts a value from its error, and each \cline from the next.
    lines = [r"\begin{tabular}{@{\extracolsep{3pt}}" + "".join(kinds) + "}", r"\hline"]
    headings = table.headings(widths)
    for line in headings:
        lowest = line is headings[-1]
        cells = [_escaped(key) if lowest else "" for key in table.keys]
        for name, start, stop in line:
            alone = lowest and stop == start + 1
            span = rf"\multicolumn{{{stop - start}}}{{c}}{{{_escaped(name)}}}"
            cells.append(_escaped(name) if alone else span)
        lines.append(" & ".join(cells) + r" \\")
        rules = (rf"\cline{{{start + 1}-{stop}}}" for name, start, stop in line if name)
        lines.append(r"\hline" if lowest else "".join(rules))

    # An outer label is printed once, where it changes.
    outer = len(labels) - 1
    for place, cells in enumerate(labels[:outer]):
        for index, (above, row) in enumerate(itertools.pairwise(table.rows), 1):
            cells[index] = "" if above[: place + 1] == row[: place + 1] else row[place]
    body = labels
    for width, pairs in zip(widths, table.columns.values(), strict=True):
        body += [[value for value, _ in pairs], [_bracketed(e) for _, e in pairs]][:width]
    right = [writers.is_figures(cells) for cells in body]
    blocks = outer > 0 and len({row[0] for row in table.rows}) < len(table.rows)
    for index, row in enumerate(writers.aligned(body, right, _escaped)):
        if blocks and index and table.rows[index][0] != table.rows[index - 1][0]:
            lines.append(r"\hline")
        lines.append(" & ".join(row) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def write_wide(table: WideTable, notes: list[str], path: Path) -> None:
    """Write a workbook, with notes below the table. Values and errors are numbers in own cells."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    widths, count = table.widths(), len(table.keys)
    headings = table.headings(widths)
    height = len(headings) + len(table.rows) + len(notes)
    if height >= SHEET_ROWS or count + sum(widths) > _SHEET_COLUMNS:
        raise InputError("The table does not fit in a worksheet. Write a .csv file.")
    book = Workbook()
    sheet = book.active
    sheet.title = "simstudy"
    room = dict.fromkeys(range(count + sum(widths)), 6.0)

    def put(text: str, row: int, start: int, stop: int, form: str = "") -> Any:
        """Fill some cells of a row with one text, or with one number in a form such as "({})"."""
        cell = sheet.cell(row + 1, start + 1)
        if form and text and (number := Decimal(text)).is_finite():
            decimals = len(text.partition("e")[0].partition(".")[2])
            pattern = "0" + "." * bool(decimals) + "0" * decimals + "E+00" * ("e" in text)
            cell.value, cell.number_format = float(number), form.format(pattern)
        elif text:
            cell.value, cell.data_type = writers.sheet_cell(sheet, text).value, "s"
        if stop > start + 1:
            sheet.merge_cells(None, row + 1, start + 1, row + 1, stop)
        for column in range(start, stop):
            room[column] = max(room[column], min(1.1 * cell_len(text) + 4, 60) / (stop - start))
        return cell

    headings[-1] += [(key, place, place + 1) for place, key in enumerate(table.keys)]
    for row, line in enumerate(headings):
        for name, start, stop in line:
            cell = put(name, row, start, stop)
            cell.font, cell.border = Font(bold=True), Border(bottom=Side("thin"))
            cell.alignment = Alignment("left" if start < count else "center")
    for row, labels in enumerate(table.rows, len(headings)):
        for place, label in enumerate(labels):
            put(label, row, place, place + 1)
    left = Alignment("left")
    for (_, start, stop), cells in zip(headings[-1], table.columns.values(), strict=False):
        for row, (value, error) in enumerate(cells, len(headings)):
            put(value, row, start, start + 1, "{}")
            if error:
                put(error, row, start + 1, stop, r"\({}\)").alignment = left
    for column, width in room.items():
        sheet.column_dimensions[get_column_letter(column + 1)].width = width
    for row, note in enumerate(notes, len(headings) + len(table.rows) + 1):
        put(note, row, 0, 0)
    sheet.freeze_panes = f"{get_column_letter(count + 1)}{len(headings) + 1}"
    with replacing(path) as draft:
        book.save(draft)
