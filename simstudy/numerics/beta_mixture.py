"""Distribution functions and quantiles of a beta distribution, or of a mixture of several.

A mixture is an array with the rows weight, a, b and log B(a, b), and a column for each component.
One component is computed within 1e-9. Several are computed together, each within 1e-4.
"""

import math

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.elementary import expit, inlined, summing
from simstudy.numerics.jit import kernel
from simstudy.numerics.special import (
    beta_cdf,
    log_beta,
    log_pair,
    rough_beta_cdfs,
    rough_normal_quantile,
)

WEIGHT, A, B, LOG_BETA = range(4)
_LARGEST_LOGIT = 700.0


@summing
def normalise(mixture: Floats, size: int) -> None:
    """Fill in log B(a, b) for the first `size` components."""
    a, b, out = mixture[A], mixture[B], mixture[LOG_BETA]
    for k in range(size):
        out[k] = log_beta(a[k], b[k])


@summing
def lower_tail(
    mixture: Floats, size: int, sign: float, x: float, rest: float, work: Floats
) -> tuple[float, float, float]:
    """The probability below x, and its first two derivatives with respect to logit(x).

    If `sign` is -1, that of 1 - X. `work` is scratch, with three rows as long as the mixture's.
    """
    a, b = mixture[A if sign > 0 else B], mixture[B if sign > 0 else A]
    if size == 1:
        log_x, log_rest = log_pair(x, rest)
        density = math.exp(a[0] * log_x + b[0] * log_rest - mixture[LOG_BETA, 0])
        return beta_cdf(x, rest, a[0], b[0], density), density, density * (a[0] * rest - b[0] * x)
    rough_beta_cdfs(x, rest, a[:size], b, mixture[LOG_BETA], work)
    cdf = density = slope = 0.0
    for k in range(size):
        cdf += mixture[WEIGHT, k] * work[0, k]
        density += mixture[WEIGHT, k] * work[1, k]
        slope += mixture[WEIGHT, k] * work[1, k] * (a[k] * rest - b[k] * x)
    return cdf, density, slope


@inlined
def guess_logit(p: float, a: float, b: float) -> float:
    """Roughly the logit of a beta quantile, by the Cornish-Fisher expansion."""
    over_a, over_b = 1 / max(a - 0.5, (a + 0.1) / 2), 1 / max(b - 0.5, (b + 0.1) / 2)
    score = rough_normal_quantile(p)
    skew = (over_b - over_a) * (score * score - 1) / 6
    return math.log(over_b / over_a) + score * math.sqrt(over_a + over_b) + skew


@kernel
def logit_quantile(mixture: Floats, size: int, p: float, start: float, work: Floats) -> float:
    """The logit of the quantile for 0 < p < 1, or an infinity if it lies beyond +-700.

    Halley's method on the logarithm of the nearer tail, which is close to linear far out, with
    bisection whenever a step leaves the bracket. The error after the last step is of the order
    of the tolerance cubed.
    """
    sign, tail = (-1.0, 1 - p) if p > 0.5 else (1.0, p)
    tolerance = 3e-4 if size == 1 else 3e-2
    low, high, z = -np.inf, np.inf, sign * start
    for _ in range(200):
        z = min(max(z, -_LARGEST_LOGIT), _LARGEST_LOGIT)
        x, rest = expit(z)
        cdf, density, slope = lower_tail(mixture, size, sign, x, rest, work)
        low, high = (z, high) if cdf < tail else (low, z)
        if low == _LARGEST_LOGIT or high == -_LARGEST_LOGIT:
            return sign * z * np.inf
        miss, hazard = math.log(tail / cdf), density / cdf
        step = miss / hazard
        bend = step * (slope / density - hazard) / 2
        step /= 1 + max(bend, -0.5) if abs(bend) < 1 else 1.0
        if max(abs(bend), abs(miss), abs(step) / 4) < tolerance and math.isfinite(step):
            return sign * (z + step)
        if high - low < 1e-14 * (1 + abs(z)):
            break
        if cdf > 1e-300 and low < z + step < high:
            z += step
        else:
            z = (max(low, z - 2 - abs(z)) + min(high, z + 2 + abs(z))) / 2
    return sign * z


@kernel
def mixtures_at(mixtures: Floats, at: Floats, inverse: bool) -> Floats:
    """Distribution functions or quantiles, (mixture, point), from the rows weight, a and b."""
    size = mixtures.shape[2]
    out, mixture, work = np.empty(at.shape), np.empty((4, size)), np.empty((3, size))
    for i in range(len(at)):
        heaviest = 0
        for k in range(size):
            for row in range(3):
                mixture[row, k] = mixtures[i, row, k]
            heaviest = k if mixture[WEIGHT, k] > mixture[WEIGHT, heaviest] else heaviest
        normalise(mixture, size)
        for j in range(at.shape[1]):
            value = at[i, j]
            if not 0 < value < 1:
                out[i, j] = 0.0 if value <= 0 else 1.0 if value >= 1 else np.nan
            elif inverse:
                start = guess_logit(value, mixture[A, heaviest], mixture[B, heaviest])
                out[i, j] = 1 / (1 + math.exp(-logit_quantile(mixture, size, value, start, work)))
            else:
                below = lower_tail(mixture, size, 1.0, value, 1 - value, work)[0]
                out[i, j] = min(max(below, 0.0), 1.0)
    return out
