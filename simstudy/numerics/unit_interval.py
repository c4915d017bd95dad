"""Parameters of distributions on [0, 1] that have a given mean and variance."""

import functools
import math

import numpy as np
from scipy import special

from simstudy.numerics.arrays import Floats
from simstudy.numerics.jit import kernel

WIDEST_LOGIT = 500.0


@functools.lru_cache(maxsize=1024)
def truncated_normal_limit(mean: float) -> float:
    """The variance that a normal truncated to [0, 1] approaches, for a mean of at most 1/2.

    It is that of the truncated exponential with this mean.
    """
    if mean > 0.5 - 1e-4:
        return 1 / 12 - 0.6 * (0.5 - mean) ** 2
    if mean < 0.02:
        return mean**2
    low, high = 1e-4, 1 / mean
    for _ in range(60):
        rate = (low + high) / 2
        low, high = (rate, high) if 1 / rate - 1 / math.expm1(rate) > mean else (low, rate)
    return 1 / rate**2 - 0.25 / math.sinh(rate / 2) ** 2


@functools.cache
def _legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(160)


def truncated_normal_parameters(mean: float, variance: float) -> tuple[float, float]:
    """The location and scale before truncation, for a mean of at most 1/2."""
    sd = math.sqrt(variance)
    if mean > 9 * sd:
        return mean, sd
    linear, square = _natural_parameters(-mean / sd, min((1 - mean) / sd, 40.0), *_legendre())
    square = min(square, -1e-9)  # At the limit itself, rounding may leave it at zero.
    return mean - sd * linear / (2 * square), sd / math.sqrt(-2 * square)


@kernel
def _natural_parameters(
    low: float, high: float, nodes: Floats, weights: Floats
) -> tuple[float, float]:
    """(a, b) such that the density exp(a t + b t^2) on [low, high] has mean 0 and variance 1.

    Newton's method on an exponential family, whose Jacobian is the covariance of (t, t^2).
    """
    a, b = 0.0, -0.5
    for _ in range(200):
        m0 = m1 = m2 = m3 = m4 = 0.0
        for k in range(len(nodes)):
            t = low + (high - low) * (nodes[k] + 1) / 2
            w = weights[k] * math.exp(a * t + b * t * t)
            m0, m1, m2, m3, m4 = m0 + w, m1 + w * t, m2 + w * t**2, m3 + w * t**3, m4 + w * t**4
        m1, m2, m3, m4 = m1 / m0, m2 / m0, m3 / m0, m4 / m0
        if abs(m1) + abs(m2 - 1) < 1e-13:
            break
        v11, v12, v22 = m2 - m1 * m1, m3 - m1 * m2, m4 - m2 * m2
        determinant = v11 * v22 - v12 * v12
        step_a = (v12 * (m2 - 1) - v22 * m1) / determinant
        step_b = (v12 * m1 - v11 * (m2 - 1)) / determinant
        # The solution has b < 0, and past zero the far end of the interval takes over.
        damping = 1.0 if b + step_b < 0 else -0.7 * b / step_b
        a, b = a + damping * step_a, b + damping * step_b
    return a, b


@functools.lru_cache(maxsize=1024)
def logit_normal_location(mean: float, scale: float) -> tuple[float, float]:
    """The location on the logit scale that gives this mean (at most 1/2), and the variance then."""
    from scipy.optimize import brentq

    # The trapezoid rule converges geometrically once its step resolves the logistic curve.
    z = np.arange(-13, 13, min(0.4, 0.4 / scale))
    weights = np.exp(-z * z / 2)
    weights /= weights.sum()

    def excess(location: float) -> float:
        return float((weights * special.expit(location + scale * z)).sum()) / mean - 1

    lowest = special.logit(mean) - 13 * scale - 1
    location = brentq(excess, lowest, 1.0, xtol=1e-14)
    return location, float((weights * (special.expit(location + scale * z) - mean) ** 2).sum())


@functools.lru_cache(maxsize=1024)
def logit_normal_parameters(mean: float, variance: float) -> tuple[float, float] | None:
    """The location and scale on the logit scale; None if the scale would pass WIDEST_LOGIT."""
    from scipy.optimize import brentq

    def excess(scale: float) -> float:
        return logit_normal_location(mean, scale)[1] / variance - 1

    high = min(1.0, math.sqrt(variance) / (mean * (1 - mean)))
    if high < 1e-7:
        return float(special.logit(mean)), high
    low = high / 4
    while excess(high) < 0:
        if high == WIDEST_LOGIT:
            return None
        low, high = high, min(2 * high, WIDEST_LOGIT)
    scale = brentq(excess, low, high, xtol=1e-300, rtol=1e-12)
    return logit_normal_location(mean, scale)[0], scale
