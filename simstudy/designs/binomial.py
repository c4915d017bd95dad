"""Counts of successes from an infinite population."""

import numpy as np

from simstudy import AreaSample, CategorySample, InputError, Population, design
from simstudy.core.data.sample import Sample
from simstudy.designs.sizes import Sizes, area_sizes
from simstudy.numerics.binomial_draws import draw_binomial


@design(pace="fast")
def binomial(population: Population, rng: np.random.Generator, samples: int, n: Sizes) -> Sample:
    """A binomial count in each area, with the true value as its probability.

    Where true values are rates by category, each cell gets a count of its own from `n` units.

    Options:
        n: the sample size: a whole number, a list with one for each area, or a size rule such as
            { rule = "lognormal", mean = 50, sd = 1.15 }. An area with n = 0 is unsampled.
    """
    sizes = area_sizes(n, population.areas)
    rates = population.values
    if population.composition:
        raise InputError("It cannot sample a composition. Use the design 'srs'.")
    least, most = rates.min(), rates.max()
    if gaps := np.isnan(least):
        least, most = np.nanmin(rates), np.nanmax(rates)
    if not (least >= 0 and most <= 1):
        raise InputError(
            "It needs true values between 0 and 1. Use a superpopulation of proportions, such as "
            "'beta', or the design 'normal'."
        )
    cells = sizes[:, None] if population.by_cell else sizes
    if gaps:
        cells, rates = np.where(np.isnan(rates).any(axis=0), 0, cells), np.nan_to_num(rates)
    cells = np.broadcast_to(cells, rates.shape[1:])
    y = draw_binomial(rng, cells.ravel(), rates.reshape(len(rates), -1), samples)
    if population.by_cell:
        return CategorySample(y=y.reshape(-1, *cells.shape).astype(np.int64), n=cells)
    return AreaSample(y=y, n=cells)
