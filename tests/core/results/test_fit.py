import numpy as np
from scipy import stats

from simstudy import Fit

MEAN = np.array([[0.0, 1.0, 1.5, -2.0], [3.0, 3.0, 2.0, 4.0]])
VARIANCE = np.array([[1.0, 0.25, 2.0, 0.5], [1.0, 4.0, 0.1, 0.3]])


def test_the_pooled_distribution_is_the_average_of_the_posteriors():
    grid = np.linspace([-3, 0], [3, 6], 7, axis=1)
    average, _ = Fit(MEAN, VARIANCE).pooled(grid)
    each = stats.norm.cdf(grid[:, :, None], MEAN[:, None], np.sqrt(VARIANCE)[:, None])
    np.testing.assert_allclose(average, each.mean(axis=2))


def test_expected_ranks_of_normal_posteriors_have_their_closed_form():
    _, rank = Fit(MEAN, VARIANCE).pooled(np.linspace(-8, 12, 1000))
    gap = (MEAN[:, :, None] - MEAN[:, None]) / np.sqrt(VARIANCE[:, :, None] + VARIANCE[:, None])
    np.testing.assert_allclose(rank, 0.5 + stats.norm.cdf(gap).sum(axis=2), atol=1e-3)


def test_areas_at_one_point_share_the_middle_rank():
    average, rank = Fit(np.full((1, 5), 0.3), 0.0).pooled([[0.1, 0.3, 0.5]])
    assert average.tolist() == [[0, 1, 1]]
    assert rank.tolist() == [[3] * 5]


def test_draws_have_the_posterior_moments():
    draws = Fit(MEAN, VARIANCE).draws(np.random.default_rng(1), 2000)
    assert draws.shape == (2000, 2, 4)
    assert np.all(abs(draws.mean(axis=0) - MEAN) < 4 * np.sqrt(VARIANCE / 2000))
    assert np.all(abs(draws.var(axis=0) / VARIANCE - 1) < 4 * np.sqrt(2 / 2000))


def gamma_fit(**given):
    return Fit(
        VARIANCE, VARIANCE, **{name: getattr(stats.gamma(VARIANCE), f) for name, f in given.items()}
    )


def test_quantiles_follow_from_a_distribution_function_alone():
    lower, upper = gamma_fit(cdf="cdf").estimate().interval(0.9)
    np.testing.assert_allclose([lower, upper], stats.gamma(VARIANCE).interval(0.9), atol=1e-12)


def test_a_distribution_function_follows_from_quantiles_alone():
    below = gamma_fit(quantile="ppf").cdf(0.7)
    np.testing.assert_allclose(below, stats.gamma(VARIANCE).cdf(0.7), atol=1e-12)
