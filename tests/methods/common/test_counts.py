"""What all three models for counts must do."""

import io
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import AreaSample, Fit, InputError
from simstudy.methods.beta_binomial import beta_binomial, hierarchical_bayes
from simstudy.methods.logit_normal import logit_normal
from tests.helpers import estimate_with
from tests.reference import counts as plain

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BY_LIKELIHOOD = beta_binomial, logit_normal
every_model = pytest.mark.parametrize("model", [*BY_LIKELIHOOD, hierarchical_bayes])

BILLION = 10**9
# y, n, and the flags of a maximum-likelihood fit
HARD = {
    "zero variance": ([3, 3, 4, 3], [10, 10, 10, 10], {"boundary"}),
    "all zero": ([0, 0, 0], [10, 1, BILLION], {"boundary"}),
    "all n": ([10, 1, BILLION], [10, 1, BILLION], {"boundary"}),
    "one area": ([3], [10], {"boundary"}),
    "n of 0 and 1": ([0, 1, 0, 2, 19], [0, 1, 1, 20, 20], set()),
    "single trials": ([0, 1, 1, 0, 1], [1, 1, 1, 0, 1], {"boundary", "single_trials"}),
    "all or none": ([0, 5, 0, 5], [5, 5, 5, 5], {"all_or_none", "not_converged"}),
    "millions": ([1_200_000, 2_900_000, 700_000], [5_000_000, 8_000_000, 3_000_000], set()),
    "rare in billions": ([1, 0, 2, 1], [BILLION] * 4, {"boundary"}),
    "billions beside ones": ([3 * 10**8, 1, 0, 900_000], [BILLION, 1, 2, 10**6], set()),
}


def flags_of(estimate):
    flags = estimate.flags | {"boundary": estimate.boundary, "not_converged": ~estimate.converged}
    return {name for name, where in flags.items() if where.any()}


