"""A design: it returns `samples` samples from each population, one population after another."""

import numpy as np

import simstudy


@simstudy.design
def nonresponse(population, rng, samples, invited: int, response: float = 0.7):
    """Binomial counts among those of the `invited` who answer, so that n is random."""
    rates = np.repeat(population.values, samples, axis=0)
    n = rng.binomial(invited, response, rates.shape)
    return simstudy.AreaSample(y=rng.binomial(n, rates), n=n)
