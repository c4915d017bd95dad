"""Studies that the yardstick does not cover, each beside its own NumPy version, on one core."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

import simstudy
from benchmarks import yardstick
from benchmarks.timing import Row, best_time
from simstudy.designs.sizes import area_sizes
from simstudy.papers.output import scenario

RHOS, AREAS = [0.005, 0.01, 0.02, 0.05, 0.1], 50
SKEWED = {"rule": "lognormal", "mean": 30, "sd": 1.15}
Estimators = Callable[[np.ndarray, np.ndarray, float], list[np.ndarray]]


@simstudy.estimator
def halfway(sample: simstudy.AreaSample) -> np.ndarray:
    """A user's estimator in NumPy."""
    return _halfway(sample.direct)


def _halfway(p: np.ndarray) -> np.ndarray:
    mean = p.mean(axis=-1, keepdims=True)
    return mean + 0.5 * (p - mean)


def _seven(p: np.ndarray, n: np.ndarray, variance: float) -> list[np.ndarray]:
    """The study's seven estimators, for any sizes."""
    total = n.sum()
    mean = (p @ n / total)[:, None]
    deviation = p - mean
    within = (p * (1 - p) @ n / (total - AREAS))[:, None]
    between = (deviation**2 @ n / (AREAS - 3))[:, None] - within
    between = np.maximum(1e-100, between * (AREAS - 1) * total / (total**2 - n @ n))
    estimates, known = [p], np.array([[variance]])
    fits = (between, within, mean * (1 - mean) - between), (known, 0.25 - known, 0.25 - known)
    n = n[:1] if (n == n[0]).all() else n
    for sigma2, tau2, noise in fits:
        gamma = sigma2 / (sigma2 + tau2 / n)
        centre = mean
        if len(n) > 1:
            centre = (gamma * p).sum(1, keepdims=True) / gamma.sum(1, keepdims=True)
        pulled = gamma * (p - centre)
        lost = (AREAS - 1) * (gamma * tau2 / n).mean(1, keepdims=True)
        stretch = np.sqrt(1 + lost / (pulled**2).sum(1, keepdims=True))
        root = np.sqrt(sigma2 / (sigma2 + noise / n))
        estimates += [centre + pulled, centre + stretch * pulled, mean + root * deviation]
    return estimates


def _numpy(estimators: Estimators, n: np.ndarray, populations: int, samples: int) -> np.ndarray:
    """Each cell's range bias and root MSE, in blocks of 200 samples as in the yardstick."""
    rng, results = np.random.default_rng(0), []
    for rho in RHOS:
        sd = SDS[rho]
        tail = special.ndtr(-0.5 / sd)
        truths = 0.5 + sd * special.ndtri(tail + (1 - 2 * tail) * rng.random((populations, AREAS)))
        misses = []
        for block in truths.reshape(-1, 200 // samples, AREAS):
            counts = rng.binomial(
                n[:, None, None], block.T[..., None], (AREAS, len(block), samples)
            )
            p = counts.reshape(AREAS, -1).T / n
            true = np.repeat(np.ptp(block, axis=1), samples)
            misses.append([np.ptp(e, axis=1) - true for e in estimators(p, n, rho / 4)])
        relative = np.array(misses) / np.ptp(truths, axis=1).mean()
        results.append([relative.mean((0, 2)), np.sqrt((relative**2).mean((0, 2)))])
    return np.array(results)


SDS = {rho: yardstick.untruncated_sd(rho) for rho in RHOS}


def _compare(what: str, plain: Estimators, n: Any = 30, **changes: Any) -> Row:
    study = scenario("judkins_liu_rho") | {"grid": {"rho": RHOS}} | changes
    study["design"]["n"] = n
    sizes = area_sizes(n, AREAS), study["populations"], study["samples"]
    cube, theirs = simstudy.run(study, jobs=1), _numpy(plain, *sizes)
    for k, measure in enumerate(["range_bias", "range_rmse"]):
        assert (abs(cube[measure] - theirs[:, k]) < 6 * np.sqrt(2) * cube[f"{measure}_mcse"]).all()
    ours = best_time(lambda: simstudy.run(study, jobs=1))
    return Row(what, ours, "NumPy", best_time(lambda: _numpy(plain, *sizes), 2, False))


def rows() -> Iterator[Row]:
    yield _compare("Five cells, equal sizes", _seven, populations=500)
    yield _compare("Five cells, unequal sizes", _seven, SKEWED, populations=500)
    yield _compare("Five cells, one sample a population", _seven, populations=100_000, samples=1)
    own = {"estimators": ["direct", "halfway"], "populations": 500}
    yield _compare("Five cells, a user's NumPy estimator", lambda p, *_: [p, _halfway(p)], **own)
