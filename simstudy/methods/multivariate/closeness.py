"""Longford's (2001) comparison of estimates with direct ones, where the true values are known."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simstudy.core.data.arrays import Array


@dataclass(frozen=True)
class Closeness:
    """Sums over the compared cells, each (replicate, category), with all categories last.

    Attributes:
        cells: how many were compared: those with a direct estimate and a true value above zero.
        closer: in how many the estimate is strictly closer to the true value than the direct one.
        discrepancy, direct_discrepancy: of (estimate - true)^2 / true, all in per cent.
    """

    cells: Array
    closer: Array
    discrepancy: Array
    direct_discrepancy: Array

    @classmethod
    def of(cls, estimate: Array, direct: Array, truth: Array) -> Self:
        """Compare arrays shaped (replicate, area, category)."""
        compared = ~np.isnan(direct) & (truth > 0)
        miss, direct_miss = np.abs(estimate - truth), np.abs(direct - truth)
        scale = 100 / np.where(truth > 0, truth, 1)
        # An estimate that is the direct one but for rounding is not closer.
        closer = np.where(np.isnan(miss), np.nan, miss < direct_miss - 1e-12)
        terms = (compared, closer, scale * miss**2, scale * direct_miss**2)
        return cls(*(category_sums(term, compared) for term in terms))


def category_sums(values: Array, where: Array) -> Array:
    """Sums over some cells: for each category, and then for all, (replicate, category + 1)."""
    sums = np.where(where, values, 0.0).sum(axis=1)
    return np.column_stack([sums, sums.sum(axis=1)])
