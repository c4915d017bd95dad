"""The made-up and the real cases, as surveys and as the parts of a study."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import simstudy
from benchmarks.made_surveys import MADE_CASES
from benchmarks.real_surveys import real_cases
from simstudy.core.data.arrays import Array

REAL_CASES = real_cases()
CASES: dict[str, Any] = {**MADE_CASES, **REAL_CASES}


def surveys_of(name: str, count: int, case: Any = None) -> Iterator[tuple[Array, pd.DataFrame]]:
    """A case's first surveys, each with its true values."""
    case, rng = case or CASES[name], np.random.default_rng(zlib.crc32(name.encode()))
    known = {"area": [f"A{i:04}" for i in range(case.areas)], "n": case.n}
    known |= {} if case.size is None else {"size": case.size}
    for _ in range(count):
        values = case.values(rng, (1, case.areas))
        seen = {column: rows[0] for column, rows in case.observe(rng, values, case.n).items()}
        yield values[0], pd.DataFrame(known | seen)


@simstudy.superpopulation
def known_values(rng: np.random.Generator, populations: int, case: str) -> simstudy.Population:
    """The true values of a case."""
    return simstudy.Population(CASES[case].values(rng, (populations, CASES[case].areas)))


@simstudy.design
def known_design(
    population: simstudy.Population, rng: np.random.Generator, samples: int, case: str
) -> simstudy.AreaSample:
    """The surveys of a case."""
    n, size = CASES[case].n, CASES[case].size
    seen = CASES[case].observe(rng, np.repeat(population.values, samples, axis=0), n)
    return simstudy.AreaSample(**seen, n=n, size=size, fraction=None if size is None else n / size)
