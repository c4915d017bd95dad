"""Summaries over areas, against the replayed replicates, closed forms and the spread over seeds."""

import json
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from simstudy.engine.replay import replays
from tests.helpers import assert_same_bits, scenario

SUMMARIES = {
    "mean": np.mean,
    "median": np.median,
    "mean_abs": lambda x, **axis: np.mean(np.abs(x), **axis),
    "max_abs": lambda x, **axis: np.max(np.abs(x), **axis),
}
P = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]


def interval_score(e, t, fit):
    low, high = fit.interval(0.95)
    return np.mean(high - low + 40 * ((low - t) * (t < low) + (t - high) * (t > high)), axis=0)


IN_EACH_AREA = {
    "bias": lambda e, t, fit: (e - t).mean(0),
    "mse": lambda e, t, fit: ((e - t) ** 2).mean(0),
    "rmse": lambda e, t, fit: ((e - t) ** 2).mean(0) ** 0.5,
    "relative_bias": lambda e, t, fit: e.mean(0) / t.mean(0) - 1,
    "rrmse": lambda e, t, fit: ((e - t) ** 2).mean(0) ** 0.5 / t.mean(0),
    "empirical_se": lambda e, t, fit: (e - t).std(0),
    "relative_error": lambda e, t, fit: abs(e / t - 1).mean(0),
    "rank_rmse": lambda e, t, fit: (
        ((stats.rankdata(e, axis=1) - stats.rankdata(t, axis=1)) ** 2).mean(0) ** 0.5 / 12
    ),
    "coverage": lambda e, t, fit: ((fit.quantile(0.025) <= t) & (t <= fit.quantile(0.975))).mean(0),
    "interval_length": lambda e, t, fit: (fit.quantile(0.975) - fit.quantile(0.025)).mean(0),
    "interval_score": interval_score,
    "lower_error": lambda e, t, fit: (fit.quantile(0.025) - t).mean(0),
    "upper_error": lambda e, t, fit: (fit.quantile(0.975) - t).mean(0),
    "mse_bias": lambda e, t, fit: (fit.se**2).mean(0) / ((e - t) ** 2).mean(0) - 1,
    "degenerate_share": lambda e, t, fit: ((e == 0) | (e == 1)).mean(0),
    "quantile_coverage": lambda e, t, fit: np.array([(t <= fit.quantile(p)).mean(0) for p in P]).T,
}


@simstudy.superpopulation
def fixed_levels(areas: int = 2, level: float = 1.0):
    return np.full(areas, level)


@simstudy.design
def correlated_errors(population, rng, samples, correlation: float = 0.0):
    true = np.repeat(population.values, samples, axis=0)
    errors = correlation**0.5 * rng.normal(size=(len(true), 1))
    errors = errors + (1 - correlation) ** 0.5 * rng.normal(size=true.shape)
    return simstudy.AreaSample(direct=true + errors, se=1.0)


@simstudy.estimator
def tilted(direct, tilt: float = 0.0):
    return direct + tilt * np.linspace(-0.5, 1, direct.shape[1])


def entries(use, summaries=SUMMARIES):
    return [{"use": use, "over_areas": name} for name in summaries]


def normal_study(areas, correlation=0.0, **changes):
    """Fixed true values, whose direct estimates have standard normal errors."""
    study = scenario(populations=1, samples=100, estimators=["direct"], measures=entries("bias"))
    study["superpopulation"] = {"use": "fixed_levels", "areas": areas}
    return study | {"design": {"use": "correlated_errors", "correlation": correlation}} | changes


def replayed(study, name):
    batches = list(replays(study))
    estimates = np.concatenate([batch.estimates[name].values for batch in batches])
    return estimates, np.concatenate([batch.truth for batch in batches])


def reasons(cube, variable):
    notes = json.loads(cube.attrs["notes"])
    return " ".join(note["reason"] for note in notes if note["variable"] == variable)


def test_every_measure_with_area_values_is_found_in_each_area_and_then_summarised():
    measures = [e for use in IN_EACH_AREA for e in [*entries(use), {"use": use, "per_area": True}]]
    study = scenario(measures=measures, reference="direct", design={"use": "binomial", "n": 8})
    cube, (batch,) = simstudy.run(study, jobs=1), replays(study)
    for use, definition in IN_EACH_AREA.items():
        direct, ceb = (definition(e.values, batch.truth, e) for e in batch.estimates.values())
        assert_allclose(cube[f"{use}_per_area"], [direct, ceb], atol=1e-12, err_msg=use)
        for name, summary in SUMMARIES.items():
            expected = np.array([summary(direct, axis=0), summary(ceb, axis=0)])
            assert_allclose(cube[f"{use}_{name}"], expected, atol=1e-12, err_msg=use)
            assert_allclose(cube[f"{use}_{name}_diff"], expected - expected[0], atol=1e-12)
            assert (cube[f"{use}_{name}_diff_mcse"][0] == 0).all()
            assert cube[f"{use}_{name}_mcse"].notnull().all()
            assert cube[f"{use}_{name}"].attrs["over_areas"] == name
            assert (f"{use}_{name}_noise" in cube) == name.endswith("abs")
    assert "median over areas" in cube["rrmse_median"].attrs["long_name"]


