"""A measure and its Monte Carlo standard error, from the moments of the units' sums."""

import math

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.engine.score.measured import Result, vanishing
from simstudy.engine.score.scoring import Measure

_STEP = 1e-3  # Of a mean's standard error, for the numerical derivative.


def vector_size(state: Array) -> int:
    """D, from a state of `numerics.moments` whose last axis has 1 + D + D * D entries."""
    return math.isqrt(state.shape[-1] - 1)


def value_and_error(measure: Measure, state: Array, paired: bool = False) -> Result:
    """The measure, or its paired difference, with the delta method's error across units.

    Unit u has c_u successful replicates, whose statistics sum to the vector S_u. Their mean is the
    ratio m = sum S_u / sum c_u, whose covariance is that of S_u - m c_u over n mean(c)^2.
    """
    size = vector_size(state)
    rows = np.moveaxis(state, -1, 0)
    units, count = rows[0], rows[1]
    products = rows[1 + size :].reshape(size, size, *units.shape)

    def function(means: Array) -> Array:
        if not paired:
            return measure.combine(list(means))
        ours, theirs = np.split(means, 2)
        return measure.combine(list(ours)) - measure.combine(list(theirs))

    with np.errstate(all="ignore"):
        means = rows[2 : 1 + size] / count
        mixed = means[:, None] * products[0, 1:][None]
        outer = means[:, None] * means[None] * products[0, 0]
        covariance = products[1:, 1:] - mixed - mixed.swapaxes(0, 1) + outer
        covariance /= units * (units - 1) * count**2
        value, slopes = function(means), np.zeros(means.shape)
        for k in range(size - 1):
            error = np.sqrt(np.maximum(covariance[k, k], 0))
            step = np.zeros(means.shape)
            step[k] = np.maximum(_STEP * error, 1e-9 * np.abs(means[k]))
            slope = (function(means + step) - function(means - step)) / (2 * step[k])
            slopes[k] = np.where(error > 0, slope, 0)
        terms = slopes[:, None] * slopes[None] * covariance
        variance = terms.sum(axis=(0, 1))
        # Terms that cancel, as in an estimator's difference from itself, leave only rounding.
        variance = np.where(variance < 1e-13 * np.abs(terms).sum(axis=(0, 1)), 0.0, variance)
        zero = near_zero = np.broadcast_to(False, units.shape)
        if measure.is_relative:
            ours = measure.combine(list(means[: len(means) // (1 + paired)]))
            zero, near_zero = vanishing(ours, means[-1], np.sqrt(covariance[-1, -1]))
        value = np.where(np.isfinite(value) & (units > 0) & ~zero & ~near_zero, value, np.nan)
        error = np.where((units > 1) & ~np.isnan(value), np.sqrt(np.maximum(variance, 0)), np.nan)
    finite = np.asarray(np.isfinite(rows[1 : 1 + size]).all(axis=0))
    return Result(value, error, units, finite, zero, near_zero)
