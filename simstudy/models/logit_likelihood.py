"""The logit-normal log-likelihood of each area, by adaptive Gauss-Hermite quadrature.

An area's logit is z = centre + sd u, with u standard normal. Its likelihood is the integral of
exp(g(u)) / sqrt(2 pi), where g(u) = y z - n log(1 + exp(z)) - u^2 / 2, times n choose y. The nodes
are placed about the mode of g, at the scale of its curvature there (Liu and Pierce 1994).
"""

import functools
import math

import numpy as np
from scipy import special

from simstudy.core.arrays import Array, dense
from simstudy.numerics.elementary import exp, expit, expm1, inlined, log, log1p, summing

VALUE, BY_CENTRE, BY_VARIANCE, INFORMATION = range(4)


@functools.cache
def hermite_rule(nodes: int) -> Array:
    """Nodes, and weights over the normal density, padded with zero weights to fill vectors."""
    x, weights = special.roots_hermitenorm(nodes)
    rule = x, weights * np.exp(x * x / 2) / math.sqrt(2 * math.pi)
    return dense(np.pad(rule, [(0, 0), (0, -nodes % 4)]))


@summing
def find_modes(y: Array, n: Array, centre: Array, sd: float, modes: Array) -> None:
    """Fill in the u at which each g is highest.

    The curvature changes by at most a factor exp(d) over a distance d in z. So a Newton step of d,
    cut to d / (1 + d / 2), never passes the mode.
    """
    for i in range(len(y)):
        up, down = y[i] + 0.5, n[i] - y[i] + 0.5
        precision = up * down / (up + down)
        modes[i] = sd * precision * (log(up / down) - centre[i]) / (1 + sd * sd * precision)
    for _ in range(500):
        moving = 0
        for i in range(len(y)):
            rate, rest = expit(centre[i] + sd * modes[i])
            slope = sd * (y[i] * rest - (n[i] - y[i]) * rate) - modes[i]
            step = slope / (1 + sd * sd * n[i] * rate * rest + abs(sd * slope) / 2)
            modes[i] += step
            moving += abs(sd * step) > 1e-7
        if not moving:
            break


@inlined
def rarer_side(y: float, n: float, logit: float) -> tuple[float, float, float]:
    """A sign, a count and a rate: those of the failures, if successes are commoner."""
    odds = exp(-abs(logit))
    return (-1.0 if logit > 0 else 1.0), (n - y if logit > 0 else y), odds / (1 + odds)


@inlined
def moved(count: float, n: float, rate: float, distance: float) -> tuple[float, float]:
    """The changes in the binomial log-likelihood and in the rate, as the logit moves."""
    growth = rate * expm1(distance)
    return count * distance - n * log1p(growth), (1 - rate) * growth / (1 + growth)


@summing
def area_terms(y: Array, n: Array, centre: Array, sd: float, rule: Array, out: Array) -> None:
    """Fill the rows of `out` for sd > 0: each log-likelihood, less log(n choose y); its derivatives
    in the centre and in sd^2; and roughly its information on the centre.

    The derivatives are those of the quadrature itself, whose nodes move with the parameters. So
    the maximum is found exactly for any number of nodes, and large n cancels no digits.
    """
    find_modes(y, n, centre, sd, out[VALUE])
    for i in range(len(y)):
        logit = centre[i] + sd * out[VALUE, i]
        sign, count, rate = rarer_side(y[i], n[i], logit)
        mode, size = sign * out[VALUE, i], n[i]
        residual, weight = count - size * rate, size * rate * (1 - rate)
        over_curvature = 1 / (1 + sd * sd * weight)
        scale = math.sqrt(over_curvature)
        # Posterior means of d = u - mode and of r = y - n expit(z), and of their products with d.
        total = d = dd = r = dr = 0.0
        for k in range(rule.shape[1]):
            offset = scale * rule[0, k]
            gain, shift = moved(count, size, rate, sd * offset)
            term = rule[1, k] * exp(gain - offset * (mode + offset / 2))
            total += term
            d += term * offset
            dd += term * offset * offset
            r += term * (residual - size * shift)
            dr += term * offset * (residual - size * shift)
        d, dd, r, dr = d / total, dd / total, r / total, dr / total
        # What a move of the nodes' centre and a stretch of them change: nothing, were they exact.
        by_move, by_stretch = sd * r - mode - d, 1 + sd * dr - mode * d - dd
        mode_by_sd = (residual - sd * weight * mode) * over_curvature
        skew = sd * sd * weight * (1 - 2 * rate) / 2
        shrink_by_sd = (sd * weight + skew * (mode + sd * mode_by_sd)) * over_curvature
        by_centre = r + sd * weight * (mode + d) - by_stretch * skew * over_curvature
        by_sd = mode * r + dr + by_move * mode_by_sd - by_stretch * shrink_by_sd
        at_mode = size * log1p(-rate) - count * abs(logit) - mode * mode / 2
        out[VALUE, i] = at_mode + log(total * scale)
        out[BY_CENTRE, i] = sign * by_centre * over_curvature
        out[BY_VARIANCE, i] = by_sd / (2 * sd)
        out[INFORMATION, i] = weight * over_curvature
