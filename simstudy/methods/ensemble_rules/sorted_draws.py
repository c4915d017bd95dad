"""The posterior means of the order statistics, from draws of all areas."""

import numpy as np

from simstudy import Fit
from simstudy.core.data.arrays import Array

_VALUES_AT_ONCE = 2_000_000


def mean_order_statistics(fit: Fit, free: Array, draws: int, rng: np.random.Generator) -> Array:
    """Of the `free` areas, rising, at the start of each row: (replicate, area).

    Their sum is known to be that of the posterior means, so the draws' error in it is taken out.
    """
    total, step = np.zeros(fit.shape), max(1, _VALUES_AT_ONCE // fit.mean.size)
    for start in range(0, draws, step):
        drawn = np.where(free, fit.draws(rng, min(step, draws - start)), np.inf)
        drawn.sort(axis=2)
        total += drawn.sum(axis=0)
    count = free.sum(axis=1, keepdims=True)
    means = np.where(np.arange(fit.shape[1]) < count, total / draws, 0)
    error = (means - np.where(free, fit.mean, 0)).sum(axis=1, keepdims=True)
    return means - error / np.maximum(count, 1)
