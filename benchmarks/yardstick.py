"""The Judkins-Liu study as a careful NumPy user would write it: the speed baseline."""

import numpy as np
from scipy import optimize, special, stats

AREAS, POPULATIONS, SAMPLES = 50, 100, 200
CELLS = [(rho, 30) for rho in np.linspace(0.00025, 0.125, 500)]
CELLS += [(0.005, n) for n in range(2, 1001, 2)]


def untruncated_sd(rho: float) -> float:
    """The spread that gives correlation rho after truncation to [0, 1], at mean 0.5."""
    return optimize.brentq(
        lambda s: stats.truncnorm.var(-0.5 / s, 0.5 / s) * s * s - rho / 4, 1e-3, 1
    )


def cell(rho: float, n: int, sd: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Relative bias and root MSE of the range, for seven estimators."""
    variance = rho / 4
    tail = special.ndtr(-0.5 / sd)
    uniforms = tail + (1 - 2 * tail) * rng.random((POPULATIONS, AREAS))
    truths = 0.5 + sd * special.ndtri(uniforms)
    misses = []
    for truth in truths:
        p = (rng.binomial(n, truth[:, None], (AREAS, SAMPLES)) / n).T
        mean = p.mean(1, keepdims=True)
        deviation = p - mean
        squares = (deviation**2).sum(1, keepdims=True)
        within = n * (p * (1 - p)).sum(1, keepdims=True) / (AREAS * (n - 1))
        between = np.maximum(0, squares / (AREAS - 3) - within / n)
        estimates = [p]
        for sigma2, tau2 in (between, within), (variance, 0.25 - variance):
            gamma = sigma2 / (sigma2 + tau2 / n)
            constrained = np.sqrt(gamma**2 + (AREAS - 1) * gamma * tau2 / n / squares)
            estimates += [mean + w * deviation for w in (gamma, constrained, np.sqrt(gamma))]
        misses.append([np.ptp(e, axis=1) - np.ptp(truth) for e in estimates])
    relative = np.array(misses) / np.ptp(truths, axis=1).mean()
    return relative.mean((0, 2)), np.sqrt((relative**2).mean((0, 2)))
