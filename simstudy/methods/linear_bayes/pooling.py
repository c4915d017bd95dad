"""Kernels that pool direct estimates over areas and pull them towards a centre.

Arrays are (area, replicate). `n` has one column where replicates share it. Areas with n = 0 take
no part, whatever their value.
"""

import math

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.elementary import inlined
from simstudy.numerics.jit import kernel


@kernel(fastmath={"contract"})
def weighted_moments(p: Floats, n: Floats, origin: Floats) -> tuple[Floats, Floats, Floats]:
    """The sums of n (p - origin), n (p - origin)^2 and n p (1 - p)."""
    areas, replicates = p.shape
    shared = n.shape[1] == 1
    total, squares, within = np.zeros(replicates), np.zeros(replicates), np.zeros(replicates)
    for i in range(areas):
        common = n[i, 0]
        for r in range(replicates):
            size, value = common if shared else n[i, r], p[i, r]
            value = value if size > 0 else 0.0
            total[r] += size * (value - origin[r])
            squares[r] += size * (value - origin[r]) ** 2
            within[r] += size * value * (1 - value)
    return total, squares, within


@inlined
def _weight(size: float, between: float, within: float) -> float:
    """gamma = between / (between + within / n), and 0 where that is 0 / 0."""
    signal = size * between
    weight = signal / (signal + within)
    return weight if signal > 0 else 0.0


@kernel
def weights(size: float, between: Floats, within: Floats) -> Floats:
    """gamma in each replicate, where all areas have one size."""
    out = np.empty(len(between))
    for r in range(len(out)):
        out[r] = _weight(size, between[r], within[r])
    return out


@kernel
def posterior_variances(n: Floats, between: Floats, within: Floats, of_mean: Floats) -> Floats:
    """(1 - gamma) between, but no less than (1 - gamma)^2 `of_mean`, for each row of n."""
    shared = n.shape[1] == 1
    out = np.empty((len(n), len(between)))
    for i in range(len(n)):
        common = n[i, 0]
        for r in range(len(between)):
            gamma = _weight(common if shared else n[i, r], between[r], within[r])
            out[i, r] = (1 - gamma) * max(between[r], (1 - gamma) * of_mean[r])
    return out


@kernel(fastmath={"contract"})
def shrinkage_moments(
    p: Floats, n: Floats, between: Floats, within: Floats, pooled: Floats
) -> tuple[Floats, Floats, Floats]:
    """m = sum gamma p / sum gamma, sum gamma^2 (p - m)^2, and sum gamma.

    Sums are taken about the pooled mean, which m falls back on where every gamma is zero.
    """
    areas, replicates = p.shape
    shared = n.shape[1] == 1
    total, centre = np.zeros(replicates), np.zeros(replicates)
    s0, s1, s2 = np.zeros(replicates), np.zeros(replicates), np.zeros(replicates)
    for i in range(areas):
        common = n[i, 0]
        for r in range(replicates):
            gamma = _weight(common if shared else n[i, r], between[r], within[r])
            pulled = gamma * (p[i, r] - pooled[r])
            pulled = pulled if gamma > 0 else 0.0
            total[r] += gamma
            centre[r] += pulled
            s0[r] += gamma * gamma
            s1[r] += gamma * pulled
            s2[r] += pulled * pulled
    for r in range(replicates):
        shift = centre[r] / total[r] if total[r] > 0 else 0.0
        centre[r] = pooled[r] + shift
        s2[r] += shift * (shift * s0[r] - 2 * s1[r])
    return centre, s2, total


@kernel
def pull(
    p: Floats, n: Floats, between: Floats, within: Floats, centre: Floats, root: bool
) -> Floats:
    """centre + gamma (p - centre), or with the root of gamma."""
    shared = n.shape[1] == 1
    out = np.empty(p.shape)
    for i in range(len(p)):
        common = n[i, 0]
        for r in range(len(centre)):
            gamma = _weight(common if shared else n[i, r], between[r], within[r])
            pulled = (math.sqrt(gamma) if root else gamma) * (p[i, r] - centre[r])
            out[i, r] = centre[r] + (pulled if gamma > 0 else 0.0)
    return out
