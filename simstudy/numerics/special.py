"""Special functions for use inside kernels, where scipy's cannot be called.

A point of the unit interval comes as x and its complement `rest`, so both tails keep their digits.
"""

import math
from typing import Any

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.elementary import exp, inlined, log, log1p, polynomial, summing

STIRLING_FROM = 8  # From here on, the series below are good to 1e-13.

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_DIGAMMA = tuple(b / (2 * k) for k, b in enumerate(_BERNOULLI, 1))
_LOG_GAMMA = tuple(d / (2 * k - 1) for k, d in enumerate(_DIGAMMA, 1))
_LOG_2PI = math.log(2 * math.pi)
# Hart et al. (1968), Computer Approximations, number 5666: Mills' ratio over sqrt(2 pi).
_MILLS_ABOVE = (
    220.206867912376, 221.213596169931, 112.079291497871, 33.912866078383,
    6.37396220353165, 0.700383064443688, 0.0352624965998911, 0.0,
)  # fmt: skip
_MILLS_BELOW = (
    440.413735824752, 793.826512519948, 637.333633378831, 296.564248779674,
    86.7807322029461, 16.064177579207, 1.75566716318264, 0.0883883476483184,
)  # fmt: skip
_DEVIANCE = tuple(2 * (-1) ** k / ((k + 1) * (k + 2)) for k in range(4))
_NEARLY_NORMAL = 6.0


@inlined
def log_gamma_remainder(inverse: float) -> float:
    """log Gamma(x) - (x - 1/2) log(x) + x - log(2 pi) / 2, from `inverse` = 1 / x."""
    return inverse * polynomial(inverse * inverse, _LOG_GAMMA)


@inlined
def digamma_remainder(inverse: float) -> float:
    """digamma(x) - log(x), from `inverse` = 1 / x."""
    return -inverse * (0.5 + inverse * polynomial(inverse * inverse, _DIGAMMA))


@inlined
def trigamma_remainder(inverse: float) -> float:
    """trigamma(x) - 1 / x, from `inverse` = 1 / x."""
    return inverse * inverse * (0.5 + inverse * polynomial(inverse * inverse, _BERNOULLI))


@inlined
def normal_cdf(z: float) -> float:
    """The standard normal distribution function, within 1e-15."""
    size = 37.0 if abs(z) > 37.0 else abs(z)
    tail = exp(-size * size / 2) * polynomial(size, _MILLS_ABOVE) / polynomial(size, _MILLS_BELOW)
    return 1 - tail if z > 0 else tail


@inlined
def rough_normal_quantile(p: float) -> float:
    """The standard normal quantile within 0.003 (Abramowitz and Stegun 26.2.22), as a start."""
    t = math.sqrt(-2 * math.log(min(p, 1 - p)))
    size = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    return size if p > 0.5 else -size


@inlined
def log_pair(x: float, rest: float) -> tuple[float, float]:
    """log(x) and log(1 - x), each to full relative precision."""
    if x < rest:
        return math.log(x), math.log1p(-x)
    return math.log1p(-rest), math.log(rest)


