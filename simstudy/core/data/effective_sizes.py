"""The size of the simple random sample that says as much of a rate as a weighted one does."""

import numpy as np

from simstudy.core.data.arrays import Array

# Kish's formula counts for as much as this many sampled cases do.
_CASES_FOR_KISH = 5


def effective_sizes(n: Array, rate: Array, s2: Array, s3: Array, s2y: Array) -> Array:
    """n / (1 + k e) in each domain, where 1 + e = n s2 is Kish's design effect.

    With s a unit's share of its domain's weights and y its value, 0 or 1, the last three arguments
    are the sums of s^2, s^3 and s^2 y. The first axis is the replicate.

    Kish has k = 1, which is right where the weights say nothing of y. Here k is fitted over all
    of a replicate's domains, from sum s^2 (y - rate)^2 against its expectation if k were 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.where(n * s2 > 1 + 1e-9, n * s2 - 1, 0.0)
        found = (s2y * (1 - 2 * rate) + s2 * rate**2) / s2**2
        expected = rate * (1 - rate) * (s2 - 2 * s3 + s2**2) / ((1 - s2) * s2**2)
    informs = (excess > 0) & (s2 < 1 - 1e-6)

    def total(terms: Array) -> Array:
        return np.where(informs, terms, 0.0).sum(axis=tuple(range(1, rate.ndim)), keepdims=True)

    kish = _CASES_FOR_KISH * total(excess) / np.maximum(total(np.ones(rate.shape)), 1) + 1e-300
    k = (total(found * (1 + excess) - expected) + kish) / (total(expected * excess) + kish)
    return np.maximum(n / (1 + np.maximum(k, 0) * excess), n > 0)
