"""What an estimator has fitted on the way to its estimates."""

import numpy as np

from simstudy import Estimate, InputError, measure
from simstudy.core.data.arrays import Array
from simstudy.core.parts.measure_traits import ParameterName


@measure
def parameter(estimate: Estimate, of: ParameterName = "between_variance") -> Array | None:
    """Mean of a fitted parameter.

    It is blank for an estimator that has no such parameter. One with a value for each area can be
    kept per area.

    Options:
        of: the parameter's name. A name that no estimator has is refused, with those that exist.
    """
    if (given := estimate.parameters.get(of)) is None:
        return None
    values, (replicates, areas) = np.asarray(given), estimate.shape
    if values.dtype.kind not in "biuf" or values.shape[1:] not in ((), (1,), (areas,)):
        raise InputError(
            f"'{of}' is not one number for each replicate or area. Choose another, or write a "
            "measure that reads it from estimate.parameters."
        )
    if values.shape[1:] == (areas,):
        return np.broadcast_to(values, estimate.shape)
    return np.broadcast_to(values.ravel(), replicates)
