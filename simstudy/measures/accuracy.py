"""How close each area's estimate comes to its own true value."""

import numpy as np

from simstudy import Estimate, measure
from simstudy.core.data.arrays import Array
from simstudy.core.results.ensemble import Ensemble


@measure(ideal=0.0)
def bias(estimate: Estimate, truth: Ensemble) -> Array:
    """Bias.

    E[mean(e - t)]. It can be kept per area.
    """
    return estimate - truth


@measure(combine=np.sqrt, ideal=0.0)
def rmse(estimate: Estimate, truth: Ensemble) -> Ensemble:
    """Root mean squared error.

    sqrt(E[mean((e - t)^2)]). It can be kept per area.
    """
    return estimate.squared_errors(truth)


@measure(combine=np.sqrt, ideal=0.0)
def rank_rmse(estimate: Estimate, truth: Ensemble) -> Array:
    """Root mean squared error of the ranks.

    As `rmse`, on mid-ranks divided by the number of areas.
    """
    return ((estimate.ranks - truth.ranks) / truth.shape[1]) ** 2


@measure(combine=np.divide, ideal=0.0)
def relative_error(estimate: Estimate, truth: Ensemble) -> tuple[Array, Array]:
    """Mean absolute relative error.

    E[mean(|e - t| / |t|)], over the areas whose true value is not zero. It can be kept per area.
    """
    counted = truth.values != 0
    return abs(estimate - truth) / np.where(counted, abs(truth.values), np.inf), counted
