"""A model: it returns each area's posterior, and so works with every ensemble rule."""

from scipy import stats

import simstudy


@simstudy.model
def fixed_beta(sample, strength: float = 30.0):
    """A beta prior at the overall rate, worth `strength` units."""
    rate = sample.y.sum(axis=-1, keepdims=True) / sample.n.sum(axis=-1, keepdims=True)
    a, b = strength * rate, strength * (1 - rate)
    posterior = stats.beta(a + sample.y, b + sample.n - sample.y)
    return simstudy.Fit(
        posterior.mean(),
        posterior.var(),
        cdf=posterior.cdf,
        quantile=posterior.ppf,
        prior_quantile=stats.beta(a, b).ppf,
    )
