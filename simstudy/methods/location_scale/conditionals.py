"""Given the location-scale model's parameters: the likelihood, and each area's posterior.

With m the area's centre and s = exp(delta z), component k of the prior lies at m + s offset_k and
has the width s width_k. For estimates it is normal. For counts it is the beta whose mean p has that
logit, with a + b = 1 / (width^2 p (1 - p)), which has that width in logits while it is small.
Both are conjugate, so the posterior is a mixture of the same kind.

`second` is n for counts, and else the sampling variance. A component of a posterior is the pair
(a, b) of a beta, or the mean and the variance of a normal.
"""

import math

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.numerics.elementary import exp, expit, inlined, log, summing
from simstudy.numerics.jit import kernel
from simstudy.numerics.special import log_beta

# The rows of the scratch array, for each component. The last two are used in component 0 only.
_SHARE, _FIRST, _SECOND, _LOG, _CENTRE, _STRETCH = range(6)
# Beyond this a beta is a point for any sample, and log_beta loses its digits.
_MOST_CONCENTRATED = 1e10


@inlined
def _betas(y: Array, n: Array, centre: Array, stretch: Array, own: Array, work: Array) -> None:
    share, a, b, logs = work[_SHARE], work[_FIRST], work[_SECOND], work[_LOG]
    weight, offset, width = own[0], own[1], own[2]
    for i in range(len(y)):
        p, rest = expit(min(max(centre[i] + offset * stretch[i], -30.0), 30.0))
        total = 1 / (min(width * stretch[i], 1e4) ** 2 * p * rest + 1 / _MOST_CONCENTRATED)
        a[i], b[i] = p * total, rest * total
    for i in range(len(y)):
        logs[i] = -log_beta(a[i], b[i])
    for i in range(len(y)):
        a[i] += y[i]
    for i in range(len(y)):
        b[i] += n[i] - y[i]
    for i in range(len(y)):
        logs[i] += log_beta(a[i], b[i])
    share[:] = weight


@inlined
def _normals(
    y: Array, noise: Array, chance: Array, centre: Array, stretch: Array, own: Array, work: Array
) -> None:
    share, mean, variance, logs = work[_SHARE], work[_FIRST], work[_SECOND], work[_LOG]
    weight, offset, width = own[0], own[1], own[2]
    for i in range(len(y)):
        variance[i] = (width * stretch[i]) ** 2 + chance[i] + 1e-14
    for i in range(len(y)):
        share[i] = 1 / (variance[i] + noise[i])
    for i in range(len(y)):
        mean[i] = centre[i] + offset * stretch[i]
    for i in range(len(y)):
        logs[i] = -0.5 * (y[i] - mean[i]) ** 2 * share[i]
    for i in range(len(y)):
        mean[i] += variance[i] * share[i] * (y[i] - mean[i])
    for i in range(len(y)):
        variance[i] *= share[i] * noise[i]
    for i in range(len(y)):
        share[i] = weight * math.sqrt(share[i])


@kernel(fastmath={"contract"})
def _condition(
    counted: bool,
    y: Array,
    second: Array,
    chance: Array,
    columns: Array,
    coefficients: Array,
    delta: float,
    components: Array,
    work: Array,
) -> float:
    """Fill `work`, (component, row, area), with the posteriors. It returns the log likelihood."""
    centre, stretch, z = work[0, _CENTRE], work[0, _STRETCH], columns[-1]
    centre[:] = 0.0
    for j in range(len(columns)):
        column, coefficient = columns[j], coefficients[j]
        for i in range(len(y)):
            centre[i] += coefficient * column[i]
    for i in range(len(y)):
        stretch[i] = exp(min(delta * z[i], 50.0))
    for k in range(len(components)):
        if counted:
            _betas(y, second, centre, stretch, components[k], work[k])
        else:
            _normals(y, second, chance, centre, stretch, components[k], work[k])
    top, total = centre, stretch
    top[:], total[:] = -np.inf, 0.0
    for k in range(len(components)):
        logs = work[k, _LOG]
        for i in range(len(y)):
            top[i] = logs[i] if logs[i] > top[i] else top[i]
    for k in range(len(components)):
        share, logs = work[k, _SHARE], work[k, _LOG]
        for i in range(len(y)):
            share[i] *= exp(logs[i] - top[i])
        for i in range(len(y)):
            total[i] += share[i]
    for k in range(len(components)):
        share = work[k, _SHARE]
        for i in range(len(y)):
            share[i] /= total[i]
    return _sum_of_logs(top, total)


