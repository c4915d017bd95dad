"""Seeded surveys of real populations whose areas' values are known.

Each population is sampled without replacement under four designs: equal or proportional
allocation, with a true variance of half or three times the sampling variance at the mean n.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FOLDER = Path(__file__).with_name("populations")
SIGNALS = {"weak": 0.5, "strong": 3.0}

Array = NDArray[np.float64]
Rng = np.random.Generator


@dataclass(frozen=True)
class RealCase:
    """One population under one design."""

    path: Path
    allocation: str
    signal: str

    @cached_property
    def people(self) -> pd.DataFrame:
        return pd.read_csv(self.path)

    @property
    def areas(self) -> int:
        return len(self.people)

    @property
    def size(self) -> NDArray[np.int64]:
        return self.people["size"].to_numpy()

    @cached_property
    def truth(self) -> Array:
        people = self.people
        return (people["count"] / self.size if "count" in people else people["mean"]).to_numpy()

    @cached_property
    def n(self) -> NDArray[np.int64]:
        truth, people = self.truth, self.people
        within = (truth * (1 - truth) if "count" in people else people["sd"] ** 2).mean()
        shares = self.size / self.size.mean() if self.allocation == "proportional" else 1.0
        wanted = np.round(max(SIGNALS[self.signal] * within / truth.var(), 3) * shares)
        return np.clip(wanted, 2, self.size).astype(np.int64)

    def values(self, rng: Rng, shape: tuple[int, int]) -> Array:
        return np.broadcast_to(self.truth, shape)

    def observe(self, rng: Rng, values: Array, n: NDArray[np.int64]) -> dict[str, Array]:
        """One survey for each row of `values`."""
        draw = self._counts if "count" in self.people else self._means
        surveys = [draw(rng) for _ in values]
        return {name: np.array([each[name] for each in surveys]) for name in surveys[0]}

    def _counts(self, rng: Rng) -> dict[str, object]:
        count = self.people["count"]
        return {"y": rng.hypergeometric(count, self.size - count, self.n)}

    def _means(self, rng: Rng) -> dict[str, object]:
        """Means and estimated errors, from gamma units with each area's own three moments."""
        direct, se = [], []
        for k, area in zip(self.n, self.people.itertuples(), strict=True):
            shape = 4 / max(area.skew**2, 1e-4)
            units = (rng.gamma(shape, size=k) - shape) / shape**0.5
            units *= np.copysign(area.sd * (1 - k / area.size) ** 0.5, area.skew)
            direct.append(area.mean + units.mean())
            se.append(units.std(ddof=1) / k**0.5)
        return {"direct": direct, "se": se}


def real_cases(folder: Path = FOLDER) -> dict[str, RealCase]:
    """By name, such as "batting equal weak"."""
    designs = itertools.product(sorted(folder.glob("*.csv")), ("equal", "proportional"), SIGNALS)
    return {f"{path.stem} {a} {signal}": RealCase(path, a, signal) for path, a, signal in designs}
