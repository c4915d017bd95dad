"""The flags that follow from the data and the estimates alone, whatever the method."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import AreaSample, Sample

_ROUNDING = 1e-12


def outside(values: ArrayLike, top: Array | float = 1.0) -> Array:
    """Where proportions lie outside [0, top] by more than rounding."""
    values = np.asarray(values)
    return (values < -_ROUNDING) | (values > top * (1 + _ROUNDING))


def data_flags(sample: Sample, values: ArrayLike) -> dict[str, Callable[[], Array]]:
    """`range_flags`, and `one_cluster` where a method's data have no variance for that reason."""
    flags = range_flags(sample, values)
    if (clusters := sample.arrays.get("clusters")) is not None:
        flags["one_cluster"] = lambda: (clusters == 1) & np.isnan(sample.arrays["variance"])
    return flags


def range_flags(sample: Sample, values: ArrayLike) -> dict[str, Callable[[], Array]]:
    """`outside`, for counts and events, and for estimates whose errors show them to be rates."""
    if sample.kind.bounds[0] == 0:
        return {"outside": lambda: outside(values, sample.kind.bounds[1])}
    if isinstance(sample, AreaSample) and not sample.known_errors:
        return {"outside": lambda: _outside_of_rates(sample, np.asarray(values))}
    return {}


def _outside_of_rates(sample: AreaSample, values: Array) -> Array:
    from simstudy.core.data.rate_errors import rate_errors

    if (rates := sample.cached(rate_errors)) is None:
        return np.zeros(values.shape, bool)
    with np.errstate(all="ignore"):
        top = np.maximum(rates.round_whole, np.nanmax(sample.direct, axis=1, keepdims=True))
        return rates.follow & outside(values / rates.whole, top / rates.whole)
