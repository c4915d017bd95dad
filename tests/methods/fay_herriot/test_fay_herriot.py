import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from simstudy.core.data.sample import AreaSample
from simstudy.core.errors import InputError
from simstudy.methods.fay_herriot import fay_herriot
from tests.helpers import estimate_with
from tests.reference.linear_models import fay_herriot_deviance, gls, least_deviance

PLUG_IN = ["reml", "ml", "moment", "prasad_rao"]
FITS = [*PLUG_IN, "hierarchical_bayes"]
fh = partial(estimate_with, "fay_herriot")


def fitted(sample, **options):
    return fay_herriot(sample, np.random.default_rng(0), **options)


def example(areas=12, seed=3):
    rng = np.random.default_rng(seed)
    x, known = rng.normal(size=(areas, 1)), rng.uniform(0.2, 2, areas)
    return 5 + x[:, 0] + rng.normal(size=areas) * np.sqrt(1 + known), known, x


def with_intercept(x):
    return np.c_[np.ones(len(x)), x]


@pytest.mark.parametrize("fit", PLUG_IN)
@pytest.mark.parametrize("case", ["covariate region", "no covariate", "region 3 alone"])
def test_milk_data_agree_with_sae_and_metafor(data, case, fit):
    expected = json.loads((data / "expected.json").read_text())[f"milk, {case}"][fit]
    milk = pd.read_csv(data / "milk.csv")
    if case == "region 3 alone":
        milk = milk[milk.region == "region 3"]
    x = pd.get_dummies(milk.region, drop_first=True) if case == "covariate region" else None
    result = fh(AreaSample(milk.direct, se=milk.se, x=x), fit=fit)
    assert result.values[0] == pytest.approx(expected["estimate"], rel=1e-8)
    assert result.parameters["between_variance"][0] == pytest.approx(expected["variance"], rel=1e-8)
    assert result.boundary[0] == (expected["variance"] == 0)
    if "mse" in expected:
        assert result.se[0] ** 2 == pytest.approx(expected["mse"], rel=1e-8)


def likelihood_shortfall(rng):
    """Our deviance less scipy's least, on a sample with wild variances and outliers."""
    areas, covariates = rng.choice([4, 5, 8, 20, 100]), rng.integers(3)
    known = np.exp(rng.normal(size=areas) * rng.choice([0, 1, 3, 5]))
    x = rng.normal(size=(areas, covariates))
    y = rng.standard_t(rng.choice([2, 50]), areas) * np.sqrt(known + rng.choice([0, 0.01, 1, 100]))
    fit = rng.choice(["reml", "ml"])
    result = fitted(AreaSample(y, known, x=x), fit=fit)
    assert result.converged[0]
    deviance = partial(
        fay_herriot_deviance, y=y, known=known, x=with_intercept(x), restricted=fit == "reml"
    )
    return deviance(result.parameters["between_variance"][0]) - least_deviance(deviance, y.var())


def test_no_fit_has_a_lower_likelihood_than_scipy_finds():
    rng = np.random.default_rng(1)
    assert max(likelihood_shortfall(rng) for _ in range(150)) < 1e-6


@pytest.mark.parametrize(("gap", "at_zero"), [(3.0, True), (6.0, False)])
def test_the_higher_of_two_maxima_wins(gap, at_zero):
    y, known = np.array([0, 0, gap, -gap]), np.array([0.001, 0.001, 1, 1])
    deviance = partial(fay_herriot_deviance, y=y, known=known, x=np.ones((4, 1)), restricted=False)
    inner = optimize.minimize_scalar(deviance, bounds=(1, 100))
    assert deviance(0) < deviance(0.001)
    assert inner.fun < deviance(1) - 0.1
    assert (deviance(0) < inner.fun) == at_zero
    s = fh(AreaSample(y, known), fit="ml").parameters["between_variance"][0]
    assert s == pytest.approx(0 if at_zero else inner.x, rel=1e-4)


def test_an_unsampled_area_gets_the_regression_and_its_error():
    y, known, x = example()
    result = fh(AreaSample(np.r_[np.nan, y[1:]], known, x=x))
    s, full = result.parameters["between_variance"][0], with_intercept(x)
    beta, covariance, _ = gls(s, y[1:], known[1:], full[1:])
    assert result.values[0, 0] == pytest.approx(full[0] @ beta)
    assert result.se[0, 0] ** 2 == pytest.approx(s + full[0] @ covariance @ full[0])
    assert result.values[0, 1:] == pytest.approx(fh(AreaSample(y[1:], known[1:], x=x[1:]))[0])
    assert [result.parameters[k][0] for k in ("intercept", "slope[x1]")] == pytest.approx(beta)


