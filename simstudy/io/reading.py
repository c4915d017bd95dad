"""The one reader of users' tables: CSV, TSV, xlsx and DataFrames, as people really save them."""

import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError
from simstudy.core.limits import MAX_DATA_BYTES
from simstudy.io.cells import key
from simstudy.io.decoding import find_encoding
from simstudy.io.delimited import DELIMITERS, read_delimited
from simstudy.io.headers import Wanted, trimmed
from simstudy.io.table import Table
from simstudy.io.totals import check_totals, without_rows
from simstudy.io.workbooks import SHEET_ROWS, read_workbook

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Reading", "Source", "Table", "as_table", "read_table", "split_sheet"]

Source: TypeAlias = "pd.DataFrame | Table | str | os.PathLike[str]"

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (xls), or a workbook with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF-": "a PDF file",
    b"PAR1\x15": "a Parquet file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
}


@dataclass(frozen=True)
class Reading:
    """What the user says of a file's form. Whatever is None is found from the file.

    `drop` has the labels of rows to leave out. It is None where the user has no such option.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    drop: tuple[str, ...] | None = None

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
    if file.lower().endswith((".xlsx", ".xlsm")) and not os.path.lexists(path):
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
    """Read a text file or a workbook, known by its content and not by its name.

    `area` and `category` name the columns of labels, and `expect` others that the table may have.
    They tell the header from a title, and a row of totals from an area.
    """
    reading = reading or Reading()
    file, sheet = split_sheet(path)
    name, wanted = str(file), Wanted(area, (category, *expect), reading.header_row)
    data, usual_decimal = _contents(file), None
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        sheet = sheet or (None if reading.sheet is None else str(reading.sheet))
        body, columns = read_workbook(data, name, wanted, sheet)
    else:
        encoding = find_encoding(data, name, reading.encoding)
        body, columns, sign = read_delimited(data, encoding, name, wanted, reading.delimiter_sign)
        usual_decimal = "." if sign == "," else None
    del data
    table = Table(body.name, *trimmed(body, columns), reading.decimal_mark, usual_decimal, area)
    return _checked(table, reading, category, wanted.others)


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
    reading = reading or Reading()
    if isinstance(source, str | os.PathLike):
        return read_table(source, reading, area=area, category=category, expect=expect)
    import pandas as pd

    if not isinstance(source, pd.DataFrame):
        raise InputError(f"Give {name} as a DataFrame or a path, not as {type(source).__name__}.")
    columns = [(str(label), values) for label, values in source.items()]
    taken = {key(label) for label, _ in columns}
    for level, label in enumerate(source.index.names):
        if label is not None and key(label) not in taken:
            columns.append((str(label), source.index.get_level_values(level)))
    filled = source.notna().any(axis=1).to_numpy() | (len(columns) > len(source.columns))
    if not filled.any():
        raise InputError(f"{name.capitalize()} is empty. It needs rows of data.")
    table = Table(
        name,
        tuple(label for label, _ in columns),
        tuple(_cells(values)[filled] for _, values in columns),
        np.flatnonzero(filled) + 1,
        reading.decimal_mark,
        ".",
        area,
        frozenset(key(label) for label, values in columns if values.dtype == "category"),
    )
    return _checked(table, reading, category, expect)


def _checked(table: Table, reading: Reading, category: str, expect: Iterable[str]) -> Table:
    groupings = table.area, category
    table = without_rows(table, groupings, reading.drop or ())
    check_totals(table, groupings, expect, can_drop=reading.drop is not None)
    return table


def _cells(values: Any) -> Array:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.asarray(values)
    return np.where(np.asarray(values.isna()), "", np.asarray(values.astype(object)))


def _contents(path: Path) -> bytes:
    too_large = InputError(
        f"{path} is larger than the limit of 1 GB. Keep only the columns that are needed."
    )
    try:
        status = path.stat()
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
            raise InputError(f"{path} is a folder or a device. Name a CSV, TSV or xlsx file.")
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
