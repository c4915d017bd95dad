"""The direct estimates as an ensemble, and their moments where all areas have one sample size."""

import numpy as np
from numpy.typing import NDArray

from simstudy import AreaSample, CategorySample
from simstudy.core.data.arrays import Array, dense, is_shared
from simstudy.core.data.kinds import COUNTS
from simstudy.core.results.ensemble import Deferred, Ensemble
from simstudy.numerics.jit import kernel

_BLOCK = 512  # Replicates whose running sums stay in the first cache.


def is_plain_rate(sample: AreaSample) -> bool:
    """Whether the direct estimates are y / n, without weights."""
    return sample.kind is COUNTS and "direct" not in sample.arrays


def effective_n(sample: AreaSample | CategorySample) -> Array:
    """The effective sample sizes, which are n unless the units' weights vary; or the exposures."""
    if "exposure" in sample.arrays:
        return sample.arrays["exposure"]
    return sample.n if sample.effective_n is None else sample.effective_n


def effective_counts(sample: AreaSample | CategorySample) -> tuple[Array, Array]:
    """y and n. For weighted units, the effective sample size and the weighted rate of it."""
    if (n := sample.effective_n) is None:
        return sample.y, sample.n
    return np.where(n > 0, np.clip(sample.direct, 0, 1) * n, 0.0), n


def direct_values(sample: AreaSample) -> Ensemble:
    """The direct estimates. With equal sizes, their range needs no division of each count."""
    moments = sample.cached(equal_counts)
    if moments is None:
        return Ensemble(sample.direct)
    return Deferred(lambda: sample.direct, sample.shape, range=lambda: moments[2])


def common_size(sample: AreaSample) -> float | None:
    """The size that all areas have in all replicates, if there is one."""
    if (n := sample.target_n) is None or not is_shared(n):
        return None
    return float(n[0, 0]) if n[0, 0] > 0 and (n[0] == n[0, 0]).all() else None


def equal_counts(sample: AreaSample) -> Array | None:
    """The direct estimates' mean, sum of squares and range, if they are counts out of one n."""
    whole = is_plain_rate(sample) and sample.arrays["counts"].dtype.kind == "i"
    if not whole or (size := sample.cached(common_size)) is None:
        return None
    moments = count_moments(dense(sample.arrays["counts"].T, np.int32))
    moments /= np.array([[size], [size**2], [size]])
    return moments


@kernel
def count_moments(y: NDArray[np.int32]) -> Array:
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
