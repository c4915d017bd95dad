"""A measure's own settings and name, and groups that list their areas."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from simstudy.engine.replay import replays
from tests.helpers import scenario

TOWNS = ["Oslo", "Bergen", "Halden", "7", "101"]


@simstudy.superpopulation
def five_towns():
    return simstudy.Population(np.linspace(0.2, 0.6, 5), labels=TOWNS)


def test_one_run_gives_three_levels():
    @simstudy.measure(ideal="level", single=True)
    def level_given(level):
        return level

    uses = ["coverage", "interval_length", "interval_score", "level_given"]
    own = {"": {}, "_80": {"level": 0.8}, "_97_5": {"level": 0.975}}
    measures = [{"use": use, **level} for use in uses for level in own.values()]
    study = scenario(measures=measures, level=0.9, design={"use": "normal", "se": 0.1})
    study["estimators"] = ["direct"]
    cube, (batch,) = simstudy.run(study, jobs=1).squeeze(), replays(study)
    errors = abs(batch.estimates["direct"].values - batch.truth)
    for suffix, level in zip(own, [0.9, 0.8, 0.975], strict=True):
        half = 0.1 * stats.norm.ppf((1 + level) / 2)
        score = 2 * half + 2 / (1 - level) * np.maximum(errors - half, 0).mean()
        expected = [(errors <= half).mean(), 2 * half, score, level]
        assert_allclose([cube[use + suffix] for use in uses], expected)
        for name in "coverage" + suffix, "level_given" + suffix:
            assert cube[name].attrs["ideal"] == cube[name].attrs["level"] == level
            assert f"at {100 * level:g}%" in cube[name].attrs["long_name"]
    assert "coverage_80" in json.loads(cube.attrs["percent"])


def test_faulty_intervals_are_counted_at_the_levels_that_are_measured():
    @simstudy.estimator
    def no_far_tails(direct):
        return simstudy.Estimate(direct, quantile=lambda p: direct + (p if p > 0.01 else np.nan))

    for level, count in (0.9, 0), (0.99, 100):
        measures = [{"use": "coverage", "level": level}]
        cube = simstudy.run(scenario(estimators=["no_far_tails"], measures=measures), jobs=1)
        assert cube["undefined_intervals"] == count


def test_only_entries_that_would_clash_are_named_after_what_differs():
    measures = [
        {"use": "coverage", "level": 0.8, "over_areas": "mean"},
        {"use": "interval_length", "level": 0.8},
        {"use": "interval_length", "level": 0.8, "over_areas": "median"},
        {"use": "interval_length", "level": 0.5, "name": "half"},
        {"use": "parameter", "of": "mean"},
        "parameter",
    ]
    names = json.loads(simstudy.run(scenario(measures=measures), jobs=1).attrs["measures"])
    assert names[:4] == ["coverage", "interval_length", "interval_length_median", "half"]
    assert names[4:] == ["parameter_mean", "parameter_between_variance"]


@pytest.mark.parametrize("change", [{"level": 0.5}, {"over_areas": "median"}])
def test_saved_work_is_not_reused_for_another_setting(tmp_path, change):
    entry = {"use": "interval_length", "level": 0.8}
    simstudy.run(scenario(measures=[entry]), out=tmp_path / "a.nc", jobs=1)
    study = scenario(measures=[entry | change])
    assert simstudy.run(study, out=tmp_path / "a.nc", jobs=1).equals(simstudy.run(study, jobs=1))


@pytest.mark.parametrize(
    ("measures", "words"),
    [
        ([{"use": "rmse", "level": 0.9}], "'rmse': It does not use a level"),
        ([{"use": "coverage", "level": 90}], "such as 0.9"),
        ([{"use": "coverage", "level": [0.8, 0.9]}], "such as 0.9"),
        ([{"use": "bias", "over_areas": "meanabs"}], "Did you mean 'mean_abs'"),
        ([{"use": "bias", "over_areas": False}], "Choose from: max_abs"),
        ([{"use": "bias", "over_area": "mean"}], "Did you mean 'over_areas'"),
        ([{"use": "bias", "over_areas": "mean", "per_area": True}], "two entries"),
        (["top_missed", {"use": "top_missed", "share": 0.2}], "comes twice"),
        ([{"use": "bias", "over_areas": "max_abs"}, {"use": "mse", "name": "bias_noise"}], "taken"),
    ],
)
def test_a_bad_setting_is_refused(measures, words):
    with pytest.raises(simstudy.InputError, match=words):
        simstudy.run(scenario(measures=measures))


def test_a_group_lists_positions_or_labels_and_may_have_bounds_too():
    groups = [
        {"name": "placed", "areas": [5, 1]},
        {"name": "named", "areas": ["Halden", "7", 2]},
        {"name": "both", "areas": [1, 2, 3], "n": {"from": 20}},
    ]
    study = scenario(superpopulation="five_towns", groups=groups, measures=["mse"])
    study["design"]["n"] = [10, 20, 30, 40, 50]
    cube, (batch,) = simstudy.run(study, jobs=1), replays(study)
    squares = (batch.estimates["ceb"].values - batch.truth) ** 2
    expected = [squares[:, areas].mean() for areas in ([0, 4], [1, 2, 3], [1, 2])]
    assert_allclose(cube["mse"].sel(estimator="ceb"), expected)


@pytest.mark.parametrize(
    ("areas", "words"),
    [
        (["BERGN"], "no area 'BERGN'. Did you mean 'Bergen'"),
        (["x"], "Choose from 'Oslo'"),
        ([0], "no area 0. Give positions from 1 to 5"),
        ([101], 'labels as text: "101"'),
        ([1, 2, 1], "repeats 'Oslo'"),
        ([2, "Bergen"], "repeats 'Bergen'"),
        ([], "List one or more"),
        ([1.5], "List one or more"),
        ([True], "List one or more"),
        ("Oslo", "List one or more"),
    ],
)
def test_a_bad_list_of_areas_is_refused(areas, words):
    study = scenario(superpopulation="five_towns", groups=[{"name": "G1", "areas": areas}])
    with pytest.raises(simstudy.InputError, match=f"groups: 'G1'.*{words}"):
        simstudy.run(study)


def test_a_position_that_one_cell_lacks_is_refused_before_the_run(tmp_path):
    study = scenario(groups=[{"name": "G1", "areas": [9]}], grid={"areas": [12, 8]})
    del study["superpopulation"]["areas"]
    with pytest.raises(simstudy.InputError, match=r"areas ?= ?8.*no area 9"):
        simstudy.run(study, out=tmp_path / "a.nc")
    assert not list(tmp_path.glob("*/*.log"))