@pytest.mark.parametrize("single", [False, True])
def test_a_users_relative_biases_of_opposite_signs_do_not_cancel(single):
    @simstudy.estimator
    def a_tenth_off(direct):
        return direct * [1.1, 0.9]

    @simstudy.measure(combine=lambda e, t: e / t - 1 if e > t else 1 - e / t, single=single)
    def absolute_relative_bias(estimate, truth):
        return estimate, truth

    measures = ["absolute_relative_bias", *entries("absolute_relative_bias", ["mean"])]
    study = normal_study(2, estimators=["a_tenth_off"], measures=measures, samples=1000)
    cube = simstudy.run(study | {"design": {"use": "normal", "se": 0.01}}, jobs=1).squeeze()
    error = 0.01 * np.hypot(1.1, 0.9) / 2 / np.sqrt(1000)
    assert abs(cube["absolute_relative_bias_mean"] - 0.1) < 4 * error
    assert abs(np.log(cube["absolute_relative_bias_mean_mcse"] / error)) < 4 / np.sqrt(198)
    assert cube["absolute_relative_bias"] < 4 * error


@pytest.mark.parametrize(("areas", "populations", "samples"), [(12, 37, 3), (600, 3, 130)])
def test_the_error_of_a_mean_over_areas_is_that_of_the_populations(areas, populations, samples):
    """The second case has more samples in a population than fit a batch."""
    study = scenario(measures=entries("bias", ["mean"]), populations=populations, samples=samples)
    study["superpopulation"]["areas"] = areas
    cube, (e, t) = simstudy.run(study, jobs=1).sel(estimator="ceb"), replayed(study, "ceb")
    means = (e - t).reshape(populations, -1).mean(axis=1)
    assert_allclose([cube["bias"], cube["bias_mcse"]], [means.mean(), stats.sem(means)])


@pytest.mark.parametrize(("areas", "correlation"), [(3, 0.0), (300, 0.0), (40, 0.9)])
def test_errors_and_noise_match_the_spread_over_100_seeds(areas, correlation):
    tilts = {"slight": 0.2, "strong": 5.0}
    estimators = ["direct", *({"use": "tilted", "name": k, "tilt": v} for k, v in tilts.items())]
    study = normal_study(areas, correlation, estimators=estimators, samples=130)
    cubes = [simstudy.run(study | {"seed": seed}, jobs=1) for seed in range(100)]
    for name in SUMMARIES:
        values, errors = (np.array([c[f"bias_{name}{s}"] for c in cubes]) for s in ("", "_mcse"))
        ratio = np.sqrt((errors**2).mean(axis=0)) / values.std(axis=0, ddof=1)
        # The log of a standard deviation of 100 values has a standard error of 1 / sqrt(198).
        assert np.abs(np.log(ratio)).max() < 4 / np.sqrt(198), (name, ratio)
        if name.endswith("abs"):
            noise = np.mean([cube[f"bias_{name}_noise"] for cube in cubes], axis=0)
            assert np.abs(noise - values[:, 0].mean()).max() < 4 * stats.sem(values[:, 0])


def test_3000_unbiased_areas_have_a_half_normal_mean_and_need_no_matrix_of_areas():
    study = normal_study(3000, measures=entries("bias", ["mean_abs"]), samples=150)
    simstudy.run(study | {"samples": 2}, jobs=1)  # Imports and compiles.
    tracemalloc.start()
    cube = simstudy.run(study, jobs=1).squeeze()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    half = stats.halfnorm(scale=150**-0.5)
    error = half.std() / np.sqrt(3000)
    assert abs(cube["bias"] - half.mean()) < 4 * error
    assert abs(cube["bias_noise"] - half.mean()) < 4 * error
    assert abs(np.log(cube["bias_mcse"] / error)) < 4 / np.sqrt(198)
    assert peak < 8 * 3000**2


def test_one_biased_area_among_many_gives_the_maximum_its_own_error():
    @simstudy.estimator
    def one_off(direct):
        return direct + 0.7 * (np.arange(direct.shape[1]) == 0)

    study = normal_study(2000, estimators=["one_off"], measures=entries("bias", ["max_abs"]))
    error = simstudy.run(study, jobs=1)["bias_mcse"].item()
    assert abs(np.log(error / 0.1)) < 4 / np.sqrt(198)