def test_the_plug_in_mse_is_that_of_the_blup():
    y, known, x = example()
    result = fh(AreaSample(y, known, x=x), mse="plug_in")
    s, full = result.parameters["between_variance"][0], with_intercept(x)
    g, covariance = s / (s + known), gls(s, y, known, full)[1]
    expected = g * known + (1 - g) ** 2 * np.diag(full @ covariance @ full.T)
    assert result.se[0] ** 2 == pytest.approx(expected)


def test_a_proportion_that_the_regression_takes_past_one_is_flagged():
    result = fh(AreaSample(y=[2, 4, 6, 8, 0], n=[10, 10, 10, 10, 0], x=[1, 2, 3, 4, 6]))
    assert result[0, 4] == pytest.approx(1.2)
    assert np.flatnonzero(result.flag("outside")).tolist() == [4]


def test_z_scales_the_area_effect():
    y, known, x = example()
    z, full = np.linspace(0.5, 2, 12), with_intercept(x)
    result = fh(AreaSample(y, known, x=x, auxiliary={"z": z[None]}), fit="moment")
    s = optimize.brentq(lambda s: gls(0, y, s * z**2 + known, full)[2] - 10, 0, 100)
    g, synthetic = s * z**2 / (s * z**2 + known), full @ gls(0, y, s * z**2 + known, full)[0]
    assert result.values[0] == pytest.approx(g * y + (1 - g) * synthetic)


@pytest.mark.parametrize("fit", FITS)
def test_results_ignore_order_units_and_a_constant_z(fit):
    y, known, x = example()
    base, order = fh(AreaSample(y, known, x=x), fit=fit), np.random.default_rng(0).permutation(12)
    z = {"z": np.full((1, 12), 7.0)}
    sample = AreaSample(y[order] * 1e-9, known[order] * 1e-18, x=1000 * x[order] + 1e6, auxiliary=z)
    other = fh(sample, fit=fit)
    assert other.values[0] * 1e9 == pytest.approx(base.values[0, order], rel=1e-8)
    assert other.se[0] * 1e9 == pytest.approx(base.se[0, order], rel=1e-7)


@pytest.mark.parametrize("fit", FITS)
def test_a_replicate_does_not_depend_on_its_batch(fit):
    y, known, x = (np.stack(a) for a in zip(*(example(seed=k) for k in range(5)), strict=True))
    y[1, 2], known[2, 0] = np.nan, 0
    sample = AreaSample(y, known, x=x)
    whole = fh(sample, fit=fit)
    for r in range(5):
        alone = fh(sample.take(slice(r, r + 1)), fit=fit)
        assert np.array_equal(alone.values[0], whole.values[r])
        assert np.array_equal(alone.se[0], whole.se[r])


def test_ml_passes_over_the_pole_that_a_variance_of_zero_makes():
    y, known, x = example(areas=20)
    known[0] = 0
    inner = optimize.minimize_scalar(
        fay_herriot_deviance, bounds=(0.1, 10), args=(y, known, with_intercept(x), False)
    )
    s = fh(AreaSample(y, known, x=x), fit="ml").parameters["between_variance"][0]
    assert s == pytest.approx(inner.x, rel=1e-4)


@pytest.mark.parametrize("fit", [fit for fit in FITS if fit != "ml"])
def test_a_sampling_variance_of_zero_is_the_limit_of_small_ones(fit):
    y, known, x = example(areas=20)
    zero, small = (fh(AreaSample(y, np.r_[d, known[1:]], x=x), fit=fit) for d in (0, 1e-7))
    assert (zero.values[0, 0], zero.se[0, 0]) == (y[0], 0)
    assert zero.flag("zero_sampling_variance")[0].tolist() == [True] + [False] * 19
    assert zero.values == pytest.approx(small.values, rel=1e-5)
    assert zero.se[0, 1:] == pytest.approx(small.se[0, 1:], rel=1e-4)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("rate", [0, 1])
