"""Kernels that pool direct estimates over areas and pull them towards a centre.

Arrays are (area, replicate), so that the inner loops run over replicates and vectorise. `n` has
one column where replicates share it. Areas with n = 0 take no part, whatever their value.
"""

import math

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.jit import kernel

Floats = NDArray[np.float64]
Terms = tuple[Floats, ...]  # Each replicate's between, within, centre and stretch.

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


@kernel
def weighted_moments(p: Floats, n: Floats) -> tuple[Floats, Floats, Floats]:
    """pbar = sum n p / sum n, sum n (p - pbar)^2 and sum n p (1 - p)."""
    areas, replicates = p.shape
    shared = n.shape[1] == 1
    mean, total = np.zeros(replicates), np.zeros(replicates)
    squares, within = np.zeros(replicates), np.zeros(replicates)
    for i in range(areas):
        common = n[i, 0]
        for r in range(replicates):
            size = common if shared else n[i, r]
            value = p[i, r]
            total[r] += size
            mean[r] += size * value if size > 0 else 0.0
    for r in range(replicates):
        mean[r] /= total[r]
    for i in range(areas):
        common = n[i, 0]
        for r in range(replicates):
            size = common if shared else n[i, r]
            value, centre = p[i, r], mean[r]
            value = value if size > 0 else 0.0
            squares[r] += size * (value - centre) ** 2
            within[r] += size * value * (1 - value)
    return mean, squares, within


@kernel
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
def stretch(
    areas: Floats, between: Floats, centre: Floats, squares: Floats, total_gamma: Floats
) -> Floats:
    """sqrt(1 + (1 - 1/areas) between (areas - sum gamma) / squares).

    `areas`, `between` and `total_gamma` may each have one value for all replicates.
    """
    out = np.empty(len(centre))
    for r in range(len(out)):
        count, total = _own(areas, r), _own(total_gamma, r)
        missing = (count - 1) * _own(between, r) * (count - total)
        # Equal estimates have no direction to stretch in, and their rounding error is none.
        flat = squares[r] <= 1e-28 * total * centre[r] ** 2
        out[r] = math.sqrt(1 + missing / (np.inf if flat else count * squares[r]))
    return out


@kernel
def _own(values: Floats, replicate: int) -> float:
    return float(values[0] if len(values) == 1 else values[replicate])


@kernel
def _pulled(p: float, gamma: float, centre: float, stretch: float, root: bool) -> float:
    pulled = stretch * (math.sqrt(gamma) if root else gamma) * (p - centre)
    return centre + (pulled if gamma > 0 else 0.0)


@kernel
def pull(p: Floats, n: Floats, terms: Terms, root: bool) -> Floats:
    """centre + stretch gamma (p - centre), or with the root of gamma."""
    between, within, centre, stretch = terms
    areas, replicates = p.shape
    shared = n.shape[1] == 1
    out = np.empty((areas, replicates))
    for i in range(areas):
        common = n[i, 0]
        for r in range(replicates):
            gamma = _weight(common if shared else n[i, r], between[r], within[r])
            out[i, r] = _pulled(p[i, r], gamma, centre[r], stretch[r], root)
    return out


@kernel
def pulled_range(p: Floats, n: Floats, terms: Terms, root: bool) -> Floats:
    """The range over areas of `pull`'s values, which are never stored; NaN if any is."""
    between, within, centre, stretch = terms
    areas, replicates = p.shape
    shared = n.shape[1] == 1
    low, high = np.empty(replicates), np.empty(replicates)
    for r in range(replicates):
        low[r], high[r] = np.inf, -np.inf
    for i in range(areas):
        common = n[i, 0]
        for r in range(replicates):
            gamma = _weight(common if shared else n[i, r], between[r], within[r])
            value = _pulled(p[i, r], gamma, centre[r], stretch[r], root)
            low[r] = value if (value < low[r]) | (value != value) else low[r]
            high[r] = value if value > high[r] else high[r]
    for r in range(replicates):
        high[r] -= low[r]
    return high
