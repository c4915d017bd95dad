"""The survey regression estimator."""

from typing import Literal

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.estimate import Estimate
from simstudy.core.parts import estimator
from simstudy.core.sample_by_unit import UnitSample
from simstudy.models.unit_regression import fit_nested


@estimator
def survey_regression(
    sample: UnitSample, fit: Literal["reml", "moment"] = "reml", intercept: bool = True
) -> Estimate:
    """The area's sample mean, adjusted by the regression for the sample's imbalance in x.

    The estimate is ybar + (Xbar - xbar)'beta, with beta from the nested-error model: its EBLUP
    without shrinkage (Zhang 1999). An unsampled area gets Xbar'beta. The standard error is that
    under the model.

    Options:
        fit: how the model's variances are estimated, as in `nested_error`.
        intercept: whether the regression has one.
    """
    found = sample.cached(fit_nested, fit, intercept)
    n = found.sizes.n

    def se() -> Array:
        d = found.distance(n > 0)
        # The area's own sampling error is also in beta, with covariance (1 - eta) Cov(beta) xbar.
        shared = ((1 - found.sizes.fraction) * (1 - found.eta))[..., None] * found.x_bar
        from_beta = np.einsum("rak,rak->ra", d @ found.root, (d + 2 * shared) @ found.root)
        effect_variance = np.where(n > 0, found.within / np.maximum(n, 1), found.between)
        return np.sqrt(found.of_the_rest(effect_variance) + found.within * from_beta)

    return Estimate(
        found.predict(n > 0),
        se,
        boundary=found.between == 0,
        converged=found.converged,
        parameters=found.parameters,
    )
