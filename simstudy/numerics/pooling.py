"""Kernels that pool direct estimates over areas and pull them towards a centre.

Arrays are (area, replicate). `n` has one column where replicates share it. Areas with n = 0 take
no part, whatever their value.
"""

import math

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.arrays import Floats
from simstudy.numerics.elementary import inlined
from simstudy.numerics.jit import kernel

_BLOCK = 512  # Replicates whose running sums stay in the first cache.


@kernel
def count_moments(y: NDArray[np.int32]) -> Floats:
    """Rows: the mean of the counts over areas, their centred sum of squares, and their range.

    Sums are taken about the first area's count, so large counts lose no digits. Areas are added
    four at a time, which spares loads and stores; the first area fills up the last four.
    """
    areas, replicates = y.shape
    out = np.empty((3, replicates))
    total, squares = np.empty(_BLOCK), np.empty(_BLOCK)
    low, high = np.empty(_BLOCK, np.int32), np.empty(_BLOCK, np.int32)
    for start in range(0, replicates, _BLOCK):
        width = min(_BLOCK, replicates - start)
        origin = y[0, start : start + width]
        for r in range(width):
            total[r] = squares[r] = 0.0
            low[r] = high[r] = origin[r]
        for i in range(1, areas, 4):
            first = y[i, start : start + width]
            second = y[i + 1 if i + 1 < areas else 0, start : start + width]
            third = y[i + 2 if i + 2 < areas else 0, start : start + width]
            fourth = y[i + 3 if i + 3 < areas else 0, start : start + width]
            for r in range(width):
                a, b, c, d, base = first[r], second[r], third[r], fourth[r], float(origin[r])
                e, f, g, h = a - base, b - base, c - base, d - base
                total[r] += (e + f) + (g + h)
                squares[r] += (e * e + f * f) + (g * g + h * h)
                low[r] = min(low[r], a, b, c, d)
                high[r] = max(high[r], a, b, c, d)
        for r in range(width):
            shift = total[r] / areas
            out[0, np.uint64(start + r)] = origin[r] + shift
            out[1, np.uint64(start + r)] = squares[r] - total[r] * shift
            out[2, np.uint64(start + r)] = high[r] - low[r]
    return out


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
def posterior_variances(n: Floats, between: Floats, within: Floats) -> Floats:
    """(1 - gamma) between, for each row of n."""
    shared = n.shape[1] == 1
    out = np.empty((len(n), len(between)))
    for i in range(len(n)):
        common = n[i, 0]
        for r in range(len(between)):
            gamma = _weight(common if shared else n[i, r], between[r], within[r])
            out[i, r] = (1 - gamma) * between[r]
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
