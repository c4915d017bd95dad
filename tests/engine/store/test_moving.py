"""A study goes to another place, and the first is gone."""

import json
import os
import shutil
from pathlib import Path

import pytest

import simstudy
from simstudy.io.cubes import save
from tests.engine.runs import replicates_run
from tests.helpers import assert_same_bits, scenario, write_scenario

PLUGIN = """
from pathlib import Path
HERE = Path(__file__).parent

@simstudy.design
def scaled(population, rng, samples, sizes=HERE / "data" / "n.txt", home=str(HERE)):
    n = int(sizes.read_text())
    return simstudy.AreaSample(y=rng.binomial(n, np.repeat(population.values, samples, 0)), n=n)

@simstudy.estimator
def mine(sample):
    import helper
    with open(HERE / "calls", "a") as log:
        print(len(sample), file=log)
    if (sample.y[:, 0] == 9).any():
        open(HERE / "gone.csv")
    return sample.direct + helper.BY
"""


@pytest.fixture
def first(tmp_path, monkeypatch):
    folder = tmp_path / "private" / "study"
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "n.txt").write_text("20")
    (folder / "data" / "census.csv").write_text("area,size,count\na,500,150\nb,500,200\n")
    (folder / "helper.py").write_text("BY = 1")
    population = {"use": "file", "path": str(folder / "data" / "census.csv")}
    write_scenario(folder, PLUGIN, superpopulation=population, design="scaled", estimators=["mine"])
    monkeypatch.chdir(folder)
    return folder


def moved(folder):
    second = folder.parents[1] / "else" / "where" / "theirs"
    shutil.copytree(folder, second)
    os.chdir(folder.parents[1])
    shutil.rmtree(folder.parent)
    path = second / "study.toml"
    path.write_text(path.read_text().replace(f"{folder}/", ""))
    return second


def test_it_resumes_replays_and_reports_and_carries_no_private_path(first, cli):
    out = first / "results" / "cube.nc"
    assert cli("run", first / "study.toml", "-o", "results/cube.nc", "--depfile", "a.d").code == 0
    cube, replayed = simstudy.load(out), simstudy.replay(out, sample=2).table()
    assert cube["failures"] > 0 and "private" not in str(cube.attrs)
    second = moved(first)
    out = second / "results" / "cube.nc"
    assert cli("report", out, "-o", second / "report.html").code == 0
    for path in second.rglob("*"):
        assert path.is_dir() or path.suffix == ".pyc" or b"private" not in path.read_bytes(), path
    assert simstudy.replay(out, sample=2).table().equals(replayed)
    replicates_run(second)
    assert_same_bits(simstudy.run(second / "study.toml", out=out), cube)
    assert replicates_run(second) == 0
    assert_same_bits(simstudy.run(json.loads(simstudy.load(out).attrs["scenario"])), cube)


def test_a_copy_uses_its_own_files_and_replay_says_when_they_have_changed(first):
    simstudy.run("study.toml", out="cube.nc")
    second = Path(shutil.copytree(first, first.with_name("copy")))
    (second / "helper.py").write_text("BY = 5")
    with pytest.warns(UserWarning, match=r"'helper\.py' changed after the cube was made"):
        assert simstudy.replay(second / "cube.nc").estimates["mine"].values.min() >= 5
    assert simstudy.replay(first / "cube.nc").estimates["mine"].values.max() <= 2


def test_a_cube_in_memory_replays_from_any_folder(first, tmp_path):
    cube = simstudy.run("study.toml")
    os.chdir(tmp_path)
    assert "mine" in simstudy.replay(cube).estimates and "private" not in str(cube.attrs)


def test_a_study_given_as_a_dict_with_absolute_paths_moves_with_its_cube(first):
    os.chdir("/")
    study = scenario(plugins=[first / "plugin.py"], estimators=["mine"])
    simstudy.run(study, out=first / "cube.nc")
    assert b"private" not in (first / "cube.nc").read_bytes()
    assert "mine" in simstudy.replay(moved(first) / "cube.nc").estimates


def test_a_cube_with_an_absolute_folder_replays_there_and_after_a_move(first):
    cube = simstudy.run(write_scenario(first, PLUGIN, estimators=["mine"]))
    table = json.loads(cube.attrs["scenario"]) | {"folder": str(first)}
    del table["origin"], cube.attrs["input_digests"]
    cube.attrs |= {"scenario": json.dumps(table), "inputs": json.dumps([f"{first}/plugin.py"])}
    save(cube, first / "results" / "old.nc")
    replayed = simstudy.replay(first / "results" / "old.nc").table()
    assert simstudy.replay(moved(first) / "results" / "old.nc").table().equals(replayed)
