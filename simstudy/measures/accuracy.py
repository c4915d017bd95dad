"""How close each area's estimate comes to its own true value."""

import numpy as np

from simstudy import Estimate, measure
from simstudy.core.data.arrays import Array
from simstudy.core.parts.measure_traits import centred, relative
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


@measure(ideal=0.0)
def mse(estimate: Estimate, truth: Ensemble) -> Ensemble:
    """Mean squared error.

    E[mean((e - t)^2)]. It can be kept per area.
    """
    return estimate.squared_errors(truth)


@measure(combine=relative(lambda error, true: error / true), ideal=0.0, percent=True)
def relative_bias(estimate: Estimate, truth: Ensemble) -> tuple[Array, Ensemble]:
    """Relative bias.

    E[e - t] / E[t]. It can be kept per area, and is blank where E[t] cannot be told from zero.
    """
    return estimate - truth, truth


@measure(combine=relative(lambda square, true: np.sqrt(square) / true), ideal=0.0, percent=True)
def rrmse(estimate: Estimate, truth: Ensemble) -> tuple[Ensemble, Ensemble]:
    """Relative root MSE.

    sqrt(E[(e - t)^2]) / E[t]. It can be kept per area, and is blank where E[t] cannot be told
    from zero.
    """
    return estimate.squared_errors(truth), truth


@measure(combine=centred(lambda mean, square: np.sqrt(np.maximum(square - mean**2, 0))), ideal=0.0)
def empirical_se(estimate: Estimate, truth: Ensemble) -> Array:
    """Empirical standard error.

    The standard deviation of e - t, with the number of values as divisor, so that
    mse = bias^2 + empirical_se^2. It can be kept per area. Where areas are pooled, it includes the
    differences between their biases.
    """
    return estimate - truth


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
