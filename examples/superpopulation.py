"""A superpopulation: it returns true values, shaped (population, area)."""

import numpy as np

import simstudy


@simstudy.superpopulation
def two_kinds(rng, populations, areas: int, share: float = 0.2, low: float = 0.1, high=0.3):
    """Proportions near `low`, but in a `share` of the areas near `high`."""
    centres = np.where(rng.random((populations, areas)) < share, high, low)
    return simstudy.Population(rng.beta(200 * centres, 200 * (1 - centres)))
