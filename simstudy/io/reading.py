"""The one reader of users' tables: text, workbooks, data files and DataFrames."""

import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from simstudy.core.errors import InputError, warn
from simstudy.core.limits import MAX_DATA_BYTES
from simstudy.io.data_files import from_frame, read_data_file
from simstudy.io.decoding import find_encoding
from simstudy.io.delimited import DELIMITERS, read_delimited
from simstudy.io.footers import data_rows
from simstudy.io.headers import Wanted, tabled
from simstudy.io.table import Table
from simstudy.io.totals import check_totals, without_rows
from simstudy.io.workbooks import SHEET_ROWS, read_old_workbook, read_workbook

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Reading", "Source", "Table", "as_table", "load", "read_table", "split_sheet"]

Source: TypeAlias = "pd.DataFrame | Table | str | os.PathLike[str]"

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed",
    b"%PDF-": "a PDF file",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS reads",
}
_WORKBOOKS = {
    b"PK\x03\x04": read_workbook,
    b"PK\x05\x06": read_workbook,
    b"\xd0\xcf\x11\xe0": read_old_workbook,
}


@dataclass(frozen=True)
class Reading:
    """What the user says of a file's form. Whatever is None is found from the file.

    `drop` has the labels of rows to leave out. It is None where the user has no such option.
    `missing` has the user's own marks for a missing value.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    drop: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal not in _DECIMALS:
            raise InputError(f"--decimal {self.decimal} is not allowed. Give point or comma.")
        sign = self.delimiter_sign
        if sign is not None and (len(sign) != 1 or sign in '"\r\n\0'):
            raise InputError(
                f"--delimiter {sign!r} is not allowed. Give one character, or one of "
                f"{', '.join(DELIMITERS)}."
            )
        if self.header_row is not None and not 1 <= self.header_row <= SHEET_ROWS:
            raise InputError(f"--header-row {self.header_row} is not allowed. Count from 1.")

    @property
    def delimiter_sign(self) -> str | None:
        """The delimiter as a character."""
        return {**DELIMITERS, "\\t": "\t"}.get(str(self.delimiter), self.delimiter)

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark as a character."""
        return _DECIMALS.get(str(self.decimal))


def split_sheet(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the sheet that "book.xlsx#frame" names."""
    file, _, sheet = os.fspath(path).rpartition("#")
    if file.lower().endswith((".xlsx", ".xlsm", ".xls")) and not os.path.lexists(path):
        return Path(file), sheet
    return Path(path), None


def read_table(
    path: str | os.PathLike[str],
    reading: Reading | None = None,
    *,
    area: str = "area",
    category: str = "category",
    expect: Iterable[str] = (),
) -> Table:
    """Read a file, which is known by its content and not by its name.

    `area` and `category` name the columns of labels, and `expect` others that the table may have.
    They tell the header from a title, and a row of totals from an area.
    """
    return as_table(path, reading, area=area, category=category, expect=expect)


def as_table(
    source: Source,
    reading: Reading | None = None,
    *,
    name: str = "the data",
    area: str = "area",
    category: str = "category",
    expect: Iterable[str] = (),
) -> Table:
    """A table from a path or a DataFrame. Messages call a DataFrame `name`."""
    if isinstance(source, Table):
        return source
    reading, expect = reading or Reading(), tuple(expect)
    table = load(source, reading, name, area, (category, *expect))
    table = without_rows(table, (area, category), reading.drop or ())
    check_totals(table, (area, category), expect)
    return table


def load(source: Source, reading: Reading, name: str, area: str, others: Iterable[str]) -> Table:
    """All the rows of data, with none left out by its label and no search for totals."""
    faults: dict[int, InputError] = {}
    if isinstance(source, str | os.PathLike):
        wanted = Wanted(area, tuple(others), reading.header_row)
        table, faults = _from_file(source, reading, wanted)
    else:
        table = from_frame(source, name)
    flags = () if reading.drop is None else ("--drop",)
    own: Any = {"decimal": reading.decimal_mark, "missing": reading.missing, "flags": flags}
    table = data_rows(replace(table, area=area, **own))
    if faults and (faulty := faults.keys() & set(table.rows.tolist())):
        raise faults[min(faulty)]
    return table


def _from_file(
    path: str | os.PathLike[str], reading: Reading, wanted: Wanted
) -> tuple[Table, dict[int, InputError]]:
    file, sheet = split_sheet(path)
    sheet = sheet or (None if reading.sheet is None else str(reading.sheet))
    name, data, usual_decimal = str(file), _contents(file), None
    if (table := read_data_file(data, name, reading.encoding)) is not None:
        _warn_of_idle(name, reading, "sheet", "header_row")
        return table, {}
    if reader := _WORKBOOKS.get(data[:4]):
        body, columns = reader(data, name, wanted, sheet)
    else:
        encoding = find_encoding(data, name, reading.encoding)
        body, columns, sign = read_delimited(data, encoding, name, wanted, reading.delimiter_sign)
        usual_decimal = "." if sign == "," else None
        _warn_of_idle(name, reading, "sheet")
    del data
    return replace(tabled(body, columns), usual_decimal=usual_decimal), body.faults


def _warn_of_idle(name: str, reading: Reading, *settings: str) -> None:
    for setting in settings:
        if getattr(reading, setting) is not None:
            flag = setting.replace("_", "-")
            warn(f"--{flag} means nothing in a file such as {name}. Leave it out.")


def _contents(path: Path) -> bytes:
    too_large = InputError(
        f"{path} is larger than the limit of 1 GB. Keep only the columns that are needed."
    )
    try:
        status = path.stat()
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
            raise InputError(f"{path} is a folder or a device. Name a file of data.")
        if status.st_size > MAX_DATA_BYTES:
            raise too_large
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read(-1 if status.st_size else MAX_DATA_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_DATA_BYTES:
        raise too_large
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}. Save it as plain CSV or xlsx.")
    return data
