"""The Poisson models, against R's MASS and lme4, plain scipy, and their own true parameters."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import simstudy
from simstudy import AreaSample, InputError
from tests.helpers import scenario
from tests.reference import events as plain

MODELS = {"poisson_gamma": plain.gamma_loglik, "poisson_lognormal": plain.lognormal_loglik}
SKEWED = {"rule": "lognormal", "mean": 8, "sd": 1}


@pytest.mark.parametrize("case", ["intercept_only", "covariate"])
@pytest.mark.parametrize(("model", "rtol"), [("poisson_gamma", 1e-6), ("poisson_lognormal", 1e-5)])
def test_the_melanoma_fits_are_those_of_r(data, case, model, rtol):
    expected = json.loads((data / "poisson/expected.json").read_text())["cases"][case]
    x = ["uvb"] * (case == "covariate")
    table = simstudy.estimate(data / "poisson/melanoma.csv", model, x=x)
    assert table["area"].tolist() == expected["area"] and not table["flags"].any()
    expected, fitted = expected[model], table.attrs[model]
    columns = {"posterior_mean": "estimate", "posterior_sd": "se"}
    columns |= {"lower95": "lower", "upper95": "upper"} if model == "poisson_gamma" else {}
    for theirs, ours in columns.items():
        assert_allclose(table[ours], expected[theirs], rtol=rtol)
    for name in expected.keys() & {"shape", "sd", "loglik"}:
        assert fitted[name] == pytest.approx(expected[name], rel=rtol), name
    for name in expected["beta"]:
        ours = name if name == "intercept" else f"slope[{name}]"
        assert fitted[ours] == pytest.approx(expected["beta"][name], rel=rtol)
        assert fitted[f"{ours}_se"] == pytest.approx(expected["beta_se"][name], rel=rtol)


@pytest.mark.parametrize("case", ["intercept_only", "covariate"])
def test_the_error_of_the_shape_is_that_of_the_information_at_the_fit_of_r(data, case):
    """MASS takes the information one step before its last, which moves the sixth digit."""
    r = json.loads((data / "poisson/expected.json").read_text())["cases"][case]["poisson_gamma"]
    table, a = pd.read_csv(data / "poisson/melanoma.csv"), r["shape"]
    centre = r["beta"]["intercept"] + r["beta"].get("uvb", 0) * table["uvb"]
    y, mu = table["y"], table["exposure"] * np.exp(centre)
    trigammas = special.polygamma(1, a) - special.polygamma(1, a + y)
    expected = (trigammas - 1 / a + 2 / (mu + a) - (y + a) / (mu + a) ** 2).sum() ** -0.5
    found = simstudy.estimate(table, "poisson_gamma", x=list(r["beta"])[1:]).attrs["poisson_gamma"]
    assert found["shape_se"] == pytest.approx(expected, rel=1e-6)
    assert found["shape_se"] == pytest.approx(r["shape_se"], rel=1e-5)


def hard_data(kind, seed):
    rng = np.random.default_rng(seed)
    areas = 5 if kind == "five areas" else 30
    exposure = rng.lognormal(0, 1.5, areas) * {"rare": 0.1, "large counts": 1e6}.get(kind, 3)
    if kind == "one huge exposure":
        exposure[0] = 1e8
    y = rng.poisson(exposure * rng.lognormal(0, [0.0, 0.3, 1.0][seed % 3], areas))
    if kind == "two maxima":  # Large areas agree, and small ones do not.
        exposure[:4] = 3000
        y = np.append(rng.poisson(3000, 4), rng.poisson(exposure[4:] * rng.gamma(2, 0.5, 26)))
    if kind == "one area has all":
        y[1:], y[0] = 0, 10 ** (seed + 1)
    return np.maximum(y, np.arange(areas) == 0), exposure


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "kind",
    ["five areas", "rare", "one huge exposure", "large counts", "two maxima", "one area has all"],
)
def test_the_highest_maximum_is_found(kind, model, seed):
    y, exposure = hard_data(kind, seed)
    fit = simstudy.fit(model, AreaSample(y=y, exposure=exposure))
    found = {name: value.item() for name, value in fit.parameters.items()}
    v = found["dispersion"] if model == "poisson_gamma" else found["sd"] ** 2
    reached = MODELS[model](y, exposure * np.exp(found["intercept"]), v)
    assert fit.converged.all() and found["loglik"] == pytest.approx(reached, abs=1e-4)
    variances = [0, *np.geomspace(1e-8, 200, 28)]
    assert reached > plain.highest(MODELS[model], y, exposure, variances) - 1e-4


@pytest.mark.parametrize("model", MODELS)
def test_without_any_event_the_rates_are_zero_and_the_interval_is_jeffreys(model):
    table = simstudy.estimate(
        pd.DataFrame({"area": [*"abc"], "y": 0, "exposure": [1, 2.5, 4]}), model
    )
    assert (table["estimate"] == 0).all() and (table["flags"] == "boundary no_events").all()
    assert_allclose(table[["lower", "upper"]], [[0, stats.gamma.ppf(0.975, 0.5) / 7.5]] * 3)


@pytest.mark.parametrize("model", MODELS)
def test_at_a_variance_of_zero_the_error_is_that_of_the_overall_rate(model):
    fit = simstudy.fit(model, AreaSample(y=[10, 20, 30, 0], exposure=[5, 10, 15, 0]))
    assert fit.boundary.all()
    assert_allclose([fit.values[0], fit.se[0]], [[2] * 4, [np.sqrt(60) / 30] * 4])


@pytest.mark.parametrize("model", MODELS)
def test_a_level_without_events_does_not_converge_and_leaves_the_others_right(model):
    y, exposure = [0, 0, 0, 3, 19, 8, 1, 30], [2, 3, 4, 5, 6, 7, 8, 9.5]
    table = pd.DataFrame({"area": range(8), "y": y, "exposure": exposure, "kind": [*"aaabbbbb"]})
    with pytest.warns(UserWarning, match="did not converge"):
        found = simstudy.estimate(table, model, x="kind")
    assert (found["estimate"][:3] < 1e-6).all()
    assert found["flags"].str.contains("separated").tolist() == [True] * 3 + [False] * 5
    assert_allclose(found["upper"][:3], stats.gamma.ppf(0.975, 0.5) / 9, rtol=1e-5)
    assert_allclose(
        found["estimate"][3:], simstudy.estimate(table[3:], model)["estimate"], rtol=1e-4
    )


@pytest.mark.parametrize("kind", ["rare", "one huge exposure", "one area has all"])
def test_the_lognormal_posteriors_are_those_of_a_fine_grid(kind):
    y, exposure = hard_data(kind, 2)
    fit = simstudy.fit("poisson_lognormal", AreaSample(y=y, exposure=exposure))
    median, v = np.exp(fit.parameters["intercept"][0]), fit.parameters["sd"][0] ** 2
    z, logs = plain.lognormal_grid(y, exposure * median, v, 40001)
    weights, rates = special.softmax(logs, axis=1), median * np.exp(z)
    mean = (weights * rates).sum(axis=1)
    assert_allclose(fit.mean[0], mean, rtol=1e-7)
    assert_allclose(
        fit.variance[0], (weights * (rates - mean[:, None]) ** 2).sum(axis=1), rtol=1e-6
    )
    for p in 0.025, 0.5, 0.99:
        below = zip(
            np.log(fit.quantile(p)[0] / median), z, weights.cumsum(1) - weights / 2, strict=True
        )
        assert_allclose([np.interp(*each) for each in below], p, atol=2e-5)
        assert_allclose(fit.cdf(fit.quantile(p)), p, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_the_prior_with_covariates_is_the_average_of_the_areas_priors(model):
    rng = np.random.default_rng(5)
    x = rng.normal(size=60)
    y = rng.poisson(20 * np.exp(0.5 * x) * rng.gamma(5, 0.2, 60))
    fit = simstudy.fit(model, AreaSample(y=y, exposure=20, x=x))
    found, p = fit.parameters, np.array([0.01, 0.3, 0.5, 0.99])
    ratios = fit.prior_quantile(p).T / np.exp(found["intercept"] + found["slope[x1]"] * x)
    if model == "poisson_gamma":
        below = stats.gamma.cdf(ratios * found["shape"], found["shape"])
    else:
        below = stats.lognorm.cdf(ratios, found["sd"])
    assert_allclose(below.mean(axis=1), p, rtol=2e-3)


@pytest.mark.parametrize(
    ("model", "family", "truths"),
    [
        ("poisson_gamma", "gamma", {"dispersion": 0.25, "intercept": np.log(2)}),
        (
            "poisson_lognormal",
            "lognormal",
            {"sd": np.log(1.25) ** 0.5, "intercept": np.log(4 / 5**0.5)},
        ),
    ],
)
def test_a_model_recovers_its_own_parameters(model, family, truths):
    """Maximum likelihood is biased by order 1 / areas, which 2,000 areas keep below the noise."""
    study = scenario(
        populations=100,
        samples=1,
        estimators=[model],
        measures=["coverage", *({"use": "parameter", "of": name} for name in truths)],
        superpopulation={"use": family, "mean": 2, "sd": 1, "areas": 2000},
        design={"use": "poisson", "exposure": SKEWED},
    )
    cube = simstudy.run(study, jobs=1)
    for name, true in {f"parameter_{k}": v for k, v in truths.items()}.items():
        assert abs(cube[name] - true) < 4 * cube[f"{name}_mcse"], name
    assert abs(cube["coverage"] - 0.95) < 4 * cube["coverage_mcse"]


def test_the_design_draws_poisson_counts_from_exposures_that_are_not_whole():
    exposure = [0.3, 2.5, 40.25, 0]
    study = scenario(
        populations=1,
        samples=4000,
        estimators=["direct"],
        measures=[{"use": "mse", "per_area": True}],
        superpopulation={"use": "gamma", "mean": 3, "sd": 0, "areas": 4},
        design={"use": "poisson", "exposure": exposure},
    )
    cube = simstudy.run(study, jobs=1).squeeze()
    assert (abs(cube["mse"][:3] - 3 / np.array(exposure[:3])) < 4 * cube["mse_mcse"][:3]).all()
    assert np.isnan(cube["mse"][3]) and cube["area_n"].values == pytest.approx(exposure)


def test_the_exposures_can_come_from_the_populations_file(tmp_path):
    (tmp_path / "a.csv").write_text("area,size,count,years\nb,900,9,1.5\na,400,8,70.25\n")
    study = scenario(superpopulation={"use": "file", "path": "a.csv"}, folder=str(tmp_path))
    for name, expected in ("years", [1.5, 70.25]), ("size", [900, 400]):
        parts = {"design": {"use": "poisson", "exposure": name}, "estimators": ["direct"]}
        assert_allclose(simstudy.replay(study | parts).sample.exposure[0], expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": {"use": "poisson", "exposure": -1}}, "exposure = -1"),
        ({"design": {"use": "poisson", "exposure": "years"}}, "no such sizes or column"),
        ({"superpopulation": {"use": "normal", "mean": 0, "sd": 1, "areas": 9}}, "0 or more"),
        ({"design": {"use": "binomial", "n": 9}}, "It needs events"),
        ({"estimators": ["beta_binomial"]}, "such as poisson_gamma"),
    ],
)
def test_a_study_that_does_not_fit_is_refused(changes, message):
    study = scenario(estimators=["poisson_gamma"], design={"use": "poisson", "exposure": 2})
    with pytest.raises(InputError, match=message):
        simstudy.run(study | changes, jobs=1)


EVENTS = pd.DataFrame({"area": [*"abcde"], "y": [0, 7, 40, 3, 9], "exposure": [1.5, 2.25, 9, 4, 6]})


def test_direct_has_the_exact_interval():
    table = simstudy.estimate(EVENTS, "direct")
    assert_allclose(table["estimate"], EVENTS["y"] / EVENTS["exposure"])
    # R: poisson.test(0, 1.5)$conf.int and poisson.test(7, 2.25)$conf.int
    assert_allclose(table[["lower", "upper"]][:2], [[0, 2.459253], [1.250828, 6.410078]], rtol=1e-6)


@pytest.mark.parametrize("method", [*MODELS, "eb", "ceb", "st", "fay_herriot", "triple_goal"])
def test_the_unit_of_the_exposure_only_rescales(method):
    columns = ["estimate", "se", "lower", "upper"]
    other = EVENTS.rename(columns={"y": "cases"}).assign(years=EVENTS["exposure"] * 1e5)
    found = simstudy.estimate(other, method, y="cases", exposure="years")
    assert_allclose(found[columns] * 1e5, simstudy.estimate(EVENTS, method)[columns], rtol=1e-6)


def test_an_exposure_is_found_only_where_there_is_no_n_and_changes_no_other_data():
    counts = EVENTS.assign(n=50)
    assert_allclose(simstudy.estimate(counts, "direct")["estimate"], EVENTS["y"] / 50)
    with pytest.raises(InputError, match="--exposure COLUMN"):
        simstudy.estimate(counts, "poisson_gamma")
    estimates = EVENTS.assign(direct=7.0, se=1.0)
    assert (simstudy.estimate(estimates, "direct")["estimate"] == 7).all()
    expected = simstudy.estimate(EVENTS, "poisson_gamma")
    assert expected.equals(simstudy.estimate(estimates, "poisson_gamma"))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", -1, "'y'"),
        ("y", 2.5, "whole"),
        ("y", np.nan, "'y' is missing"),
        ("exposure", 0, "has a count, but 'exposure' is zero or missing. Fill"),
        ("exposure", np.nan, "has a count, but 'exposure' is zero or missing. Fill"),
        ("exposure", -2, "'exposure'"),
    ],
)
def test_a_bad_count_or_exposure_is_refused_with_its_row(column, value, message):
    table = EVENTS.astype({column: float})
    table.loc[2, column] = value
    with pytest.raises(InputError, match=rf"row 3 \(area 'c'\).*{message}"):
        simstudy.estimate(table, "poisson_gamma")


def test_an_incomplete_row_can_be_taken_as_unsampled_and_gets_the_prior_mean():
    table = EVENTS.assign(exposure=[1.5, np.nan, 9, 4, 6])
    found = simstudy.estimate(table, "poisson_gamma", drop_incomplete=True)
    assert found["flags"][1] == "unsampled"
    assert found["estimate"][1] == pytest.approx(np.exp(found.attrs["poisson_gamma"]["intercept"]))
