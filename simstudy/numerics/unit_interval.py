"""Distributions on [0, 1]: the parameters for a given mean and variance, and the quantiles."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from simstudy.numerics.dense import Floats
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
    # The trapezoid rule converges geometrically once its step resolves the logistic curve.
    z = np.arange(-13, 13, min(0.4, 0.4 / scale))
    weights = np.exp(-z * z / 2)
    weights /= weights.sum()

    def excess(location: float) -> float:
        return float((weights * special.expit(location + scale * z)).sum()) / mean - 1

    location = _root(excess, special.logit(mean) - 13 * scale - 1, 1.0)
    return location, float((weights * (special.expit(location + scale * z) - mean) ** 2).sum())


@functools.lru_cache(maxsize=1024)
def logit_normal_parameters(mean: float, variance: float) -> tuple[float, float] | None:
    """The location and scale on the logit scale; None if the scale would pass WIDEST_LOGIT."""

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
    scale = _root(excess, low, high)
    return logit_normal_location(mean, scale)[0], scale


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a function crosses zero between two ends, by Ridders' (1979) method.

    Importing scipy.optimize for this would take as long as a small study does.
    """
    below, above, root = rising(low), rising(high), math.inf
    for _ in range(100):
        middle = (low + high) / 2
        there, last = rising(middle), root
        root = middle - (middle - low) * there / math.sqrt(there * there - below * above or 1)
        for point, value in (middle, there), (root, rising(root)):
            if value < 0 and point > low:
                low, below = point, value
            elif value >= 0 and point < high:
                high, above = point, value
        if abs(value) < 1e-14 or abs(root - last) <= 1e-15 * abs(root):
            break
    return float(root)


def truncated_normal_logits(z: Floats, location: float, scale: float) -> Floats:
    """The logits of the quantiles at normal scores z, for a location of at most 1/2."""
    low, high = -location / scale, (1 - location) / scale
    if low > 0:  # The interval lies in the upper tail, where only logarithms keep their digits.
        near, far = special.log_ndtr(-low), special.log_ndtr(-high)
        tail = np.logaddexp(near + special.log_ndtr(-z), far + special.log_ndtr(z))
        z = -special.ndtri_exp(tail)
    elif low > -9:
        below, above = special.ndtr(low), special.ndtr(-high)
        tail = np.where(z < 0, below, above) + (1 - below - above) * special.ndtr(-abs(z))
        z = np.where(z < 0, 1, -1) * special.ndtri(tail)
    return special.logit(np.clip(location + scale * z, 0, 1))


def beta_logits(z: Floats, a: float, b: float) -> Floats:
    """The logits of the quantiles at normal scores z, with all their digits near 0 and near 1."""
    # Above 1/2, find 1 - x: the quantile of the mirrored distribution at the mirrored score.
    small = z < 0
    tail = special.ndtr(-abs(z))
    mirrored = np.where(small, tail > special.betainc(a, b, 0.5), tail < special.betainc(b, a, 0.5))
    first, second, lower = np.where(mirrored, b, a), np.where(mirrored, a, b), small != mirrored
    x = np.empty(z.shape)
    x[lower] = special.betaincinv(first[lower], second[lower], tail[lower])
    x[~lower] = special.betainccinv(first[~lower], second[~lower], tail[~lower])
    # Near zero, where x may underflow and scipy's inverse may fail, F(x) = x^a / (a B(a, b)).
    log_below = special.log_ndtr(np.where(mirrored, -z, z))
    log_x = (log_below + np.log(first) + special.betaln(a, b)) / first
    logits = np.where(log_x + np.log1p(second) < -30, log_x, special.logit(x))
    return np.where(mirrored, -logits, logits)