def test_counts_without_variation_give_that_rate_at_the_boundary(fit, rate):
    n = np.array([0, 1, 2, 3, 5, 10, 3_000_000])
    result = fh(AreaSample(y=rate * n, n=n), fit=fit)
    assert result.values[0] == pytest.approx(np.full(7, rate))
    assert (result.se >= 0.99 * np.sqrt(0.5) / n.sum()).all()  # The error of half a case.
    assert result.boundary[0] or fit == "hierarchical_bayes"
    assert result.converged[0]


def test_counts_get_a_pooled_variance_or_the_naive_one():
    y, n = np.array([0, 1, 2, 9, 30, 4]), np.array([4, 1, 10, 10, 50, 20])
    p = y / n
    pooled = np.sum(n * p * (1 - p)) / np.sum(n - 1) / n
    assert fh(AreaSample(y=y, n=n)).values == pytest.approx(fh(AreaSample(p, pooled)).values)
    naive = fh(AreaSample(y=y, n=n), sampling_variance="naive", fit="prasad_rao")
    expected = fh(AreaSample(p, p * (1 - p) / n), fit="prasad_rao", sampling_variance="given")
    assert naive.values == pytest.approx(expected.values)
    assert naive.values[0, :2].tolist() == [0, 1]


def test_the_missing_variance_of_a_single_unit_is_pooled_and_flagged():
    y, n = [1.0, 5, 2, 9], [1, 3, 5, 2]
    result = fh(AreaSample(y, [np.nan, 1, 2, 3], n))
    pooled = (2 * 3 * 1 + 4 * 5 * 2 + 1 * 2 * 3) / 7
    assert result.values == pytest.approx(fh(AreaSample(y, [pooled, 1, 2, 3])).values)
    assert result.flag("pooled_variance")[0].tolist() == [True, False, False, False]


def test_the_moment_mse_stays_positive_under_very_unequal_variances():
    result = fh(AreaSample(np.linspace(0, 0.1, 20), np.r_[1e-4, np.ones(19)]), fit="moment")
    assert (result.se > 0).all()


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (AreaSample([1, 2, 3], [1, -1, 1], labels="abc"), {}, "area 'b' is negative"),
        (AreaSample([1, 2, 3], [1, np.nan, 1]), {}, "area '2' cannot be pooled"),
        (AreaSample([1, 2, 3], np.nan, 1), {}, "no area has a variance"),
        (AreaSample([1, 2, 3]), {}, "needs sampling variances"),
        (AreaSample([1, np.nan], 1), {}, "Too few degrees of freedom"),
        (AreaSample([1, np.inf, 3], 1), {}, "Area '2' has a sample but no finite"),
        (AreaSample([1, 2, 3], 1, auxiliary={"z": [[1, 0, 1]]}), {}, "z of area '2'"),
        (AreaSample([1, 2, 3], 1), {"sampling_variance": "naive"}, "needs counts"),
        (AreaSample([1, 2, 3], 1), {"fit": "hierarchical_bayes"}, "flat priors"),
        (AreaSample([1, 2, 3], 1), {"fit": "hierarchical_bayes", "mse": "plug_in"}, "its own"),
        (AreaSample([0] * 5 + [1], [0] * 5 + [1]), {"fit": "hierarchical_bayes"}, "improper"),
    ],
)
def test_unusable_data_are_refused_with_their_cause(sample, options, message):
    with pytest.raises(InputError, match=message):
        fh(sample, **options)


@pytest.mark.parametrize(("areas", "noise"), [(5, 1), (7, 1), (12, 1), (12, 30), (200, 5)])
def test_hierarchical_bayes_agrees_with_adaptive_quadrature(areas, noise):
    y, known, x = example(areas)
    known, full = known * noise, with_intercept(x)
    fit = fitted(AreaSample(y, known, x=x), fit="hierarchical_bayes")
    upper, least = fit.quantile(0.975)[0], fay_herriot_deviance(0, y, known, full)

    def integrand(log_s):
        s = np.exp(log_s)
        beta, covariance, _ = gls(s, y, known, full)
        g = s / (s + known)
        mean = g * y + (1 - g) * (full @ beta)
        variance = g * known + (1 - g) ** 2 * np.sum(full @ covariance * full, axis=1)
        below = stats.norm.cdf(upper, mean, np.sqrt(variance))
        density = s * np.exp((least - fay_herriot_deviance(s, y, known, full)) / 2)
        return density * np.stack([np.ones(areas), mean, variance + mean**2, below])

    sums = integrate.quad_vec(integrand, -30, 45, epsrel=1e-9)[0]
    mean, square, below = sums[1:] / sums[0]
    assert fit.mean[0] == pytest.approx(mean, rel=1e-6)
    assert fit.variance[0] == pytest.approx(square - mean**2, rel=1e-6)
    assert below == pytest.approx(0.975, abs=1e-6)
    assert fit.cdf(upper) == pytest.approx(0.975)


