"""The location-scale model as docs/methods/location-scale.md writes it, and a plain sampler."""

import numpy as np
from scipy import special, stats

WEIGHTS = np.array([1 / 6, 2 / 3, 1 / 6])


def standardised(size):
    logs = np.log(size)
    return (logs - logs.mean()) / max(logs.std(), 0.5)


def from_prior(rng, count):
    """For counts: mu, beta, log sigma, delta, the tails' logs, and a switch for size."""
    sigma, tails = abs(rng.standard_cauchy(count)), rng.normal(np.log(1.5), 0.6, (2, count))
    slopes = rng.normal(0, 0.5, count), np.log(sigma), rng.normal(0, 0.2, count)
    return np.column_stack(
        [special.logit(rng.random(count)), *slopes, *tails, rng.normal(size=count)]
    )


def components(points, z, x=None):
    """The centres and the widths, (point, area, component). An eighth column is the slope of x."""
    mu, beta, log_sigma, delta, low, high, switch = points.T[:7, :, None, None]
    beta, delta = beta * (switch > 0), delta * (switch > 0)
    low, high, zero = np.exp(low), np.exp(high), 0 * low
    offset = 0.75 * 3**0.5 * np.concatenate([-(1 + low) / 2, zero, (1 + high) / 2], axis=2)
    width = (1 - 0.75**2) ** 0.5 * np.concatenate([low, 1 + zero, high], axis=2)
    offset -= (offset @ WEIGHTS)[..., None]
    scale = np.exp(log_sigma + delta * z[:, None])
    scale /= np.sqrt((offset**2 + width**2) @ WEIGHTS)[..., None]
    centre = mu + beta * z[:, None] + scale * offset
    if x is not None:
        centre += points[:, 7, None, None] * ((x - x.mean()) / x.std())[:, None]
    return centre, scale * width


def shapes(centre, width):
    mean = special.expit(centre.clip(-30, 30))
    total = 1 / (width**2 * mean * (1 - mean) + 1e-10)
    return mean * total, (1 - mean) * total


def picked(rng, probabilities, *arrays):
    below = np.cumsum(np.broadcast_to(probabilities, arrays[0].shape), axis=2)
    k = (below[..., :-1] < below[..., -1:] * rng.random((*below.shape[:2], 1))).sum(axis=2)
    return [np.take_along_axis(array, k[..., None], axis=2)[..., 0] for array in arrays]


def _log_prior(points):
    density = stats.norm.logpdf(points[:, 1], 0, 0.5) + stats.norm.logpdf(points[:, 3], 0, 0.2)
    density += stats.halfcauchy.logpdf(np.exp(points[:, 2])) + points[:, 2]
    density += stats.norm.logpdf(points[:, 4:6], np.log(1.5), 0.6).sum(axis=1)
    return density + stats.norm.logpdf(points[:, 6:]).sum(axis=1)


def _metropolis(rng, log_density, start, steps, chains=200):
    """Every twentieth state of random walks, after 400 steps in which their scale is set."""
    points = start + rng.normal(0, 0.1, (chains, len(start)))
    density, kept, root = log_density(points), [], 0.1 * np.eye(len(start))
    for step in range(-400, steps):
        if step <= 0 and step % 50 == 0:
            root = 0.7 * np.linalg.cholesky(np.cov(points.T))
        new = points + rng.standard_normal(points.shape) @ root.T
        moves = np.log(rng.random(chains)) < (there := log_density(new)) - density
        points, density = np.where(moves[:, None], new, points), np.where(moves, there, density)
        kept += [points] * (step >= 0 and step % 20 == 0)
    return np.vstack(kept * 10)


def rates(rng, y, n, size, finite=False, x=None, steps=1000):
    """Posterior draws of the areas' rates, (draw, area)."""
    z, y_, n_ = standardised(size), y[:, None], n[:, None]

    def joint(points):
        a, b = shapes(*components(points, z, x))
        logs = special.betaln(a + y_, b + n_ - y_) - special.betaln(a, b)
        return logs + np.log(WEIGHTS), a + y_, b + n_ - y_

    def log_density(points):
        prior = _log_prior(points) + stats.logistic.logpdf(points[:, 0])
        return prior + special.logsumexp(joint(points)[0], axis=2).sum(axis=1)

    start = [
        special.logit((y.sum() + 1) / (n.sum() + 2)),
        0,
        -1,
        0,
        0.4,
        0.4,
        *[1] * (1 + (x is not None)),
    ]
    logs, a, b = joint(_metropolis(rng, log_density, np.array(start), steps))
    drawn = rng.beta(*picked(rng, special.softmax(logs, axis=2), a, b))
    return (y + rng.binomial(size - n, drawn)) / size if finite else drawn


def values(rng, direct, se, size, chance=0.0, steps=1000):
    """The same for direct estimates. `chance` is the variance that a finite area adds."""
    z, origin, unit = standardised(size), direct.mean(), max(direct.std(), np.median(se**2) ** 0.5)
    y, noise = (direct[:, None] - origin) / unit, (se[:, None] / unit) ** 2

    def joint(points):
        centre, width = components(points, z)
        prior = width**2 + np.reshape(chance, (-1, 1)) / unit**2
        logs = stats.norm.logpdf(y, centre, np.sqrt(prior + noise)) + np.log(WEIGHTS)
        gamma = prior / (prior + noise)
        return logs, gamma * y + (1 - gamma) * centre, np.sqrt(gamma * noise)

    def log_density(points):
        prior = _log_prior(points) + stats.norm.logpdf(points[:, 0], 0, 10)
        return prior + special.logsumexp(joint(points)[0], axis=2).sum(axis=1)

    logs, mean, sd = joint(
        _metropolis(rng, log_density, np.array([0, 0, -1, 0, 0.4, 0.4, 1]), steps)
    )
    return origin + unit * rng.normal(*picked(rng, special.softmax(logs, axis=2), mean, sd))
