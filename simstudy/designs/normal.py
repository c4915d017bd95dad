"""Direct estimates with normal errors."""

import numpy as np

from simstudy import AreaSample, InputError, Population, design
from simstudy.designs.sizes import Sizes, area_sizes, per_area
from simstudy.numerics.normal_draws import draw_normal


@design(pace="fast")
def normal(
    population: Population,
    rng: np.random.Generator,
    samples: int,
    se: Sizes,
    n: Sizes = None,
) -> AreaSample:
    """The true value plus a normal error, whose standard deviation estimators are told.

    Options:
        se: the standard error: a number, or a list with one for each area.
        n: the sample sizes, as in `binomial`, for estimators that need them. They do not change
            `se`. An area with n = 0 is unsampled.
    """
    if population.by_cell:
        raise InputError("It needs one true value an area. Use 'binomial' or 'srs' for categories.")
    populations, areas = population.shape
    errors = per_area("se", se, areas)
    if errors.min() < 0:
        raise InputError(f"se = {errors.min():g} is negative. Give values of 0 or more.")
    sizes = None if n is None else area_sizes(n, areas)
    if sizes is not None:
        if population.size is not None:  # An area of size 0 has no true value, and none to sample.
            sizes[np.isnan(population.values).any(axis=0)] = 0
        errors[sizes == 0] = np.nan
    direct = draw_normal(rng, (areas, populations, samples))  # Replicates innermost, for kernels.
    direct *= errors[:, None, None]
    direct += population.values.T[..., None]
    return AreaSample(direct.reshape(areas, -1).T, errors**2, sizes, known_errors=True)
