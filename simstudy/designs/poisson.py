"""Counts of events."""

import numpy as np

from simstudy import AreaSample, InputError, Population, design
from simstudy.core.data.arrays import compact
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
            an area with 0 is unsampled. "size" takes the population's sizes, and other text a
            column of its file.
    """
    if population.by_cell:
        raise InputError("It needs one true value an area. Use 'binomial' or 'srs' for categories.")
    if isinstance(exposure, str):
        exposure = _of_population(population, exposure)
    exposures, rates = area_exposures(exposure, population.areas), population.values
    if (rates < 0).any():
        raise InputError(
            f"It needs true values of 0 or more, but one is {np.nanmin(rates):.3g}. Use rates, as "
            "from 'gamma', 'lognormal', or 'spatial' with exponentiated = true."
        )
    exposures[np.isnan(rates).any(axis=0)] = 0  # An area of size 0 has no true value.
    expected = exposures * np.nan_to_num(rates)
    if expected.max() > MAX_EVENTS / 2:
        raise InputError(f"An area expects {expected.max():.3g} events. Lower the exposure.")
    y = rng.poisson(expected[:, None], (len(rates), samples, population.areas))
    return AreaSample(y=y.reshape(-1, population.areas), exposure=exposures)


def _of_population(population: Population, name: str) -> list[float]:
    found = population.size if name == "size" else population.column and population.column(name)
    if found is None or (compact(found) != found[0]).any():
        raise InputError(
            f"exposure = '{name}', but the populations share no such sizes or column. Name a "
            "column of the population's file, or give numbers."
        )
    return list(map(float, found[0]))
