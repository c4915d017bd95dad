"""A real scheduler and real workers, on loopback, in folders that hold none of the study."""

import signal
import subprocess
import sys
import threading

import distributed
import pytest

import simstudy
from tests.engine.runs import saved_bytes, wait_for
from tests.helpers import assert_same_bits, scenario, write_scenario

PLUGIN = """
import os, time
from beside import halve

@simstudy.estimator
def slow(sample, rng):
    time.sleep(0.1 if os.path.exists("on-a-worker") else 0)
    return halve(sample.direct) + rng.normal(0, 0.01, sample.shape)
"""


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        (folder / "on-a-worker").touch()
        options = "--port", "0", "--dashboard-address", "127.0.0.1:0"
        self.scheduler = self.start("dask_scheduler", *options)
        wait_for(lambda: (folder / "scheduler.json").exists())
        with distributed.Client(scheduler_file=folder / "scheduler.json") as client:
            self.address = client.scheduler.address

    def start(self, program, *options):
        common = "--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "scheduler.json"
        command = [sys.executable, "-m", f"distributed.cli.{program}", *common, *options]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self):
        options = "--nthreads", "1", "--no-nanny", "--local-directory", "."
        return self.start("dask_worker", *options, "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(tmp_path_factory):
    running = Cluster(tmp_path_factory.mktemp("cluster"))
    yield running
    for process in running.processes:
        process.kill()
        process.wait()


@pytest.fixture
def study(tmp_path):
    (tmp_path / "beside.py").write_text("def halve(x): return x / 2")
    rows = "".join(f"a{k},200,{20 + 5 * k}\n" for k in range(12))
    (tmp_path / "census.csv").write_text(f"area,size,count\n{rows}")
    return write_scenario(
        tmp_path,
        PLUGIN,
        superpopulation={"use": "file", "path": "census.csv"},
        design={"use": "srs", "n": 20},
        estimators=["ceb", "slow"],
        populations=1,
        samples=20_000,
    )


def once_under_way(out, action):
    thread = threading.Thread(target=lambda: (wait_for(lambda: saved_bytes(out) > 0), action()))
    thread.start()
    return thread


def test_a_cluster_that_loses_a_worker_gives_the_local_cube(cluster, study, tmp_path):
    local, out = simstudy.run(study, jobs=1), tmp_path / "cube.nc"
    first, _ = cluster.worker(), cluster.worker()

    def disturb():
        first.kill()
        for name in "plugin.py", "beside.py", "census.csv":
            (tmp_path / name).unlink()

    with distributed.Client(cluster.address) as client:
        client.wait_for_workers(2, timeout=240)
        thread = once_under_way(out, disturb)
        cube = simstudy.run(study, out=out, scheduler=client)
        assert not thread.is_alive() and len(client.nthreads()) == 1
    assert_same_bits(cube, local)


def test_a_worker_imports_a_helper_late_and_its_edit_is_noticed(cluster, tmp_path):
    plugin = """
    @simstudy.estimator
    def late(direct):
        return direct + (__import__("helper").BY if len(direct) > 3 else 0)
    """
    path = write_scenario(tmp_path, plugin, estimators=["direct", "late"], measures=["bias"])
    cluster.worker()
    for number in 1, 2:
        (tmp_path / "helper.py").write_text(f"BY = {number}")
        cube = simstudy.run(path, out=tmp_path / "cube.nc", scheduler=cluster.address)
        assert float(cube["bias"][1] - cube["bias"][0]) == pytest.approx(number)
        assert "helper.py" in cube.attrs["inputs"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [("sys.exit(0)", "exit(0)"), ("time.sleep(60)", "time limit"), ("os.abort()", "has killed")],
)
def test_a_part_that_exits_hangs_or_crashes_there_is_named(cluster, tmp_path, cli, fault, words):
    plugin = f"""
    import os, sys, time
    @simstudy.estimator
    def fragile(direct):
        if os.path.exists("on-a-worker"):
            {fault}
        return direct
    """
    path = write_scenario(tmp_path, plugin, estimators=["fragile"], grid={"n": [30]}, populations=5)
    for _ in range(4 if words == "has killed" else 1):  # Dask gives a task four tries.
        cluster.worker()
    flags = "--scheduler", cluster.address, "--time-limit", 5
    result = cli("run", path, "-o", tmp_path / "cube.nc", *flags)
    assert result.code == 1 and words in result.err
    assert "estimator 'fragile' at" in result.err and "n = 30" in result.err


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGSTOP])
def test_a_scheduler_that_stops_gives_an_error_and_loses_nothing(
    cluster, study, tmp_path, cli, monkeypatch, stop
):
    monkeypatch.setattr("simstudy.engine.execute.cluster.SILENT_SECONDS", 5)
    monkeypatch.setattr("simstudy.engine.execute.cluster.CONNECT_SECONDS", 5)
    out = tmp_path / "cube.nc"
    cluster.worker()
    thread = once_under_way(out, lambda: cluster.scheduler.send_signal(stop))
    result = cli("run", study, "-o", out, "--scheduler", cluster.address)
    thread.join()
    assert result.code == 2 and "scheduler has stopped" in result.err and not out.exists()
    with pytest.raises(simstudy.InputError, match=r"No Dask scheduler answered .* 5 seconds"):
        simstudy.run(scenario(), scheduler=cluster.address)
    assert "Reusing" in cli("run", study, "-o", out, "--jobs", 1).err
    assert_same_bits(simstudy.load(out), simstudy.run(study, jobs=1))