@summing
def _sum_of_logs(logs: Array, factors: Array) -> float:
    total = 0.0
    for i in range(len(logs)):
        total += logs[i] + log(factors[i])
    return total


@kernel
def log_likelihoods(
    counted: bool,
    y: Array,
    second: Array,
    chance: Array,
    columns: Array,
    rows: Array,
    coefficients: Array,
    delta: Array,
    components: Array,
) -> Array:
    """Of the replicates `rows` at each of their points, less a constant: (row, point)."""
    out, work = np.empty(delta.shape), np.empty((components.shape[2], 6, y.shape[1]))
    for j, r in enumerate(rows):
        for p in range(delta.shape[1]):
            at = coefficients[j, p], delta[j, p], components[j, p]
            out[j, p] = _condition(counted, y[r], second[r], chance[r], columns[r], *at, work)
    return out


@kernel
def add_moments(
    counted: bool,
    y: Array,
    second: Array,
    chance: Array,
    columns: Array,
    coefficients: Array,
    delta: Array,
    components: Array,
    group: Array,
    sums: Array,
    means: Array,
) -> None:
    """Take in some more nodes.

    `sums`, (replicate, group, component, 3, area), has each total weight, mean and variance.
    `group`, (replicate, node, component), says where each component of a node goes.
    `means`, (replicate, node, area), gets the posterior means at each node.
    """
    work = np.empty((components.shape[2], 6, y.shape[1]))
    for r in range(len(y)):
        for p in range(delta.shape[1]):
            at = coefficients[r, p], delta[r, p], components[r, p]
            _condition(counted, y[r], second[r], chance[r], columns[r], *at, work)
            for k in range(len(work)):
                _add(counted, work[k], sums[r, group[r, p, k], k], means[r, p])


@kernel
def _add(counted: bool, work: Array, sums: Array, means: Array) -> None:
    """West's weighted update, which keeps the digits of a variance that is tiny."""
    share, mean, variance = work[_SHARE], work[_FIRST], work[_SECOND]
    for i in range(len(share) if counted else 0):
        total = mean[i] + variance[i]
        mean[i], variance[i] = mean[i] / total, mean[i] * variance[i] / (total**2 * (total + 1))
    for i in range(len(share)):
        means[i] += share[i] * mean[i]
        weight = share[i] + 1e-300
        sums[0, i] += weight
        part, distance = weight / sums[0, i], mean[i] - sums[1, i]
        sums[1, i] += part * distance
        sums[2, i] = (1 - part) * (sums[2, i] + part * distance**2) + part * variance[i]


@kernel
def chosen_components(
    counted: bool,
    y: Array,
    second: Array,
    chance: Array,
    columns: Array,
    coefficients: Array,
    delta: Array,
    components: Array,
    node: Array,
    uniforms: Array,
) -> Array:
    """The component that each uniform picks at its node: (2, draw, replicate, area)."""
    out, work = np.empty((2, *uniforms.shape)), np.empty((components.shape[2], 6, y.shape[1]))
    for d in range(len(node)):
        for r in range(len(y)):
            p = node[d, r]
            at = coefficients[r, p], delta[r, p], components[r, p]
            _condition(counted, y[r], second[r], chance[r], columns[r], *at, work)
            for i in range(y.shape[1]):
                k, below = 0, work[0, _SHARE, i]
                for other in range(1, len(work)):
                    k += uniforms[d, r, i] > below
                    below += work[other, _SHARE, i]
                out[0, d, r, i], out[1, d, r, i] = work[k, _FIRST, i], work[k, _SECOND, i]
    return out
