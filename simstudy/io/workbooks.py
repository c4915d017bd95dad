"""Excel workbooks: xlsx, and the old xls."""

import contextlib
import io
import itertools
import logging
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some
from simstudy.core.limits import MAX_DATA_BYTES
from simstudy.io.cells import Percent, cell_text, key, printable
from simstudy.io.headers import HEAD_ROWS, Body, Header, Wanted, find_header, no_header

log = logging.getLogger(__name__)

SHEET_ROWS = 1_048_576
# About as many as fit in the largest workbook that is allowed.
_MOST_CELLS = 50_000_000


def read_workbook(
    data: bytes, name: str, wanted: Wanted, sheet: str | None
) -> tuple[Body, list[Array]]:
    """The rows below the header, and their columns."""
    try:
        _check_archive(data, name)
        with warnings.catch_warnings():
            # openpyxl warns of the styles and extensions that it drops, and no value is in those.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(data, name, wanted, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged archive can raise almost anything in openpyxl.
        raise InputError(
            f"{name} is not a sound xlsx workbook ({type(error).__name__}: {str(error)[:100]}). "
            "Save it again as xlsx or CSV."
        ) from None


def _check_archive(data: bytes, name: str) -> None:
    # zipfile never unpacks more of a member than its entry declares, so the entries can be trusted.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_DATA_BYTES:
            raise InputError(
                f"{name} is larger than the limit of 1 GB when unpacked. Keep only the sheet and "
                "the columns that are needed, or save it as CSV."
            )
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{name} is an archive, but no xlsx workbook. Save it as xlsx or CSV.")


def _open(data: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs declare too few rows, which would be dropped.
    return book


def _read(data: bytes, name: str, wanted: Wanted, sheet: str | None) -> tuple[Body, list[Array]]:
    with contextlib.closing(_open(data, results=False)) as book:
        visible = {each.title: each.sheet_state == "visible" for each in book.worksheets}
        return _table(visible, lambda title: _rows(data, book[title]), name, wanted, sheet)


def read_old_workbook(
    data: bytes, name: str, wanted: Wanted, sheet: str | None
) -> tuple[Body, list[Array]]:
    """The same from an xls file."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        visible = {each.name: not each.visibility for each in book.sheets()}
        return _table(visible, lambda title: _old_rows(book, title), name, wanted, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a sound old Excel file (xls), or is a workbook with a password "
            f"({type(error).__name__}: {printable(str(error)[:100])}). Save it as xlsx or CSV."
        ) from None


def _table(
    visible: dict[str, bool],
    rows_of: Callable[[str], Iterator[list[Any]]],
    name: str,
    wanted: Wanted,
    sheet: str | None,
) -> tuple[Body, list[Array]]:
    rows = {title: rows_of(title) for title in _titles(visible, name, sheet)}
    count = max(HEAD_ROWS, wanted.row or 0)
    heads = {title: list(itertools.islice(each, count)) for title, each in rows.items()}
    headers = {t: h for t, head in heads.items() if (h := find_header(_as_text(head), wanted))}
    if not headers:
        raise no_header(name, wanted)
    title = _only_table(headers, name)
    header = headers[title]
    if len(visible) > 1:
        name = f"{name}, sheet '{title}'"
    body = Body(name, header, itertools.chain(heads[title][header.row :], rows[title]), {})
    columns: list[list[Any]] = [[] for _ in range(header.width)]
    for row in body:
        for column, cell in zip(columns, row, strict=True):
            column.append(cell)
    return body, [np.array(column, dtype=object) for column in columns]


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    """Filled to one width, since a header that is merged over the last columns ends early."""
    width = max(map(len, rows), default=0)
    return [[*map(cell_text, row), *[""] * (width - len(row))] if row else [] for row in rows]


def _titles(visible: dict[str, bool], name: str, sheet: str | None) -> list[str]:
    """The sheets that may hold the table: the one asked for, or else all that are visible."""
    titles = list(visible)
    if sheet is None:
        return [title for title in titles if visible[title]]
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    found = (numbered | {key(title): title for title in titles}).get(key(sheet))
    if found is None:
        raise InputError(f"{name} has no sheet '{sheet}'. Choose from {name_some(titles, 12)}.")
    return [sheet if sheet in titles else found]


def _only_table(headers: dict[str, Header], name: str) -> str:
    titles = [title for title, header in headers.items() if header.score[0]] or list(headers)
    if len(titles) > 1:
        raise InputError(
            f"{name} has tables on the sheets {name_some(titles, 12)}. Choose one with --sheet "
            "NAME; for a frame or another table, write FILE#NAME."
        )
    if len(headers) > 1:
        log.info("%s: reading the sheet '%s'.", name, titles[0])
    return titles[0]


def _rows(data: bytes, sheet: Any) -> Iterator[list[Any]]:
    """The rows' values. A formula gives its saved result, or else stays as text: never a blank."""
    results, cells = None, 0
    for position, row in enumerate(sheet.iter_rows()):
        # A few bytes can place a cell any distance away, and all those before it are filled in.
        if position >= SHEET_ROWS or (cells := cells + len(row)) > _MOST_CELLS:
            raise ValueError(f"it spans over {SHEET_ROWS:,} rows or {_MOST_CELLS:,} cells")
        if results is None and any(cell.data_type == "f" for cell in row):
            saved = _open(data, results=True)[sheet.title].iter_rows()
            results = itertools.islice(saved, position, None)
        if results is None:
            values = [_value(cell) for cell in row]
        else:
            values = [_result(cell, saved) for cell, saved in zip(row, next(results), strict=True)]
        yield [] if values.count(None) == len(values) else values


def _result(cell: Any, saved: Any) -> Any:
    if cell.data_type == "f" and saved.value is None and saved.data_type != "str":
        return cell.value if isinstance(cell.value, str) else "=(array formula)"
    return _value(saved)


def _value(cell: Any) -> Any:
    value = cell.value
    is_styled = type(value) in (int, float) and cell.has_style
    return _formatted(value, cell.number_format) if is_styled else value


def _formatted(value: float, shown: str) -> float | str:
    """The code 301 in the format 0000 is what the user sees: 0301."""
    if shown.endswith("0%"):
        return Percent(value)
    padded = type(value) is int and not shown.strip("0") and len(shown) > len(str(value))
    return str(value).zfill(len(shown)) if padded else value


def _old_rows(book: Any, title: str) -> Iterator[list[Any]]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:  # Its value is a number that stands for the error.
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _formatted(
                int(cell.value) if cell.value.is_integer() else cell.value, shown or ""
            )
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return ([*map(value, row)] for row in book.sheet_by_name(title).get_rows())
