"""The location-scale model, against a plain sampler and its own prior."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import simstudy
from simstudy import AreaSample, InputError
from simstudy.core.errors import SimstudyWarning
from simstudy.methods.location_scale import location_scale
from simstudy.methods.location_scale.blending import blended_variances
from simstudy.methods.location_scale.observations import are_rates
from simstudy.numerics import importance
from tests.helpers import estimate_with, scenario
from tests.reference import location_scale as plain

pytestmark = pytest.mark.filterwarnings("ignore:There is no `size`")
SIZE = np.geomspace(20, 20_000, 20).round().astype(int)
N = np.maximum(SIZE // 40, 4)
Z = plain.standardised(SIZE)


def counts(seed, logit=-1.0):
    rng = np.random.default_rng(seed)
    return rng.binomial(N, special.expit(logit + 0.4 * Z + 0.5 * rng.exponential(1, 20)))


def estimates(seed):
    rng, se = np.random.default_rng(seed), 5 / np.sqrt(N)
    return rng.normal(50 + Z + rng.exponential(2, 20), se), se


def pair(case, rng):
    y, (direct, se), x = counts(1), estimates(2), np.cos(np.arange(20.0))
    finite = {"size": SIZE, "fraction": N / SIZE}
    if case == "estimates":
        sample = AreaSample(direct, se**2, N, known_errors=True, **finite)
        return sample, plain.values(rng, direct, se, SIZE, N * se**2 / (SIZE - N))
    if case == "finite counts":
        return AreaSample(y=y, n=N, **finite), plain.rates(rng, y, N, SIZE, finite=True)
    if case == "a covariate":
        return AreaSample(y=y, n=N, size=SIZE, x=x[None, :, None]), plain.rates(
            rng, y, N, SIZE, x=x
        )
    y = counts(3, -5.5) if case == "rare counts" else 0 * y
    return AreaSample(y=y, n=N, size=SIZE), plain.rates(rng, y, N, SIZE)


@pytest.mark.parametrize(
    "case", ["estimates", "finite counts", "a covariate", "rare counts", "no case at all"]
)
def test_the_posterior_is_that_of_a_long_plain_run(case):
    rng = np.random.default_rng(4)
    sample, expected = pair(case, rng)
    fit, sd = location_scale(sample, draws=4000), expected.std(axis=0)
    # Each side's parameters are worth at least 2,500 draws. Four errors of a difference:
    error = 4 * np.sqrt(2 / 2500)
    assert (abs(fit.mean[0] - expected.mean(axis=0)) < error * sd).all()
    drawn, tails = fit.draws(rng, 20_000)[:, 0], np.sqrt(0.025 * 0.975)
    for p in 0.025, 0.975:
        # The grouped mixture may add half a point. A finite area's ends are among its few values.
        end, slack = fit.quantile(p)[0], error * tails / 2 + 0.005
        assert ((expected < end - 1e-12).mean(axis=0) < p + slack).all()
        # With a handful of cases in all, a lower end that is next to zero errs towards it.
        if (case, p) != ("rare counts", 0.025):
            assert ((expected <= end + 1e-12).mean(axis=0) > p - slack).all()
        below = np.mean(np.ptp(expected, axis=1) <= np.quantile(np.ptp(drawn, axis=1), p))
        assert below == pytest.approx(p, abs=error * tails)
    if case != "no case at all":  # There a variance rests on a few far draws.
        assert_allclose(np.sqrt(fit.variance[0]), sd, rtol=error)
        centred = expected - expected.mean(axis=1, keepdims=True)
        assert fit.spread[0] == pytest.approx(centred.var(axis=0).sum(), rel=error)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_intervals_cover_at_their_level_on_data_from_the_prior(level):
    rng, surveys = np.random.default_rng(5), 1500
    parts = plain.shapes(*plain.components(plain.from_prior(rng, surveys), Z))
    truth = rng.beta(*plain.picked(rng, plain.WEIGHTS, *parts))
    y = rng.binomial(N, truth)
    if level == 0.5:
        # Rates that round to 0 or 1 tie with both ends. Choosing by the data keeps the level.
        kept = ((y > 0) & (y < N)).mean(axis=1) > 0.8
        y, truth, surveys = y[kept], truth[kept], kept.sum()
    fit = location_scale(AreaSample(y=y, n=N, size=SIZE))
    lower, upper = fit.estimate().interval(level)
    covered = ((lower <= truth) & (truth <= upper)).mean(axis=1)
    assert covered.mean() == pytest.approx(level, abs=3 * covered.std() / surveys**0.5)
    sds = np.quantile(
        fit.draws(rng, 200).std(axis=2),
        [(1 - level) / 2, (1 + level) / 2],
        axis=0,
        method="weibull",
    )
    inside = (sds[0] <= truth.std(axis=1)) & (truth.std(axis=1) <= sds[1])
    assert inside.mean() == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / surveys))


@pytest.mark.parametrize(
    ("population", "design", "usual"),
    [
        (
            {"use": "logit_normal", "mean": 0.3, "rho": 0.03},
            {"use": "binomial", "n": {"rule": "lognormal", "mean": 30, "sd": 1}},
            "hierarchical_bayes",
        ),
        (
            {"use": "logit_normal", "mean": 0.3, "rho": 0.003},
            {"use": "binomial", "n": {"rule": "lognormal", "mean": 50, "sd": 0.8}},
            "hierarchical_bayes",
        ),
        (
            {"use": "normal", "mean": 0, "sd": 1},
            {"use": "normal", "n": list(range(2, 52)), "se": list(5 / np.arange(2, 52) ** 0.5)},
            {"use": "fay_herriot", "fit": "hierarchical_bayes"},
        ),
    ],
)
def test_it_costs_under_5_per_cent_where_size_says_nothing(population, design, usual):
    parts = {"superpopulation": population | {"areas": 50}, "design": design, "samples": 1}
    keys = {"estimators": ["location_scale", usual], "populations": 300}
    own, other = simstudy.run(scenario(**parts, **keys), jobs=1)["rmse"].values
    assert 0.95 < own / other < 1.05


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-40), (-1e6, 2.54), (0, -1e40)])
def test_the_unit_and_the_origin_change_nothing(origin, unit):
    direct, se = estimates(6)
    one, other = (
        location_scale(AreaSample(a + b * direct, (b * se) ** 2, N, size=SIZE), draws=4000)
        for a, b in [(0, 1), (origin, unit)]
    )
    # A mirror image takes other points of the integral.
    error = 1e-6 if unit > 0 else 4 * np.sqrt(2 / 4000)
    assert (abs((other.mean - origin) / unit - one.mean) < error * np.sqrt(one.variance)).all()


def test_a_replicate_does_not_depend_on_its_batch_even_where_only_some_are_rates():
    rate = counts(7) / N
    direct, se = estimates(8)
    rows = np.array([[direct, se], [100 * rate, 100 * np.sqrt(rate * (1 - rate) / (N - 1))]] * 2)
    batch = AreaSample(rows[:, 0], rows[:, 1] ** 2, N)
    assert are_rates(batch).tolist() == [False, True] * 2
    together = location_scale(batch)
    for k in range(4):
        alone = location_scale(batch.take(slice(k, k + 1)))
        assert_allclose(together.mean[k], alone.mean[0])
        assert_allclose(together.quantile(0.9)[k], alone.quantile(0.9)[0])
        assert_allclose(together.cdf(together.mean)[k], alone.cdf(alone.mean)[0])
    as_counts = location_scale(AreaSample(y=counts(7), n=N))
    assert_allclose(together.mean[1], 100 * as_counts.mean[0], rtol=0.02)


def test_events_are_counts_among_very_many_trials():
    y, exposure = counts(9, -4), N / 7
    events = location_scale(AreaSample(y=y, exposure=exposure), draws=4000)
    rare = location_scale(AreaSample(y=y, n=100_000 * N), draws=4000)
    intercept = rare.parameters["intercept"] + np.log(700_000)
    assert events.parameters["intercept"] == pytest.approx(intercept, abs=0.05)
    assert (abs(events.mean - 700_000 * rare.mean) < 0.1 * np.sqrt(events.variance)).all()


def test_it_finds_the_slopes_of_many_areas():
    rng = np.random.default_rng(10)
    size, x = rng.lognormal(8, 1, 3000), rng.normal(5, 2, (3000, 8))
    logs = np.log(size) - np.log(size).mean()
    truth = 20 + 3 * x[:, 0] - 2 * logs + 4 * np.exp(-0.3 * logs) * rng.standard_normal(3000)
    sample = AreaSample(rng.normal(truth, 3), 9, size=size, x=x[None], known_errors=True)
    fit = location_scale(sample, draws=500)
    assert fit.converged.all()
    wanted = {"intercept": 20, "slope[x1]": 3, "size_slope": -2, "sd": 4, "size_spread": -0.3}
    for name, value in (wanted | {"upper_tail": 1}).items():
        assert fit.parameters[name] == pytest.approx(value, abs=4 * fit.parameters[f"{name}_se"][0])
        assert fit.parameters[f"{name}_se"] < 0.3 * abs(value)


def test_areas_counted_in_full_keep_their_values_and_the_others_their_doubt():
    size, (direct, se), y = np.where(np.arange(20) < 5, N, SIZE), estimates(11), counts(12)
    finite = {"n": N, "size": size, "fraction": N / size}
    for sample in AreaSample(y=y, **finite), AreaSample(direct, se**2 * (size > N), **finite):
        for use in "location_scale", "order_statistics":
            options = {"model": "location_scale"} if use == "order_statistics" else {}
            found = estimate_with(use, sample, **options)
            lower, upper = found.interval(0.95)
            for values in found.values, lower, upper:
                assert (values[0, :5] == sample.direct[0, :5]).all()
            assert (upper > lower)[0, 5:].all()


def test_without_a_case_no_interval_is_shorter_than_the_exact_one_of_the_whole():
    upper = estimate_with("location_scale", AreaSample(y=[0] * 8, n=25)).interval(0.95)[1]
    assert (upper > 1 - 0.025 ** (1 / 200)).all()


@pytest.mark.parametrize("n", [None, 20])
def test_errors_of_zero_that_agree_are_refused_and_not_believed(n):
    with pytest.raises(InputError, match="Give counts as y and n"):
        location_scale(AreaSample(np.zeros(5), 0.0, n))


def test_equal_sizes_give_all_areas_one_prior():
    y = np.array([3, 9, 4, 4, 12])
    equal = estimate_with("location_scale", AreaSample(y=y, n=20, size=500))
    assert_allclose(equal.values, estimate_with("location_scale", AreaSample(y=y, n=20), by="none"))
    assert equal.values[0, 2] == equal.values[0, 3] and equal.parameters["size_slope"] == 0


def test_it_says_when_n_stands_for_size():
    table = pd.DataFrame({"area": range(20), "n": N, "y": counts(13)})
    with pytest.warns(SimstudyWarning, match="takes the sample size n"):
        taken = simstudy.estimate(table, "location_scale")
    assert_allclose(taken["estimate"], simstudy.estimate(table, "location_scale:by=n")["estimate"])
    with pytest.raises(InputError, match="needs `size`"):
        simstudy.estimate(table, "location_scale:by=size")


def test_a_sampler_that_has_not_mixed_says_so(monkeypatch):
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(importance, "_mode", lambda _, start, sd: (start, np.eye(6)[None] * 30))
    table = pd.DataFrame({"area": range(20), "n": N, "y": counts(13), "size": SIZE})
    with pytest.warns(SimstudyWarning, match="did not converge"):
        assert simstudy.estimate(table, "location_scale")["flags"].str.contains("not_conv").all()
    assert "has not mixed" in " ".join(simstudy.advise(table, study=False).warnings)


def test_a_variance_from_few_units_is_pooled_and_one_from_many_is_kept():
    n = np.array([2, 3000, *[40] * 30])
    unit_variance = np.array([1e-4, 2, *[1] * 30])
    found = n * blended_variances(AreaSample(np.zeros(32), unit_variance / n, n))[0]
    assert found[0] > 1 and found[1] == pytest.approx(2, rel=0.01)
    # Variances that differ a millionfold are not the same for all areas.
    unit_variance = np.geomspace(1e-3, 1e3, 32)
    found = 40 * blended_variances(AreaSample(np.zeros(32), unit_variance / 40, 40))[0]
    assert_allclose(found, unit_variance, rtol=0.2)
    assert_allclose(blended_variances(AreaSample(np.zeros(32), 7 / n, n))[0], 7 / n)


def test_an_estimate_that_one_far_unit_has_made_is_not_believed():
    rng, n = np.random.default_rng(14), np.array([2, *[40] * 30])
    direct, se = rng.normal(0, 0.3, 31), np.sqrt(rng.chisquare(n - 1) / (n - 1) / n)
    direct[0] = se[0] = 15  # The mean and the error of the units 0 and 30.
    assert location_scale(AreaSample(direct, se**2, n), by="none").mean[0, 0] < 2
