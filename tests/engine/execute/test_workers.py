"""Workers start only where they pay, and no number depends on when they do."""

import subprocess
import sys

import pytest

import simstudy
from simstudy.engine.execute import workers
from tests.helpers import ROOT, assert_same_bits, scenario


@pytest.fixture
def pools(monkeypatch):
    """The pools that were started, in a process that has run nothing yet."""
    started, pool = [], workers.local_pool
    monkeypatch.setattr(workers, "local_pool", lambda *a: started.append(a) or pool(*a))
    monkeypatch.setattr(workers._History, "seconds_alone", 0.0)
    monkeypatch.setattr(workers._History, "pool_used", -float("inf"))
    return started


def test_workers_pay_when_the_work_left_outlasts_their_start(pools):
    assert workers._workers_pay(2, spent=0.3, left=60)
    assert not workers._workers_pay(2, spent=0.3, left=2)
    assert not workers._workers_pay(2, spent=0.01, left=60)
    assert not workers._workers_pay(1, spent=0.3, left=60)
    workers._History.seconds_alone = 30
    assert workers._workers_pay(2, spent=0.3, left=2)


def test_a_study_handed_to_workers_midway_has_the_same_bits(pools, monkeypatch):
    study = scenario(populations=30_000, samples=1, grid={"n": [5, 40]})
    study |= {"measures": ["range_bias", "rmse", "asde", "coverage"]}
    answers = iter([False, True])
    monkeypatch.setattr(workers, "_workers_pay", lambda *_: next(answers))
    assert_same_bits(simstudy.run(study, jobs=2), simstudy.run(study, jobs=1))
    assert len(pools) == 1


def test_a_small_study_from_the_command_line_loads_no_library_that_it_can_do_without(tmp_path):
    code = (
        "import atexit, sys, simstudy.cli, simstudy.engine.execute.workers as workers\n"
        "workers._workers_pay = lambda *_: False\n"  # Compiling may make them seem to.
        "atexit.register(lambda: print(*sys.modules))\n"
        "simstudy.cli.main()"
    )
    command = [sys.executable, "-c", code, "run", ROOT / "scenarios" / "grid.toml"]
    loaded = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "numba" in loaded.split() and (tmp_path / "grid.nc").exists()
    assert not {"xarray", "pandas", "dask", "joblib", "scipy.optimize"} & set(loaded.split())
