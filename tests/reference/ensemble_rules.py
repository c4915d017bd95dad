"""Slow and obvious versions of the ensemble rules, for one sample."""

import numpy as np
from scipy import stats


def pooled_quantiles(posteriors, areas):
    """G^-1((2k - 1) / 2A) by bisection. `posteriors` is a frozen scipy distribution over areas."""
    probabilities = (np.arange(areas) + 0.5) / areas
    low = np.full(areas, posteriors.ppf(1e-9).min())
    high = np.full(areas, posteriors.ppf(1 - 1e-9).max())
    for _ in range(50):
        middle = (low + high) / 2
        under = posteriors.cdf(middle[:, None]).mean(axis=1) < probabilities
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return high


def expected_ranks(posteriors, nodes=120):
    """1/2 + the sum over j of P(area j <= area i), each by the midpoint rule in probability."""
    values = posteriors.ppf(((np.arange(nodes) + 0.5) / nodes)[:, None])
    return 0.5 + posteriors.cdf(values[..., None]).sum(axis=-1).mean(axis=0)


def triple_goal_from_draws(draws):
    """The pooled quantiles and the mean ranks of draws shaped (draw, area)."""
    areas = draws.shape[1]
    quantiles = np.quantile(draws, (np.arange(areas) + 0.5) / areas)
    return quantiles, stats.rankdata(draws, axis=1).mean(axis=0)


def replaced_by_targets(draws, targets):
    """Each draw of all areas, (draw, area), replaced by the targets of its ranks."""
    return targets[draws.argsort(axis=1).argsort(axis=1)]
