"""Estimators in studies that were not made for them: each gives sound numbers, or a refusal."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.core.data.sample import AreaSample
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.errors import InputError, SimstudyWarning
from simstudy.core.parts.apply import check_needs
from simstudy.core.parts.options import bind
from simstudy.core.parts.registry import Registry
from tests.helpers import estimate_with, scenario

SIZES = np.array([1, 2, 5, *range(30, 66, 3)])
REGISTERED = np.array([[6, 4], [14, 6], [12, 18]])
BAYES = {"use": "fay_herriot", "name": "bayes", "fit": "hierarchical_bayes"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("populations"), np.random.default_rng(0)
    area = np.repeat(np.arange(len(SIZES)), SIZES)
    x, old = rng.lognormal(0, 0.4, len(area)), rng.random(len(area)) < 0.5
    units = pd.DataFrame({"area": area, "x": x, "group": rng.choice(list("pqr"), len(area))})
    units["income"] = 2 + x + rng.normal(0, 0.5, len(SIZES))[area] + rng.normal(0, 1, len(area))
    units["old"], units["value"] = old * 1, (old ^ (rng.random(len(area)) < 0.2)) * 1
    units.assign(register=units["old"]).to_csv(folder / "registered.csv", index=False)
    units.to_csv(folder / "units.csv", index=False)
    counts = {"area": range(len(SIZES) + 1), "size": [0, *SIZES], "count": [0, *SIZES // 3]}
    pd.DataFrame(counts).to_csv(folder / "counts.csv", index=False)
    return folder


def study(folder, estimators, population, design, measures=("rmse",)):
    parts = {"superpopulation": population, "design": design, "folder": str(folder)}
    keys = {"estimators": estimators, "measures": list(measures), "populations": 1, "samples": 4}
    return simstudy.run(scenario(**parts, **keys), jobs=1)


def units(**options):
    return {"use": "file", "path": "units.csv", "value": "value", **options}


CELLS = {"use": "correlated_categories", "mean": [0.3, 0.5], "sd": 0.1, "size": [10, *[200] * 11]}
STUDIES = {
    "n of 0 and 1": (
        {"use": "beta", "mean": 0.3, "rho": 0.1, "areas": 12},
        {"use": "binomial", "n": [0, 1, *[20] * 10]},
    ),
    "exposures of 0 and 0.01": (
        {"use": "gamma", "mean": 0.3, "sd": 0.1, "areas": 12},
        {"use": "poisson", "exposure": [0, 0.01, *[20.5] * 10]},
    ),
    "an empty area": ({"use": "file", "path": "counts.csv"}, {"use": "normal", "se": 0.1, "n": 9}),
    "post-stratified cells of 1": (
        CELLS,
        {"use": "area_fractions", "fraction": 0.2, "stratified": True, "variance_reduction": 0.3},
    ),
    "an unsampled post-stratum": (
        units(category="group", old="old", x="x"),
        {"use": "srs", "strata": "category", "total": {"p": 100, "q": 60, "r": 0}},
    ),
    "post-strata that the design ignores": (
        units(category="group", old="old"),
        {"use": "binomial", "n": 20},
    ),
}


# What no declaration can say, since it follows from the values or from the data's form.
REFUSED = {
    ("post-stratified cells of 1", "composite"): "It estimates areas, not cells",
    ("n of 0 and 1", "benchmarked"): "It needs `size`",
    ("an unsampled post-stratum", "ebp"): "has no logarithm",
}


def declared_refusal(use, sample):
    """What a method's declaration says against a sample, or its type of `sample` does."""
    method = bind("estimator", use)
    try:
        check_needs(method, getattr(sample, f"by_{method.part.takes}", lambda: sample)())
    except InputError as error:
        return str(error)


@pytest.mark.filterwarnings("ignore::simstudy.core.errors.SimstudyWarning")
@pytest.mark.parametrize(
    "use", [p.name for p in Registry().methods() if p.built_in and p.name != "r"]
)
@pytest.mark.parametrize("name", STUDIES)
def test_a_method_succeeds_in_every_study_that_has_what_it_declares(folder, name, use):
    parts = dict(zip(("superpopulation", "design"), STUDIES[name], strict=True))
    sample = simstudy.replay(scenario(**parts, folder=str(folder), estimators=["direct"])).sample
    if refusal := REFUSED.get((name, use)) or declared_refusal(use, sample):
        with pytest.raises(InputError, match=f"'{use}'.*{re.escape(refusal)}"):
            study(folder, [use], *STUDIES[name])
    else:
        cube = study(folder, [use], *STUDIES[name])
        assert cube["failures"].sum() == cube["not_converged"].sum() == 0
        assert use == "direct" or cube["rmse"].max() < 0.6


def test_the_intervals_of_enumerated_areas_cover_their_true_values(folder):
    estimators = ["direct", "fay_herriot", BAYES, "nested_error", "ratio", "composite"]
    population = units(value="income", x="x")
    cube = study(folder, estimators, population, {"use": "srs", "fraction": 1}, ["coverage"])
    assert (cube["coverage"] == 1).all()


