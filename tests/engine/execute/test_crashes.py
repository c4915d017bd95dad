"""A part ends, crashes or hangs its process in the third cell of a real run."""

import os
import signal
import time

import pytest

import simstudy
from simstudy.core.errors import PartError
from tests.engine.runs import as_in_a_terminal, replicates_run, start, wait_for
from tests.helpers import assert_same_bits, scenario, write_scenario

PLUGIN = """
import ctypes, os, sys, time
from pathlib import Path
HERE = Path(__file__).parent

def stuck():  # A lock that is taken twice, in C: no signal ends the wait.
    lock = ctypes.create_string_buffer(100)
    for _ in range(2):
        ctypes.PyDLL(None).pthread_mutex_lock(lock)

@simstudy.estimator
def fragile(sample):
    if sample.n.max() == 30 and len(sample) {size} 3 and not (HERE / "mended").exists():
        time.sleep(0.3)
        (HERE / "reached").touch()
        {fault}
    with open(HERE / "calls", "a") as log:
        print(len(sample), file=log)
    return sample.direct
"""
WHERE = "estimator 'fragile' at n = 30"


def fragile(folder, fault, size=">"):
    plugin = PLUGIN.format(fault=fault, size=size)
    return write_scenario(folder, plugin, estimators=["ceb", "fragile"], grid={"n": [10, 20, 30]})


def assert_carries_on(folder):
    assert not (folder / "cube.nc").exists()
    (folder / "mended").touch()
    replicates_run(folder)
    cube = simstudy.run(folder / "study.toml", out=folder / "cube.nc", jobs=1)
    assert replicates_run(folder) <= 200
    assert_same_bits(cube, simstudy.run(folder / "study.toml", jobs=1))


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sys.exit(0)", "exit(0)"),
        ("os._exit(0)", "exit(0)"),
        ("ctypes.CDLL(None).exit(0)", "called exit()"),
        ("ctypes.string_at(0)", "Segmentation fault"),
        ("os.kill(os.getpid(), 9)", "was killed"),
        ("time.sleep(600)", "time limit of 4 s"),
        ("stuck()", "time limit of 4 s"),
    ],
)
def test_the_part_and_cell_are_named_and_finished_work_is_kept(tmp_path, fault, words, jobs):
    limit = ("--time-limit", 4) if "limit" in words else ()
    run = start("run", fragile(tmp_path, fault), "-o", tmp_path / "cube.nc", "-j", jobs, *limit)
    message = run.communicate(timeout=240)[1]
    assert run.returncode != 0 and WHERE in message and words in message, message
    assert_carries_on(tmp_path)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("fault", ["time.sleep(600)", "stuck()"])
def test_ctrl_c_says_what_was_running(tmp_path, fault, jobs):
    arguments = "run", fragile(tmp_path, fault), "-o", tmp_path / "cube.nc", "-j", jobs
    run = start(*arguments, preexec_fn=as_in_a_terminal)
    wait_for((tmp_path / "reached").exists)
    time.sleep(0.2)
    os.killpg(run.pid, signal.SIGINT)
    message = run.communicate(timeout=60)[1]
    assert run.returncode != 0 and WHERE in message and "Traceback" not in message, message
    assert_carries_on(tmp_path)


@pytest.mark.parametrize(
    ("plugin", "changes", "words"),
    [
        ("ctypes.string_at(0)", {}, "the plugin 'plugin.py' crashed"),
        ("sys.exit()", {}, "plugin.py failed at line 4"),
        (
            "@simstudy.design\ndef d(n: int): ctypes.string_at(0)",
            {"design": "d", "grid": {"n": [7]}},
            "design 'd' at n = 7 crashed",
        ),
        (
            "@simstudy.measure\ndef m(estimate): sys.exit()",
            {"measures": ["m"]},
            "measure 'm' on estimator 'direct' tried to end",
        ),
        (
            "@simstudy.measure(combine=lambda a: sys.exit())\ndef m(estimate): return estimate",
            {"measures": ["m"]},
            "combine of measure 'm' tried to end",
        ),
    ],
)
def test_so_is_any_other_code_of_the_users(tmp_path, plugin, changes, words):
    path = write_scenario(tmp_path, f"import ctypes, sys\n{plugin}", **changes)
    run = start("run", path, "-o", tmp_path / "cube.nc")
    message = run.communicate(timeout=240)[1]
    assert run.returncode != 0 and words in message, message


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    "fault",
    [
        "os.system('sleep 600')",
        "import threading; (t := threading.Timer(600, print)).start(); t.join()",
    ],
)
def test_the_time_limit_leaves_no_program_or_thread_behind(tmp_path, fault, jobs):
    flags = "-o", tmp_path / "cube.nc", "-j", jobs, "--time-limit", 4
    # Whatever lived on would hold the pipe open.
    assert WHERE in start("run", fragile(tmp_path, fault), *flags).communicate(timeout=120)[1]


def test_an_exit_is_an_error_in_python_in_a_replay_and_on_a_survey(tmp_path, cli):
    path = fragile(tmp_path, "sys.exit(0)", size="<")
    with pytest.raises(PartError, match="estimator 'fragile'"):
        simstudy.replay(path, {"n": 30}, overrides={"populations": 1, "samples": 1})
    (tmp_path / "survey.csv").write_text("area,n,y\na,30,3\nb,30,9\n")
    plugin = "--plugin", tmp_path / "plugin.py"
    result = cli("estimate", tmp_path / "survey.csv", "-m", "fragile", *plugin)
    assert result.code == 1 and "estimator 'fragile' raised SystemExit" in result.err


def test_the_time_limit_leaves_out_compiling_and_changes_no_result():
    import numba

    @numba.extending.overload(slow_to_compile := lambda: None)
    def _():
        time.sleep(3)
        return lambda: 0.0

    compiled = numba.njit(lambda: slow_to_compile())

    @simstudy.estimator
    def compiling(direct):
        return direct + compiled()

    study = scenario(estimators=["compiling"])
    assert_same_bits(simstudy.run(study, jobs=1, time_limit=2), simstudy.run(study, jobs=1))


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "5", True])
def test_a_time_limit_that_means_nothing_is_refused(limit):
    with pytest.raises(simstudy.InputError, match="Give some seconds"):
        simstudy.run(scenario(), time_limit=limit)
