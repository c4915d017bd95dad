"""The successes K in so many trials whose common rate has a beta distribution, or is fixed.

Each whole number's probability is spread evenly over k - 1/2 to k + 1/2, so the distribution
function at k + 1/2 is K's, and rounding a quantile gives K's.
"""

import math

import numpy as np

from simstudy.numerics.dense import Floats, dense
from simstudy.numerics.jit import kernel
from simstudy.numerics.special import normal_cdf, rough_normal_quantile

# Up to this mean of the rarer outcome, probabilities are summed exactly.
_LARGEST_MEAN = 300
_ROOM = 4096
# The least ratio of the binomial variance to the rate's, for which that room is enough.
LEAST_NOISE = 0.05


def beta_binomial_at(
    trials: Floats, mean: Floats, variance: Floats, at: Floats, inverse: bool
) -> Floats:
    """Distribution functions or quantiles. `at` has a row for each rate's mean and variance."""
    return _evaluate(dense(trials), dense(mean), dense(variance), dense(at), inverse)


@kernel
def _evaluate(trials: Floats, mean: Floats, variance: Floats, at: Floats, inverse: bool) -> Floats:
    out, below = np.empty(at.shape), np.empty(_ROOM + 1)
    for i in range(len(at)):
        size, mirrored, rate = trials[i], mean[i] > 0.5, min(mean[i], 1 - mean[i])
        rho = min(variance[i] / (rate * (1 - rate)), 1 - 1e-10) if rate > 0 else 0.0
        exact = size * rate <= _LARGEST_MEAN
        last = _tabulate(size, rate, rho / (1 - rho), below) if exact else 0
        sd = math.sqrt(size * rate * (1 - rate) * (1 + (size - 1) * rho))
        skew = (1 - 2 * rate) * (1 + (2 * size - 1) * rho) / ((1 + rho) * sd)
        for j in range(at.shape[1]):
            value = ((1.0 if inverse else size) - at[i, j]) if mirrored else at[i, j]
            if np.isnan(value + rho):
                found = np.nan
            elif inverse and exact:
                found = _position(below, last, value)
            elif inverse:
                found = size * rate + sd * _skewed(rough_normal_quantile(value), skew)
            elif exact:
                place = min(max(value + 0.5, 0.0), last + 1.0)
                k = min(int(place), last)
                found = below[k] + (place - k) * (below[k + 1] - below[k])
            else:
                found = normal_cdf(_score((value - size * rate) / sd, skew))
            out[i, j] = ((size if inverse else 1.0) - found) if mirrored else found
    return out


@kernel
def _tabulate(size: float, rate: float, tau: float, below: Floats) -> int:
    """Fill in P(K < k) for k from 0, and return the last k that has any probability."""
    k, term = 0, 1.0
    below[0], below[1] = 0.0, 1.0
    while k < min(size, _ROOM - 1) and term > 1e-16 * below[k + 1]:
        term *= (size - k) * (rate + k * tau) / ((k + 1) * (1 - rate + (size - k - 1) * tau))
        k += 1
        below[k + 1] = below[k] + term
    for j in range(1, k + 2):
        below[j] /= below[k + 1]
    return k


@kernel
def _position(below: Floats, last: int, probability: float) -> float:
    k = 0
    while k < last and below[k + 1] < probability:
        k += 1
    share = (probability - below[k]) / max(below[k + 1] - below[k], 1e-300)
    return k + min(max(share - 0.5, -0.4999), 0.4999)


@kernel
def _skewed(z: float, skew: float) -> float:
    """Wilson and Hilferty's value of mean 0 and variance 1, at a normal score."""
    t = z - skew / 6
    return t * (1 + skew * t / 6 + (skew * t) ** 2 / 108)


@kernel
def _score(x: float, skew: float) -> float:
    """The inverse of `_skewed`."""
    root = max(1 + skew * x / 2, 0.0) ** (1 / 3)
    return skew / 6 + 3 * x / (root * root + root + 1)