@inlined
def log_beta(a: float, b: float) -> float:
    """log B(a, b), by Stirling's series after raising both arguments."""
    above, below = 1.0, 1.0
    for _ in range(STIRLING_FROM // 2):
        total = a + b
        above *= total * (total + 1) * ((total + 2) * (total + 3))
        below *= a * b * ((a + 1) * (b + 1))
        a, b = a + 2, b + 2
    over_a, over_b, over_total = 1 / a, 1 / b, 1 / (a + b)
    ratio = above / below * math.sqrt(over_a + over_b)
    series = log_gamma_remainder(over_a) + log_gamma_remainder(over_b)
    series -= log_gamma_remainder(over_total)
    return log(ratio) - a * log1p(b * over_a) - b * log1p(a * over_b) + _LOG_2PI / 2 + series


@inlined
def _deviance_ratio(ratio: float, excess: float) -> float:
    """2 (r log r - r + 1) / (r - 1)^2 for r = `ratio` = 1 + `excess`. It is 1 at r = 1."""
    inverse = 1 / excess
    far = 2 * (ratio * inverse * log(ratio) - 1) * inverse
    return polynomial(excess, _DEVIANCE) if abs(excess) < 0.004 else far


@inlined
def _normal_score(x: float, rest: float, a: float, b: float) -> float:
    """A beta variable's equivalent normal deviate, as Peizer and Pratt (1968) approximate it."""
    n = a + b - 1
    gap = (b - 0.5) * x - (a - 0.5) * rest
    scale = 1 / (n * x * rest)
    deviance = rest * _deviance_ratio((a - 0.5) * rest * scale, -gap * rest * scale)
    deviance += x * _deviance_ratio((b - 0.5) * x * scale, gap * x * scale)
    refinement = ((a * x - b * rest) * (a + b) + (x - 0.5) * a * b) / (a * b * (a + b))
    centred = gap + (x - 0.5) / 3 + 0.02 * refinement
    return centred * math.sqrt(deviance * scale * n / (n + 1 / 6))


@summing
def rough_beta_cdfs(
    x: float, rest: float, a: Floats, b: Floats, log_betas: Floats, out: Floats
) -> None:
    """Many beta distribution functions at one point, within 1e-4, several at once.

    Row 0 of `out` gets them and row 1 the densities of logit(x); row 2 is scratch. An exact
    recurrence first raises small a and b to where the normal approximation is close.
    """
    cdf, density, work = out[0], out[1], out[2]
    log_x, log_rest = log_pair(x, rest)
    lifts: Any = 0
    for k in range(len(a)):
        density[k] = work[k] = exp(a[k] * log_x + b[k] * log_rest - log_betas[k])
        cdf[k] = 0.0
        lifts = max(lifts, np.int32(_NEARLY_NORMAL + 1 - min(a[k], b[k], _NEARLY_NORMAL + 1)))
    for lift in range(lifts):
        for k in range(len(a)):
            p, q = a[k] + lift, b[k] + lift
            term = work[k] / (p * q)
            cdf[k] += term * (q * rest - p * x)
            work[k] = term * (x * rest) * ((p + q) * (p + q + 1))
    for k in range(len(a)):
        work[k] = _normal_score(x, rest, a[k] + lifts, b[k] + lifts)
    for k in range(len(a)):
        cdf[k] += normal_cdf(work[k])


@summing
def beta_cdf(x: float, rest: float, a: float, b: float, density: float) -> float:
    """The beta distribution function within 1e-9, given the `density` x^a rest^b / B(a, b).

    It uses the continued fraction of DiDonato and Morris (1992), for the nearer tail.
    """
    if min(a, b) > 1e4:
        return normal_cdf(_normal_score(x, rest, a, b))
    upper = (a + 1) * rest < (b + 1) * x
    if upper:
        x, rest, a, b = rest, x, b, a
    gap = a * rest - b * x + 1
    # The convergents follow from three-term recurrences, so no division waits for another.
    leading = (a + 1) / (a * gap)
    scale, inverse, change = leading, 1 / (a + 1), 1.0
    top, top_before, bottom, bottom_before = 1.0, 0.0, 1.0, 1.0
    for m in range(1, 1000):
        shared = m * (b - m) * x * inverse
        above = shared * (a + (m - 1)) * (a + b + (m - 1)) * x * inverse * scale
        inverse = 1 / (a + 2 * m + 1)
        scale = 1 / (m + shared + (a + m) * (gap + m * (1 + rest)) * inverse)
        term = above * scale
        top, top_before = top + term * top_before, top
        bottom, bottom_before = bottom + term * bottom_before, bottom
        change *= term
        if abs(change) < 1e-12 * abs(top * bottom_before):
            break
    tail = density * leading * top / bottom
    return 1 - tail if upper else tail
