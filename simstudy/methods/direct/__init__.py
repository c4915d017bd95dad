"""Each area's own sample, and nothing else."""

import numpy as np

from simstudy import AreaSample, Estimate, estimator
from simstudy.core.data.arrays import Array, compact
from simstudy.core.results.intervals import WilsonIntervals
from simstudy.methods.common.direct_values import direct_values, is_plain_rate


@estimator(
    pace="fast",
    data=["counts", "estimates"],
    covariates=False,
    weights=True,
    advise=True,
    colour="vermilion",
)
def direct(sample: AreaSample) -> Estimate:
    """The direct estimate: the area's sample mean, with design weights where there are any.

    On unweighted counts the interval is Wilson's, which allows for the sampling fraction.
    Otherwise it is the normal one. An unsampled area has no estimate.
    """
    values = sample.cached(direct_values)
    if not is_plain_rate(sample):
        return Estimate(values, sample.se)
    intervals = WilsonIntervals(values, lambda: _variance_factor(sample))
    return Estimate(values, lambda: sample.se, quantile=intervals)


def _variance_factor(sample: AreaSample) -> Array:
    """(1 - fraction) / n, which times t (1 - t) is the variance of a rate."""
    unsampled = 1.0 if sample.fraction is None else 1 - compact(sample.fraction)
    with np.errstate(divide="ignore", invalid="ignore"):
        return unsampled / compact(sample.n)
