import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import simstudy
from simstudy import AreaSample, Fit, InputError
from simstudy.core.parts import registry
from simstudy.core.parts.apply import fit_model
from simstudy.core.parts.options import bind
from simstudy.core.streams import stream
from simstudy.methods.ensemble_rules import pooled_posterior
from simstudy.methods.ensemble_rules.pooled_posterior import pooled_quantiles_and_ranks
from tests.helpers import estimate_with
from tests.reference import ensemble_rules as plain

RULES = ["simultaneous", "constrained_bayes", "triple_goal"]
MODELS = ["beta_binomial", "logit_normal", "hierarchical_bayes", "fay_herriot", "known_beta"]
SKEWED = np.maximum(1, np.round(25 * np.exp(1.3 * special.ndtri((np.arange(40) + 0.5) / 40))))


def known_beta(sample, a: float = 3.0, b: float = 7.0):
    """A user's model, with a prior that is given."""
    posterior = stats.beta(a + sample.y, b + sample.n - sample.y)
    return Fit(
        posterior.mean(),
        posterior.var(),
        cdf=posterior.cdf,
        quantile=posterior.ppf,
        draw=lambda rng: rng.beta(*posterior.args),
        prior_quantile=stats.beta(a, b).ppf,
    )


def moments_only(sample):
    """The least that a user's model can be. It has no estimate for an unsampled area."""
    return Fit(sample.direct, sample.variance)


@pytest.fixture(autouse=True)
def users_models():
    simstudy.model(known_beta)
    simstudy.model(moments_only)
    yield
    del registry._parts["model", "known_beta"], registry._parts["model", "moments_only"]


def counts(n=SKEWED, a=3.0, b=7.0, replicates=1, seed=0):
    rng, n = np.random.default_rng(seed), np.asarray(n).astype(int)
    return AreaSample(y=rng.binomial(n, rng.beta(a, b, (replicates, len(n)))), n=n)


def posteriors(sample, a=3.0, b=7.0):
    return stats.beta(a + sample.y[0], b + sample.n[0] - sample.y[0])


def posterior_draws(sample, count=40_000):
    return posteriors(sample).rvs((count, sample.areas), random_state=np.random.default_rng(9))


def fit_of(posterior):
    mean, variance = posterior.mean()[None], posterior.var()[None]
    return Fit(mean, variance, cdf=posterior.cdf, quantile=posterior.ppf)


@pytest.mark.parametrize(("positions", "shift"), [("blom", 3 / 8), ("paper", 0)])
def test_simultaneous_gives_the_priors_quantiles_in_the_order_of_the_means(positions, shift):
    sample = counts()
    values = estimate_with("simultaneous", sample, model="known_beta", positions=positions)[0]
    expected = stats.beta(3, 7).ppf((np.arange(1, 41) - shift) / (41 - 2 * shift))
    assert np.sort(values) == pytest.approx(expected)
    assert (np.diff(posteriors(sample).mean()[np.argsort(values)]) >= 0).all()


def test_exact_positions_are_the_means_of_sorted_draws_from_the_prior():
    draws = np.sort(np.random.default_rng(1).beta(0.5, 7, (40_000, 40)))
    model = {"use": "known_beta", "a": 0.5}
    values = estimate_with("simultaneous", counts(), model=model, positions="exact").sorted[0]
    assert (np.abs(values - draws.mean(axis=0)) < 4 * stats.sem(draws)).all()


def test_bootstrap_intervals_match_stored_draws():
    sample, repeats = counts(), 4000
    options = {"model": "known_beta", "intervals": "bootstrap", "repeats": repeats}
    estimate = estimate_with("simultaneous", sample, **options)
    replaced = plain.replaced_by_targets(posterior_draws(sample), estimate.sorted[0])
    for p in 0.05, 0.5, 0.95:
        error = 4 * np.sqrt(p * (1 - p) * (1 / repeats + 1 / len(replaced)))
        assert ((replaced <= estimate.quantile(p)).mean(axis=0) > p - error).all()
        assert ((replaced < estimate.quantile(p)).mean(axis=0) < p + error).all()


