"""The package's shape, and the two promises: programs keep working, and stored cubes open."""

import ast
import importlib
import inspect
import json
import shutil
import subprocess
import sys
import tomllib
import warnings
from collections import Counter

import numpy as np
import pytest
from packaging.version import Version

import simstudy
from simstudy import moved
from simstudy.cli import COMMANDS
from simstudy.core.parts.registry import Registry
from simstudy.engine.store.journal import Journal
from tests.helpers import ROOT, assert_same_bits, scenario

LAYERS = [
    {"numerics"},
    {"core", "io"},
    {"methods"},
    {"superpopulations", "designs", "targets", "measures"},
    {"engine", "display"},
    {"papers", "userdata"},
    {"cli"},
]
LEVEL = {package: level for level, layer in enumerate(LAYERS) for package in layer}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            homes = simstudy._HOMES if node.module == "simstudy" else {}
            yield from (f"{node.module}.{homes.get(a.name, a.name)}" for a in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", sorted(LEVEL))
def test_imports_run_downward_only(package):
    paths = list((ROOT / "simstudy" / package).rglob("*.py"))
    assert paths
    for path in paths:
        for other in {name.split(".")[1] for name in imported(path) if name[:9] == "simstudy."}:
            assert other == "__version__" or LEVEL[other] <= LEVEL[package], (path, other)
            assert {package, other} != {"engine", "display"}, path


def test_every_package_has_its_layer():
    assert {path.parent.name for path in ROOT.glob("simstudy/*/__init__.py")} == set(LEVEL)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("simstudy/methods/*/__init__.py")), ids=lambda p: p.parts[-2]
)
def test_a_family_imports_no_other_but_common(path):
    names = {name for file in path.parent.rglob("*.py") for name in imported(file)}
    families = {name.split(".")[2] for name in names if name.startswith("simstudy.methods.")}
    assert families <= {path.parent.name, "common"}


def test_no_two_unrelated_files_or_classes_share_a_name():
    paths = [path for path in ROOT.glob("simstudy/*/**/*.py") if path.stem != "__init__"]
    # A command is named after what it calls, and each paper has the same few files.
    files = Counter(p.stem for p in paths if p.stem not in COMMANDS and p.parts[-3] != "papers")
    trees = [ast.parse(path.read_text("utf-8")) for path in ROOT.glob("simstudy/**/*.py")]
    classes = Counter(n.name.lstrip("_") for t in trees for n in t.body if type(n) is ast.ClassDef)
    assert [name for name, count in (files + classes).items() if count > 1] == []


def test_the_released_import_paths_lead_to_the_same_objects(data):
    """released_paths.json has each module of 0.1.0 that held a public name or a part."""
    parts = {part.function for part in Registry().all()}
    for module, names in json.loads((data / "released_paths.json").read_text()).items():
        for name in names:
            value = getattr(importlib.import_module(module), name)
            assert name not in simstudy.__all__ or value in (getattr(simstudy, name), *parts)
    for old, new in moved.HOMES.items():
        assert importlib.import_module(old).__name__ == old != importlib.import_module(new).__name__


def test_an_old_path_works_as_a_programs_first_import():
    code = "import simstudy.models.fay_herriot as f; f.fay_herriot"
    code += "; from simstudy.survey.planning import plan"
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_the_engine_imports_no_part():
    names = {name for path in (ROOT / "simstudy/engine").rglob("*.py") for name in imported(path)}
    packages = {name.split(".")[1] for name in names if name.startswith("simstudy.")}
    assert packages <= {"engine", "core", "io", "numerics", "__version__"}


