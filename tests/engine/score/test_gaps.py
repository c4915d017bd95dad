"""Nothing is left out of a measure, and nothing is NaN, without a word."""

import json
from statistics import NormalDist

import numpy as np
import pytest

import simstudy
from tests.helpers import assert_same_bits, scenario, write_scenario

NORMAL = {
    "superpopulation": {"use": "normal", "mean": 1.0, "sd": 1.0, "areas": 5},
    "design": {"use": "normal", "se": 1.0, "n": [1, 1, 1, 2, 2]},
    "samples": 1,
}
SOME = {"name": "some", "n": {"to": 1}}
CROSSING = {
    "array": "simstudy.Estimate(direct, 0.3 * direct)",
    "function": "simstudy.Estimate(direct, lambda: 0.3 * direct)",
    "quantile": "simstudy.Estimate(direct, quantile=lambda p: direct * (1 + 0.3 * ndtri(p)))",
    "subclass": "Own(direct, 1.0)",
}
CV = """
from scipy.special import ndtri

class Own(simstudy.Estimate):
    def interval(self, level):
        half = 0.3 * ndtri((1 + level) / 2) * self.values
        return self.values - half, self.values + half

@simstudy.estimator
def cv(direct):
    return {}
"""


@pytest.mark.parametrize("groups", [["all"], [SOME]], ids=["all", "some"])
@pytest.mark.parametrize("form", CROSSING)
def test_a_crossed_interval_is_a_miss_and_is_counted(tmp_path, cli, form, groups):
    settings = {"estimators": ["cv"], "measures": ["coverage"], "populations": 4000} | NORMAL
    path = write_scenario(tmp_path, CV.format(CROSSING[form]), groups=groups, **settings)
    assert "intervals of 'cv' are crossed" in cli("run", path, "-o", tmp_path / "a.nc").err
    cube = simstudy.load(tmp_path / "a.nc").squeeze()
    truth, error = np.random.default_rng(1).normal([[1], [0]], 1, (2, 2_000_000))
    covered = np.mean(abs(error) <= 1.959964 * 0.3 * (truth + error))
    assert abs(cube["coverage"] - covered) < 4 * cube["coverage_mcse"]
    share = 1 - NormalDist(1, np.sqrt(2)).cdf(2) ** 5  # Some direct estimate of five is negative.
    assert abs(cube["undefined_intervals"] / 4000 - share) < 4 * np.sqrt(share * (1 - share) / 4000)


def test_a_missing_interval_is_counted_though_it_is_computed_late(tmp_path, cli):
    result = "simstudy.Estimate(direct, lambda: np.where(np.arange(12), direct, np.nan))"
    path = write_scenario(tmp_path, CV.format(result), estimators=["cv"], measures=["coverage"])
    assert "intervals of 'cv' are NaN" in cli("run", path, "-o", tmp_path / "a.nc").err
    assert simstudy.load(tmp_path / "a.nc")["undefined_intervals"] == 100


RULE = """
@simstudy.estimator(model=lambda sample: {"use": "mine", "shift": 1})
def rule(model):
    return model.mean
"""
MODEL = """
import simstudy
@simstudy.model
def mine(sample, shift: float = 0):
    return simstudy.Fit(sample.direct + %d * shift, sample.variance)
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_rules_default_model_may_be_in_a_plugin_and_is_not_served_stale(tmp_path, jobs):
    path = write_scenario(tmp_path, RULE, estimators=["direct", "rule"], measures=["bias"])
    both = {"plugins": ["plugin.py", "model.py"]}
    for shift in 1, 2:
        (tmp_path / "model.py").write_text(MODEL % shift)
        bias = simstudy.run(path, overrides=both, out=tmp_path / "a.nc", jobs=jobs)["bias"]
        assert bias[1] - bias[0] == pytest.approx(shift)
    (tmp_path / "survey.csv").write_text("area,direct,se\na,1,1\nb,5,1\n")
    plugins = [tmp_path / name for name in both["plugins"]]
    table = simstudy.estimate(tmp_path / "survey.csv", "rule", plugins=plugins)
    assert list(table["estimate"]) == [3, 7]


def test_fitted_parameters_reach_a_measure_in_every_group():
    @simstudy.measure
    def fitted_variance(estimate):
        return estimate.parameters.get("between_variance")

    design = {"use": "normal", "se": 1, "n": [0, *[1] * 4]}
    study = NORMAL | {"design": design, "estimators": ["fay_herriot"], "groups": ["all", "sampled"]}
    values = simstudy.run(scenario(measures=["fitted_variance"], **study))["fitted_variance"][0]
    assert values[0] > 0 and values[0] == values[1]


@pytest.mark.parametrize("single", [False, True])
def test_parameters_keep_to_their_replicates_and_areas_where_some_fail(single):
    @simstudy.estimator(single=single)
    def telling(sample):
        first = sample.direct[..., 0]
        if np.any(first > 2):
            raise ValueError("too high")
        return simstudy.Estimate(sample.direct, parameters={"first": first, "each": sample.direct})

    @simstudy.measure
    def mismatch(estimate):
        given = estimate.parameters
        return abs(given["first"] - estimate.values[:, 0]) + abs(given["each"] - estimate).sum(-1)

    groups = ["all", SOME]
    study = scenario(estimators=["telling"], measures=["mismatch"], groups=groups, **NORMAL)
    cube = simstudy.run(study, jobs=1)
    assert cube["failures"] > 0 and (cube["mismatch"] == 0).all()


def test_a_measure_that_overflows_says_so_in_the_run_the_table_and_the_report(tmp_path, cli):
    path = write_scenario(tmp_path, CV.format("direct * 1e200"), estimators=["direct", "cv"])
    out, words = tmp_path / "a.nc", "for 'cv': some replicates gave infinite"
    assert words in cli("run", path, "-o", out).err and words in cli("show", out).out
    assert "NaN in" not in cli("show", out, "-w", "estimator=direct").out
    cli("report", out, "-o", tmp_path / "a.html")
    assert "some replicates gave infinite" in (tmp_path / "a.html").read_text()
    assert_same_bits(simstudy.load(out), simstudy.run(path, out=out))


@pytest.mark.parametrize(
    ("changes", "variable", "words"),
    [
        ({"measures": ["boundary_rate"]}, "boundary_rate", "does not apply"),
        ({"groups": ["all", "unsampled"]}, "rmse", "no areas"),
        ({"design": {"use": "binomial", "n": [0] + [9] * 11}}, "rmse", "unsampled areas"),
        ({"populations": 1, "samples": 1}, "rmse_mcse", "two or more"),
        (NORMAL | {"grid": {"sd": [0]}}, "range_bias", "0 / 0"),
    ],
)
def test_every_blank_has_its_reason(changes, variable, words):
    cube = simstudy.run(scenario(estimators=["direct"], **changes), jobs=1)
    notes = {note["variable"]: note["reason"] for note in json.loads(cube.attrs["notes"])}
    assert words in notes[variable]
    for name in cube.data_vars:
        assert np.isfinite(cube[name]).all() or {name, name.removesuffix("_mcse")} & notes.keys()