def test_the_bootstrap_draws_nothing_until_asked_and_the_same_in_any_order(monkeypatch):
    options = {"model": "known_beta", "intervals": "bootstrap", "repeats": 50}
    with monkeypatch.context() as patch:
        patch.delattr(Fit, "draws")
        one, other = (estimate_with("simultaneous", counts(), **options) for _ in range(2))
        assert np.isfinite(one.se).all()
    upper, lower = one.quantile(0.9), one.quantile(0.1)
    assert np.array_equal(other.interval(0.8), (lower, upper))


def test_constrained_bayes_has_the_mean_and_spread_of_posterior_draws():
    sample = counts()
    draws, values = posterior_draws(sample), estimate_with(RULES[1], sample, model="known_beta")[0]
    for statistic in np.mean, np.var:
        drawn = statistic(draws, axis=1)
        assert statistic(values) == pytest.approx(drawn.mean(), abs=4 * stats.sem(drawn))
    assert np.corrcoef(values, posteriors(sample).mean())[0, 1] == pytest.approx(1)


def test_constrained_bayes_can_be_kept_to_proportions():
    sample, model = AreaSample(y=[1] + [0] * 9, n=[1] * 9 + [900]), {"use": "known_beta", "b": 2}
    free = estimate_with("constrained_bayes", sample, model=model).values
    assert free.min() < 0 or free.max() > 1
    assert np.array_equal(estimate_with(RULES[1], sample, model=model, clip=True), free.clip(0, 1))
    with pytest.raises(InputError, match="not counts"):
        estimate_with(RULES[1], AreaSample(free, se=0.1), model="moments_only", clip=True)


def test_equal_means_are_not_stretched_into_noise():
    sample = AreaSample(np.full(7, 0.1), se=0.2)
    estimate = estimate_with("constrained_bayes", sample, model="moments_only")
    assert estimate.values == pytest.approx(0.1)
    assert estimate.flag("unstretched").all()


def test_triple_goal_matches_posterior_draws():
    sample = counts()
    draws = posterior_draws(sample)
    quantiles, ranks = plain.triple_goal_from_draws(draws)
    values = estimate_with("triple_goal", sample, model="known_beta")[0]
    # Four errors: an area's rank has sd below A / sqrt(12), and its draws' sd is below 0.15.
    assert np.sort(values) == pytest.approx(quantiles, abs=4 * 0.15 / np.sqrt(len(draws)))
    assert np.diff(ranks[np.argsort(values)]).min() > -4 * 40 / np.sqrt(6 * len(draws))


@pytest.mark.parametrize(
    ("a", "b", "n"),
    [
        pytest.param(69, 27, SKEWED, id="wide"),
        pytest.param(0.05, 10, SKEWED, id="rare events"),
        pytest.param(0.1, 0.1, SKEWED, id="U-shaped"),
        pytest.param(3, 4, [1] * 40, id="two posteriors"),
        pytest.param(3, 4, [2000] * 40, id="as wide as a cell"),
        pytest.param(3, 4, [10**9] * 40, id="very narrow"),
        pytest.param(3, 4, [3, 10**7] * 20, id="narrow among wide"),
        pytest.param(0.1, 10, np.logspace(0, 9, 40), id="rare, of every width"),
    ],
)
def test_the_triple_goal_grid_has_a_small_error(a, b, n):
    posterior = posteriors(counts(n, a, b), float(a), float(b))
    quantiles, ranks = (found[0] for found in pooled_quantiles_and_ranks(fit_of(posterior)))
    exact, exact_ranks = plain.pooled_quantiles(posterior, 40), plain.expected_ranks(posterior)
    error = np.abs(quantiles - exact)
    assert error.max() < 0.01 * exact.std()
    # Between narrow posteriors G is nearly level, and a tiny error in G is a larger one in x.
    in_ranks = np.abs(posterior.cdf(quantiles[:, None]).sum(axis=1) - np.arange(40) - 0.5)
    assert ((error < 0.05 * posterior.std()[np.argsort(exact_ranks)]) | (in_ranks < 0.02)).all()
    assert ranks == pytest.approx(exact_ranks, abs=0.1)
    assert 0 <= quantiles.min() <= quantiles.max() <= 1


