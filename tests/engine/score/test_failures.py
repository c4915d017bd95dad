import json
import shlex

import numpy as np
import pytest

import simstudy
from simstudy.engine.replay import replays
from tests.helpers import write_scenario

PLUGIN = """
@simstudy.estimator
def raises(sample):
    if (sample.y[:, 0] > 9).any():
        raise ValueError(f"count {sample.y[:, 0].max()} is too high")
    return sample.direct

@simstudy.estimator(single=True)
def raises_singly(sample):
    if sample.y[0] > 9:
        raise ValueError("too high")
    return sample.direct

@simstudy.estimator
def not_finite(sample):
    return np.where((sample.y[:, :1] > 9) & (np.arange(sample.areas) == 5), np.inf, sample.direct)

@simstudy.estimator
def broken(sample):
    return sample.direct + undefined_name
"""


@pytest.mark.parametrize("name", ["raises", "raises_singly", "not_finite"])
def test_only_the_replicates_that_fail_are_left_out(tmp_path, name):
    path = write_scenario(tmp_path, PLUGIN, estimators=["direct", name], reference="direct")
    cube = simstudy.run(path, jobs=1).sel(estimator=name)
    (batch,) = replays(path, estimators=["direct"])
    good = batch.sample.y[:, 0] <= 9
    assert 0 < cube["failures"] == (~good).sum() and cube["replicates"] == good.sum()
    expected = np.sqrt(np.mean((batch.sample.direct - batch.truth)[good] ** 2))
    assert cube["rmse"].item() == pytest.approx(expected)
    assert cube["rmse_diff"].item() == pytest.approx(0, abs=1e-15)


def test_the_summary_prints_a_command_that_replays_the_failure(tmp_path, cli):
    folder = tmp_path / "it's here"
    folder.mkdir()
    path = write_scenario(folder, PLUGIN, estimators=["raises"], grid={"rho": [0.05, 0.1]})
    result = cli("run", path, "-o", tmp_path / "a.nc", "--jobs", 1, "--set", "seed=7")
    (group,) = json.loads(simstudy.load(tmp_path / "a.nc").attrs["failure_messages"])
    assert result.code == 0 and group["replay"] in result.err
    shown = cli(*shlex.split(group["replay"])[1:])
    assert group["message"] in shown.err and "plugin.py" in shown.err
    header, first = (line.split() for line in shown.out.splitlines()[:2])
    assert "truth" in header and int(first[header.index("y")]) > 9


def test_replay_raises_for_a_debugger(tmp_path):
    path = write_scenario(tmp_path, PLUGIN, estimators=["direct", "raises"])
    (batch,) = replays(path, estimators=["direct"])
    population, sample = divmod(int(batch.sample.y[:, 0].argmax()), 5)
    assert list(simstudy.replay(path, {}, population, sample).errors) == ["raises"]
    with pytest.raises(ValueError, match="too high"):
        simstudy.replay(path, {}, population, sample, debug=True)


def test_a_part_that_always_fails_stops_the_run_with_its_traceback(tmp_path, cli):
    path = write_scenario(tmp_path, PLUGIN, estimators=["direct", "broken"])
    result = cli("run", path, "-o", tmp_path / "a.nc")
    assert result.code == 1 and not (tmp_path / "a.nc").exists()
    assert "sample.direct + undefined_name" in result.err and "'broken'" in result.err


def test_an_unsampled_area_without_an_estimate_is_no_failure(tmp_path, cli):
    path = write_scenario(tmp_path, design={"use": "binomial", "n": [0] + [20] * 11})
    assert "groups" in cli("run", path, "-o", tmp_path / "a.nc").err
    cube = simstudy.load(tmp_path / "a.nc")
    assert cube["failures"].sum() == 0 and list(cube["rmse"].isnull()) == [True, False]
