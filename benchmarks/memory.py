"""The memory that a run is foreseen to need, beside the most that it then takes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.timing import Row, in_new_process, peak_megabytes

BASE = {
    "seed": 1,
    "populations": 4,
    "samples": 1,
    "estimators": ["direct", "eb", "ceb"],
    "measures": ["rmse", "range_bias"],
    "superpopulation": {"use": "beta", "mean": 0.3, "rho": 0.05, "areas": 10},
    "design": {"use": "binomial", "n": 20},
}
PER_AREA = [{"use": use, "per_area": True} for use in ("rmse", "coverage")]
GROUPS = [{"name": f"g{k}", "n": {"to": 20 + k}} for k in range(30)]


def _areas(count: int, cells: int = 1) -> dict[str, Any]:
    return {"grid": {"areas": [count], "mean": {"from": 0.2, "to": 0.4, "count": cells}}}


CASES = {
    "30,000 cells": _areas(10, 30_000),
    "1,000,000 areas": _areas(1_000_000) | {"estimators": ["ceb", "fay_herriot", "simultaneous"]},
    "20,000 areas, each kept, in 30 cells": _areas(20_000, 30) | {"measures": PER_AREA},
    "the same, 10 cells, paired": _areas(20_000, 10) | {"measures": PER_AREA, "reference": "eb"},
    "the same, 1 cell, 30 groups": _areas(20_000) | {"measures": PER_AREA, "groups": GROUPS},
    "30 groups of 300,000 areas": _areas(300_000) | {"groups": GROUPS},
    "5,000,000 replicates kept": {"populations": 50_000, "samples": 100, "keep": "replicates"},
}


def _foreseen_and_taken(changes: dict[str, Any]) -> tuple[float, float]:
    import simstudy
    from simstudy.engine.plan import memory

    bills, check = [], memory._check
    memory._check = lambda *parts: bills.append(parts) or check(*parts)
    with tempfile.TemporaryDirectory() as folder:
        small = {"grid": {}, "populations": 2, "samples": 1}
        simstudy.run(BASE | changes | small, jobs=1, out=Path(folder, "small.nc"))
        before = peak_megabytes()
        simstudy.run(BASE | changes, jobs=1, out=Path(folder, "cube.nc"))
    return sum(sum(part.values()) for part in bills[-1]) / 1e6, peak_megabytes() - before


def rows() -> Iterator[Row]:
    for what, changes in CASES.items():
        foreseen, taken = in_new_process(_foreseen_and_taken, changes)
        yield Row(f"{what}: taken", taken, "foreseen", foreseen, unit="MB")
