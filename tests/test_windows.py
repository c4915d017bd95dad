"""What differs on Windows, by imitation."""

import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import simstudy
from simstudy.cli import main
from simstudy.io.atomic import check_writable
from tests.engine.runs import alive, wait_for
from tests.helpers import scenario, write_scenario


def test_an_edit_is_seen_though_it_leaves_the_size_and_both_times(tmp_path, monkeypatch):
    census, stat = tmp_path / "census.csv", Path.stat
    times = dict.fromkeys(["st_ctime", "st_ctime_ns", "st_mtime", "st_mtime_ns"], 1)

    def frozen(path, **options):
        status = stat(path, **options)
        fields = {name: getattr(status, name) for name in dir(status) if name.startswith("st_")}
        return SimpleNamespace(**fields | times) if path == census else status

    monkeypatch.setattr(Path, "stat", frozen)
    population = {"use": "file", "path": "census.csv"}
    path = write_scenario(
        tmp_path, superpopulation=population, measures=["true_quantiles"], estimators=["direct"]
    )
    for count in 10, 20:
        census.write_text(f"area,size,count\na,50,{count}\nb,50,{count}\n")
        cube = simstudy.run(path, out=tmp_path / "cube.nc", jobs=1)
        assert np.allclose(cube["true_quantiles"].sel(estimator="direct"), count / 50)


@pytest.mark.parametrize("format", ["text", "csv", "tsv", "markdown", "latex"])
def test_a_pipe_gets_the_bytes_that_a_file_does(tmp_path, monkeypatch, cli, format):
    cube, file = tmp_path / "cube.nc", tmp_path / "table"
    simstudy.run(scenario(grid={"n": {"Łódź ≤ 5": 5, "東京": 9}}), out=cube)
    assert cli("show", cube, "-f", format, "-o", file).code == 0
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", newline="\r\n")
    monkeypatch.setattr(sys, "stdout", pipe)
    with pytest.raises(SystemExit, match="0"):
        main(["show", str(cube), "-f", format])
    pipe.flush()
    assert pipe.buffer.getvalue().decode() == file.read_bytes().decode("utf-8-sig")


def test_a_folder_that_refuses_files_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *arguments, **options):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(
        tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse})
    )
    monkeypatch.setattr(tempfile, "TMP_MAX", 100)
    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(simstudy.InputError, match="Access is denied"):
        check_writable(tmp_path / "cube.nc")
    assert len(tries) == 1


WORKER = """
import os, sys, time, types
from simstudy.engine.execute import workers
parent = int(sys.argv[1])
workers.os = types.SimpleNamespace(name="nt", getppid=lambda: parent, _exit=os._exit)
workers._serve(parent)
print(flush=True)
time.sleep(600)
"""


def test_a_worker_ends_with_its_parent_though_it_keeps_the_parents_number():
    parent = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    command = [sys.executable, "-c", WORKER, str(parent.pid)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
        try:
            assert worker.stdout.readline() and worker.poll() is None
            parent.kill()
            wait_for(lambda: not alive(psutil.Process(worker.pid)), 20)
        finally:
            worker.kill()
            parent.kill()
            parent.wait()
