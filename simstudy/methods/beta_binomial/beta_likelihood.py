"""The beta-binomial log-likelihood, in the mean and tau = 1 / (a + b).

With L(c, k) = sum of log((c + h tau) / (h + 1)) over h < k, an area adds

    L(mean, y) + L(1 - mean, n - y) - L(1, n),

binomial coefficient included. So the likelihood depends only on three tallies: of the successes,
of the failures and of the sizes. The first terms of each sum are shared by all areas. The rest
comes from Stirling's series, once for each distinct count, so that a large n costs no more.

Effective counts need not be whole. L is then the same ratio of gamma functions. A count k below
the series' start is raised by that many terms, and those terms are taken off again one by one.

The mean is carried as its logit, which keeps the digits of 1 - mean.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.numerics.elementary import expit, log, log1p, padded, summing
from simstudy.numerics.jit import kernel
from simstudy.numerics.special import (
    STIRLING_FROM,
    digamma_remainder,
    log_gamma_remainder,
    trigamma_remainder,
)

# The h of the terms that are summed one by one, and how many areas have each. Then the distinct
# amounts by which counts exceed STIRLING_FROM, and how many have each. All are padded with zeros.
Tally: TypeAlias = tuple[Array, Array, Array, Array]
Tallies: TypeAlias = tuple[Tally, Tally, Tally]

_SLOTS = 1024
_FIRST = STIRLING_FROM + 1.0


class Profile(NamedTuple):
    """The best mean for one tau, and the profile log-likelihood's derivatives in log(tau).

    Attributes:
        logit: of that mean.
        variance: of the logit with tau held fixed, from the observed information.
        drift: the derivative of the logit in log(tau).
    """

    logit: float
    variance: float
    drift: float
    slope: float
    curvature: float


@kernel
def tallies(y: Array, n: Array, areas: Array) -> Tallies:
    """The tallies of the successes, the failures and the sizes in one replicate's cases."""
    slots = np.zeros(_SLOTS, np.int32)
    failures = np.empty(len(y))
    for case in range(len(y)):
        failures[case] = n[case] - y[case]
    return _tally(y, areas, slots), _tally(failures, areas, slots), _tally(n, areas, slots)


@kernel
def _tally(counts: Array, areas: Array, slots: Array) -> Tally:
    """Counts that collide in `slots` are listed twice, which costs only time."""
    room, terms = padded(len(areas)), STIRLING_FROM
    for case in range(len(areas)):
        terms += STIRLING_FROM * (
            counts[case] < STIRLING_FROM and counts[case] != int(counts[case])
        )
    h, beyond = np.zeros(terms), np.zeros(terms)
    excess, weight = np.zeros(room), np.zeros(room)
    size, terms = 0, STIRLING_FROM
    for case in range(len(areas)):
        count = counts[case]
        if count < STIRLING_FROM and count != int(count):
            for k in range(STIRLING_FROM):
                h[terms + k], beyond[terms + k] = count + k, -areas[case]
            terms, count = terms + STIRLING_FROM, count + STIRLING_FROM
        if count > 0:
            beyond[min(int(count), STIRLING_FROM) - 1] += areas[case]
        if count > STIRLING_FROM:
            place = slots[int(count) % _SLOTS]
            if place >= size or excess[place] != count - STIRLING_FROM:
                place = slots[int(count) % _SLOTS] = size
                excess[place] = count - STIRLING_FROM
                size += 1
            weight[place] += areas[case]
    for k in range(STIRLING_FROM - 1, 0, -1):
        h[k] = k
        beyond[k - 1] += beyond[k]
    return h, beyond, excess[: padded(size)], weight[: padded(size)]


@summing
def log_sum(tally: Tally, c: float, tau: float) -> float:
    """The sum of L(c, k) over a tally, less sum(k) log(tau) and less a constant.

    Both parts are left out since they do not matter, and their size would cost digits.
    """
    h, beyond, excess, weight = tally
    a = c / tau
    total = 0.0
    for k in range(len(h)):
        total += beyond[k] * log(a + h[k])
    a += STIRLING_FROM
    inverse = 1 / a
    at_start = log_gamma_remainder(inverse)
    for k in range(len(excess)):
        j = excess[k]
        main = (a - 0.5) * log1p(j * inverse) + j * log1p((a - _FIRST) / (_FIRST + j))
        total += weight[k] * (main + (log_gamma_remainder(1 / (a + j)) - at_start))
    return total


@kernel
def log_kernel(counts: Tallies, logit: float, tau: float) -> float:
    """The log-likelihood for tau > 0, less `log_constant`."""
    mean, rest = expit(logit)
    return (
        log_sum(counts[0], mean, tau) + log_sum(counts[1], rest, tau) - log_sum(counts[2], 1.0, tau)
    )


@kernel
def log_constant(counts: Tallies) -> float:
    """What `log_kernel` leaves out. It follows from L(1, k) = 0 at tau = 1."""
    return (
        log_sum(counts[2], 1.0, 1.0) - log_sum(counts[0], 1.0, 1.0) - log_sum(counts[1], 1.0, 1.0)
    )


@summing
def _power_sums(tally: Tally, c: float, tau: float) -> tuple[float, float]:
    """The sums of c / (c + h tau) and of its square."""
    h, beyond, excess, weight = tally
    a = c / tau
    first = second = 0.0
    for k in range(len(h)):
        term = 1 / (a + h[k])
        first += beyond[k] * term
        second += beyond[k] * term * term
    start = a + STIRLING_FROM
    inverse = 1 / start
    digamma, trigamma = digamma_remainder(inverse), trigamma_remainder(inverse)
    for k in range(len(excess)):
        ratio, end = excess[k] * inverse, 1 / (start + excess[k])
        first += weight[k] * (log1p(ratio) + (digamma_remainder(end) - digamma))
        second += weight[k] * (ratio * end + (trigamma - trigamma_remainder(end)))
    return a * first, a * a * second


@kernel
def profile_likelihood(
    counts: Tallies, tau: float, logit: float, added: float, tolerance: float
) -> Profile:
    """Maximise over the mean from `logit`, by Newton's method: the likelihood is concave in it.

    It multiplies the likelihood by (mean (1 - mean))^`added`. It stops after a step of less than
    `tolerance`, which is in logits and in standard errors both; the variance is NaN if it fails.
    """
    sizes, sizes_squared = _power_sums(counts[2], 1.0, tau)
    for _ in range(100):
        mean, rest = expit(logit)
        up, up_squared = _power_sums(counts[0], mean, tau)
        down, down_squared = _power_sums(counts[1], rest, tau)
        score = rest * (up + added) - mean * (down + added)
        information = rest * rest * (up_squared + added) + mean * mean * (down_squared + added)
        step = score / information
        logit += min(max(step, -1.0), 1.0)
        if abs(step) < max(tolerance / max(math.sqrt(information), 5.0), 1e-13):
            up_bend, down_bend = up - up_squared, down - down_squared
            cross = mean * down_bend - rest * up_bend
            curvature = up_bend + down_bend - (sizes - sizes_squared) + cross * cross / information
            slope = sizes - up - down + cross * step
            return Profile(logit, 1 / information, cross / information, slope, curvature)
    return Profile(logit, np.nan, 0.0, 0.0, 0.0)
