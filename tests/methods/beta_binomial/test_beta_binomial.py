import numpy as np
import pytest
from scipy import stats

from simstudy import AreaSample
from simstudy.methods.beta_binomial import beta_binomial
from tests.reference import counts as plain

N = np.array([0, 1, 5, 12, 12, 30, 30, 80, 400, 5000])
Y = np.array([[0, 0, 0, 1, 1, 3, 14, 9, 130, 900], [0, 1, 4, 6, 9, 11, 20, 41, 260, 2400]])


def fit_one(y, n):
    fit = beta_binomial(AreaSample(y=[y], n=n))
    return fit, {name: value[0] for name, value in fit.parameters.items()}


def posteriors(fit):
    a, b = fit.parameters["alpha"][:, None], fit.parameters["beta"][:, None]
    return stats.beta(a + Y, b + N - Y)


def test_no_fit_has_a_lower_likelihood_than_scipy_finds():
    for y, n in plain.random_samples(120, seed=3):
        fit, found = fit_one(y, n)
        if fit.boundary[0]:
            reached = stats.binom.logpmf(y, n, found["mean"]).sum()
        else:
            reached = plain.beta_binomial_loglik(y, n, found["alpha"], found["beta"])
        assert found["loglik"] == pytest.approx(reached, abs=1e-6)
        assert reached > max(plain.fit_beta_binomial(y, n, t)[2] for t in (1e-4, 0.01, 1)) - 1e-6
        assert fit.converged[0] != fit.flags["all_or_none"][0]


@pytest.mark.parametrize(("small_areas", "boundary"), [(2, True), (6, False)])
def test_the_higher_of_two_maxima_is_taken(small_areas, boundary):
    y = np.array([5000] * 3 + [1, 9] * (small_areas // 2) + [2, 8])
    n = np.array([10_000] * 3 + [10] * (small_areas + 2))
    at_zero, inside = stats.binom.logpmf(y, n, 0.5).sum(), plain.fit_beta_binomial(y, n, 0.3)
    assert inside[0] < 100
    assert at_zero > plain.beta_binomial_loglik(y, n, 1e5, 1e5)
    fit, found = fit_one(y, n)
    assert fit.boundary[0] == boundary
    assert found["loglik"] == pytest.approx(max(at_zero, inside[2]), abs=1e-6)


def test_standard_errors_are_those_of_the_observed_information():
    _, found = fit_one(Y[0], N)
    shapes = plain.standard_errors(
        lambda point: plain.beta_binomial_loglik(Y[0], N, *point),
        [found["alpha"], found["beta"]],
        step=4e-3,
    )
    np.testing.assert_allclose([found["alpha_se"], found["beta_se"]], shapes, rtol=1e-4)

    def loglik(point):
        mean, total = point[0], 1 / point[1] - 1
        return plain.beta_binomial_loglik(Y[0], N, mean * total, (1 - mean) * total)

    moments = plain.standard_errors(loglik, [found["mean"], found["rho"]], step=1e-4)
    np.testing.assert_allclose([found["mean_se"], found["rho_se"]], moments, rtol=1e-4)


def test_the_posteriors_are_the_conjugate_betas():
    fit = beta_binomial(AreaSample(y=Y, n=N))
    exact, uniforms = posteriors(fit), np.random.default_rng(0).random(Y.shape)
    np.testing.assert_allclose(fit.mean, exact.mean(), rtol=1e-12)
    np.testing.assert_allclose(fit.estimate().se, exact.std(), rtol=1e-12)
    np.testing.assert_allclose(fit.estimate().interval(0.9), exact.interval(0.9), rtol=1e-9)
    np.testing.assert_allclose(fit.quantile(uniforms), exact.ppf(uniforms), rtol=1e-9)
    np.testing.assert_allclose(fit.cdf(exact.ppf(uniforms)), uniforms, atol=1e-9)
    np.testing.assert_allclose(fit.spread, 0.9 * exact.var().sum(axis=1), rtol=1e-12)
    levels = np.arange(1, 100) / 100
    unsampled = exact.ppf(levels[:, None, None])[..., 0].T
    np.testing.assert_allclose(fit.prior_quantile(levels), unsampled, rtol=1e-9)


def test_draws_follow_skewed_and_ordinary_posteriors_beside_a_fit_at_the_boundary():
    y = [[0, 0, 0, 0, 0, 1, 25, 3, 100, 50], Y[1], N // 2]
    fit = beta_binomial(AreaSample(y=y, n=N))
    assert fit.boundary.tolist() == [False, False, True]
    assert fit.parameters["alpha"][0] < 0.5
    draws = fit.draws(np.random.default_rng(1), 20_000)
    a, b = fit.parameters["alpha"][:2, None], fit.parameters["beta"][:2, None]
    uniforms = stats.beta.cdf(draws[:, :2], a + y[:2], b + N - y[:2])
    assert stats.kstest(uniforms, "uniform").pvalue.min() > 0.001
    assert (draws[:, 2] == fit.mean[2]).all()
