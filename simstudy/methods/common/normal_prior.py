"""The prior of the linear models, as the ensemble rules see it."""

from collections.abc import Callable

import numpy as np
from scipy import special

from simstudy.core.data.arrays import Array
from simstudy.numerics.normal_mixture import average_quantiles


def normal_prior(mean: Array, variance: Array) -> Callable[[Array], Array]:
    """The quantile function of the average of the areas' normal priors, (replicate, area)."""

    def quantile(probabilities: Array) -> Array:
        sd = np.broadcast_to(np.sqrt(variance), mean.shape)
        quantiles = mean[:, :1] + sd[:, :1] * special.ndtri(probabilities)
        unlike = ((mean != mean[:, :1]) | (sd != sd[:, :1])).any(axis=1)
        if (unlike := unlike & np.isfinite(mean + sd).all(axis=1)).any():
            quantiles[unlike] = average_quantiles(mean[unlike], sd[unlike], probabilities)
        return quantiles

    return quantile
