"""The size of the simple random sample that says as much of a rate as a weighted one does."""

import numpy as np

from simstudy.core.data.arrays import Array

# Each of the two corrections starts from Kish's formula, as if so many areas or cases bore it out.
_FOR_KISH = 5


def effective_sizes(
    n: Array, rate: Array, s2: Array, s3: Array, s2y: Array, by_design: Array | None = None
) -> Array:
    """Kish's size 1 / s2 of each domain, corrected for what the weights say of the outcome.

    With s a unit's share of its domain's weights, s2 and s3 are the sums of s^2 and s^3, and s2y
    that of s^2 over the cases. Where s2 is NaN the size is n. The axes are (replicate, area, ...).

    If cases weigh more, Kish's size is largest where by chance there are none, which would pull a
    model's mean down. So its trend with the rate is taken out. Then one design effect for all
    areas brings the variances to the level that the units show. The size can exceed n, where
    rare cases were oversampled. In a clustered sample, `by_design` has unbiased variances of the
    rates, or NaN, and they set the design effect.
    """
    used = np.broadcast_to(s2 < 1 - 1e-6, rate.shape)

    def total(terms: Array | float) -> Array:
        return np.where(used, terms, 0.0).sum(axis=1, keepdims=True)

    with np.errstate(divide="ignore", invalid="ignore"):
        mean, efficiency = total(rate / s2) / total(1 / s2), 1 / (n * s2)
        score = np.nan_to_num((rate - mean) / np.sqrt(mean * (1 - mean) * s2), posinf=0, neginf=0)
        relative = efficiency * total(1.0) / total(efficiency) - 1
        slope = total(relative * score) / (total(score**2) + _FOR_KISH)
        kish = np.exp(-np.clip(slope * score, -1, 1)) / s2
        spread = rate * (1 - rate)
        if by_design is None:
            # sum s^2 (value - rate)^2, freed of the bias that it has where a few weights dominate.
            squares = s2y * (1 - 2 * rate) + s2 * rate**2
            variance = squares * s2 * (1 - s2) / (s2 - 2 * s3 + s2**2)
        else:
            variance, spread = np.nan_to_num(by_design), np.nan_to_num(spread + by_design)
        shown, binomial = total(n * kish * variance), total(n * spread)
        effect = (shown + _FOR_KISH) / (binomial + _FOR_KISH)
        return np.maximum(np.where(np.isnan(kish), n, kish / effect), n > 0)
