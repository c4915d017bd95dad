"""The fidelity table: each number or finding that a paper prints, beside ours."""

from dataclasses import asdict, dataclass, fields
from math import nan
from pathlib import Path
from typing import Literal

import pandas as pd

from simstudy.io.atomic import replacing

Role = Literal["exact", "calibration", "prediction"]


@dataclass(frozen=True)
class Row:
    """One comparison. A finding stated in words has no `published` number."""

    item: str
    published: float
    ours: float
    low: float
    high: float
    role: Role
    agrees: bool


def number(item: str, published: float, ours: float, low: float, high: float, role: Role) -> Row:
    """A printed number. It agrees if it lies in our band, which includes its rounding."""
    agrees = bool(low <= published <= high)
    return Row(item, float(published), float(ours), float(low), float(high), role, agrees)


def finding(item: str, ours: float, low: float, high: float, role: Role = "prediction") -> Row:
    """A finding in words. It agrees if our figure lies in the band that the words allow."""
    return Row(item, nan, float(ours), float(low), float(high), role, bool(low <= ours <= high))


def update(path: Path, paper: str, rows: list[Row]) -> pd.DataFrame:
    """Replace one paper's rows in the table at `path`, and keep those of the others."""
    columns = ["paper", *(field.name for field in fields(Row))]
    table = pd.DataFrame([{"paper": paper, **asdict(row)} for row in rows], columns=columns)
    if path.exists():
        old = pd.read_csv(path)
        if list(old.columns) == columns:
            table = pd.concat([old[old["paper"] != paper], table])
    table = table.sort_values("paper", kind="stable")
    with replacing(path) as draft:
        table.to_csv(draft, index=False, float_format="%.6g")
    return table
