"""A survey of a few areas, or of none."""

from typing import Annotated

import numpy as np
from annotated_types import Ge

from simstudy import AreaSample, InputError, Population, design
from simstudy.core.data.arrays import repeat_rows
from simstudy.core.parts.options import NonNegative


@design
def some_areas(
    population: Population,
    rng: np.random.Generator,
    samples: int,
    surveyed: Annotated[int, Ge(0)] = 0,
    cv: NonNegative = 0.05,
) -> AreaSample:
    """Direct estimates with a normal relative error, in areas that are chosen at random.

    Options:
        surveyed: the number of areas. With none, estimators have only registers and old censuses.
        cv: the standard error, as a share of the true value.
    """
    if population.by_cell:
        raise InputError("It needs true values by area, not by cell. Use the design 'srs'.")
    if surveyed > population.areas:
        raise InputError(f"There are only {population.areas} areas. Lower `surveyed`.")
    truth = repeat_rows(population.values, samples)
    chosen = np.broadcast_to(np.arange(population.areas) < surveyed, truth.shape)
    errors = np.where(rng.permuted(chosen, axis=1), rng.standard_normal(truth.shape), np.nan)
    direct = truth * (1 + cv * errors)
    # An error worked out from the true value would give that value away.
    return AreaSample(direct, se=cv * abs(direct))
