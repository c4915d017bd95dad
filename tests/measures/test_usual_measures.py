"""The relative measures, the empirical standard error, the top areas and fitted parameters."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy import Estimate
from simstudy.core.results.ensemble import Ensemble
from simstudy.engine.replay import replays
from simstudy.measures.top_areas import top_missed
from tests.helpers import scenario

FORMS = [{}, {"per_area": True}, {"over_areas": "mean"}]
NORMAL = {
    "superpopulation": {"use": "normal", "mean": 0, "sd": 1, "areas": 12},
    "design": {"use": "normal", "se": 1, "n": 5},
}


@simstudy.superpopulation
def as_listed(values: list[float]):
    return np.array(values)


@simstudy.estimator
def far_off(direct, by: float = 1e9):
    return direct + by


def reasons(cube):
    return {note["variable"]: note["reason"] for note in json.loads(cube.attrs["notes"])}


@pytest.mark.parametrize(("areas", "populations", "samples"), [(12, 320, 2), (600, 3, 130)])
def test_the_empirical_se_and_its_error_keep_their_digits_beside_a_huge_bias(
    areas, populations, samples
):
    """Both studies have several batches, and the second has several in each population."""
    study = scenario(**NORMAL, estimators=["direct", "far_off"], reference="direct")
    study |= {"measures": [{"use": "empirical_se", **form} for form in FORMS], "keep": "replicates"}
    study |= {"populations": populations, "samples": samples}
    study["superpopulation"] = study["superpopulation"] | {"areas": areas}
    cube = simstudy.run(study, jobs=1)
    errors = np.concatenate([b.estimates["direct"].values - b.truth for b in replays(study)])
    # The delta method: each population's mean squared deviation, over twice the sd.
    squares = ((errors - errors.mean()) ** 2).reshape(populations, -1).mean(axis=1)
    error = squares.std(ddof=1) / np.sqrt(populations) / (2 * errors.std())
    for name in "direct", "far_off":
        ours = cube.sel(estimator=name)
        assert_allclose(ours["empirical_se"], errors.std(), rtol=1e-6)
        assert_allclose(ours["empirical_se_mcse"], error, rtol=1e-4)
        assert_allclose(ours["empirical_se_per_area"], errors.std(axis=0), rtol=1e-6)
        assert_allclose(ours["empirical_se_mean"], errors.std(axis=0).mean(), rtol=1e-6)
        assert_allclose(ours["empirical_se_draws"].values.ravel(), errors.std(axis=1), rtol=1e-6)
    for name in "empirical_se_per_area", "empirical_se_mean":
        assert_allclose(*cube[f"{name}_mcse"], rtol=1e-3)
        assert abs(cube[f"{name}_diff"]).max() < 1e-6


@pytest.mark.parametrize("use", ["relative_bias", "rrmse"])
@pytest.mark.parametrize("form", FORMS)
def test_a_relative_measure_of_a_truth_near_zero_says_why_it_is_blank(use, form, caplog):
    study = scenario(**NORMAL, measures=[{"use": use, **form}], reference="direct", populations=99)
    cube = simstudy.run(study, jobs=1)
    for name in use, f"{use}_diff":
        assert cube[name].isnull().all() and cube[f"{name}_mcse"].isnull().all()
        assert "undefined" in reasons(cube)[name] and "near zero" in reasons(cube)[name]
    assert "near zero" in caplog.text


def test_a_true_zero_blanks_only_what_divides_by_it_even_with_rounding_error():
    study = scenario(design=NORMAL["design"], estimators=["direct"], populations=1, samples=50)
    study["superpopulation"] = {"use": "as_listed", "values": [0.1, 0.2, -0.3, 0.0]}
    study["measures"] = [{"use": "relative_bias", **form} for form in FORMS]
    cube = simstudy.run(study, jobs=1).squeeze()
    assert cube["relative_bias"].isnull() and cube["relative_bias_mean"].isnull()
    assert cube["relative_bias_per_area"].isnull().values.tolist() == [False, False, False, True]
    assert ["is zero" in text for text in reasons(cube).values()] == [True] * 3
    assert "per_area = true shows which" in reasons(cube)["relative_bias_mean"]


def test_a_run_to_a_precision_goes_on_until_the_truth_is_clear_of_zero():
    study = scenario(**NORMAL, measures=["relative_bias"], precision={"relative_bias": 1.0})
    study["superpopulation"] = study["superpopulation"] | {"mean": 0.05}
    assert simstudy.run(study, jobs=1)["relative_bias"].notnull().all()


@pytest.mark.parametrize(("share", "places"), [(0.01, 1), (0.35, 2), (0.6, 3), (0.95, 5)])
def test_top_missed_is_the_mean_over_all_ways_to_break_the_ties(share, places):
    e, t = np.random.default_rng(1).integers(0, 3, (2, 8, 5)).astype(float)

    def tops(values):
        orders = itertools.permutations(range(5))
        return [set(sorted(order, key=lambda k: -values[k])[:places]) for order in orders]

    expected = [
        np.mean([len(true - ours) / places for ours in tops(x) for true in tops(y)])
        for x, y in zip(e, t, strict=True)
    ]
    assert_allclose(top_missed(Estimate(e), Ensemble(t), share), expected, atol=1e-12)


def test_a_parameter_is_the_same_in_every_group_for_models_and_their_rules():
    rule = {"use": "constrained_bayes", "model": "fay_herriot"}
    study = scenario(**NORMAL, estimators=["direct", "fay_herriot", rule], measures=["parameter"])
    cube = simstudy.run(study | {"groups": ["all", {"name": "two", "areas": [1, 5]}]}, jobs=1)
    (batch,) = replays(study)
    # With equal variances of 1 and no covariates, REML gives the sample variance less 1.
    expected = np.maximum(batch.sample.direct.var(axis=1, ddof=1) - 1, 0).mean()
    assert_allclose(cube["parameter"][1:], expected, rtol=1e-5)
    assert cube["parameter"][0].isnull().all() and "does not apply" in reasons(cube)["parameter"]


def test_a_users_parameter_may_be_shared_or_differ_by_replicate_or_by_area():
    @simstudy.estimator
    def with_parameters(direct):
        fitted = {"shared": 3, "first": direct[:, 0], "each": direct, "place": [list(range(12))]}
        return Estimate(direct, parameters=fitted | {"matrix": np.ones((len(direct), 2, 2))})

    measures = [{"use": "parameter", "of": name} for name in ("shared", "first", "each", "place")]
    study = scenario(estimators=["with_parameters"], groups=[{"name": "two", "areas": [2, 5]}])
    cube = simstudy.run(study | {"measures": measures}, jobs=1)
    direct = np.concatenate([batch.sample.direct for batch in replays(study)])
    found = [cube[f"parameter_{entry['of']}"].item() for entry in measures]
    assert_allclose(found, [3, direct[:, 0].mean(), direct[:, [1, 4]].mean(), 2.5])
    with pytest.raises(simstudy.InputError, match="not one number for each replicate or area"):
        simstudy.run(study | {"measures": [{"use": "parameter", "of": "matrix"}]})


@pytest.mark.parametrize(
    ("estimators", "words"),
    [
        (["direct", "ceb"], "have 'between_variance', 'mean', .*Did you mean 'between_variance'"),
        (["direct"], "None has any"),
    ],
)
def test_a_parameter_that_no_estimator_has_is_refused(estimators, words):
    measures = [{"use": "parameter", "of": "between_var"}]
    with pytest.raises(simstudy.InputError, match=words):
        simstudy.run(scenario(estimators=estimators, measures=measures))


def test_an_estimator_without_the_parameter_can_join_a_saved_study(tmp_path):
    study = scenario(measures=["parameter"])
    simstudy.run(study | {"estimators": ["ceb"]}, out=tmp_path / "a.nc", jobs=1)
    assert simstudy.run(study, out=tmp_path / "a.nc", jobs=1)["parameter"][1] > 0