def test_ghoshs_constraint_and_the_draws_agree_with_a_gibbs_sampler():
    y, known, x = example()
    full, rng, chains = with_intercept(x), np.random.default_rng(2), 20_000
    hat, root = full @ np.linalg.pinv(full), np.linalg.qr(full)[0]
    theta, s = np.tile(y, (chains, 1)), np.ones((chains, 1))
    for _ in range(150):
        line = theta @ hat + np.sqrt(s) * rng.normal(size=(chains, 2)) @ root.T
        s = ((theta - line) ** 2).sum(axis=1, keepdims=True) / rng.chisquare(10, (chains, 1))
        g = s / (s + known)
        theta = g * y + (1 - g) * line + np.sqrt(g * known) * rng.normal(size=theta.shape)
    sample = AreaSample(np.tile(y, (500, 1)), known, x=x)
    fit = fitted(sample, fit="hierarchical_bayes")
    model = {"use": "fay_herriot", "fit": "hierarchical_bayes"}
    expected = 12 * estimate_with("constrained_bayes", sample, model=model)[0].var()
    for draws in theta, fit.draws(rng, 40).reshape(-1, 12):
        squares = 12 * draws.var(axis=1)
        assert abs(squares.mean() - expected) < 4 * stats.sem(squares)


def test_hierarchical_bayes_is_the_same_in_blocks_of_areas(monkeypatch):
    y, known, x = example()
    y[3], known[7] = np.nan, 0
    sample = AreaSample(y, known, x=x, auxiliary={"z": np.linspace(1, 2, 12)[None]})
    whole = fh(sample.take(slice(1)), fit="hierarchical_bayes")
    monkeypatch.setattr("simstudy.methods.fay_herriot.area_posterior._BLOCK", 1)
    blocks = fh(sample, fit="hierarchical_bayes")
    assert np.array_equal(blocks.values, whole.values)
    assert np.array_equal(blocks.interval(0.9), whole.interval(0.9))


def test_laird_louis_agrees_with_a_plain_bootstrap():
    y, known, x = example()
    full, rng, draws = with_intercept(x), np.random.default_rng(5), 2000
    leverage = np.diag(full @ np.linalg.pinv(full))

    def refit(y):
        s = max((np.linalg.lstsq(full, y)[1][0] - known @ (1 - leverage)) / 10, 0)
        return s, full @ gls(s, y, known, full)[0]

    s, line = refit(y)
    refits = [refit(line + np.sqrt(s + known) * rng.normal(size=12)) for _ in range(draws)]
    g = np.array([s / (s + known) for s, _ in refits])
    means = g * y + (1 - g) * np.array([line for _, line in refits])
    terms = g * known + (means - means.mean(axis=0)) ** 2
    result = fh(AreaSample(y, known, x=x), fit="prasad_rao", mse="laird_louis", draws=draws)
    assert (abs(result.se[0] ** 2 - terms.mean(axis=0)) < 4 * 2**0.5 * stats.sem(terms)).all()


def test_the_prior_is_the_average_of_the_areas_priors():
    y, known, x = example()
    z, probabilities = np.linspace(0.5, 2, 12), np.array([0.9, 0.001, 0.3, 0.5])
    fit = fitted(AreaSample(y, known, x=x, auxiliary={"z": z[None]}))
    s, intercept, slope = (value[0] for value in fit.parameters.values())
    quantiles = fit.prior_quantile(probabilities)[0, :, None]
    below = stats.norm.cdf(quantiles, intercept + slope * x[:, 0], z * np.sqrt(s))
    assert below.mean(axis=1) == pytest.approx(probabilities, abs=1e-5)


@pytest.mark.parametrize("fit", FITS)
def test_a_hundred_thousand_areas_recover_the_variance(fit):
    y, known, x = example(100_000)
    result = fitted(AreaSample(y, known, x=x), fit=fit)
    assert abs(result.parameters["between_variance"][0] - 1) < 4 * 2.2 * np.sqrt(2 / len(y))
    assert np.isfinite(result.estimate().se).all()
    assert (np.diff(result.prior_quantile(np.arange(1, len(y)) / len(y))) > 0).all()
