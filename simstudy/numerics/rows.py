"""Summaries of each row of a (replicate, area) batch. NaN in a row makes its summary NaN."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.dense import Floats, Integers, dense
from simstudy.numerics.jit import kernel

_BLOCK = 400


def _replicates_innermost(batch: NDArray[Any]) -> bool:
    return len(batch) > 1 and batch.strides[0] == batch.itemsize


def row_range(values: Floats) -> Floats:
    """The largest value of each row less the smallest; NaN if any is not finite."""
    if _replicates_innermost(values):
        return _column_range(dense(values.T))
    return _row_range(dense(values))


@kernel
def _row_range(values: Floats) -> Floats:
    out = np.empty(len(values))
    for r in range(len(values)):
        low, high, finite = np.inf, -np.inf, True
        for value in values[r]:
            low = value if value < low else low
            high = value if value > high else high
            finite &= abs(value) < np.inf
        out[r] = high - low if finite else np.nan
    return out


@kernel
def _column_range(values: Floats) -> Floats:
    """Areas are taken four at a time, which spares loads and stores. The last may repeat."""
    areas, replicates = values.shape
    out, low, high = np.zeros(replicates), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, replicates, _BLOCK):
        block = slice(start, start + _BLOCK)
        poison = out[block]  # It turns NaN at a value that is not finite.
        for r in range(_BLOCK):
            low[r], high[r] = np.inf, -np.inf
        for i in range(0, areas, 4):
            first, second = values[i, block], values[min(i + 1, areas - 1), block]
            third, fourth = (
                values[min(i + 2, areas - 1), block],
                values[min(i + 3, areas - 1), block],
            )
            for r in range(len(poison)):
                least, most, total = low[r], high[r], poison[r]
                for value in first[r], second[r], third[r], fourth[r]:
                    least = value if value < least else least
                    most = value if value > most else most
                    total += value - value
                low[r], high[r], poison[r] = least, most, total
        for r in range(len(poison)):
            poison[r] += high[r] - low[r]
    return out


def mid_ranks(values: Floats) -> Floats:
    """Ranks from 1 within each row, with ties given their average rank."""
    values = dense(values)
    return _mid_ranks(values, np.argsort(values, axis=1))


@kernel
def _mid_ranks(values: Floats, order: Integers) -> Floats:
    ranks = np.empty(values.shape)
    areas = values.shape[1]
    for r in range(len(values)):
        missing = np.isnan(values[r, order[r, areas - 1]])
        start = 0
        while start < areas:
            stop = start + 1
            while stop < areas and values[r, order[r, stop]] == values[r, order[r, start]]:
                stop += 1
            for k in range(start, stop):
                ranks[r, order[r, k]] = np.nan if missing else (start + stop + 1) / 2
            start = stop
    return ranks


def rates(counts: NDArray[Any], n: NDArray[Any]) -> Floats:
    """counts / n, where n may have one row. NumPy is slow to convert the design's 32-bit counts."""
    if counts.dtype == np.int32 and _replicates_innermost(counts) and len(n) == 1:
        return _rates(dense(counts.T, np.int32), dense(n[0])).T
    return counts / n


@kernel
def _rates(counts: NDArray[np.int32], n: Floats) -> Floats:
    out = np.empty(counts.shape)
    for i in range(len(n)):
        size = n[i]
        for r in range(counts.shape[1]):
            out[i, r] = counts[i, r] / size
    return out
