import shutil

import numpy as np
import pytest

import simstudy
from tests.engine.runs import COUNTED, counted_study, replicates_run
from tests.helpers import assert_same_bits, scenario, write_scenario

GRID = {"grid": {"n": [10, 20]}}


@pytest.fixture
def rerun(tmp_path):
    """Run again into the same cube, check it against a fresh run, and count the work."""

    def again(path, **options):
        cube = simstudy.run(path, out=tmp_path / "cube.nc", jobs=1, **options)
        work = replicates_run(tmp_path)
        assert_same_bits(cube, simstudy.run(path, jobs=1))
        replicates_run(tmp_path)
        return work

    assert again(counted_study(tmp_path, **GRID)) == 200
    return again


@pytest.mark.parametrize(
    ("changes", "work"),
    [
        ({}, 0),
        ({"title": "Another title"}, 0),
        ({"estimators": ["st", "counted", "direct"]}, 0),
        ({"estimators": ["counted", {"use": "counted", "name": "second"}]}, 200),
        ({"grid": {"n": [5, 20, 10]}}, 100),
        ({"grid": {"rho": [0.05, 0.1], "n": [10, 20]}}, 200),
        ({"populations": 50}, 300),
        ({"populations": 10}, 0),
        ({"seed": 2}, 200),
        ({"samples": 6}, 240),
        ({"level": 0.9, "measures": ["coverage", "rmse"]}, 200),
        ({"estimators": [{"use": "counted", "shift": 0.1}]}, 200),
        ({"superpopulation": {"use": "beta", "mean": 0.4, "rho": 0.05, "areas": 12}}, 200),
    ],
    ids=lambda case: str(case)[:40],
)
def test_only_new_or_changed_work_runs(rerun, tmp_path, changes, work):
    assert rerun(counted_study(tmp_path, **(GRID | changes))) == work


def test_an_edited_plugin_is_never_served_from_old_work(rerun, tmp_path):
    edited = COUNTED.replace("0.01", "0.02")
    assert rerun(write_scenario(tmp_path, edited, estimators=["counted"], **GRID)) == 200


def test_nor_is_an_edited_module_beside_it(tmp_path):
    plugin = "import settings\n@simstudy.estimator\ndef moved(direct): return direct + settings.BY"
    path = write_scenario(tmp_path, plugin, estimators=["direct", "moved"], measures=["bias"])
    for shift in 1, 2:
        (tmp_path / "settings.py").write_text(f"BY = {shift}")
        bias = simstudy.run(path, out=tmp_path / "cube.nc", jobs=1)["bias"].values
        assert bias[1] - bias[0] == pytest.approx(shift)


def test_nor_is_an_edited_data_file(tmp_path):
    population = {"use": "file", "path": "census.csv"}
    changes = {"estimators": ["direct"], "measures": ["quantiles"], "populations": 1}
    design = {"use": "srs", "fraction": 1.0}
    path = write_scenario(tmp_path, superpopulation=population, design=design, **changes)
    for count in 10, 20:
        (tmp_path / "census.csv").write_text(f"area,size,count\na,50,{count}\nb,50,{count}\n")
        cube = simstudy.run(path, out=tmp_path / "cube.nc", jobs=1)
        assert np.allclose(cube["quantiles"], count / 50)


def test_nor_is_another_version_of_simstudy(rerun, tmp_path, monkeypatch):
    monkeypatch.setattr("simstudy.engine.store.fingerprint.versions", lambda: {"simstudy": "9"})
    assert rerun(tmp_path / "study.toml") == 200


def test_the_run_says_what_it_reuses_and_fresh_reuses_nothing(rerun, tmp_path, cli):
    path = counted_study(tmp_path, populations=40, **GRID)
    assert "Reusing 200 of 800" in cli("run", path, "-o", tmp_path / "cube.nc", "-j", 1).err
    replicates_run(tmp_path)
    assert rerun(path, fresh=True) == 400


def test_a_cube_is_whole_without_its_progress(rerun, tmp_path):
    shutil.rmtree(tmp_path / "cube.nc.progress")
    assert_same_bits(simstudy.load(tmp_path / "cube.nc"), simstudy.run(tmp_path / "study.toml"))


def test_each_estimator_stops_on_its_own_error_whatever_else_runs(monkeypatch):
    monkeypatch.setattr("simstudy.engine.execute.workers._workers_pay", lambda *_: True)
    study = scenario(precision={"range_bias": 0.005}, estimators=["direct", "eb"])
    cube = simstudy.run(study, jobs=1)
    assert (cube["range_bias_mcse"] <= 0.005).all() and (cube["range_bias_mcse"] > 0.00375).all()
    assert cube["replicates"][0] > cube["replicates"][1] > 100
    assert_same_bits(cube, simstudy.run(study, jobs=2))
    alone = simstudy.run(study | {"estimators": ["eb"]}, jobs=1)
    assert_same_bits(alone, cube.sel(estimator=["eb"]))


def test_a_finer_precision_carries_on_from_a_coarser_one(tmp_path):
    def run(error, **options):
        return simstudy.run(counted_study(tmp_path, precision={"rmse": error}), jobs=1, **options)

    run(1e-3, out=tmp_path / "cube.nc")
    fine = run(4e-4, out=tmp_path / "cube.nc")
    assert replicates_run(tmp_path) == fine["replicates"].sel(estimator="counted")
    assert_same_bits(fine, run(4e-4))


def test_a_precision_out_of_reach_stops_at_the_maximum_and_says_so(caplog):
    cube = simstudy.run(scenario(precision={"rmse": 1e-9}, max_populations=55), jobs=1)
    assert (cube["replicates"] == 55 * 5).all() and "not reached" in caplog.text


def test_intervals_of_a_study_run_to_a_precision_cover_at_their_rate():
    # The direct estimates' excess variance is (1 - rho) / (n rho). Each cell is a separate trial.
    grid = {"mean": {"from": 0.3, "to": 0.7, "count": 400}}
    measure = {"measures": ["dispersion_bias"], "precision": {"dispersion_bias": 0.06}}
    cube = simstudy.run(scenario(estimators=["direct"], grid=grid, **measure), jobs=1)
    assert cube["replicates"].median() > 300
    covered = abs(cube["dispersion_bias"] - 0.95) <= 1.96 * cube["dispersion_bias_mcse"]
    assert abs(covered.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)
