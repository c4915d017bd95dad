"""Summaries of each row of a (replicate, area) batch. NaN in a row makes its summary NaN."""

import numpy as np

from simstudy.numerics.arrays import Floats, Integers
from simstudy.numerics.jit import kernel


def _input(values: Floats) -> Floats:
    view = np.ascontiguousarray(values, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def row_range(values: Floats) -> Floats:
    """The largest value of each row less the smallest; NaN if any is not finite."""
    if values.flags.f_contiguous and not values.flags.c_contiguous:
        return _column_range(_input(values.T))
    return _row_range(_input(values))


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
    areas, replicates = values.shape
    low, high, poison = np.empty(replicates), np.empty(replicates), np.zeros(replicates)
    for r in range(replicates):
        low[r], high[r] = np.inf, -np.inf
    for i in range(areas):
        for r in range(replicates):
            value = values[i, r]
            low[r] = value if value < low[r] else low[r]
            high[r] = value if value > high[r] else high[r]
            poison[r] += value - value
    for r in range(replicates):
        high[r] = high[r] - low[r] + poison[r]
    return high


def mid_ranks(values: Floats) -> Floats:
    """Ranks from 1 within each row, with ties given their average rank."""
    values = _input(values)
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
