"""Summaries of each row of a (replicate, area) batch. NaN in a row makes its summary NaN."""

import numpy as np

from simstudy.numerics.arrays import Floats, Integers, dense
from simstudy.numerics.jit import kernel

_BLOCK = 400


def row_range(values: Floats) -> Floats:
    """The largest value of each row less the smallest; NaN if any is not finite."""
    if values.flags.f_contiguous and not values.flags.c_contiguous:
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
