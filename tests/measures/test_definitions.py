"""Each measure in a cube, against its definition applied to the replayed replicates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from simstudy.engine.replay import replays
from tests.helpers import scenario

P = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]


def ranks(values):
    return stats.rankdata(values, axis=1) / values.shape[1]


def asde(e, t):
    return np.mean((np.sort(e) - np.sort(t)) ** 2)


def spans(values):
    return np.ptp(values, axis=1)


def top_missed(e, t, fit):
    """A tenth of 12 areas is one."""
    highest = e == e.max(axis=1, keepdims=True)
    return 1 - np.mean(highest[np.arange(len(t)), t.argmax(axis=1)] / highest.sum(axis=1))


DEFINITIONS = {
    "range_bias": lambda e, t, fit: np.mean(spans(e) - spans(t)) / spans(t).mean(),
    "range_rmse": lambda e, t, fit: np.mean((spans(e) - spans(t)) ** 2) ** 0.5 / spans(t).mean(),
    "dispersion_bias": lambda e, t, fit: e.var(axis=1).mean() / t.var(axis=1).mean() - 1,
    "bias": lambda e, t, fit: np.mean(e - t),
    "rmse": lambda e, t, fit: np.mean((e - t) ** 2) ** 0.5,
    "mse": lambda e, t, fit: np.mean((e - t) ** 2),
    "relative_bias": lambda e, t, fit: e.mean() / t.mean() - 1,
    "rrmse": lambda e, t, fit: np.mean((e - t) ** 2) ** 0.5 / t.mean(),
    "empirical_se": lambda e, t, fit: np.std(e - t),
    "top_missed": top_missed,
    "asde": lambda e, t, fit: asde(e, t),
    "root_asde": lambda e, t, fit: asde(e, t) ** 0.5,
    "rank_rmse": lambda e, t, fit: np.mean((ranks(e) - ranks(t)) ** 2) ** 0.5,
    "coverage": lambda e, t, fit: np.mean((fit.quantile(0.1) <= t) & (t <= fit.quantile(0.9))),
    "interval_length": lambda e, t, fit: np.mean(fit.quantile(0.9) - fit.quantile(0.1)),
    "quantiles": lambda e, t, fit: np.quantile(e, P, axis=1).mean(axis=1),
    "quantile_coverage": lambda e, t, fit: [np.mean(t <= fit.quantile(p)) for p in P],
    "mse_bias": lambda e, t, fit: np.mean(fit.se**2) / np.mean((e - t) ** 2) - 1,
    "boundary_rate": lambda e, t, fit: np.nan if fit.boundary is None else np.mean(spans(e) == 0),
}


@pytest.mark.parametrize("n", [20, list(range(5, 65, 5))])
def test_every_measure_equals_its_definition(n):
    study = scenario(measures=list(DEFINITIONS), level=0.8, design={"use": "binomial", "n": n})
    cube, (batch,) = simstudy.run(study, jobs=1), replays(study)
    for name, fit in batch.estimates.items():
        for measure, definition in DEFINITIONS.items():
            expected = definition(fit.values, batch.truth, fit)
            assert_allclose(cube[measure].sel(estimator=name), expected, rtol=1e-9, err_msg=measure)


@pytest.mark.parametrize(("populations", "samples"), [(40, 8), (1, 150)])
def test_reported_errors_match_the_spread_over_100_seeds(populations, samples):
    summaries = {"rrmse": "median", "empirical_se": "mean", "relative_bias": "mean_abs"}
    more = [{"use": use, "over_areas": name} for use, name in summaries.items()]
    measures = [*DEFINITIONS, *more, "parameter"]
    study = scenario(measures=measures, populations=populations, samples=samples)
    # With equal sizes CEB would keep the direct mean, and leave `bias_diff` nothing to vary.
    study |= {"reference": "direct", "design": {"use": "binomial", "n": list(range(9, 33, 2))}}
    if populations == 1:  # The error is conditional on the population, so all seeds share one.

        @simstudy.superpopulation
        def fixed_rates():
            return np.linspace(0.15, 0.45, 12)

        study["superpopulation"] = "fixed_rates"
    cubes = [simstudy.run(study | {"seed": seed}, jobs=1) for seed in range(100)]
    for measure in [*DEFINITIONS, *map("_".join, summaries.items()), "parameter"]:
        cases = [(measure, "ceb")]
        if measure not in ("boundary_rate", "parameter"):
            cases += [(measure, "direct"), (f"{measure}_diff", "ceb")]
        for name, estimator in cases:
            values = np.array([cube[name].sel(estimator=estimator) for cube in cubes])
            errors = np.array([cube[f"{name}_mcse"].sel(estimator=estimator) for cube in cubes])
            ratio = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
            # The log of a standard deviation of 100 values has a standard error of 1 / sqrt(198).
            assert np.abs(np.log(ratio)).max() < 4 / np.sqrt(198), (name, estimator)


def test_the_error_of_a_mean_is_that_of_the_populations_means():
    cube = simstudy.run(scenario(measures=["bias"], keep="replicates", populations=130), jobs=1)
    means = cube["bias_draws"].mean("sample")
    assert_allclose(cube["bias"], means.mean("population"))
    assert_allclose(cube["bias_mcse"], means.std("population", ddof=1) / np.sqrt(130))


def test_groups_and_areas_are_scored_on_their_own_areas():
    n = np.array([0, 0, 0, 3, 4, 5, 30, 30, 40, 40, 50, 50])
    small = {"name": "small", "n": {"from": 1, "to": 9}}
    study = scenario(
        design={"use": "binomial", "n": n},
        groups=["all", "sampled", "unsampled", small],
        measures=["range_bias", "rmse", {"use": "bias", "per_area": True}],
    )
    cube, (batch,) = simstudy.run(study, jobs=1), replays(study)
    areas = {"all": n >= 0, "sampled": n > 0, "unsampled": n == 0, "small": (n > 0) & (n < 10)}
    assert cube["failures"].sum() == 0
    for name, fit in batch.estimates.items():
        for group, inside in areas.items():
            ours = cube.sel(estimator=name, group=group)
            e, t = fit.values[:, inside], batch.truth[:, inside]
            for measure in "range_bias", "rmse":
                assert_allclose(ours[measure], DEFINITIONS[measure](e, t, fit))
            assert_allclose(ours["bias"][inside], (e - t).mean(axis=0))
            assert ours["bias"][~inside].isnull().all()
