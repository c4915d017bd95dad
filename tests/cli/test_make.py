import os
import subprocess

import simstudy
from tests.helpers import write_scenario


def make(folder, *arguments):
    quiet = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    return subprocess.run(["make", *arguments], cwd=folder, env=quiet, capture_output=True)


def test_a_new_study_runs_from_make_as_it_is(cli, tmp_path):
    folder = tmp_path / "my study"
    assert cli("new", folder).code == 0
    assert make(folder, "RUN_FLAGS=--jobs 1").returncode == 0
    assert "partway" in simstudy.load(folder / "results" / "study.nc")["estimator"]
    assert (folder / "figures" / "study.png").exists() and make(folder, "-q").returncode == 0
    assert "partway" in cli("list", "--plugin", folder / "plugin.py").out


def test_new_writes_over_nothing(cli, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    result = cli("new", tmp_path)
    assert result.code == 2 and "exists already" in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_make_knows_a_cube_is_stale_when_its_plugin_changes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "a $b #c"
    folder.mkdir()
    assert cli("run", write_scenario(folder, ""), "--depfile", "study.d").code == 0
    (tmp_path / "Makefile").write_text("study.nc:\n\ttrue\ninclude study.d\n")
    assert make(tmp_path, "-q").returncode == 0
    later = (tmp_path / "study.nc").stat().st_mtime + 1
    os.utime(folder / "plugin.py", (later, later))
    assert make(tmp_path, "-q").returncode == 1


def test_list_gives_an_overview_and_a_parts_help(cli):
    assert "Constrained empirical Bayes" in cli("list").out
    assert "ceb(known = false, clip = false, finite = true)" in cli("list", "ceb").out
    assert "Did you mean 'eb'?" in cli("list", "ebb").err
