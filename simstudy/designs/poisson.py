"""Counts of events."""

import numpy as np

from simstudy import AreaSample, InputError, Population, design
from simstudy.core.limits import MAX_EVENTS
from simstudy.designs.sizes import Sizes, area_exposures


@design
def poisson(
    population: Population, rng: np.random.Generator, samples: int, exposure: Sizes
) -> AreaSample:
    """A Poisson count in each area, whose mean is its exposure times its true value.

    Options:
        exposure: person-years, or expected counts: a number, a list with one for each area, or a
            size rule such as { rule = "lognormal", mean = 5, sd = 1 }. It need not be whole, and
            an area with 0 is unsampled.
    """
    if population.by_cell:
        raise InputError("It needs one true value an area. Use 'binomial' or 'srs' for categories.")
    exposures, rates = area_exposures(exposure, population.areas), population.values
    if (rates < 0).any():
        raise InputError(
            "It needs true values of 0 or more. Use a superpopulation of rates, such as 'gamma' or "
            "'lognormal'."
        )
    exposures[np.isnan(rates).any(axis=0)] = 0  # An area of size 0 has no true value.
    expected = exposures * np.nan_to_num(rates)
    if expected.max() > MAX_EVENTS / 2:
        raise InputError(f"An area expects {expected.max():.3g} events. Lower the exposure.")
    y = rng.poisson(expected[:, None], (len(rates), samples, population.areas))
    return AreaSample(y=y.reshape(-1, population.areas), exposure=exposures)