def batch():
    rng, n = np.random.default_rng(1), np.array([0, 1, 4, 10, 10, 10, 10, 30, 30, 200, 3000])
    y = rng.binomial(n, rng.beta([[0.7], [3], [20]], [[6], [3], [5]], (3, len(n))))
    return np.vstack([y, n // 2, 0 * n]), n


@pytest.mark.parametrize("name", ["toxoplasmosis", "missouri_cancer"])
@pytest.mark.parametrize("method", ["beta_binomial", "logit_normal"])
def test_estimate_agrees_with_r(cli, data, name, method):
    expected = json.loads((data / "expected.json").read_text())[name][method]
    result = cli("estimate", data / f"{name}.csv", "--method", method)
    table = pd.read_csv(io.StringIO(result.out), keep_default_na=False)
    np.testing.assert_allclose(table["estimate"], expected["estimate"], rtol=1e-6)
    assert set(table["flags"].str.contains("boundary")) == {name == "missouri_cancer"}
    for parameter in expected.keys() & {"alpha", "beta", "sd", "loglik"}:
        printed = result.err.split(f" {parameter} = ")[1].split()[0].rstrip(",")
        assert float(printed) == pytest.approx(expected[parameter], rel=1e-6)


@every_model
@pytest.mark.parametrize("case", HARD)
def test_a_hard_case_gives_finite_results_and_the_right_flags(model, case):
    y, n, flags = HARD[case]
    fit = model(AreaSample(y=[y], n=n))
    estimate, rng = fit.estimate(), np.random.default_rng(0)
    lower, upper = estimate.interval(0.95)
    rates = [fit.mean, estimate.se, lower, upper - lower, fit.draw(rng), fit.draws(rng, 3)]
    rates += [fit.cdf(0.3), fit.prior_quantile([0.01, 0.99]), fit.pooled([0, 0.3, 1])[0]]
    assert all(((values >= 0) & (values <= 1 + 1e-12)).all() for values in rates)
    assert flags_of(estimate) == (flags if model in BY_LIKELIHOOD else set())
    if fit.estimate().boundary[0]:
        np.testing.assert_allclose(fit.mean, sum(y) / sum(n), rtol=1e-9)
        # Jeffreys's interval for the pooled rate, which reaches 0 or 1 if that rate does.
        ends = stats.beta.ppf([0.025, 0.975], sum(y) + 0.5, sum(n) - sum(y) + 0.5)
        np.testing.assert_allclose(lower, ends[0] if sum(y) else 0, rtol=1e-4)
        np.testing.assert_allclose(upper, ends[1] if sum(y) < sum(n) else 1, rtol=1e-4)
    elif model is hierarchical_bayes:
        assert (fit.variance > 0).all()


@pytest.mark.parametrize("rule", ["simultaneous", "constrained_bayes", "triple_goal"])
@every_model
def test_every_rule_is_finite_in_every_hard_case(model, rule):
    for y, n, _ in HARD.values():
        estimate = estimate_with(rule, AreaSample(y=[y], n=n), model=model.__name__)
        assert np.isfinite([estimate.values, estimate.se]).all()


@every_model
def test_huge_samples_keep_their_direct_estimates_and_errors(model):
    y, n, _ = HARD["millions"]
    sample = AreaSample(y=[y], n=n)
    estimate = model(sample).estimate()
    np.testing.assert_allclose(estimate.values, sample.direct, rtol=1e-5)
    np.testing.assert_allclose(estimate.se, sample.se, rtol=1e-4)


@every_model
def test_100_000_areas_give_back_the_prior_in_little_memory(model):
    rng, n = np.random.default_rng(2), plain.zhang_sizes(100_000)
    truth = rng.beta(69.41, 26.84, len(n))
    sample, grid = AreaSample(y=[rng.binomial(n, truth)], n=n), np.linspace(0.5, 0.9, 9)
    model(AreaSample(y=[[1, 9]], n=10)).pooled(grid)  # Compiling takes memory too.
    tracemalloc.start()
    fit = model(sample)
    average = fit.pooled(grid)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    lower, upper = fit.estimate().interval(0.9)
    assert flags_of(fit.estimate()) == set()
    assert peak < 500 * len(n)
    assert ((lower < truth) & (truth < upper)).mean() == pytest.approx(0.9, abs=0.01)
    np.testing.assert_allclose(average[0], stats.beta.cdf(grid, 69.41, 26.84), atol=0.01)


@every_model
def test_a_replicate_depends_on_neither_its_batch_nor_the_order_of_areas(model):
    y, n = batch()
    together = model(AreaSample(y=y, n=n))
    for r, row in enumerate(y):
        alone = model(AreaSample(y=[row], n=n))
        assert np.array_equal(alone.mean[0], together.mean[r])
        assert np.array_equal(alone.quantile(0.1)[0], together.quantile(0.1)[r])
    backward = model(AreaSample(y=y[:, ::-1], n=n[::-1]))
    np.testing.assert_allclose(backward.mean[:, ::-1], together.mean, rtol=1e-8)


@every_model
def test_no_bit_depends_on_where_the_arrays_lie_in_memory(model):
    rng, clutter = np.random.default_rng(4), []
    for areas in 3, 9, 17, 40:
        n, results = rng.integers(1, 90, areas), set()
        y = rng.binomial(n, rng.beta(3, 6, (1, areas)))
        for _ in range(15):
            # Kernels allocate from the same heap, so their arrays fall into ever new gaps.
            clutter = [*clutter[::2], *(bytearray(size) for size in rng.integers(50, 3000, 40))]
            fit = model(AreaSample(y=y, n=n))
            values = fit.mean, fit.spread, fit.quantile(0.1), *fit.pooled(np.linspace(0, 1, 9))
            results.add(b"".join(array.tobytes() for array in values))
        assert len(results) == 1


@every_model
def test_swapping_successes_and_failures_mirrors_the_fit(model):
    y, n = batch()
    fit, mirrored = model(AreaSample(y=y, n=n)), model(AreaSample(y=n - y, n=n))
    np.testing.assert_allclose(1 - mirrored.mean, fit.mean, atol=1e-8)
    np.testing.assert_allclose(1 - mirrored.quantile(0.95), fit.quantile(0.05), atol=1e-6)


@every_model
def test_an_unsampled_area_gets_the_prior_and_moves_no_other(model):
    y, n = batch()
    fit = model(AreaSample(y=np.where(n > 0, y, np.nan), n=n))
    np.testing.assert_allclose(fit.mean[:, 1:], model(AreaSample(y=y[:, 1:], n=n[1:])).mean, 1e-8)
    np.testing.assert_allclose(fit.quantile(0.8)[:, :1], fit.prior_quantile([0.8]), rtol=1e-4)


@every_model
def test_the_pooled_grid_is_within_1e_4_of_the_average_of_the_posteriors(model):
    y, n = batch()
    fit, grid = model(AreaSample(y=y, n=n)), np.linspace(-0.1, 1.1, 64)
    (average, ranks), (slow_average, slow_ranks) = fit.pooled(grid), Fit.pooled(fit, grid)
    np.testing.assert_allclose(average, slow_average, atol=1e-4)
    np.testing.assert_allclose(ranks.mean(axis=1), (len(n) + 1) / 2)
    if model in BY_LIKELIHOOD:  # Else the areas are not independent.
        np.testing.assert_allclose(ranks, slow_ranks, atol=1e-4 * len(n))


@every_model
def test_areas_with_the_same_counts_tie_exactly(model):
    fit = model(AreaSample(y=[[2, 9, 2, 5, 0, 2]], n=10))
    for values in fit.mean, fit.pooled(np.linspace(0, 1, 30))[1]:
        assert values[0, 0] == values[0, 2] == values[0, 5]


@every_model
def test_draws_follow_the_distribution_functions(model):
    y, n = batch()
    fit = model(AreaSample(y=y[:2], n=n))
    assert (fit.variance > 0).all()
    draws = fit.draws(np.random.default_rng(3), 4000)
    for p in 0.05, 0.5, 0.9:
        share = (draws <= fit.quantile(p)).mean(axis=0)
        assert np.abs(share - p).max() < 4 * np.sqrt(p * (1 - p) / len(draws))


@every_model
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"direct": [[0.1, 0.2]], "se": 0.1}, "needs counts.*fay_herriot"),
        ({"y": [[1, 12]], "n": 10}, "between 0 and .* area '?south"),
        ({"y": [[-1, 2]], "n": 10}, "between 0 and .* area '?north"),
        ({"y": [[1, 2]], "n": [10, np.inf]}, "n is above .* area '?south"),
        ({"y": [[1, 2]], "n": [1e300, 10]}, "n is above .* area '?north"),
        ({"y": [[1.5, 2]], "n": 10}, "whole numbers.*north"),
        ({"y": [[0, 0]], "n": 0}, "No area has a sample"),
    ],
)
def test_unusable_data_are_refused_with_the_cause(model, given, message):
    with pytest.raises(InputError, match=message):
        model(AreaSample(**given, labels=("north", "south")))
