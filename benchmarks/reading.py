"""Ten times the rows should cost `simstudy estimate` about ten times the time and memory.

Each file goes from disk to a written CSV file. The bounds leave room for sorting the labels, and
for tables that no longer fit in the processor's cache.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy
from benchmarks.timing import Row, in_new_process, peak_megabytes
from simstudy.io.writers import write_table

AT_MOST = 15


def _counts(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    n = rng.integers(5, 500, rows)
    y = rng.binomial(n, rng.beta(5, 15, rows))
    return pd.DataFrame({"area": [f"Ås {i}" for i in rng.permutation(rows)], "n": n, "y": y})


def _units(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    area = [f"Ås {i}" for i in rng.integers(rows // 100, size=rows)]
    return pd.DataFrame({"area": area, "value": rng.normal(50, 10, rows).round(2)})


def _cost(path: Path) -> tuple[float, float]:
    """The CPU seconds, and the megabytes that the process grows by, once all is loaded."""
    out = path.with_name(f"out{path.suffix}")
    write_table(simstudy.estimate(_counts(50), "eb"), out)
    start, before = time.process_time(), peak_megabytes()
    write_table(simstudy.estimate(path, "eb"), out.with_suffix(".csv"))
    return time.process_time() - start, peak_megabytes() - before


def _measure(table: pd.DataFrame, path: Path, form: dict[str, str]) -> tuple[float, float]:
    if path.suffix == ".xlsx":
        write_table(table, path)
    else:
        table.to_csv(path, index=False, **form)
    return in_new_process(_cost, path)


def rows() -> list[Row]:
    """Time and peak memory at two sizes, for three kinds of file."""
    windows = {"sep": ";", "decimal": ",", "encoding": "cp1252"}
    cases = [
        ("areas in a CSV file", _counts, 100_000, "data.csv", {}),
        ("units in a Windows CSV file", _units, 100_000, "data.csv", windows),
        ("areas in a workbook", _counts, 5_000, "data.xlsx", {}),
    ]
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for what, make, few, name, form in cases:
            small, large = (_measure(make(n), Path(folder, name), form) for n in (few, 10 * few))
            title, against = f"estimate, {few:,} {what}", f"{10 * few:,}"
            found += [
                Row(title, ours, against, peer, at_most=AT_MOST, unit=unit)
                for ours, peer, unit in zip(small, large, ("s", "MB"), strict=True)
            ]
    return found
