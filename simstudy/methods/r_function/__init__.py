"""A user's R function as an estimator."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from annotated_types import MinLen

from simstudy import Estimate, InputError, estimator
from simstudy.core.data.sample import Sample
from simstudy.core.parts import Pace
from simstudy.methods.r_function.r_frames import area_frame, unit_frame
from simstudy.methods.r_function.r_session import estimate_in_r


@estimator(data=["counts", "estimates"], advise=False, foreign=True, pace="normal")
def r(
    sample: Sample,
    rng: np.random.Generator,
    file: Path,
    function: Annotated[str, MinLen(1)],
    arguments: dict[str, Any] | None = None,
    units: bool = False,
    pace: Pace = "normal",
) -> Estimate:
    """Your own R function, called on each replicate. It needs Rscript.

    The function gets a data frame with a row for each area, and those of the columns area, direct,
    variance, n, y, size and the covariates that exist. It returns a vector of estimates, or a list
    or data frame with `estimate` and perhaps `se` or `mse`. docs/r.md has the details.

    Options:
        file, function: the R script, and the name of the function that it defines.
        arguments: a table of further arguments, which the function gets by name.
        units: also pass the sampled units, as a second data frame.
        pace: the size of its batches. "slow" suits a function that takes over about 10 ms.
    """
    if units and sample.by_cell:
        raise InputError("With units = true it estimates areas, not cells. Estimate by area.")
    areas = sample.per_category() if sample.by_cell else sample.by_area()
    labels = areas.label(np.arange(areas.areas))
    frames = [area_frame(areas, labels), *([unit_frame(sample.by_unit(), labels)] if units else [])]
    request = {"name": function, "arguments": arguments or {}, "labels": labels, "frames": frames}
    estimate = estimate_in_r(file, request, seeds=rng.integers(2**31 - 1, size=len(areas)))
    if len(sample) == 1 and estimate.errors:  # Only a study looks among a batch's errors.
        raise next(iter(estimate.errors.values()))
    return estimate.unfolded(sample.target_shape[2]) if sample.by_cell else estimate
