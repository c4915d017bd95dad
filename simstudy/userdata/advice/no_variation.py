"""A Monte Carlo test that all true values are equal, which stays valid for rare events."""

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.methods.location_scale.observations import Observations

_VALUES_AT_ONCE = 100_000


def p_value(data: Observations, rng: np.random.Generator, count: int) -> float:
    """For a batch of one, from `count` surveys without variation.

    It takes the more extreme of two sums of squared residuals. Pearson's finds small areas that
    lie far out; the one weighted by precision finds a slight variation among the large ones.
    """
    y, n, noise = (each[data.sampled] for each in (data.y, data.n, data.noise))
    noise = np.maximum(noise, 1e-8 * np.median(noise[noise > 0]))
    precision, whole = noise.min() / noise, np.maximum(np.round(n), 1).astype(np.int64)
    pooled, weights = (y.sum() + 0.5) / (n.sum() + 1), np.column_stack([precision**0, precision])

    def drawn(rows: int) -> Array:
        if not data.counted:
            return np.sqrt(noise) * rng.standard_normal((rows, len(y)))
        rates = rng.binomial(whole, pooled, (rows, len(y))) / whole
        return np.asarray(rates + (np.sqrt(whole / n) - 1) * (rates - pooled))

    def sums(direct: Array) -> Array:
        mean = (direct @ precision)[:, None] / precision.sum()
        variance = np.maximum(mean * (1 - mean), 1e-300) / n if data.counted else noise
        return np.asarray((direct - mean) ** 2 / variance @ weights)

    step = max(1, _VALUES_AT_ONCE // len(y))
    found = [sums((y / n if data.counted else y)[None])]
    found += [sums(drawn(min(step, count - start))) for start in range(0, count, step)]
    # In single precision, sums that differ only by rounding are the ties that they should be.
    with np.errstate(over="ignore"):
        negated = -np.concatenate(found).astype(np.float32).T
    above = np.min([np.searchsorted(np.sort(each), each, "right") for each in negated], axis=0)
    return float(np.mean(above <= above[0]))
