"""Adjusted likelihoods, transformations and the bootstrap, against R's emdi and plain NumPy."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import simstudy
from simstudy import AreaSample, InputError
from simstudy.engine.replay import replays
from tests.helpers import ROOT, scenario

FOLDER = ROOT / "tests" / "data" / "fay_herriot"
CASES = json.loads((FOLDER / "expected.json").read_text())["cases"]
FITS = {"reml": "reml", "amrl": "adjusted_reml", "ampl": "adjusted_ml"}
BACK = {
    "log": np.exp,
    "arcsine": lambda z: np.sin(np.clip(z, 0, np.pi / 2)) ** 2,
    "logit": special.expit,
}


def as_in_r(case, rule=None):
    transform = {"no": "none", "arcsin": "arcsine"}.get(
        case["transformation"], case["transformation"]
    )
    method = {"use": "fay_herriot", "fit": FITS[case["method"]], "transform": transform}
    method = method if rule is None else {**rule, "model": method}
    x = case["formula"].partition("~ ")[2].split(" + ")
    return simstudy.estimate(FOLDER / case["file"], method | {"name": "ours"}, x=x)


@pytest.mark.parametrize("name", CASES)
def test_each_fit_is_that_of_emdi(name):
    case = CASES[name]
    table = as_in_r(case)
    fitted = table.attrs["ours"]
    assert table["area"].tolist() == case["area"]
    assert fitted["between_variance"] == pytest.approx(case["variance"], rel=1e-5, abs=1e-8)
    assert_allclose(list(fitted.values())[1:], list(case["beta"].values()), rtol=1e-5)
    assert_allclose(table["estimate"], case["estimate"], rtol=1e-5)
    assert table["flags"].str.contains("boundary").all() == (name == "boundary_reml")
    assert (table["se"] > 0).all() and (table["lower"] < table["upper"]).all()
    if case["mse"]:
        mse = np.array(case["mse"], float)
        rtol = 1e-4 if name.startswith("boundary_am") else 1e-5
        assert_allclose((table["se"] ** 2)[~np.isnan(mse)], mse[~np.isnan(mse)], rtol=rtol)
    else:
        assert (table["lower"] >= 0).all() and (table["upper"] <= 1).all()


@pytest.mark.parametrize("kind", ["difference", "ratio"])
@pytest.mark.parametrize("name", [name for name in CASES if "benchmark" in CASES[name]])
def test_each_benchmark_is_that_of_emdi(name, kind):
    expected = CASES[name]["benchmark"]
    table = as_in_r(CASES[name], {"use": "benchmarked", "kind": kind, "to": expected["target"]})
    assert_allclose(table["estimate"], expected[kind], rtol=1e-5)


def adjusted_loglik(y, d, s, restricted):
    w = 1 / (s[:, None] + d)
    residuals = y - (w * y).sum(axis=1, keepdims=True) / w.sum(axis=1, keepdims=True)
    deviance = (w * residuals**2 - np.log(w)).sum(axis=1) + restricted * np.log(w.sum(axis=1))
    return np.log(s) - deviance / 2


@pytest.mark.parametrize("areas", [5, 12])
@pytest.mark.parametrize("fit", ["adjusted_reml", "adjusted_ml"])
def test_an_adjusted_fit_is_positive_and_the_highest_maximum(fit, areas):
    rng = np.random.default_rng(areas)
    d = rng.lognormal(0, 4, (300, areas))
    y = rng.normal(0, np.sqrt(d * rng.choice([0.1, 1, 30], d.shape)))
    y[0] = 3.0
    found = simstudy.fit("fay_herriot", AreaSample(y, d, known_errors=True), fit=fit)
    assert found.converged.all() and not found.boundary.any()
    for row, known, s in zip(y, d, found.parameters["between_variance"], strict=True):
        logliks = adjusted_loglik(
            row, known, np.append(s, np.geomspace(1e-9, 1e9, 2000)), "re" in fit
        )
        assert logliks[0] > logliks.max() - 1e-9


def test_an_adjusted_fit_refuses_too_few_areas():
    with pytest.raises(InputError, match=r"no maximum\. It needs 4"):
        simstudy.fit("fay_herriot:fit=adjusted_reml", AreaSample([1, 2, 4], 1))


def test_a_negative_mse_is_flagged_replaced_and_counted():
    y = np.random.default_rng(0).normal(0, 0.3, 40)
    fit = simstudy.fit("fay_herriot:fit=adjusted_reml", AreaSample(y, 1, known_errors=True))
    s = fit.parameters["between_variance"].item()
    plain = s / (1 + s) + 5 / 40 / (1 + s)
    assert plain - 2 / (40 * s) < 0 and fit.estimate().flag("negative_mse").all()
    assert_allclose(fit.se**2, plain)

    study = scenario(
        populations=200,
        samples=1,
        estimators=[
            {"use": "fay_herriot", "fit": "adjusted_reml", "name": "adjusted"},
            "fay_herriot",
        ],
        measures=["coverage", "boundary_rate"],
        superpopulation={"use": "normal", "mean": 0, "sd": 0.1, "areas": 40},
        design={"use": "normal", "se": 1},
    )
    cube = simstudy.run(study, jobs=1)
    flags = [b.estimates["adjusted"].flag("negative_mse").any(axis=1).sum() for b in replays(study)]
    assert cube["negative_mse"].values.tolist() == [sum(flags), 0] and sum(flags) > 0
    assert_allclose(cube["boundary_fits"], 200 * cube["boundary_rate"])
    assert cube["boundary_fits"][1] > 0


def test_a_measure_may_have_the_name_of_one_of_those_counts():
    cube = simstudy.run(scenario(measures=[{"use": "rmse", "name": "negative_mse"}]), jobs=1)
    assert_allclose(cube["negative_mse"], simstudy.run(scenario(), jobs=1)["rmse"])


def shares(seed=3, areas=25):
    rng = np.random.default_rng(seed)
    n = rng.integers(15, 60, areas)
    p = (rng.binomial(n - 2, rng.beta(4, 1.5, areas)) + 1) / n
    return AreaSample(p, p * (1 - p) / n, n)


def on_the_models_scale(sample, transform):
    p, n = sample.direct, sample.n
    y, d = {
        "log": (np.log(p), (1 - p) / (n * p)),
        "arcsine": (np.arcsin(np.sqrt(p)), 1 / (4 * n)),
        "logit": (special.logit(p), 1 / (n * p * (1 - p))),
    }[transform]
    return AreaSample(y, d, known_errors=True)


@pytest.mark.parametrize("transform", BACK)
def test_intervals_and_posteriors_are_the_normal_ones_taken_back(transform):
    fit, back = simstudy.fit("fay_herriot", shares(), transform=transform), BACK[transform]
    normal = simstudy.fit("fay_herriot", on_the_models_scale(shares(), transform))
    assert_allclose(fit.interval(0.9), back(np.array(normal.interval(0.9))))
    assert_allclose(fit.cdf(back(normal.quantile(0.3))), 0.3)
    for m, v, ours in zip(normal.mean[0], normal.variance[0], fit.variance[0], strict=True):
        z = np.linspace(-9, 9, 20001)
        values, density = back(m + np.sqrt(v) * z), stats.norm.pdf(z)
        mean = integrate.trapezoid(values * density, z)
        assert ours == pytest.approx(
            integrate.trapezoid((values - mean) ** 2 * density, z), rel=1e-5
        )


@pytest.mark.parametrize("transform", ["none", *BACK])
def test_the_bootstrap_is_that_of_a_plain_loop(transform):
    sample, draws = shares(), 4000
    options = {"transform": transform, "sampling_variance": "given"}
    fit = simstudy.fit("fay_herriot", sample, mse="bootstrap", draws=draws, **options)
    inner = sample if transform == "none" else on_the_models_scale(sample, transform)
    rng, back = np.random.default_rng(1), BACK.get(transform, lambda z: z)
    true = rng.normal(
        fit.parameters["intercept"], fit.parameters["between_variance"] ** 0.5, (draws, 25)
    )
    again = simstudy.fit(
        "fay_herriot", AreaSample(rng.normal(true, inner.se), inner.variance, known_errors=True)
    )
    sd = again.se if transform == "log" else np.sqrt(again.variance)
    scores, weights = special.roots_hermitenorm(60)
    estimates = back(again.mean[..., None] + sd[..., None] * scores) @ weights / weights.sum()
    squares = (estimates - back(true)) ** 2
    assert (abs(fit.se[0] ** 2 - squares.mean(0)) < 4 * squares.std(0) * np.sqrt(2 / draws)).all()


@pytest.mark.parametrize(
    ("transform", "value", "remedy"),
    [
        ("log", 0, "above 0"),
        ("log", -1, "above 0"),
        ("logit", 1, "arcsine"),
        ("arcsine", 30, "by 100"),
    ],
)
@pytest.mark.parametrize("method", ["fay_herriot:", "triple_goal:model=fay_herriot,model."])
def test_a_value_that_cannot_be_transformed_is_refused_with_its_row(
    method, transform, value, remedy
):
    table = pd.DataFrame(
        {"area": [*"edcba"], "direct": [0.2, value, 0.4, 0.3, 0.6], "se": 0.1, "n": 20}
    )
    with pytest.raises(InputError, match=rf"row 2 \(area 'd'\).*{remedy}"):
        simstudy.estimate(table, f"{method}transform={transform}")


def test_the_arcsine_takes_counts_of_zero_and_says_when_n_is_not_effective():
    counts = pd.DataFrame({"area": range(6), "n": 20, "y": [0, 3, 20, 9, 1, 12]})
    rates = counts.assign(direct=counts["y"] / 20, se=0.3).drop(columns="y")
    with pytest.warns(UserWarning, match="design effect"):
        expected = simstudy.estimate(rates, "fay_herriot:transform=arcsine")
    found = simstudy.estimate(counts, "fay_herriot:transform=arcsine")
    assert_allclose(found[["estimate", "lower", "upper"]], expected[["estimate", "lower", "upper"]])
    with pytest.raises(InputError, match=r"row 1 .*effective sample sizes"):
        simstudy.estimate(rates.drop(columns="n"), "fay_herriot:transform=arcsine")


@pytest.mark.parametrize("transform", BACK)
def test_a_transformed_model_recovers_its_own_parameters(transform):
    rng, back = np.random.default_rng(7), BACK[transform]
    true = rng.normal(0.8, 0.1, (500, 200))
    p = back(rng.normal(true, 0.08))
    slope = {"log": 1 / p, "arcsine": 0.5 / np.sqrt(abs(p * (1 - p))), "logit": 1 / (p * (1 - p))}
    fit = simstudy.fit(
        "fay_herriot", AreaSample(p, se=0.08 / slope[transform]), transform=transform
    )
    lower, upper = fit.interval(0.95)
    covered = ((lower < back(true)) & (back(true) < upper)).mean(axis=1)
    pairs = (fit.parameters["between_variance"], 0.01), (fit.parameters["intercept"], 0.8)
    for found, expected in *pairs, (covered, 0.95), ((fit.mean - back(true)).mean(axis=1), 0):
        assert abs(found.mean() - expected) < 4 * stats.sem(found)
