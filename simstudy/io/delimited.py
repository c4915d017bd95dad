"""Delimited text: CSV with commas or semicolons, TSV, and the like."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError
from simstudy.io.cells import TEXT, printable
from simstudy.io.headers import HEAD_ROWS, Body, Header, Wanted, find_header, no_header

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}

# Cells are Python strings for this many at a time, and then take 16 bytes each.
_BLOCK_CELLS = 50_000
# A row of its own after the last, unless an open quotation mark swallows it. Text has no NUL.
_END = "\0"


def read_delimited(
    data: bytes, encoding: str, name: str, wanted: Wanted, delimiter: str | None
) -> tuple[Body, list[Array], str]:
    """The rows below the header, their columns of stripped text, and the delimiter."""

    def lines() -> Iterator[str]:
        # Every kind of line ending becomes \n. DOS programs end a file with Ctrl-Z.
        return io.TextIOWrapper(io.BytesIO(data.removesuffix(b"\x1a")), encoding, "replace")

    count = max(HEAD_ROWS, (wanted.row or 0) + 1)
    head = list(itertools.islice(lines(), count))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', head[0], re.I)):
        delimiter, head[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _find_delimiter(head, wanted)
    header = find_header(_head_rows(head, delimiter), wanted)
    if header is None:
        raise no_header(name, wanted)
    reader = _reader(itertools.chain(lines(), [_END]), delimiter)
    body = Body(name, header, _rows(reader, name, header, delimiter))
    return body, _columns(iter(body), header), delimiter


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _head_rows(head: list[str], delimiter: str) -> list[list[str]]:
    rows = []
    try:
        for row in _reader(iter(head), delimiter):
            rows.append(row)
    except csv.Error:  # Reading the whole file meets it again, and says where.
        rows.append(["?"])
    return rows


def _find_delimiter(head: list[str], wanted: Wanted) -> str:
    """The one that shows the wanted columns; failing that, the one that gives even rows."""

    def merit(delimiter: str) -> tuple[tuple[bool, int], bool, int]:
        rows = _head_rows(head, delimiter)
        header = find_header(rows, wanted)
        if header is None:
            return (False, 0), False, 0
        even = Counter(map(len, rows[header.row - 1 :]))[len(header.names)]
        return header.score, header.width > 1, even

    merits = {delimiter: merit(delimiter) for delimiter in DELIMITERS.values()}
    best = max(",;\t|", key=merits.__getitem__)
    # Spaces are in titles and labels too, so they count only where nothing else splits the header.
    spaced = not merits[best][1] and merits[" "][0] > max(merits[best][0], (True, 1))
    return " " if spaced else best


def _rows(reader: Any, name: str, header: Header, delimiter: str) -> Iterator[list[str]]:
    """The rows below the header. One that is longer than the header is refused."""
    width, longest, number, line = header.width, len(header.names), 0, 0

    def open_quote(row: int) -> InputError:
        return InputError(
            f'{name}, row {row}: a quotation mark (") is opened but not closed in that row, or a '
            "cell is too long. Close the quotation, or remove the mark."
        )

    try:
        for number, row in enumerate(reader, 1):
            line += 1
            if reader.line_num != line:
                line = reader.line_num
                if row[-1].endswith(_END) or _swallows_rows(row, delimiter, width):
                    raise open_quote(number)
            if number <= header.row or row == [_END]:
                continue
            if len(row) > longest and "".join(row[longest:]).strip():
                raise _too_long(name, number, row, header, delimiter)
            yield row
    except csv.Error:
        raise open_quote(number + 1) from None


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds what looks like a row of its own."""
    lines = (line for cell in row if "\n" in cell for line in cell.split("\n"))
    numbers = re.compile(rf"{re.escape(delimiter)} *-?[\d.,]+ *($|{re.escape(delimiter)})")
    return any(line.count(delimiter) >= width - 1 and numbers.search(line) for line in lines)


def _too_long(name: str, number: int, row: list[str], header: Header, delimiter: str) -> InputError:
    label = next(printable(cell.strip()) for cell in row if cell.strip())
    return InputError(
        f"{name}, row {number} ('{label[:60]}') has {len(row)} cells, but the header in row "
        f"{header.row} has {len(header.names)}. Put labels and numbers that contain {delimiter!r} "
        "in quotation marks, or check --delimiter and --header-row."
    )


def _columns(rows: Iterator[list[str]], header: Header) -> list[Array]:
    blocks: list[list[Array]] = [[np.zeros(0, dtype=TEXT)] for _ in range(header.width)]
    count = max(100, _BLOCK_CELLS // header.width)
    # Rows that were kept as lists would keep the garbage collector busy.
    while cells := list(
        map(str.strip, itertools.chain.from_iterable(itertools.islice(rows, count)))
    ):
        for position, column in enumerate(blocks):
            column.append(np.array(cells[position :: header.width], dtype=TEXT))
    return [np.concatenate(blocks.pop(0)) for _ in range(header.width)]
