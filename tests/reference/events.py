"""The Poisson models by plain scipy."""

import numpy as np
from scipy import optimize, special, stats


def gamma_loglik(y, mu, v):
    if v < 1e-9:
        return stats.poisson.logpmf(y, mu).sum()
    a = 1 / v
    ways = -np.log(a + y) - special.betaln(a, y + 1)
    return (ways - a * np.log1p(mu / a) - y * np.log1p(a / mu)).sum()


def lognormal_grid(y, mu, v, points=4001):
    """Each area's effects on a fine grid about its mode, and the log of the joint density there."""
    mode = v * y - special.wrightomega(np.log(v * mu) + v * y).real
    reach = 12 / np.sqrt(1 / v + np.where(y > 30, y, 0))
    z = mode[:, None] + reach[:, None] * np.linspace(-1, 1, points)
    log_mean = np.minimum(np.log(mu)[:, None] + z, 300)
    logs = y[:, None] * log_mean - np.exp(log_mean) - special.gammaln(y + 1)[:, None]
    return z, logs - z * z / (2 * v) - np.log(2 * np.pi * v) / 2


def lognormal_loglik(y, mu, v):
    if v < 1e-9:
        return stats.poisson.logpmf(y, mu).sum()
    z, logs = lognormal_grid(y, mu, v, 801)
    return (special.logsumexp(logs, axis=1) + np.log(z[:, 1] - z[:, 0])).sum()


def highest(loglik, y, exposure, variances):
    """Without covariates: the best over a grid of variances, each at its best intercept."""
    centre = np.log(y.sum() / exposure.sum())

    def profile(v):
        found = optimize.minimize_scalar(
            lambda b: -loglik(y, exposure * np.exp(b), v), bounds=(centre - 25, centre + 15)
        )
        return -found.fun

    return max(map(profile, variances))
