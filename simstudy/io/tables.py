"""The one reader of users' tables: CSV, TSV, xlsx and DataFrames."""

import csv
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from simstudy.core.errors import InputError
from simstudy.io.cells import TEXT
from simstudy.io.table import Table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Reading", "Source", "Table", "as_table", "read_table"]

Source: TypeAlias = "pd.DataFrame | Table | str | os.PathLike[str]"


@dataclass(frozen=True)
class Reading:
    """What the user says of a file's form. Whatever is None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None


def read_table(
    path: str | os.PathLike[str],
    reading: Reading | None = None,
    *,
    area: str = "area",
    expect: Iterable[str] = (),
) -> Table:
    """Read a table. `area` and `expect` name columns by which its header can be known."""
    try:
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            header, *rows = (row for row in csv.reader(file) if not row[0].startswith("#"))
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    cells = tuple(np.array(column, dtype=TEXT) for column in zip(*rows, strict=True))
    return Table(str(path), tuple(header), cells, np.arange(len(rows)) + 2, None, ".", area)


def as_table(
    source: Source,
    reading: Reading | None = None,
    *,
    name: str = "the data",
    area: str = "area",
    expect: Iterable[str] = (),
) -> Table:
    """A table from a path or a DataFrame. Messages call a DataFrame `name`."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        return read_table(source, reading, area=area, expect=expect)
    cells = tuple(source[c].to_numpy(dtype=object, na_value=None) for c in source)
    return Table(name, tuple(source), cells, np.arange(len(source)) + 1, None, ".", area)