def test_the_coarse_outlines_of_very_many_areas_have_a_small_error(monkeypatch):
    monkeypatch.setattr(pooled_posterior, "_MOST_KNOTS", 0)
    rng, areas = np.random.default_rng(7), 1000
    posterior = stats.norm(rng.gamma(3, size=areas), 10 ** rng.uniform(-3, 0, areas))
    quantiles, ranks = (found[0] for found in pooled_quantiles_and_ranks(fit_of(posterior)))
    mean, variance = posterior.mean(), posterior.var()
    beaten = special.ndtr((mean[:, None] - mean) / np.sqrt(variance[:, None] + variance))
    assert ranks == pytest.approx(0.5 + beaten.sum(axis=1), abs=0.002 * areas)
    reached = posterior.cdf(quantiles[:, None]).mean(axis=1)
    assert reached == pytest.approx((np.arange(areas) + 0.5) / areas, abs=0.001)


def test_triple_goal_leaves_point_masses_where_they_are():
    direct = np.random.default_rng(2).standard_cauchy((2, 3000)).round(3)
    estimate = estimate_with("triple_goal", AreaSample(direct, se=0.0), model="moments_only")
    assert np.array_equal(estimate, direct)


@pytest.mark.parametrize("y", [[0, 10] * 6, [0] * 9 + [10] * 3])
def test_triple_goal_leaves_posteriors_that_sit_on_zero_and_one_there(y):
    estimate = estimate_with("triple_goal", AreaSample(y=y, n=10))
    assert estimate[0] == pytest.approx(np.divide(y, 10), abs=1e-9)
    assert estimate.flag("all_or_none").all()


def test_triple_goal_is_right_with_point_masses_among_wide_posteriors():
    direct, se = np.random.default_rng(3).normal(size=40), np.tile([0.0, 0.7], 20)
    values = estimate_with("triple_goal", AreaSample(direct, se=se), model="moments_only")
    exact = plain.pooled_quantiles(stats.norm(direct, se + 1e-12), 40)
    assert values.sorted[0] == pytest.approx(exact, abs=0.003 * exact.std())


@pytest.mark.parametrize("rule", RULES)
def test_errors_are_about_the_rules_own_value_and_intervals_are_the_posteriors(rule):
    sample = counts()
    estimate = estimate_with(rule, sample, model="known_beta")
    squares = np.square(posterior_draws(sample) - estimate.values)
    assert (np.abs(estimate.se[0] ** 2 - squares.mean(axis=0)) < 4 * stats.sem(squares)).all()
    assert estimate.quantile(0.05)[0] == pytest.approx(posteriors(sample).ppf(0.05))


@pytest.mark.parametrize("rule", ["simultaneous", "triple_goal"])
def test_tied_areas_are_flagged_and_get_distinct_values_from_the_seed(rule):
    sample = AreaSample(y=[0, 0, 0, 0, 0, 2, 5, 5, 9], n=10)
    first, again, other = (estimate_with(rule, sample, seed) for seed in (1, 1, 2))
    assert first.flag("tied")[0].tolist() == [True] * 5 + [False, True, True, False]
    assert len(set(first[0])) == 9
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.array_equal(first.sorted, other.sorted)


def test_ties_in_a_users_table_do_not_depend_on_the_order_of_its_rows():
    data = pd.DataFrame({"area": list("abcdefghi"), "n": 10, "y": [0, 0, 0, 0, 0, 2, 5, 5, 9]})
    first, second = (
        simstudy.estimate(rows, "simultaneous:intervals=bootstrap").set_index("area").sort_index()
        for rows in (data, data[::-1])
    )
    pd.testing.assert_frame_equal(first, second)
    assert first["flags"].str.contains("tied").sum() == 7


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_undoes_the_shrinkage_of_every_model(rule, model):
    sample = counts([0, 1, *[12] * 58], replicates=6)
    means, estimate = estimate_with(model, sample), estimate_with(rule, sample, model=model)
    assert (estimate.dispersion > 1.15 * means.dispersion).all()
    assert np.isfinite([estimate.values, estimate.se, *estimate.interval(0.9)]).all()
    assert estimate.parameters.keys() == means.parameters.keys()
    assert np.array_equal(estimate.converged, means.converged)
    alone = estimate_with(rule, sample.take(slice(3, 4)), model=model)
    assert alone.sorted[0] == pytest.approx(estimate.sorted[3], rel=1e-9)


