"""Quantiles F^-1(Phi(z)) of standard distributions, as functions of normal scores z.

Each works from the nearer tail, so that none loses digits to 1 - p. All may overwrite the scores.
"""

import functools

import numpy as np
from scipy import special

from simstudy.numerics.dense import Floats
from simstudy.numerics.score_table import ScoreTable

_NEARLY_NORMAL = 0.003  # A gamma's coefficient of variation, at a shape of about 100,000.
_LEAST_LOG = -700.0

LAPLACE = ScoreTable(lambda z: np.copysign(np.log(2) + special.log_ndtr(-np.abs(z)), z))
EXPONENTIAL = ScoreTable(lambda z: -special.log_ndtr(-z))


@functools.lru_cache(maxsize=256)
def student(df: float) -> ScoreTable:
    """Of Student's t."""
    return ScoreTable(lambda z: np.copysign(special.stdtrit(df, special.ndtr(-np.abs(z))), z))


@functools.lru_cache(maxsize=256)
def contaminated(share: float, ratio: float) -> ScoreTable:
    """Of (1 - share) N(0, 1) + share N(0, ratio^2), for a ratio of at least 1."""

    def quantile(z: Floats) -> Floats:
        tail = special.ndtr(-np.abs(z))
        # The upper tail is convex, so Newton's steps rise to the root from these lower bounds.
        with np.errstate(divide="ignore"):
            x = np.fmax(np.abs(z), -ratio * special.ndtri(tail / share))
        for _ in range(50):
            excess = (1 - share) * special.ndtr(-x) + share * special.ndtr(-x / ratio) - tail
            if (excess <= 1e-13 * tail).all():
                break
            narrow, wide = np.exp(-(x**2) / 2), np.exp(-((x / ratio) ** 2) / 2) / ratio
            x += np.sqrt(2 * np.pi) * excess / ((1 - share) * narrow + share * wide)
        return np.copysign(x, z)

    return ScoreTable(quantile)


def unit_gamma(cv: float, z: Floats) -> Floats:
    """Of the gamma with mean 1 and standard deviation `cv`, and at least 1e-304."""
    logs = _gamma_logs(cv)(z)
    logs *= min(cv, 1)
    return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)


@functools.lru_cache(maxsize=256)
def _gamma_logs(cv: float) -> ScoreTable:
    """log(quantile) / min(cv, 1). Its error is small beside both the quantile and the spread."""

    def expanded(z: Floats) -> Floats:
        """The Cornish-Fisher series, since scipy's tails lose digits at large shapes."""
        terms = [
            z,
            (z**2 - 1) / 3,
            (z**3 - 7 * z) / 36,
            -(3 * z**4 + 7 * z**2 - 16) / 810,
            (9 * z**5 + 256 * z**3 - 433 * z) / 38880,
        ]
        standardised = sum(term * cv**power for power, term in enumerate(terms))
        return np.log1p(cv * standardised) / cv if cv else z

    def inverted(z: Floats) -> Floats:
        shape = cv**-2
        series = shape * (np.pi**2 / 12 * shape - np.euler_gamma)  # 1 + shape would lose digits.
        log_factorial = series if shape < 1e-5 else special.gammaln(shape + 1)
        # Near 0, where the quantile may underflow, F(x) = x^shape / Gamma(shape + 1).
        logs = (special.log_ndtr(z) + log_factorial) / shape
        lower, upper = (logs > -40) & (z < 0), (logs > -40) & (z >= 0)
        logs[lower] = np.log(special.gammaincinv(shape, special.ndtr(z[lower])))
        logs[upper] = np.log(special.gammainccinv(shape, special.ndtr(-z[upper])))
        return (logs - np.log(shape)) / min(cv, 1)

    return ScoreTable(expanded if cv < _NEARLY_NORMAL else inverted)
