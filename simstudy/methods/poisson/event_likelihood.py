"""The log-likelihoods of the two Poisson models, with their first and second derivatives.

An area expects mu = exposure exp(centre) events. The variance v is 1 / shape under the gamma, and
sd^2 under the lognormal; at v = 0 both are the Poisson regression. Each log-likelihood is given
less y log y - y - log y!, which keeps it small however large the counts are.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.numerics.elementary import exp, expm1, inlined, log, log1p, padded, summing
from simstudy.numerics.special import (
    STIRLING_FROM,
    digamma_remainder,
    log_gamma_remainder,
    trigamma_remainder,
)

# The log-likelihood, and its first two derivatives in v.
Totals = tuple[float, float, float]

DROP = 26.0  # A posterior is followed until its log density has fallen this far.
_ROUGH_DROP = 11.0


class Events(NamedTuple):
    """One replicate's sampled areas, with room to work in.

    Areas that expect no events fill them up to whole vectors.

    Attributes:
        log_y: log(max(y, 1)).
        above: for each j below STIRLING_FROM, the number of areas with y > j.
        log_mu: where the likelihood is wanted.
        score, weight, cross: each area's derivative in its centre, minus its second, and that in
            the centre and v.
    """

    y: Array
    log_y: Array
    above: Array
    log_mu: Array
    score: Array
    weight: Array
    cross: Array
    mu: Array
    work: Array


@summing
def poisson_terms(events: Events, gamma: bool) -> Totals:
    """At v = 0. The lognormal's mean grows with v, so its derivatives in v are not the gamma's."""
    y, log_y, _, log_mu, score, weight, cross, _, _ = events
    for i in range(len(y)):
        weight[i] = exp(log_mu[i])
    value = slope = bend = 0.0
    for i in range(len(y)):
        mu, residual = weight[i], y[i] - weight[i]
        value += y[i] * (log_mu[i] - log_y[i]) + residual
        slope += (residual * residual - (y[i] if gamma else mu)) / 2
        of_gamma = y[i] * (y[i] / 2 - 1 / 6) - residual * residual * (y[i] + 2 * mu) / 3
        bend += of_gamma if gamma else mu * (mu / 2 - 0.25 - residual * (1 + residual))
    for i in range(len(y)):
        score[i] = y[i] - weight[i]
    for i in range(len(y)):
        cross[i] = -weight[i] * (score[i] + (0.0 if gamma else 0.5))
    return value, slope, bend


@summing
def gamma_terms(events: Events, v: float) -> Totals:
    """The negative binomial's: y log mu - (y + 1 / v) log(1 + v mu), and `_shape_terms`."""
    y, log_y, above, log_mu, score, weight, cross, mu, work = events
    shape = 1 / v
    value, slope, bend = _shape_terms(y, above, work, v)
    for i in range(len(y)):
        mu[i] = exp(log_mu[i])
    for i in range(len(y)):
        work[i] = log1p(v * mu[i])
    for i in range(len(y)):
        cross[i] = 1 / (1 + v * mu[i])
    for i in range(len(y)):
        kept, own = cross[i], v * mu[i] * cross[i]
        value += y[i] * (log_mu[i] - log_y[i] + 1) - (y[i] + shape) * work[i]
        slope += shape * work[i] - (y[i] + shape) * own
        bend += shape * (2 * own - work[i]) - (y[i] + shape) * own * kept
    for i in range(len(y)):
        score[i] = (y[i] - mu[i]) * cross[i]
    for i in range(len(y)):
        weight[i] = mu[i] * (1 + v * y[i]) * cross[i] * cross[i]
    for i in range(len(y)):
        cross[i] *= -mu[i] * score[i]
    # So far the derivatives are in log v.
    return value, slope * shape, (bend - slope) * shape * shape


@summing
def _shape_terms(y: Array, above: Array, work: Array, v: float) -> Totals:
    """The sum over areas and j < y of log(1 + j v), with its derivatives in log v.

    The first j are counted, and the others follow from Stirling's series.
    """
    shape = 1 / v
    value = slope = bend = 0.0
    for j in range(STIRLING_FROM):
        share = j * v / (1 + j * v)
        value += above[j] * log1p(j * v)
        slope += above[j] * share
        bend += above[j] * share * (1 - share)
    for i in range(len(y)):
        work[i] = log1p(v * y[i])
    first = _stirling(float(STIRLING_FROM), shape, log1p(v * STIRLING_FROM))
    for i in range(len(y)):
        own, counts = _stirling(y[i], shape, work[i]), y[i] > STIRLING_FROM
        value += own[0] - first[0] if counts else 0.0
        slope += own[1] - first[1] if counts else 0.0
        bend += own[2] - first[2] if counts else 0.0
    return value, slope, bend


@inlined
def _stirling(y: float, shape: float, growth: float) -> Totals:
    """`growth` is log(1 + y / shape)."""
    inverse = 1 / (shape + y)
    rise = shape * (growth + digamma_remainder(inverse))
    value = (shape + y - 0.5) * growth - y + log_gamma_remainder(inverse)
    return value, y - rise, rise + shape * (shape * trigamma_remainder(inverse) - y * inverse)


