import numpy as np
import pytest
from scipy import stats

from simstudy.numerics.beta_binomial_table import beta_binomial_at

P = np.array([0.001, 0.025, 0.3, 0.5, 0.9, 0.975, 0.999])


def at(distribution, points, inverse):
    trials, *shapes = distribution.args
    mean, variance = stats.beta.stats(*shapes) if len(shapes) == 2 else (shapes[0], 0.0)
    return beta_binomial_at(*np.array([[trials], [mean], [variance]], float), [points], inverse)[0]


@pytest.mark.parametrize(
    "distribution",
    [
        stats.betabinom(1, 2, 5),
        stats.betabinom(12, 0.2, 0.3),
        stats.betabinom(500, 0.05, 40),
        stats.betabinom(500, 40, 0.5),
        stats.betabinom(590, 16, 17),
        stats.betabinom(20_000, 14, 1000),
        stats.binom(10**9, 2e-8),
        stats.binom(30, 0.9),
    ],
    ids=lambda d: str(d.args),
)
def test_small_counts_have_scipys_probabilities_and_quantiles(distribution):
    counts = np.unique(distribution.ppf(P))
    assert at(distribution, counts + 0.5, False) == pytest.approx(
        distribution.cdf(counts), rel=1e-7
    )
    assert np.round(at(distribution, P, True)).tolist() == distribution.ppf(P).tolist()


@pytest.mark.parametrize(
    "distribution",
    [stats.betabinom(700, 18, 20), stats.betabinom(20_000, 1000, 17), stats.binom(10**7, 0.2)],
    ids=lambda d: str(d.args),
)
def test_large_counts_are_within_a_fifth_of_a_point_in_the_tails(distribution):
    tails = np.array([0.005, 0.025, 0.975, 0.995])
    counts = distribution.ppf(tails)
    assert at(distribution, counts + 0.5, False) == pytest.approx(
        distribution.cdf(counts), abs=2e-3
    )
    assert distribution.cdf(np.round(at(distribution, tails, True))) == pytest.approx(
        tails, abs=2e-3
    )


@pytest.mark.parametrize("rate", [0, 1])
def test_a_certain_rate_gives_a_certain_count(rate):
    assert set(np.round(at(stats.binom(9, rate), P, True))) == {9 * rate}
