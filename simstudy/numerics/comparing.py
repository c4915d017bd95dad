"""Kernels that set estimates against true values, and average over areas in each replicate.

Arrays are (area, replicate). `truth` has one column for each `times` replicates in a row.
"""

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.jit import kernel
from simstudy.numerics.runs import repeated

# An area counted in full has an interval of width zero, but its mean is summed in another order
# than its true value was. So an interval holds a value that is this close, relatively.
ROUNDING = 1e-12
_BLOCK = 400


@kernel(fastmath={"contract"})
def error_moments(values: Floats, truth: Floats, times: int) -> Floats:
    """Rows: the means of d^2, d, d x, x and x^2, and the first area's value.

    Here d is a value's error, and x its distance from that first value. The mean squared error
    of any linear function of the values follows from these.
    """
    areas, replicates = values.shape
    out, room = np.empty((6, replicates)), np.empty((2, _BLOCK))
    sums = np.empty(5 * _BLOCK)  # Rows at fixed distances, so that they are known not to overlap.
    for start in range(0, replicates, _BLOCK):
        block = slice(start, start + _BLOCK)
        origin = values[0, block]
        for k in range(5 * _BLOCK):
            sums[k] = 0.0
        for i in range(0, areas, 2):  # Two areas at a time spare loads and stores.
            own, true = values[i, block], repeated(truth[i], times, start, room[0, : len(origin)])
            next_own = next_true = origin  # With no area left, this adds zero to each sum.
            if i + 1 < areas:
                next_own = values[i + 1, block]
                next_true = repeated(truth[i + 1], times, start, room[1, : len(origin)])
            for r in range(len(origin)):
                d, x = own[r] - true[r], own[r] - origin[r]
                e, y = next_own[r] - next_true[r], next_own[r] - origin[r]
                sums[r] += d * d + e * e
                sums[_BLOCK + r] += d + e
                sums[2 * _BLOCK + r] += d * x + e * y
                sums[3 * _BLOCK + r] += x + y
                sums[4 * _BLOCK + r] += x * x + y * y
        for k in range(5):
            means = out[k, start : start + _BLOCK]
            for r in range(len(means)):
                means[r] = sums[k * _BLOCK + r] * (1 / areas)
    for r in range(replicates):
        out[5, r] = values[0, r]
    return out


@kernel
def linear_mse(moments: Floats, slope: Floats, offset: Floats) -> Floats:
    """The mean squared error of slope values + offset, from the values' `error_moments`.

    The error is d + (slope - 1) x + shift. Written so, it loses no digits where d is tiny.
    """
    out = np.empty(len(slope))
    for r in range(len(out)):
        dd, d, dx, x, xx = moments[0, r], moments[1, r], moments[2, r], moments[3, r], moments[4, r]
        tilt = slope[r] - 1
        shift = offset[r] + tilt * moments[5, r]
        square = dd + tilt * (2 * dx + tilt * xx) + shift * (2 * (d + tilt * x) + shift)
        out[r] = 0.0 if square < 0 else square
    return out


@kernel(fastmath={"contract"})
def coverage(
    line: tuple[Floats, Floats, Floats],
    variance: Floats,
    z: float,
    binomial: bool,
    truth: Floats,
    times: int,
) -> tuple[Floats, Floats]:
    """The shares of areas with (centre - t)^2 < z^2 variance, and with an interval at all.

    The centre is `line`: a base, times a slope, plus an offset. `variance` may have one row or one
    column. With `binomial` it is multiplied by t (1 - t), which makes the interval Wilson's.
    """
    base, slope, offset = line
    areas, replicates = base.shape
    covered, defined = np.zeros(replicates), np.zeros(replicates)
    room, more_room = np.empty(_BLOCK), np.empty(_BLOCK)
    shared = replicates if variance.shape[1] < replicates else 1
    for start in range(0, replicates, _BLOCK):
        block = slice(start, start + _BLOCK)
        b, a, hits, counts = slope[block], offset[block], covered[block], defined[block]
        for i in range(areas):
            own = base[i, block]
            true = repeated(truth[i], times, start, room[: len(own)])
            v = repeated(variance[min(i, len(variance) - 1)], shared, start, more_room[: len(own)])
            for r in range(len(own)):
                centre, t = a[r] + b[r] * own[r], true[r]
                reach = z * z * v[r] * (t * (1 - t) if binomial else 1.0)
                miss, usable = abs(centre - t), (v[r] >= 0) & (centre == centre)
                # Strictly below, since the square of a tiny miss is zero, like a point's reach.
                inside = (miss * miss < reach) | (miss <= ROUNDING * abs(centre))
                hits[r] += 1.0 if usable & inside else 0.0
                counts[r] += 1.0 if usable else 0.0
        for r in range(len(hits)):
            hits[r], counts[r] = hits[r] / areas, counts[r] / areas
    return covered, defined
