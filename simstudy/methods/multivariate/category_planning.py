"""The precision of multivariate shrinkage, which needs sizes and moments but no data."""

from dataclasses import replace

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.methods.multivariate.category_moments import CellSizes, Moments
from simstudy.methods.multivariate.category_shrinkage import shrink_composition, shrink_rates


def assumed_moments(national: Array, between: Array) -> Moments:
    """Moments that are given, not fitted: p (replicate, category) and Sigma."""
    return Moments(national, between, np.zeros(len(national), bool), np.zeros(between.shape, bool))


def with_known_nation(cells: CellSizes) -> CellSizes:
    """The sizes of a few areas among so many that the national proportions have no error."""
    nothing = {name: 0 * getattr(cells, name) for name in ("weight", "overlap", "noise")}
    return replace(cells, **nothing)


def direct_variance(cells: CellSizes, national: Array) -> Array:
    """V = g p (1 - p) / n, with the national p so that a zero count does not look exact."""
    with np.errstate(invalid="ignore"):
        return np.asarray(cells.factor * (national * (1 - national))[:, None])


def expected_mse(cells: CellSizes, moments: Moments, composition: bool) -> Array:
    """EMSE = V - K D K' for each cell, (replicate, area, category)."""
    shape = (len(moments.national), *cells.n.shape[1:])
    anything = np.broadcast_to(moments.national[:, None], shape)
    return (shrink_composition if composition else shrink_rates)(anything, cells, moments).mse


def relative_gain(se: Array, direct_se: Array) -> Array:
    """The share of the direct standard error that is saved. An enumerated cell has none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((direct_se > 0) & (direct_se < np.inf), 1 - se / direct_se, np.nan)


def cautious_mse(n: Array, national: Array, between_variance: Array) -> Array:
    """Longford's u s / (u + s), with u = p (1 - p) / n: no correlations, no sampling fraction."""
    person = national * (1 - national)
    return np.asarray(person * between_variance / (person + n * between_variance))
