import numpy as np
import pytest
from scipy import optimize, special, stats

from simstudy import AreaSample, InputError
from simstudy.methods.logit_normal import logit_normal
from tests.reference import counts as plain

# One area has all the successes, so sd is about 10.
LONE_Y = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 69])
LONE_N = np.array([2135, 1430, 1845, 192, 3414, 3850, 604, 1354, 241, 643])


def fit_one(y, n, x=None, **options):
    covariates = {} if x is None else {"x": x[None], "x_names": tuple("uvw"[: x.shape[1]])}
    fit = logit_normal(AreaSample(y=[y], n=n, **covariates), **options)
    return fit, {name: value[0] for name, value in fit.parameters.items()}


def regression_sample(seed, areas=40):
    rng = np.random.default_rng(seed)
    x, n = rng.normal(size=(areas, 2)), rng.integers(0, 60, areas)
    n[0] = 0
    return rng.binomial(n, special.expit(x @ [0.8, -0.3] + rng.normal(-1, 0.6, areas))), n, x


def centres(found, x):
    return found["intercept"] + x @ [found["slope[u]"], found["slope[v]"]]


def test_no_fit_has_a_lower_likelihood_than_scipy_finds():
    for y, n in [(LONE_Y, LONE_N), *plain.random_samples(30, seed=4)]:
        fit, found = fit_one(y, n)
        if 0 < y.sum() < n.sum() and not fit.flags["all_or_none"][0]:
            reached = plain.logit_normal_loglik(y, n, found["intercept"], found["sd"])
            assert fit.converged[0]
            assert found["loglik"] == pytest.approx(reached, abs=1e-5)
            assert reached > max(plain.fit_logit_normal(y, n, sd=sd)[2] for sd in (0.1, 2)) - 1e-6


@pytest.mark.parametrize("nodes", [None, 1, 9])
def test_a_regression_has_the_maximum_and_the_errors_that_scipy_finds(nodes):
    y, n, x = regression_sample(1)
    _, found = fit_one(y, n, x, nodes=nodes)
    coefficients, sd, loglik, _ = plain.fit_logit_normal(y, n, x, nodes)
    names = "intercept", "slope[u]", "slope[v]", "sd"
    np.testing.assert_allclose([found[name] for name in names], [*coefficients, sd], atol=1e-5)
    assert found["loglik"] == pytest.approx(loglik, abs=1e-7)
    errors = plain.standard_errors(
        lambda point: plain.logit_normal_loglik(y, n, point[0] + x @ point[1:3], point[3], nodes),
        [*coefficients, sd],
    )
    np.testing.assert_allclose([found[f"{name}_se"] for name in names], errors, rtol=1e-3)


def test_the_units_and_origin_of_a_covariate_change_no_estimate():
    y, n, x = regression_sample(2)
    moved = fit_one(y, n, x * [1e9, 1e-6] + [0, 1.0])[0]
    np.testing.assert_allclose(moved.mean, fit_one(y, n, x)[0].mean, rtol=1e-7)


def test_each_replicate_is_fitted_with_its_own_covariates():
    y, n, x = map(np.array, zip(regression_sample(3), regression_sample(4), strict=True))
    batch = logit_normal(AreaSample(y=y, n=n, x=x, x_names=("u", "v")))
    np.testing.assert_allclose(batch.mean[1], fit_one(y[1], n[1], x[1])[0].mean[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("y", "n"),
    [
        (LONE_Y, LONE_N),
        ([0, 0, 1, 3, 20, 400_000], [0, 25, 1, 30, 20, 10**6]),
        ([10, 21], [99, 99]),
    ],
)
def test_posteriors_agree_with_a_very_fine_grid(y, n):
    fit, found = fit_one(y, n)
    levels = [0.001, 0.025, 0.3, 0.5, 0.975]
    quantiles = np.array([fit.quantile(p)[0] for p in levels])
    below = np.array([fit.cdf(values)[0] for values in quantiles])
    for i in range(len(y)):
        rates, weights, cdf = plain.logit_normal_posterior(
            y[i], n[i], found["intercept"], found["sd"]
        )
        mean = weights @ rates
        assert fit.mean[0, i] == pytest.approx(mean, rel=1e-7)
        assert fit.variance[0, i] == pytest.approx(weights @ (rates - mean) ** 2, rel=1e-6)
        exact = np.interp(special.logit(quantiles[:, i]), special.logit(rates), cdf)
        np.testing.assert_allclose(exact, levels, atol=3e-5)
        np.testing.assert_allclose(below[:, i], exact, atol=3e-5)


def test_with_covariates_the_prior_is_the_average_of_the_areas_priors():
    y, n, x = regression_sample(5)
    fit, found = fit_one(y, n, x)
    levels = np.array([0.01, 0.2, 0.5, 0.99])
    logits = special.logit(fit.prior_quantile(levels)[0])
    below = stats.norm.cdf(logits[:, None], centres(found, x), found["sd"]).mean(axis=1)
    np.testing.assert_allclose(below, levels, atol=1e-4)


def test_single_trials_with_a_covariate_give_a_logistic_regression():
    y, n, x = regression_sample(6)
    y, n = (3 * y > n).astype(int), np.ones(len(n))
    fit, _ = fit_one(y, n, x)
    matrix = np.column_stack([n, x])
    beta = optimize.root(lambda b: (y - special.expit(matrix @ b)) @ matrix, np.zeros(3)).x
    np.testing.assert_allclose(fit.mean[0], special.expit(matrix @ beta), atol=1e-7)
    assert fit.converged[0]


def test_too_few_nodes_are_flagged():
    flagged = [fit_one(LONE_Y, LONE_N, nodes=k)[0].estimate().flag("few_nodes") for k in (1, None)]
    assert [flag.all() for flag in flagged] == [True, False]
    assert not fit_one(*regression_sample(1), nodes=9)[0].estimate().flag("few_nodes").any()


@pytest.mark.parametrize(("first", "separated"), [(0, True), (1, False)])
def test_a_group_without_successes_is_flagged_as_separated(first, separated):
    y, x = np.array([first, 0, 0, 2, 9, 15]), np.array([[1.0], [1], [1], [0], [0], [0]])
    estimate = fit_one(y, np.full(6, 20), x)[0].estimate()
    assert estimate.flag("separated").all() == separated
    assert estimate.converged[0] != separated
    assert np.isfinite([estimate.values, estimate.se, *estimate.interval(0.95)]).all()


def test_collinear_covariates_are_refused_by_name():
    y, n, x = regression_sample(7)
    with pytest.raises(InputError, match=r"u.*v.*w.* are collinear"):
        fit_one(y, n, np.column_stack([x, x @ [2, 3] + 1]))
