"""Each area's own sample, and nothing else."""

from statistics import NormalDist

import numpy as np

from simstudy.core.arrays import Array, compact, dense, is_shared
from simstudy.core.ensemble import Deferred, Ensemble
from simstudy.core.estimate import Estimate
from simstudy.core.parts import estimator
from simstudy.core.sample import AreaSample
from simstudy.numerics.pooling import count_moments


@estimator(pace="fast")
def direct(sample: AreaSample) -> Estimate:
    """The direct estimate: the area's sample mean, with design weights where there are any.

    On unweighted counts the interval is Wilson's, which allows for the sampling fraction.
    Otherwise it is the normal one. An unsampled area has no estimate.
    """
    values = sample.cached(direct_values)
    if not _is_plain_rate(sample):
        return Estimate(values, sample.se)
    return Estimate(values, lambda: sample.se, quantile=lambda p: _wilson(sample, p))


def _is_plain_rate(sample: AreaSample) -> bool:
    return sample.has_counts and "direct" not in sample.arrays


def equal_counts(sample: AreaSample) -> Array | None:
    """The direct estimates' mean, sum of squares and range, if they are counts out of one n."""
    if not _is_plain_rate(sample) or not is_shared(sample.n):
        return None
    n, counts = sample.n[0], sample.arrays["counts"]
    if counts.dtype.kind != "i" or n[0] == 0 or (n != n[0]).any():
        return None
    size = float(n[0])
    moments = count_moments(dense(counts.T, np.int32))
    moments /= np.array([[size], [size**2], [size]])
    return moments


def direct_values(sample: AreaSample) -> Ensemble:
    """The direct estimates. With equal sizes, their range needs no division of each count."""
    moments = sample.cached(equal_counts)
    if moments is None:
        return Ensemble(sample.direct)
    return Deferred(lambda: sample.direct, sample.shape, moments[2])


def _wilson(sample: AreaSample, probability: float) -> Array:
    """The rate for which the observed one lies z of its standard errors away."""
    z, p = NormalDist().inv_cdf(probability), sample.direct
    with np.errstate(divide="ignore", invalid="ignore"):
        unsampled = 1.0 if sample.fraction is None else 1 - compact(sample.fraction)
        scale = unsampled / compact(sample.n)
        half = z * np.sqrt(scale * (p * (1 - p) + z * z * scale / 4))
        end = (p + z * z * scale / 2 + half) / (1 + z * z * scale)
    # Rounding must not move an end off 0 or 1, where a finite population's rate can lie.
    return np.where((p == (z > 0)) & (z != 0), p, end)