def test_spree_pools_the_old_groups_for_a_survey_without_post_strata():
    old = np.random.default_rng(1).integers(5, 50, (1, 4, 3, 2))
    counts = {"y": [3, 5, 2, 6], "n": 10, "size": old.sum(axis=(2, 3))}
    fitted = estimate_with("spree", AreaSample(**counts, auxiliary={"old_table": old})).values[0]
    # Raking a table of two columns multiplies all its odds by one number, to meet the total.
    odds = fitted / (1 - fitted) / (old[0, ..., 1].sum(axis=1) / old[0, ..., 0].sum(axis=1))
    assert_allclose(odds, odds[0])
    assert np.average(fitted, weights=counts["size"][0]) == pytest.approx(0.4)


def test_spree_refuses_margins_of_other_groups_than_the_old_table():
    tables = {"old_table": np.ones((1, 4, 3, 2)), "national_margin": np.ones((1, 2, 2))}
    with pytest.raises(InputError, match="does not fit the margins"):
        estimate_with("spree", AreaSample(np.ones(4), auxiliary=tables))


def test_known_variances_by_post_stratum_are_refused_for_a_sample_without_them(folder):
    population, design = {"use": "labour_force", "areas": 10}, {"use": "binomial", "n": 20}
    with pytest.raises(InputError, match="a sample by post-stratum"):
        study(folder, [{"use": "shrinkage", "known": True}], population, design)


def test_multivariate_shrinkage_collapses_an_unsampled_post_stratum():
    rng = np.random.default_rng(2)
    size = rng.integers(50, 200, (20, 3))
    n = np.tile([20, 20, 0], (20, 1))
    counts = {"y": rng.binomial(n, rng.beta(4, 6, n.shape)), "n": n, "size": size}
    cells = estimate_with("multivariate_shrinkage", CategorySample(**counts, by_cell=True)).values
    with pytest.warns(SimstudyWarning, match="'3' has no sample"):
        pooled = estimate_with("multivariate_shrinkage", CategorySample(**counts))
    stand_in = np.average(cells[0, :, :2], axis=1, weights=size[:, :2].sum(axis=0))
    filled = np.column_stack([cells[0, :, :2], stand_in])
    assert_allclose(pooled.values[0], np.average(filled, axis=1, weights=size))
    assert pooled.flag("collapsed").all() and (pooled.se > 0).all()


def by_status(size, register):
    n, y = np.tile([5, 4], (3, 1)), np.tile([4, 1], (3, 1))
    sample = CategorySample(y=y, n=n, size=size, auxiliary={"register": register[None]})
    return estimate_with("dispree_synthetic", sample, dispersion=0.02).values[0]


def test_dispree_finds_which_post_stratum_is_in_the_register():
    share = REGISTERED[:, 0] / REGISTERED.sum(axis=1)
    expected = share * 4 / 5 + (1 - share) / 4
    assert_allclose(by_status(REGISTERED, share), expected)
    assert_allclose(by_status(REGISTERED, 1 - share), expected)


def test_dispree_does_not_take_other_post_strata_for_the_register():
    with pytest.raises(InputError, match="counts by register status"):
        by_status(REGISTERED, np.array([0.1, 0.2, 0.9]))


def test_dispree_joins_a_study_of_units(folder):
    population = units(category="old", path="registered.csv")
    estimator = {"use": "dispree_synthetic", "dispersion": 0.05}
    design, by_area = {"use": "srs", "total": 200}, [{"use": "rmse", "per_area": True}]
    cube = study(folder, [estimator, "synthetic"], population, design, by_area)
    # The two formulas are the same, but for the tiny areas that a sample may count in full.
    assert_allclose(*cube["rmse"].values[:, SIZES > 5])


def test_a_register_rate_cannot_be_adjusted_without_a_sample():
    sample = AreaSample(y=[0, 0], n=0, auxiliary={"register": [[0.2, 0.4]]})
    with pytest.raises(InputError, match="No sampled area"):
        estimate_with("adjusted_register", sample)


@pytest.mark.parametrize("rule", ["simultaneous", "constrained_bayes", "triple_goal"])
def test_a_rule_flags_its_own_proportions_outside_the_unit_interval(rule):
    sample = AreaSample(y=[0] * 10 + [1, 2, 9, 14], n=[500] + [20] * 13)
    estimate = estimate_with(rule, sample, model="fay_herriot")
    assert (estimate.values < 0).any()
    assert (estimate.flag("outside") == (estimate.values < 0)).all()


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_fay_herriot_works_in_any_unit_that_it_does_not_refuse(unit):
    direct, se = np.random.default_rng(4).uniform([[0], [0.5]], [[9], [2]], (2, 12))
    plain = estimate_with("fay_herriot", AreaSample(direct, se=se))
    scaled = estimate_with("fay_herriot", AreaSample(direct * unit, se=se * unit))
    assert_allclose([scaled.values / unit, scaled.se / unit], [plain.values, plain.se], rtol=1e-7)
    with pytest.raises(InputError, match="unit"):
        estimate_with("fay_herriot", AreaSample(direct * unit**2, se=se * unit**2))
