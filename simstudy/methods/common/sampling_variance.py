"""The sampling variances that an area-level model takes as known."""

from typing import Literal

import numpy as np

from simstudy import AreaSample, InputError
from simstudy.core.data.arrays import Array, compact

VarianceSource = Literal["auto", "given", "pooled", "naive"]


def sampling_variances(sample: AreaSample, source: VarianceSource) -> tuple[Array, Array | bool]:
    """Each sampled area's variance, and where a missing one was replaced by the pooled one."""
    unit_variance = sample.kind.unit_variance
    if source == "auto":
        source = "pooled" if unit_variance else "given"
    if source == "naive":
        if unit_variance is None:
            raise InputError(
                "The naive variance p (1 - p) / n needs counts, but these data are estimates. "
                'Use sampling_variance = "given" or "pooled".'
            )
        return unit_variance(sample.direct) * _per_unit(sample), False
    if sample.variance is None:
        raise InputError("It needs sampling variances, which these data lack. Give `se`.")
    given = compact(sample.variance)
    if (wrong := (given < 0) | (given == np.inf)).any():
        message = "The sampling variance of area {} is negative or infinite. Correct it."
        sample.refuse(wrong & sample.sampled, message)
    if source == "pooled":
        return _pooled(sample, sample.sampled), False
    if not (missing := np.isnan(given) & compact(sample.sampled)).any():
        return given, False
    return np.where(missing, _pooled(sample, missing), given), missing


def _per_unit(sample: AreaSample) -> Array:
    """(1 - f) / n: what turns the variance of a unit into that of an area's mean."""
    unsampled = 1.0 if sample.fraction is None else 1 - compact(sample.fraction)
    return unsampled / np.maximum(compact(sample.n), 1e-300)


def _pooled(sample: AreaSample, wanted: Array) -> Array:
    """S^2 (1 - f) / n, where S^2 averages the areas' unit variances with weights n - 1."""
    cannot = "The sampling variance of area {} cannot be pooled"
    if sample.n is None:
        sample.refuse(wanted, f"{cannot} without sample sizes. Give `n`, or its `se`.")
    per_unit = _per_unit(sample)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        unit_variance = sample.variance / per_unit
        informs = np.isfinite(unit_variance) & (compact(sample.n) > 1)
        df = np.where(informs, compact(sample.n) - 1.0, 0.0)
        pooled = (df * np.where(informs, unit_variance, 0.0)).sum(axis=1) / df.sum(axis=1)
        if sample.kind.unit_variance and not (pooled > 0).all():
            # No area has both outcomes, so only the overall rate speaks of the variance.
            rate = sample.y.sum(axis=1) / sample.n.sum(axis=1)
            pooled = np.where(pooled > 0, pooled, sample.kind.unit_variance(rate))
        variance = np.where(per_unit == 0, 0.0, pooled[:, None] * per_unit)
    if np.isnan(pooled).any():
        message = f"{cannot}: no area has a variance from two or more units. Give `se`."
        sample.refuse(wanted & np.isnan(variance), message)
    return variance
