"""Where sizes are known, only the unsampled part of an area is predicted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from simstudy import AreaSample, Fit, UnitSample
from simstudy.core.parts.apply import fit_model
from simstudy.core.parts.options import bind
from tests.helpers import estimate_with

COUNT_MODELS = ["beta_binomial", "logit_normal", "hierarchical_bayes"]
RULES = ["simultaneous", "constrained_bayes", "triple_goal"]
METHODS = [*COUNT_MODELS, "eb", "ceb", "st", "fay_herriot", *RULES, "shrinkage", "glmm"]


def survey(replicates=1, mean=0.3, fractions=(0.1, 0.3, 0.6, 0.95, 1), sizes=(20, 200), seed=0):
    rng = np.random.default_rng(seed)
    size = rng.integers(*sizes, 40)
    n = np.maximum(2, np.round(size * np.resize(fractions, 40))).astype(int)
    count = rng.binomial(size, rng.beta(30 * mean, 30 * (1 - mean), (replicates, 40)))
    y = rng.hypergeometric(count, size - count, n)
    return AreaSample(y=y, n=n, size=size, fraction=n / size), count / size


def fitted(name, sample, **options):
    return fit_model(
        bind("model", {"use": name, **options}), sample, lambda role: np.random.default_rng(0)
    )


def test_the_beta_binomial_predicts_beta_binomial_successes():
    sample, _ = survey()
    result = estimate_with("beta_binomial", sample)
    part = sample.n[0] < sample.size[0]
    y, n, size = sample.y[0, part], sample.n[0, part], sample.size[0, part]
    a, b = (result.parameters[name][0] for name in ("alpha", "beta"))
    rest = stats.betabinom(size - n, a + y, b + n - y)
    assert_allclose(result.values[0, part], (y + rest.mean()) / size)
    assert_allclose(result.se[0, part], rest.std() / size)
    for p in 0.025, 0.5, 0.975:
        assert (result.quantile(p)[0, part] == (y + rest.ppf(p)) / size).all()
    cdf = fitted("beta_binomial", sample).cdf(0.3)[0, part]
    assert_allclose(cdf, rest.cdf(np.floor(0.3 * size - y + 1e-9)), atol=1e-9)


@pytest.mark.parametrize("model", COUNT_MODELS)
@pytest.mark.parametrize("sizes", [(20, 200), (500, 20_000)])
def test_quantiles_are_those_of_binomial_draws_at_the_models_own_rates(model, sizes):
    sample, _ = survey(mean=0.1, fractions=(0.01, 0.04, 0.3), sizes=sizes)
    rng, draws = np.random.default_rng(1), 20_000
    rates = fitted(model, sample, finite=False).draws(rng, draws)[:, 0]
    true = (sample.y + rng.binomial(sample.size - sample.n, rates)) / sample.size
    fit = fitted(model, sample)
    assert (abs(fit.mean - true.mean(axis=0)) < 4.5 * true.std(axis=0) / draws**0.5).all()
    assert_allclose(np.sqrt(fit.variance[0]), true.std(axis=0), rtol=0.04)
    assert_allclose(fit.draws(rng, draws)[:, 0].std(axis=0), true.std(axis=0), rtol=0.05)
    below, above = (true < fit.quantile(0.025)), (true > fit.quantile(0.975))
    # Only the beta-binomial's shape is exact. Hierarchical Bayes has heavier tails where n is 2.
    allowed = 0.06 if model == "hierarchical_bayes" else 0.05
    assert ((below | above).mean(axis=0) < allowed + 4 * np.sqrt(0.05 / draws)).all()
    assert (true <= fit.quantile(0.025)).mean(axis=0).min() > 0.02 - 4 * np.sqrt(0.02 / draws)


@pytest.mark.parametrize("method", [*COUNT_MODELS, "eb", "shrinkage", "glmm"])
def test_an_estimate_joins_the_sample_with_the_models_parameter(method):
    sample, _ = survey(3)
    own = estimate_with(method, sample, finite=False).values
    assert_allclose(own, estimate_with(method, AreaSample(y=sample.y, n=sample.n)).values)
    expected = (sample.y + (sample.size - sample.n) * own) / sample.size
    assert_allclose(estimate_with(method, sample).values, expected)


@pytest.mark.parametrize("method", METHODS)
def test_huge_areas_and_finite_false_give_what_no_size_gives(method):
    sample, _ = survey(3)
    plain = estimate_with(method, AreaSample(y=sample.y, n=sample.n))
    huge = AreaSample(y=sample.y, n=sample.n, size=1e13, fraction=sample.n / 1e13)
    for result in estimate_with(method, huge), estimate_with(method, sample, finite=False):
        assert_allclose(result.sorted, plain.sorted, atol=1e-7)
        assert_allclose(result.interval(0.9), plain.interval(0.9), atol=1e-7)


@pytest.mark.parametrize("mean", [0.3, 0.03])
@pytest.mark.parametrize("method", METHODS[:-2])
def test_errors_are_honest_about_the_areas_own_rates(method, mean):
    sample, true = survey(200, mean)
    result = estimate_with(method, sample)
    part = sample.fraction[0] < 1
    lower, upper = result.interval(0.95)
    covered = ((lower <= true) & (true <= upper))[:, part].mean(axis=1)
    # Plug-in intervals lose two or three points, as they do in infinite areas.
    assert covered.mean() > 0.92 - 3 * stats.sem(covered)
    assert np.mean(result.se**2) / np.mean((result.values - true) ** 2) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", ["ceb", "st", *RULES])
def test_most_of_the_spread_that_finite_means_lose_is_restored(method):
    sample, true = survey(200)

    def miss(name):
        return abs(np.sqrt(estimate_with(name, sample).dispersion.mean() / true.var(1).mean()) - 1)

    # The other two take quantiles, whose spread is a few per cent short with so few areas.
    assert miss(method) < miss("eb") / (2 if method in ("simultaneous", "triple_goal") else 4)


@pytest.mark.parametrize("rule", RULES)
def test_a_replicate_does_not_depend_on_which_areas_others_counted_in_full(rule):
    sample, _ = survey(2)
    size = np.where([[True], [False]], sample.size, sample.size + 50 * (np.arange(40) < 20))
    both = AreaSample(y=sample.y, n=sample.n, size=size, fraction=sample.n / size)
    for r in 0, 1:
        alone = estimate_with(rule, both.take(slice(r, r + 1)))
        assert_allclose(estimate_with(rule, both).sorted[r], alone.sorted[0])


@pytest.mark.parametrize("model", ["beta_binomial", "fay_herriot"])
def test_triple_goal_takes_the_quantiles_of_the_areas_that_are_not_known(model):
    sample, _ = survey(fractions=(0.05, 1, 0.3, 1), sizes=(200, 900))
    fit, free = fitted(model, sample), sample.fraction[0] < 1
    grid = np.linspace(0, 1, 2001)
    average = [fit.cdf(point)[0, free].mean() for point in grid]
    expected = np.interp((np.arange(20) + 0.5) / 20, average, grid)
    values = np.sort(estimate_with("triple_goal", sample, model=model).values[0, free])
    assert_allclose(values, expected, atol=0.03 * expected.std())


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_on_a_users_model_keeps_an_area_that_it_takes_as_known(rule):
    @simstudy.model
    def halfway(sample):
        rest = 1 - sample.fraction
        return Fit(sample.direct + rest * (0.3 - sample.direct) / 2, rest * 0.002)

    sample, true = survey()
    counted = sample.fraction == 1
    assert_allclose(estimate_with(rule, sample, model="halfway").values[counted], true[counted])


def test_eb_on_units_pools_their_variances_without_the_finite_correction():
    rng, area = np.random.default_rng(2), np.repeat(np.arange(8), 5)
    value = rng.normal(rng.normal(0, 2, 8)[area], 1)
    size = np.array([5, 6, 7, 10, 20, 50, 100, 1000])
    result = estimate_with("eb", UnitSample(value=value, area=area, areas=8, size=size))
    within = value.reshape(8, 5)[1:].var(axis=1, ddof=1).mean()
    assert result.parameters["within_variance"] == pytest.approx(within)


@pytest.mark.parametrize("method", ["eb", "ceb", "st", "fay_herriot", *RULES])
def test_given_errors_get_no_second_correction(method):
    rng, n = np.random.default_rng(3), np.arange(20, 40)
    direct, se = rng.normal(-5, 2, 20), rng.uniform(0.8, 1.2, 20)
    sized = AreaSample(direct, se=se, n=n, size=50, fraction=n / 50)
    plain = AreaSample(direct, se=se, n=n)
    assert_allclose(estimate_with(method, sized).values, estimate_with(method, plain).values)
    n[0], se[0] = 50, 0
    result = estimate_with(method, AreaSample(direct, se=se, n=n, size=50, fraction=n / 50))
    assert (result.values[0, 0], result.se[0, 0]) == pytest.approx((direct[0], 0))