def test_every_library_that_is_imported_is_declared_and_tried_at_its_lowest_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = [*project["dependencies"], *project["optional-dependencies"]["parquet"]]
    least = dict(each.split(">=") for each in declared)
    names = {
        name.split(".")[0] for path in ROOT.glob("simstudy/**/*.py") for name in imported(path)
    }
    libraries = names - sys.stdlib_module_names - {"simstudy", "distributed"}
    assert {name.replace("_", "-") for name in libraries} <= least.keys()
    lines = (ROOT / ".ci" / "lowest.txt").read_text().lower().splitlines()
    tried = dict(line.split("==") for line in lines if "==" in line)
    for name, version in least.items():
        assert Version(tried[name]) == Version(version), name


def test_help_and_import_load_no_heavy_library():
    code = (
        "import atexit, sys, simstudy, simstudy.cli\n"
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
        "simstudy.cli.main(['--help'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "reproduce" in done.stdout and "typer" in done.stderr.split()
    assert not {"numba", "matplotlib", "pandas", "scipy"} & set(done.stderr.split())


def public_names():
    """Everything that a user's program or scenario can name."""
    import typer

    from simstudy.cli import application
    from simstudy.core.parts.options import option_names
    from simstudy.engine.plan.scenario import Scenario

    names = {"scenario": list(Scenario.model_fields)}
    for name in simstudy.__all__:
        value = getattr(simstudy, name)
        names[name] = [] if name == "InputError" else list(inspect.signature(value).parameters)
    for name, command in typer.main.get_command(application()).commands.items():
        names[f"simstudy {name}"] = [o for p in command.params for o in p.opts if o[0] == "-"]
    return names | {str(part): option_names(part) for part in Registry().all() if part.built_in}


def test_no_public_name_is_lost(data):
    """Nothing may leave public_names.json. A release adds its new names there."""
    now = public_names()
    for owner, names in json.loads((data / "public_names.json").read_text()).items():
        assert [name for name in now[owner] if name in names] == names, owner


def test_a_cube_of_format_1_opens_whole(data, cli, tmp_path):
    cube = simstudy.load(data / "format1.nc")
    assert cube.attrs["simstudy_format"] == 1
    assert cube["rmse"].dims == ("rho", "superpopulation", "estimator", "group")
    assert list(cube["superpopulation"]) == ["beta", "logit_normal"]
    assert (cube["replicates"] == 12).all()
    pooled = np.sqrt((cube["rmse_draws"] ** 2).mean(["population", "sample"]))
    assert np.allclose(cube["rmse"], pooled) and (cube["rmse_mcse"] > 0).all()
    assert "ceb" in cli("show", data / "format1.nc").out
    assert cli("report", data / "format1.nc", "-o", tmp_path / "report.html").code == 0
    assert simstudy.run(json.loads(cube.attrs["scenario"]), jobs=1).sizes == cube.sizes


def test_a_cube_with_older_streams_is_neither_grown_nor_replayed_as_if_it_had_ours(data, tmp_path):
    old = simstudy.load(data / "format1.nc")
    with pytest.warns(UserWarning, match="other random streams"):
        simstudy.replay(old, {name: old[name].values[0].item() for name in old["rmse"].dims[:2]})
    shutil.copytree(data / "format1_progress", tmp_path / "cube.nc.progress")
    assert list(Journal(tmp_path / "cube.nc").read())
    study = scenario(populations=200)  # The progress holds its first 100 populations.
    grown = simstudy.run(study, out=tmp_path / "cube.nc", jobs=1)
    assert_same_bits(grown, simstudy.run(study, jobs=1))
    with warnings.catch_warnings(action="error"):
        simstudy.replay(tmp_path / "cube.nc")


def test_a_newer_or_foreign_file_is_refused(data, tmp_path):
    simstudy.load(data / "format1.nc").assign_attrs(simstudy_format=2).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(simstudy.InputError, match="Upgrade"):
        simstudy.load(tmp_path / "a.nc")
    with pytest.raises(simstudy.InputError, match="not a netCDF-4"):
        simstudy.load(data / "milk.csv")


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/[!_]*.py")), ids=lambda p: p.stem)
def test_a_benchmark_imports_only_what_exists(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("simstudy"):
            exec(ast.unparse(node), {})
