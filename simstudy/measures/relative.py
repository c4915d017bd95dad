"""Errors as shares of the true values, for totals that differ widely in size."""

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.ensemble import Ensemble
from simstudy.core.estimate import Estimate
from simstudy.core.parts import measure


@measure(combine=np.divide, ideal=0.0)
def relative_error(estimate: Estimate, truth: Ensemble) -> tuple[Array, Array]:
    """Mean absolute relative error.

    E[mean(|e - t| / |t|)], over the areas whose true value is not zero. It can be kept per area.
    """
    counted = truth.values != 0
    return abs(estimate - truth) / np.where(counted, abs(truth.values), np.inf), counted
