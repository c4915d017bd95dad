import numpy as np
import pytest
from scipy import stats

from simstudy.numerics.beta_draws import draw_beta

SHAPES = [(70, 27), (4.5, 208), (1, 1), (1.01, 1.01), (0.05, 10), (3, 0.4), (0.3, 0.3), (2, 1e9)]


def test_each_column_follows_its_own_beta_independently_of_the_others():
    a, b = np.transpose([*SHAPES, (3e8, 7e8)])
    draws = draw_beta(np.random.default_rng(1), a, b, 50_000)
    uniforms = stats.beta(a, b).cdf(draws)
    assert stats.kstest(uniforms, "uniform").pvalue.min() > 0.001
    correlations = np.corrcoef(uniforms.T)[np.triu_indices(len(a), 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(len(draws))


def test_tiny_shapes_give_draws_at_both_ends():
    draws = draw_beta(np.random.default_rng(2), np.array([1e-9]), np.array([3e-9]), 20_000)
    assert draws.mean() == pytest.approx(0.25, abs=4 * np.sqrt(0.25 * 0.75 / len(draws)))


def test_invalid_parameters_give_nan_and_spoil_no_other_draw():
    draws = draw_beta(np.random.default_rng(3), np.array([[np.nan, 0, np.inf, 2]]), np.ones(4), 5)
    assert draws.shape == (5, 1, 4)
    assert (np.isnan(draws) == [True, True, True, False]).all()
