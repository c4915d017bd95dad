import numba
import numpy as np
import pytest
from scipy import stats

from simstudy.numerics import sfc64
from simstudy.numerics.binomial_draws import draw_binomial, pmf


def draws(n, p, samples, populations=1, seed=0):
    rates = np.full((populations, 1), float(p))
    return draw_binomial(np.random.default_rng(seed), np.array([n]), rates, samples).ravel()


def fit_p_value(y, n, p):
    """A chi-square test on bins that reach out to where ten draws are expected."""
    law, tail = stats.binom(n, p), 10 / len(y)
    tails = np.geomspace(tail, 0.02, 12)
    cuts = np.unique(law.ppf(np.concatenate([tails, np.linspace(0.02, 0.98, 60), 1 - tails])))
    cuts = cuts[(law.cdf(cuts) >= tail / 2) & (law.sf(cuts) >= tail / 2)]
    expected = len(y) * np.diff(law.cdf(cuts), prepend=0, append=1)
    observed = np.bincount(np.searchsorted(cuts, y), minlength=len(expected))
    return stats.chisquare(observed, expected).pvalue


CASES = [
    (1, 0.5),
    (2, 0.999),
    (30, 0.5),
    (30, 1e-5),
    (30, 1 - 1e-5),
    (400, 0.013),
    (1000, 0.5),
    (50_000, 0.3),
    (10**9, 2e-9),
    (10**9, 1 - 2e-9),
    (10**9, 1e-5),
    (10**9, 0.5),
]


@pytest.mark.parametrize(("n", "p"), CASES)
def test_many_draws_of_one_probability_fit_scipy(n, p):
    y = draws(n, p, 1_000_000)
    assert y.min() >= 0 and y.max() <= n
    assert fit_p_value(y, n, p) > 1e-4


@pytest.mark.parametrize("samples", [1, 7, 33, 200])
@pytest.mark.parametrize(("n", "p"), [(30, 0.1), (1000, 0.4)])
def test_few_draws_of_each_probability_fit_scipy(n, p, samples):
    assert fit_p_value(draws(n, p, samples, 200_000 // samples), n, p) > 1e-4


def test_both_tails_beyond_four_and_a_half_deviations_are_drawn_at_their_rate():
    y, law = draws(1000, 0.5, 20_000_000), stats.binom(1000, 0.5)
    for seen, chance in ((y <= 428).sum(), law.cdf(428)), ((y >= 572).sum(), law.sf(571)):
        assert abs(seen - chance * len(y)) < 4 * np.sqrt(chance * len(y))


def test_certain_outcomes_and_empty_samples():
    n, p = np.array([0, 7, 7, 10**9]), np.array([[0.5, 0.0, 1.0, 1.0]])
    assert (draw_binomial(np.random.default_rng(0), n, p, 40) == [0, 0, 7, 10**9]).all()


def test_areas_populations_and_samples_are_independent_and_in_order():
    p = np.array([[0.1, 0.5, 0.5], [0.9, 0.5, 0.2]])
    n, samples = np.array([10, 40, 40]), 20_000
    y = draw_binomial(np.random.default_rng(1), n, p, samples).reshape(2, samples, 3)
    z = (y - (n * p)[:, None]) / np.sqrt(n * p * (1 - p))[:, None]
    assert np.abs(z.mean(axis=1)).max() < 4 / np.sqrt(samples)
    columns = np.hstack([z[0, 1:], z[1, 1:], z[0, :-1]])
    assert np.abs(np.corrcoef(columns.T) - np.eye(9)).max() < 4.5 / np.sqrt(samples)


@pytest.mark.parametrize(("n", "p"), CASES)
def test_the_probability_function_is_scipys(n, p):
    for k in np.unique(stats.binom.ppf([1e-9, 0.01, 0.5, 0.99, 1 - 1e-9], n, p)):
        assert pmf(k, float(n), p) == pytest.approx(stats.binom.pmf(k, n, p), rel=1e-6)


def test_the_generator_gives_numpys_sfc64_bits():
    reference = np.random.SFC64(12345)
    state, words = reference.state["state"]["state"].copy(), np.empty(1000, np.uint64)
    for _ in range(2):
        sfc64.fill(state, words, 1000)
        assert (words == reference.random_raw(1000)).all()


def test_each_generator_of_a_vector_gives_numpys_sfc64_bits():
    references = [np.random.SFC64(seed) for seed in range(sfc64.GENERATORS)]
    states = np.array([each.state["state"]["state"] for each in references]).T.copy()
    words = np.empty((100, sfc64.GENERATORS), np.uint64)
    fill = numba.njit(lambda states, words: sfc64.fill_abreast(states, words, 100))
    for _ in range(2):
        fill(states, words)
        assert ([each.random_raw(100) for each in references] == words.T).all()
