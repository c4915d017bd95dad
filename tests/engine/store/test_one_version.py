"""A file is edited in the middle of a run."""

import numpy as np
import pytest

import simstudy
from tests.helpers import assert_same_bits, write_scenario

# Another process makes the edit, as an editor would, when the second cell begins.
EDITING = """
import os
from pathlib import Path
HERE = Path(__file__).parent
{head}

@simstudy.estimator
def editing(sample, {options}):
    if len(sample) > 3 and sample.n.max() == 20 and (HERE / "next").exists():
        os.system(f"cd {{HERE}}; mv next {file}")
    return sample.direct + {expression}
"""
GRID = {"grid": {"n": [10, 20, 30, 40]}, "estimators": ["direct", "editing"], "measures": ["bias"]}


def plugin(file, head="", options="", expression="0"):
    return EDITING.format(file=file, head=head, options=options, expression=expression)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_population_file_that_changes_stops_the_run_and_taints_no_saved_work(tmp_path, cli, jobs):
    census, out = "area,size,count\na,500,{}\nb,500,200\n", tmp_path / "cube.nc"
    (tmp_path / "census.csv").write_text(census.format(100))
    population = {"use": "file", "path": "census.csv"}
    path = write_scenario(tmp_path, plugin("census.csv"), superpopulation=population, **GRID)
    whole = simstudy.run(path, jobs=1)
    (tmp_path / "next").write_text(census.format(400))
    result = cli("run", path, "-o", out, "-j", jobs)
    assert result.code == 2 and "census.csv changed during the run" in result.err
    assert not out.exists()
    (tmp_path / "census.csv").write_text(census.format(100))
    assert_same_bits(simstudy.run(path, out=out, jobs=1), whole)


@pytest.mark.parametrize(
    ("file", "options", "expression"),
    [
        ("by.txt", "by=HERE / 'by.txt'", "np.loadtxt(by)"),
        ("by.txt", "", "np.loadtxt(HERE / 'by.txt')"),
        ("by.py", "", "eval((HERE / 'by.py').read_text())"),
    ],
)
def test_so_does_a_file_that_a_part_reads_again(tmp_path, file, options, expression):
    (tmp_path / file).write_text("1")
    (tmp_path / "next").write_text("2")
    path = write_scenario(tmp_path, plugin(file, "", options, expression), **GRID)
    with pytest.raises(simstudy.InputError, match=f"{file} changed during the run"):
        simstudy.run(path, jobs=1)


def test_code_that_is_loaded_already_serves_to_the_end_and_make_is_told(tmp_path, cli):
    helper, out = tmp_path / "helper.py", tmp_path / "cube.nc"
    helper.write_text("BY = 1")
    path = write_scenario(tmp_path, plugin("helper.py", "import helper", "", "helper.BY"), **GRID)
    (tmp_path / "next").write_text("BY = 2")
    assert "'helper.py' changed during the run" in cli("run", path, "-o", out, "-j", 1).err
    assert out.stat().st_mtime < helper.stat().st_ctime
    assert np.allclose(simstudy.load(out)["bias"].diff("estimator"), 1)
    assert np.allclose(simstudy.run(path, out=out, jobs=1)["bias"].diff("estimator"), 2)


def test_a_worker_that_loads_a_later_version_stops_the_run(tmp_path):
    (tmp_path / "helper.py").write_text("BY = 1")
    (tmp_path / "next").write_text("BY = 2")
    text = plugin("helper.py", "import helper", "", "helper.BY").replace("> 3 and", "<= 3 or")
    with pytest.raises(simstudy.InputError, match=r"helper\.py changed during the run"):
        simstudy.run(write_scenario(tmp_path, text.replace("== 20", "< 0"), **GRID), jobs=2)