@summing
def ceiling(events: Events, v: float) -> float:
    """What no log-likelihood with this variance, or a larger one, can exceed.

    Under both priors the density of the log rate is at most 1 / sqrt(2 pi v).
    """
    total, log_v = 0.0, math.log(v)
    for i in range(len(events.y)):
        total += min(0.0, 1 / 12 - (log_v + events.log_y[i]) / 2) if events.y[i] > 0 else 0.0
    return total


@summing
def find_modes(y: Array, log_mu: Array, v: float, modes: Array) -> None:
    """Fill in each posterior's most likely effect z, the root of z + v mu exp(z) = v y.

    With w = v mu exp(z), w + log w is known. A rough solution of that starts Newton's steps.
    """
    log_v = math.log(v)
    for i in range(len(y)):
        known = log_v + log_mu[i] + v * y[i]
        w = known if known > 30 else log1p(exp(known))
        w *= 1 - log1p(w) / (2 + w)
        modes[i] = v * y[i] - w if known < 1 else log(w) - log_v - log_mu[i]
    for _ in range(4):
        for i in range(len(y)):
            w = v * exp(log_mu[i] + modes[i])
            modes[i] -= (modes[i] + w - v * y[i]) / (1 + w)


@inlined
def left_reach(expected: float, v: float, drop: float) -> float:
    """How far below its mode a posterior reaches. `expected` is mu exp(z) at the mode."""
    ratio = drop / expected
    rough = min(math.sqrt(2 * drop * v), (ratio + math.sqrt(ratio * (ratio + 8))) / 2)
    return math.sqrt(2 * drop / (1 / v + 2 * expected / (2 + rough)))


@summing
def lognormal_terms(events: Events, v: float, rough: bool) -> Totals:
    """At a distance d from its mode, the integrand is exp(-expected (e^d - 1 - d) - d^2 / 2v).

    The trapezoid rule is good to 1e-9 on it, or if `rough` to 1e-4, also at the cliff of an area
    without events. The derivatives l1 to l4 in the centre are cumulants of the posterior. Those in
    v follow, since a normal density's derivative in its variance is half its second in its mean.
    """
    y, log_y, _, log_mu, score, weight, cross, mu, modes = events
    find_modes(y, log_mu, v, modes)
    for i in range(len(y)):
        mu[i] = exp(log_mu[i] + modes[i])
    value = slope = bend = 0.0
    precision = 1 / v
    for i in range(len(y)):
        expected, z = mu[i], modes[i]
        mass, mean_d, k2, k3, k4 = _cumulants(expected, v, rough)
        l1, l2 = (z + mean_d) * precision, -expected * k2 * precision
        l3, l4 = -expected * k3 * precision**2, -expected * k4 * precision**3
        if v < (0.05 if rough else 1e-3):  # These two would be noise. They only steer the search.
            kept = 1 / (1 + v * expected)
            l3, l4 = -expected * kept**3, -expected * (1 - 2 * v * expected) * kept**5
        score[i], weight[i], cross[i] = l1, -l2, l3 / 2 + l1 * l2
        value += y[i] * (log_mu[i] + z - log_y[i]) + (y[i] - expected) - z * z * precision / 2
        value += log(mass)
        slope += (l2 + l1 * l1) / 2
        bend += l4 / 4 + l2 * l2 / 2 + l1 * (l3 + l1 * l2)
    return value - len(y) * math.log(2 * math.pi * v) / 2, slope, bend


@summing
def _cumulants(expected: float, v: float, rough: bool) -> tuple[float, float, float, float, float]:
    """The integral, the mean of d, and the joint cumulants of e^d with d once, twice and thrice."""
    curvature, half_precision = 1 / v + expected, 0.5 / v
    step = 1 / math.sqrt(0.6 * curvature + 1.5 if rough else 1.5 * curvature + 8)
    drop = _ROUGH_DROP if rough else DROP
    start = -left_reach(expected, v, drop)
    nodes = padded(int((math.sqrt(2 * drop / curvature) - start) / step) + 1)
    mass = d1 = d2 = d3 = g0 = g1 = g2 = g3 = 0.0
    for k in range(nodes):
        d = start + np.int32(k) * step
        growth = expm1(d)
        height = exp(-expected * (growth - d) - d * d * half_precision)
        mass += height
        d1 += height * d
        d2 += height * d * d
        d3 += height * d * d * d
        g0 += height * growth
        g1 += height * d * growth
        g2 += height * d * d * growth
        g3 += height * d * d * d * growth
    share = 1 / mass
    m, g = d1 * share, g0 * share
    c1, c2, c3 = (g1 - g * d1) * share, (g2 - g * d2) * share, (g3 - g * d3) * share
    fourth = c3 - 3 * m * c2 + 3 * m * m * c1 - 3 * c1 * (d2 * share - m * m)
    return mass * step, m, c1, c2 - 2 * m * c1, fourth