@pytest.mark.parametrize("model", MODELS[:-1])
def test_triple_goal_matches_each_models_own_draws(model):
    sample = counts()
    fit = fit_model(bind("model", model), sample, stream)
    draws = fit.draws(np.random.default_rng(4), 20_000)[:, 0]
    values = estimate_with("triple_goal", sample, model=model).sorted[0]
    below = (draws[..., None] <= values).mean(axis=1)
    error = np.abs(below.mean(axis=0) - (np.arange(40) + 0.5) / 40)
    assert (error < 4.5 * stats.sem(below)).all()


@pytest.mark.parametrize("model", MODELS[:-1])
def test_the_other_rules_match_each_models_own_draws(model):
    sample, repeats = counts(), 2000
    draws = fit_model(bind("model", model), sample, stream).draws(stream("draws"), 10_000)[:, 0]
    spreads, stretched = draws.var(axis=1), estimate_with(RULES[1], sample, model=model)[0]
    assert stretched.var() == pytest.approx(spreads.mean(), abs=4 * stats.sem(spreads))
    estimate = estimate_with(RULES[0], sample, model=model, intervals="bootstrap", repeats=repeats)
    replaced = plain.replaced_by_targets(draws, estimate.sorted[0])
    for p in 0.05, 0.95:
        error = 4 * np.sqrt(p * (1 - p) * (1 / repeats + 1 / len(draws)))
        assert ((replaced <= estimate.quantile(p)).mean(axis=0) > p - error).all()
        assert ((replaced < estimate.quantile(p)).mean(axis=0) < p + error).all()


@pytest.mark.parametrize("model", MODELS[:-1])
@pytest.mark.parametrize("rule", RULES)
def test_hard_counts_give_finite_estimates_and_intervals(rule, model):
    for y, n in (
        ([0] * 8, 10),
        ([10] * 8, 10),
        ([0, 1] * 4, 1),
        ([0, 10] * 4, 10),
        ([1] + [0] * 49, 100),
        ([0, 1, 0, 3, 9, 0, 4], [0, 1, 1, 10, 10, 0, 20]),
        (np.arange(1, 9) * 10**8, 10**9),
    ):
        estimate = estimate_with(rule, AreaSample(y=y, n=n), model=model)
        lower, upper = estimate.interval(0.9)
        assert np.isfinite([estimate.values, estimate.se, lower, upper]).all()
        assert (lower <= upper).all()


@pytest.mark.parametrize("y", [0, 3, 10])
@pytest.mark.parametrize("rule", RULES)
def test_at_the_boundary_every_area_gets_the_pooled_rate(rule, y):
    estimate = estimate_with(rule, AreaSample(y=[y] * 12, n=10))
    assert estimate.values == pytest.approx(y / 10)
    assert estimate.boundary.all()


@pytest.mark.parametrize("rule", RULES)
def test_the_default_model_suits_the_data(rule):
    direct = AreaSample(np.random.default_rng(5).normal(size=20), se=0.5)
    for sample, model in (counts(), "beta_binomial"), (direct, "fay_herriot"):
        assert np.array_equal(estimate_with(rule, sample), estimate_with(rule, sample, model=model))


@pytest.mark.parametrize("rule", RULES)
def test_a_failed_replicate_stays_failed_and_spoils_no_other(rule):
    direct = np.random.default_rng(6).normal(size=(2, 10))
    direct[0, 3] = np.nan
    values = estimate_with(rule, AreaSample(direct, 0.3, n=5), model="moments_only").values
    assert np.isnan(values[0]).all()
    assert np.isfinite(values[1]).all()


@pytest.mark.parametrize("rule", RULES)
def test_a_model_without_a_posterior_for_an_unsampled_area_is_refused(rule):
    sample = AreaSample(y=[1, 0, 3], n=[5, 0, 5], labels=["Oslo", "Utsira", "Vik"])
    with pytest.raises(InputError, match="unsampled 'Utsira'"):
        estimate_with(rule, sample, model="moments_only")


@pytest.mark.parametrize(
    "rule", [*({"use": rule} for rule in RULES), {"use": "simultaneous", "positions": "exact"}]
)
def test_a_hundred_thousand_areas_recover_the_prior_in_little_memory(rule):
    estimate_with(sample=counts(), **rule)
    sample = counts(np.tile([5, 20, 80, 10**6], 25_000))
    tracemalloc.start()
    values = estimate_with(sample=sample, **rule).values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * sample.areas
    assert values.std() == pytest.approx(stats.beta(3, 7).std(), rel=0.01)
