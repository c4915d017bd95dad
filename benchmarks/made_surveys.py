"""Made-up populations and their surveys. Each breaks one assumption of the advice, or none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.core.data.arrays import Array

Rng = np.random.Generator
Shape = tuple[int, int]


def counts(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    return {"y": rng.binomial(n, values)}


def clustered_counts(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    """Units come in identical pairs, so the design effect is about two."""
    return {"y": 2 * rng.binomial(n // 2, values) + rng.binomial(n % 2, values)}


def estimates(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    se = 6 / np.sqrt(n)
    return {"direct": rng.normal(values, se), "se": np.broadcast_to(se, values.shape)}


def proportions(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    """Counts that are given as estimates, each with a standard error from its own sample."""
    direct = rng.binomial(n, values) / n
    return {"direct": direct, "se": np.sqrt(direct * (1 - direct) / np.maximum(n - 1, 1))}


@dataclass(frozen=True)
class Case:
    """How true values arise and how they are observed. Sample sizes rise with the area's index."""

    areas: int
    mean_n: float
    values: Callable[[Rng, Shape], Array]
    observe: Callable[[Rng, Array, Array], dict[str, Array]]
    size: None = None

    @property
    def n(self) -> Array:
        sizes = np.exp(0.8 * special.ndtri((np.arange(self.areas) + 0.5) / self.areas))
        return np.maximum(np.round(sizes * self.mean_n / sizes.mean()), 2).astype(np.int64)


def beta(mean: float, rho: float) -> Callable[[Rng, Shape], Array]:
    return lambda rng, shape: rng.beta(mean * (1 / rho - 1), (1 - mean) * (1 / rho - 1), shape)


def normal(sd: float) -> Callable[[Rng, Shape], Array]:
    return lambda rng, shape: rng.normal(100, sd, shape)


def one_outlier(rng: Rng, shape: Shape) -> Array:
    values = rng.normal(100, 1, shape)
    values[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = 106
    return values


def small_areas_vary_more(rng: Rng, shape: Shape) -> Array:
    return rng.normal(100, np.geomspace(2, 0.5, shape[1]), shape)


MADE_CASES = {
    "counts, beta": Case(50, 50, beta(0.3, 0.03), counts),
    "counts, 10 areas": Case(10, 50, beta(0.3, 0.03), counts),
    "counts, 300 areas": Case(300, 30, beta(0.3, 0.03), counts),
    "counts, weak variation": Case(50, 50, beta(0.3, 0.003), counts),
    "counts, no variation": Case(50, 50, lambda rng, shape: np.full(shape, 0.3), counts),
    "counts, rare and logit-normal": Case(
        100, 200, lambda rng, shape: special.expit(rng.normal(-4.8, 0.6, shape)), counts
    ),
    "estimates, normal": Case(50, 50, normal(1), estimates),
    "estimates, 300 areas": Case(300, 50, normal(1), estimates),
    "estimates, t with 5 df": Case(
        50, 50, lambda rng, shape: 100 + 0.6**0.5 * rng.standard_t(5, shape), estimates
    ),
    "estimates, exponential": Case(50, 50, lambda rng, shape: rng.exponential(1, shape), estimates),
    "estimates, one area 6 sd out": Case(50, 50, one_outlier, estimates),
    "estimates, uniform": Case(
        50, 50, lambda rng, shape: rng.uniform(0, 12**0.5, shape), estimates
    ),
    "estimates, two clusters": Case(
        50, 50, lambda rng, shape: rng.normal(rng.choice([-1, 1], shape), 0.2), estimates
    ),
    "estimates, small areas vary more": Case(50, 50, small_areas_vary_more, estimates),
    "proportions with their own se": Case(50, 30, beta(0.1, 0.03), proportions),
    "counts, design effect 2": Case(50, 50, beta(0.3, 0.01), clustered_counts),
}
