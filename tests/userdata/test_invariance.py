"""What no result may depend on, over all the methods that take a survey of units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.core.parts.options import is_rule
from simstudy.core.parts.registry import Registry

NUMBERS = ["estimate", "se", "lower", "upper"]
RULES = ["simultaneous", "constrained_bayes", "triple_goal", "order_statistics", "benchmarked"]
FOR_COUNTS = ["beta_binomial", "logit_normal", "hierarchical_bayes"]
FOR_ANY = ["fay_herriot", "nested_error", "location_scale"]
BY_UNIT = ["nested_error", "survey_regression", "ratio", "linare"]
ON_AMOUNTS = [
    *[
        "direct",
        "eb",
        "ceb",
        "st",
        "synthetic",
        "composite",
        "fay_herriot",
        "location_scale",
        *BY_UNIT,
    ],
    *["fay_herriot:fit=hierarchical_bayes", "simultaneous:intervals=bootstrap,repeats=50"],
    *["fay_herriot:fit=adjusted_reml,mse=bootstrap,draws=9"],
    *(f"{rule}:model={model}" for rule in RULES for model in FOR_ANY),
]
ON_ANSWERS = [
    *[*ON_AMOUNTS, *FOR_COUNTS, "shrinkage", "glmm", "multivariate_shrinkage"],
    *(f"{rule}:model={model}" for rule in RULES for model in FOR_COUNTS),
]
SEEDS = range(4)


def survey(seed, answers):
    """Weighted units in post-strata. Area a0 is counted in full, a1 nearly, and a11 not at all."""
    rng = np.random.default_rng(seed)
    size = np.vstack([[[6, 7], [9, 8]], rng.integers(20, 400, (10, 2))])
    n = np.vstack([[[6, 7], [9, 7]], rng.integers(2, 15, (9, 2)), [[0, 0]]])
    frame = pd.DataFrame({"area": np.repeat([f"a{i}" for i in range(12)], 2), "size": size.ravel()})
    frame["category"], frame["x"] = ["u", "v"] * 12, np.repeat(rng.uniform(2, 3, 12), 2)
    units = frame.loc[frame.index.repeat(n.ravel()), ["area", "category", "x"]]
    rate = np.repeat(rng.beta(3, 3 + 9 * (seed % 2), 12), n.sum(axis=1))
    units["value"] = 1.0 * (rng.random(len(rate)) < rate) if answers else rng.normal(5 * rate + 9)
    units["weight"] = rng.lognormal(units["value"] / 2 * answers, 0.6)
    return units, frame


def estimates(units, frame, methods):
    with warnings.catch_warnings(action="ignore"):
        return simstudy.estimate(units, methods, frame=frame, x="x", by="area")


def test_these_are_all_the_methods_that_need_only_a_survey():
    # They need a register too, a script, a map, a census, or events.
    models = {"spatial_fay_herriot", "ebp", "poisson_gamma", "poisson_lognormal"}
    others = {"adjusted_register", "r", *models}
    parts = [p for p in Registry().methods() if p.built_in and "none" not in (p.data or ())]
    assert {p.name for p in parts} - others == {method.partition(":")[0] for method in ON_ANSWERS}
    assert {p.name for p in parts if is_rule(p)} == set(RULES)
    assert {p.name for p in parts if p.kind == "model"} == {*FOR_COUNTS, *FOR_ANY, *models}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("answers", "unit"), [(True, 100), (True, 2.5), (False, 1000), (False, 0.03)]
)
def test_the_values_unit_only_rescales_and_the_weights_scale_changes_nothing(seed, answers, unit):
    units, frame = survey(seed, answers)
    methods = ON_ANSWERS if answers else ON_AMOUNTS
    plain = estimates(units, frame, methods)
    changed = units.assign(
        value=unit * units["value"], weight=units["weight"] * 10.0 ** (3 * seed - 4)
    )
    other = estimates(changed, frame, methods)
    assert plain.groupby("method")["estimate"].count().min() >= 11
    for method in methods:
        one, two = (table[table["method"] == method] for table in (plain, other))
        assert_allclose(two[NUMBERS] / unit, one[NUMBERS], rtol=1e-5, atol=1e-7, err_msg=method)
        assert one["flags"].tolist() == two["flags"].tolist(), method


@pytest.mark.parametrize("method", ["eb", "fay_herriot", "composite", "nested_error", "linare"])
def test_fitted_parameters_are_in_the_unit_of_the_values(method):
    units, frame = survey(0, answers=True)
    percent = units.assign(value=100 * units["value"])
    # A third value, next to 0, makes them amounts, for which nothing is recoded.
    amounts = percent.assign(
        value=percent["value"].mask(np.arange(len(units)) == units["value"].argmin(), 1e-9)
    )
    method += ":sampling_variance=pooled" * (method == "fay_herriot")
    ours, expected = (
        pd.json_normalize(estimates(u, frame, method).attrs) for u in (percent, amounts)
    )
    assert_allclose(ours, expected, rtol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("answers", [True, False])
def test_every_method_uses_the_weights_or_says_that_it_does_not(seed, answers):
    units, frame = survey(seed, answers)
    for method in ON_ANSWERS if answers else ON_AMOUNTS:
        with warnings.catch_warnings(record=True, action="always") as caught:
            weighted = simstudy.estimate(units, method, frame=frame, x="x", by="area")
        says_so = any("no design weights" in str(warning.message) for warning in caught)
        unweighted = estimates(units.drop(columns="weight"), frame, method)
        same = np.allclose(weighted["estimate"], unweighted["estimate"], equal_nan=True)
        assert says_so == any(name in method for name in BY_UNIT), method
        assert same == (says_so and "benchmarked" not in method), method  # Its whole has weights.


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("answers", [True, False])
def test_an_area_counted_in_full_keeps_its_value_without_error(seed, answers):
    units, frame = survey(seed, answers)
    methods = [m for m in (ON_ANSWERS if answers else ON_AMOUNTS) if m != "synthetic"]
    rows = estimates(units, frame, methods).query("area == 'a0'").set_index("method")
    true = units.query("area == 'a0'")["value"].mean()
    for method in methods:
        expected = [true, *([np.nan] * 3 if method in ("shrinkage", "glmm") else [0, true, true])]
        assert_allclose(
            rows.loc[method, NUMBERS].astype(float), expected, atol=1e-9, err_msg=method
        )


@pytest.mark.parametrize("seed", range(12))
def test_a_rate_stays_within_what_the_sampled_units_leave_possible(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, [8, 40, 300][seed % 3], 15)
    n = np.where(rng.random(15) < 0.3, size - rng.integers(0, 2, 15), rng.integers(0, size))
    y = rng.binomial(n, rng.beta(*[(0.5, 5), (30, 30)][seed % 2], 15))
    counts = pd.DataFrame({"area": np.arange(15), "n": n, "y": y, "size": size})
    methods = [
        "eb",
        "ceb",
        "st",
        "shrinkage",
        "glmm",
        *(models := ["fay_herriot", "location_scale", *FOR_COUNTS]),
    ]
    rules = set(RULES) - {"benchmarked"}  # It must add up, and flags what lies outside [0, 1].
    methods += [f"{rule}:model={model}" for rule in rules for model in models]
    table = simstudy.estimate(counts, methods)
    for method in methods:
        cases = table["estimate"][table["method"] == method].to_numpy() * size
        assert ((cases >= y - 1e-9) & (cases <= y + size - n + 1e-9)).all(), method
