"""The models for counts as one would write them with scipy: slow and obvious."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats


def zhang_sizes(areas=432):
    """The sample sizes of the stand-in for Zhang (2003), at any number of areas."""
    z = special.ndtri((np.arange(areas) + 0.5) / areas)
    shares = np.exp(1.15 * z + 0.1 * np.maximum(z, 0) ** 2)
    return np.maximum(1, np.round(shares / shares.mean() * 21_676 / 432)).astype(int)


def log_choose(y, n):
    return -np.log1p(n) - special.betaln(y + 1, n - y + 1)


def beta_binomial_loglik(y, n, a, b):
    return (log_choose(y, n) + special.betaln(y + a, n - y + b) - special.betaln(a, b)).sum(axis=-1)


def fit_beta_binomial(y, n, tau=0.05):
    """a, b and the log-likelihood, by L-BFGS-B with the exact gradient, starting from `tau`."""

    def loss(point):
        mean, total = special.expit(point[0]), np.exp(-point[1])
        a, b = mean * total, (1 - mean) * total
        shared = special.digamma(a + b) - special.digamma(n + a + b)
        by_a = (special.digamma(y + a) - special.digamma(a) + shared).sum()
        by_b = (special.digamma(n - y + b) - special.digamma(b) + shared).sum()
        value = (special.betaln(y + a, n - y + b) - special.betaln(a, b)).sum()
        return -value, np.array([(by_b - by_a) * a * b / total, a * by_a + b * by_b])

    start = special.logit((y.sum() + 0.5) / (n.sum() + 1)), np.log(tau)
    found = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=[(-25, 25), (-14, 10)], tol=1e-12
    )
    a, b = special.expit([found.x[0], -found.x[0]]) * np.exp(-found.x[1])
    return a, b, beta_binomial_loglik(y, n, a, b)


def _quadrature(y, n, centre, sd, nodes):
    """Each area's logits at the adaptive Gauss-Hermite nodes, and the log of each node's term.

    With `nodes` None, they are those of a long and fine trapezoid rule.
    """
    if nodes:
        x, w = special.roots_hermitenorm(nodes)
        log_w = np.log(w) + x * x / 2
    else:
        x, step = np.linspace(-30, 30, 1 + 2 * int(80 * max(sd, 0.6)), retstep=True)
        log_w = np.full(len(x), np.log(step))
    u = np.zeros(len(y))
    for _ in range(200):
        p = special.expit(centre + sd * u)
        curvature = 1 + sd * sd * n * p * (1 - p)
        step = (sd * (y - n * p) - u) / curvature
        u = u + step / (1 + abs(sd * step))
        if abs(step).max() < 1e-10:
            break
    u = u + x[:, None] / np.sqrt(curvature)
    z = centre + sd * u
    log_weights = log_w[:, None] - np.log(2 * np.pi * curvature) / 2
    return z, y * z - n * np.logaddexp(0, z) - u * u / 2 + log_weights


def logit_normal_loglik(y, n, centre, sd, nodes=None):
    terms = _quadrature(y, n, centre, sd, nodes)[1]
    return (np.logaddexp.reduce(terms, axis=0) + log_choose(y, n)).sum()


def fit_logit_normal(y, n, x=None, nodes=None, sd=0.5):
    """The coefficients, sd, log-likelihood and posterior means, by L-BFGS-B from `sd`."""
    matrix = np.ones((len(y), 1)) if x is None else np.column_stack([np.ones(len(y)), x])
    start = np.zeros(matrix.shape[1] + 1)
    start[0], start[-1] = special.logit((y.sum() + 0.5) / (n.sum() + 1)), sd
    found = optimize.minimize(
        lambda point: -logit_normal_loglik(y, n, matrix @ point[:-1], point[-1], nodes),
        start,
        method="L-BFGS-B",
        bounds=[(-30, 30)] * matrix.shape[1] + [(0, 20)],
        tol=1e-11,
    )
    z, terms = _quadrature(y, n, matrix @ found.x[:-1], found.x[-1], nodes)
    means = (special.softmax(terms, axis=0) * special.expit(z)).sum(axis=0)
    return found.x[:-1], found.x[-1], -found.fun, means


def standard_errors(loglik, point, step=1e-3):
    """From the observed information, by central differences."""
    nudges = step * np.eye(len(point))
    hessian = [
        [
            sum(s * t * loglik(point + s * u + t * v) for s in (-1, 1) for t in (-1, 1))
            for u in nudges
        ]
        for v in nudges
    ]
    return np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / (2 * step) ** 2)))


def logit_normal_posterior(y, n, centre, sd):
    """One area's posterior on a very fine grid: rates, their weights and the cdf at each."""
    z = np.linspace(centre - 12 * sd - 25, centre + 12 * sd + 25, 20_001)
    for _ in range(3):
        height = y * z - n * np.logaddexp(0, z) - (z - centre) ** 2 / (2 * sd * sd)
        inside = np.flatnonzero(height > height.max() - 40)
        grid, z = z, np.linspace(z[inside[0] - 1], z[inside[-1] + 1], len(z))
    weights = special.softmax(height)
    return special.expit(grid), weights, weights.cumsum() - weights / 2


