"""Benchmarking, and every rule on the Poisson, transformed, spatial and poverty models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import simstudy
from simstudy import AreaSample, InputError
from tests.helpers import scenario

RATES = {"use": "gamma", "mean": 1, "sd": 0.5, "areas": 60, "explained": 0.2}
EVENTS = RATES, {"use": "poisson", "exposure": {"rule": "lognormal", "mean": 4, "sd": 0.6}}
SHARES = {"use": "beta", "mean": 0.5, "rho": 0.02, "areas": 60}, {"use": "binomial", "n": 50}
MAP = {"use": "spatial", "mean": 9, "sd": 1, "autocorrelation": 0.6, "areas": 60}
INCOMES = {"use": "incomes", "areas": 60, "size": 60}, {"use": "srs", "n": 10}
MODELS = {
    "poisson_gamma": ({}, *EVENTS),
    "poisson_lognormal": ({}, *EVENTS),
    "spatial_fay_herriot": ({}, MAP, {"use": "normal", "se": 0.9}),
    "ebp": ({"draws": 20, "simulations": 30}, *INCOMES),
    "fay_herriot adjusted": ({"fit": "adjusted_ml"}, *SHARES),
    **{f"fay_herriot {t}": ({"transform": t}, *SHARES) for t in ("log", "arcsine", "logit")},
}


@pytest.mark.parametrize("name", MODELS)
def test_every_rule_mends_the_spread_of_every_model(name):
    options, population, design = MODELS[name]
    model = {"use": name.split()[0], **options}
    rules = [{"use": use} for use in ("constrained_bayes", "triple_goal", "simultaneous")]
    rules += [{"use": "simultaneous", "name": "b", "intervals": "bootstrap", "repeats": 100}]
    rules += [{"use": "benchmarked", "shares": "equal"}]
    study = scenario(
        populations=40,
        samples=1,
        estimators=[model, *(rule | {"model": model} for rule in rules)],
        measures=["asde", "coverage"],
        reference=model["use"],
        superpopulation=population,
        design=design,
    )
    cube = simstudy.run(study, jobs=1)
    assert (cube["replicates"] == 40).all() and (cube["coverage"] > 0.75).all()
    assert (cube["asde_diff"][1:5] < -2 * cube["asde_diff_mcse"][1:5]).all()


@pytest.mark.parametrize("model", ["poisson_gamma", "poisson_lognormal"])
def test_triple_goal_on_rates_is_that_of_many_posterior_draws(model):
    rng = np.random.default_rng(3)
    exposure = rng.lognormal(0.5, 1.2, 40)
    sample = AreaSample(y=rng.poisson(exposure * rng.gamma(2, 1.5, 40)), exposure=exposure)
    draws = simstudy.fit(model, sample).draws(rng, 50_000)[:, 0]
    found = simstudy.fit("triple_goal", sample, model=model).values[0]
    expected = np.quantile(draws, (np.arange(40) + 0.5) / 40)
    assert_allclose(np.sort(found), expected, atol=0.02 * expected.std())
    ranks = draws.argsort(axis=1).argsort(axis=1).mean(axis=0)
    assert (np.diff(ranks[np.argsort(found)]) > -0.2).all()


def test_constrained_rates_are_the_nearest_that_are_not_negative():
    exposure = np.append([400, 60], np.full(18, 0.5))
    sample = AreaSample(y=[3, 9, *[0, 1, 0, 0, 2, 0] * 3], exposure=exposure)
    fit, found = simstudy.fit("poisson_gamma", sample), simstudy.fit("constrained_bayes", sample)
    mean, variance = fit.mean[0], fit.mean.var() + fit.spread[0] / 20
    moments = {"type": "eq", "fun": lambda t: [t.mean() - mean.mean(), t.var() - variance]}
    best = optimize.minimize(
        lambda t: ((t - mean) ** 2).sum(),
        mean,
        bounds=[(0, None)] * 20,
        constraints=moments,
        tol=1e-12,
    )
    assert found.flag("held").any() and (found.flag("held") == (found.values == 0)).all()
    assert_allclose(found.values[0], best.x, atol=1e-5)


def survey():
    rng = np.random.default_rng(2)
    size = np.append([12, 40], rng.integers(50, 900, 10))
    n = np.append([12, 0], rng.integers(8, 40, 10))
    return pd.DataFrame(
        {"area": range(12), "size": size, "n": n, "y": rng.binomial(n, rng.beta(2, 4, 12))}
    )


@pytest.mark.parametrize("model", ["beta_binomial", "hierarchical_bayes", "fay_herriot"])
@pytest.mark.parametrize("kind", ["difference", "ratio"])
@pytest.mark.parametrize("to", [None, 0.41])
def test_benchmarked_estimates_add_up_and_a_full_count_stays(model, kind, to):
    table = survey()
    method = {"use": "benchmarked", "model": model, "kind": kind} | ({"to": to} if to else {})
    found, before = (simstudy.estimate(table, each)["estimate"] for each in (method, model))
    sampled = table.query("n > 0")
    whole = to or np.average(sampled["y"] / sampled["n"], weights=sampled["size"])
    assert np.average(found, weights=table["size"]) == pytest.approx(whole, rel=1e-14)
    assert found[0] == table["y"][0] / 12
    assert np.ptp((found / before if kind == "ratio" else found - before)[1:]) < 1e-14


def test_the_whole_of_weighted_units_is_their_weighted_mean_in_their_own_unit():
    rng = np.random.default_rng(4)
    area = rng.integers(0, 8, 200)
    units = pd.DataFrame({"area": area, "value": 100 * (rng.random(200) < 0.2 + area / 20)})
    units["weight"] = rng.uniform(1, 9, 200)
    frame = pd.DataFrame({"area": range(9), "size": rng.integers(100, 900, 9)})
    direct = np.average(units["value"], weights=units["weight"])
    for method, whole in ("benchmarked", direct), ("benchmarked:to=37", 37):
        found = simstudy.estimate(units, method, frame=frame)
        assert np.average(found["estimate"], weights=frame["size"]) == pytest.approx(whole)
        assert found.attrs[method]["benchmark"] == pytest.approx(whole)
    with pytest.warns(UserWarning, match=r"the model nested_error of .* takes no design weights"):
        found = simstudy.estimate(units, "benchmarked:model=nested_error", frame=frame)
    assert np.average(found["estimate"], weights=frame["size"]) == pytest.approx(direct)


def test_benchmarked_rates_keep_the_total_of_the_events():
    table = pd.DataFrame(
        {"area": range(5), "y": [0, 7, 40, 3, 9], "exposure": [1.5, 2.25, 9, 4, 6]}
    )
    found = simstudy.estimate(table, "benchmarked:model=poisson_lognormal,kind=ratio")
    assert found["estimate"] @ table["exposure"] == pytest.approx(59, rel=1e-14)


def test_a_benchmark_that_cannot_be_met_is_refused():
    with pytest.raises(InputError, match=r"It needs `size`.*shares"):
        simstudy.estimate(survey().drop(columns="size"), "benchmarked")
    with pytest.raises(InputError, match="no possible mean"):
        simstudy.estimate(survey(), "benchmarked:to=12")
    with pytest.raises(InputError, match="No ratio"):
        simstudy.estimate(survey().assign(y=0), "benchmarked:kind=ratio,to=0.1")
    units = pd.DataFrame({"area": np.arange(40) % 8, "value": np.arange(40.0) ** 2, "size": 99})
    with pytest.raises(InputError, match="no weighted mean"):
        simstudy.estimate(units, "benchmarked", target="gini")