def test_an_area_counts_in_the_replicates_in_which_it_is_in_the_group():
    @simstudy.design
    def now_and_then(population, rng, samples):
        true = np.repeat(population.values, samples, axis=0)
        n = 9 * (rng.random(true.shape) < np.linspace(0, 1, true.shape[1]))
        return simstudy.AreaSample(y=rng.binomial(n, true), n=n)

    measures = [*entries("rmse", ["median"]), *entries("empirical_se", ["mean"])]
    study = scenario(design="now_and_then", groups=["all", "sampled"], measures=measures)
    study |= {"estimators": ["direct"], "keep": "replicates", "populations": 120}
    cube, (e, t) = simstudy.run(study, jobs=1).squeeze(), replayed(study, "direct")
    errors, ours = (e - t)[:, 1:], cube.sel(group="sampled")  # The first area is never sampled.
    assert_allclose(ours["rmse"], np.median(np.nanmean(errors**2, axis=0) ** 0.5))
    assert_allclose(ours["empirical_se"], np.nanstd(errors, axis=0).mean())
    assert_allclose(ours["rmse_draws"].values.ravel(), np.nanmedian(abs(errors), axis=1))
    assert cube["rmse"].sel(group="all").isnull() and "unsampled" in reasons(cube, "rmse")


def test_an_area_without_a_value_blanks_the_summary_and_says_so():
    @simstudy.estimator
    def first_without_error(direct):
        return simstudy.Estimate(direct, [np.nan, 1, 1])

    study = normal_study(3, estimators=["first_without_error"], measures=entries("coverage"))
    study["groups"] = ["all", {"name": "others", "areas": [2, 3]}]
    cube = simstudy.run(study, jobs=1).squeeze()
    for name in SUMMARIES:
        assert cube[f"coverage_{name}"].isnull().values.tolist() == [True, False]
        assert "in some area" in reasons(cube, f"coverage_{name}")


def test_failed_replicates_are_left_out_of_every_area_and_of_both_sides_of_a_difference():
    @simstudy.estimator(single=True)
    def fails_when_high(direct):
        return direct / 2 if direct[0] < 1.5 else 1 / 0

    measures = [*entries("rmse", ["max_abs"]), "empirical_se"]
    study = normal_study(5, estimators=["direct", "fails_when_high"], measures=measures)
    cube = simstudy.run(study | {"reference": "direct"}, jobs=1).isel(estimator=1)
    e = replayed(study, "direct")[0]
    e = e[e[:, 0] < 1.5]
    ours, theirs = (((x - 1) ** 2).mean(axis=0).max() ** 0.5 for x in (e / 2, e))
    assert cube["failures"] == 100 - len(e) > 0
    assert_allclose([cube["rmse"], cube["rmse_diff"]], [ours, ours - theirs])
    assert_allclose(cube["empirical_se_diff"], -e.std() / 2)


def test_cells_may_differ_in_their_areas_and_each_category_has_its_own_summary():
    @simstudy.superpopulation
    def two_categories(rng, populations, areas: int):
        return rng.uniform(0.2, 0.6, (populations, areas, 2))

    @simstudy.design
    def by_category(population, rng, samples):
        true = np.repeat(population.values, samples, axis=0)
        return simstudy.CategorySample(y=rng.binomial(10, true), n=np.full(true.shape, 10))

    study = scenario(superpopulation={"use": "two_categories"}, design="by_category")
    study |= {"grid": {"areas": [4, 9]}, "measures": entries("rrmse", ["median"])}
    cube = simstudy.run(study, jobs=1)
    for areas in 4, 9:
        (batch,) = replays(study, {"areas": areas})
        expected = IN_EACH_AREA["rrmse"](batch.estimates["ceb"].values, batch.truth, None)
        assert_allclose(cube["rrmse"].sel(areas=areas, estimator="ceb"), np.median(expected, 0))


def test_no_bit_depends_on_growing_or_on_workers(tmp_path):
    measures = [*entries("relative_bias"), *entries("empirical_se", ["mean"]), "empirical_se"]
    study = scenario(measures=measures, reference="direct", populations=330)
    simstudy.run(study | {"populations": 47}, out=tmp_path / "a.nc", jobs=1)
    simstudy.run(study | {"populations": 215}, out=tmp_path / "a.nc", jobs=1)
    assert_same_bits(
        simstudy.run(study, out=tmp_path / "a.nc", jobs=1), simstudy.run(study, jobs=2)
    )


def test_a_run_goes_on_until_the_summary_is_precise():
    study = normal_study(4, measures=entries("bias", ["mean"]), precision={"bias": 0.01})
    cube = simstudy.run(study, jobs=1).squeeze()
    # 2,500 samples are needed. The variance has a relative error of 1 / 7, and stops are 1/5 apart.
    assert cube["bias_mcse"] <= 0.01 and 2500 * 3 / 7 < cube["replicates"] < 2500 * 11 / 7 * 1.25


def test_one_replicate_gives_a_value_and_no_error():
    cube = simstudy.run(normal_study(4, samples=1), jobs=1).squeeze()
    assert cube["bias_max_abs"] > 0 and "two or more" in reasons(cube, "bias_max_abs_mcse")


@pytest.mark.parametrize(
    "use", ["range_bias", "asde", "top_missed", "parameter", "boundary_rate", "quantiles"]
)
def test_a_measure_without_area_values_is_refused_before_the_run(use, tmp_path):
    with pytest.raises(simstudy.InputError, match=r"no value for each area\. Drop over_areas"):
        simstudy.run(scenario(measures=entries(use, ["mean"])), out=tmp_path / "a.nc")
    assert not list(tmp_path.glob("*/*.log"))