@dataclass
class Hierarchy:
    """The posterior of (a, b) under uniform priors on the mean and sqrt(rho), on a fine grid."""

    weight: np.ndarray
    a: np.ndarray
    b: np.ndarray

    @classmethod
    def of(cls, y, n, points=120):
        """Even steps in the logits of sqrt(rho) and the mean, narrowed to where the mass lies."""
        (y, n), areas = np.unique([y, n], axis=1, return_counts=True)

        def log_density(root, logit):
            total = special.expit(root[:, None]) ** -2 - 1
            a, b = special.expit(logit) * total, special.expit(-logit) * total
            loglik = beta_binomial_loglik(
                *(v[..., None] for v in (y, n, a[..., None], b[..., None]))
            )
            return a, b, loglik @ areas + stats.logistic.logpdf(logit)

        def narrowed(grid, height):
            inside = height > height.max(axis=-1, keepdims=True) - 25
            step = grid[..., 1] - grid[..., 0]
            low = np.where(inside, grid, np.inf).min(axis=-1) - step
            high = np.where(inside, grid, -np.inf).max(axis=-1) + step
            return np.linspace(low, high, points, axis=-1)

        root = np.linspace(-12, 14, points)
        for again in True, False:
            logit = np.tile(np.linspace(-30, 30, points), (points, 1))
            for _ in range(3):
                logit = narrowed(logit, log_density(root, logit)[2])
            a, b, height = log_density(root, logit)
            height += (stats.logistic.logpdf(root) + np.log(logit[:, 1] - logit[:, 0]))[:, None]
            if again:
                root = narrowed(root, height.max(axis=1)).clip(-12, 14)
        inside = height > height.max() - 25
        return cls(special.softmax(height[inside]), a[inside], b[inside])

    def moments(self, y, n):
        """The posterior means and variances of areas with these counts."""
        a, b = self.a[:, None] + y, self.b[:, None] + n - y
        means = a / (a + b)
        mean = self.weight @ means
        return mean, self.weight @ (means * b / (a + b) / (a + b + 1) + (means - mean) ** 2)

    def cdf(self, y, n, values):
        return self.weight @ special.betainc(self.a[:, None] + y, self.b[:, None] + n - y, values)


def hierarchical_means(y, n, points=15):
    """Posterior means for data that fix rho well, on a grid of +-7 sd about the posterior mode."""

    def shapes(point):
        total = special.expit(point[1]) ** -2 - 1
        return special.expit(point[0]) * total, special.expit(-point[0]) * total

    def log_density(point):
        log_prior = (special.log_expit(point) + special.log_expit(-point)).sum(axis=0)
        a, b = shapes(point[..., None])
        return (special.betaln(y + a, n - y + b) - special.betaln(a, b)).sum(axis=-1) + log_prior

    start = special.logit(y.sum() / n.sum()), -2.0
    mode = optimize.minimize(lambda point: -log_density(point), start, tol=1e-3)
    nudges = 0.01 * np.eye(2)
    bends = sum(log_density(mode.x[:, None] + sign * nudges) + mode.fun for sign in (-1, 1))
    steps = np.linspace(-7, 7, points)[:, None] * 0.01 / np.sqrt(-bends)
    grid = np.reshape(np.meshgrid(*(mode.x + steps).T), (2, -1))
    return Hierarchy(special.softmax(log_density(grid)), *shapes(grid)).moments(y, n)[0]


def hierarchical_draws(y, n, count, rng):
    """Exact joint posterior draws of the rates, by rejection from the prior: (draw, area)."""
    mean, root = rng.random((2, count, 1))
    a, b = mean * (root**-2 - 1), (1 - mean) * (root**-2 - 1)
    loglik = beta_binomial_loglik(y, n, a, b)
    kept = np.log(rng.random(count)) < loglik - loglik.max()
    return rng.beta(a[kept] + y, b[kept] + n - y), rng.beta(a[kept, 0], b[kept, 0])


def random_samples(count, seed):
    """Samples (y, n) over few and many areas, rare and common events, and ragged sizes.

    Every fifth has a few large areas that agree among small ones that do not, which often gives
    the likelihood two maxima.
    """
    rng = np.random.default_rng(seed)
    for k in range(count):
        areas = rng.choice([2, 5, 10, 25, 50, 100])
        n = rng.choice([2, 5, 10, 30, 100, 1000]) * rng.lognormal(0, rng.choice([0, 1.15]), areas)
        n = np.round(n).astype(int)
        n[0] += 1
        mean, tau = rng.choice([0.005, 0.02, 0.1, 0.5, 0.9]), 10 ** rng.uniform(-3.5, 0)
        rates = rng.beta(mean / tau, (1 - mean) / tau, areas)
        if k % 5 == 0:
            large = rng.integers(1, 4)
            n[:large], rates[:large] = rng.choice([300, 3000, 30_000]), mean
        yield rng.binomial(n, rates), n
