import os
import resource
import signal

import psutil
import pytest

import simstudy
from simstudy.engine.store.journal import Journal
from tests.engine.runs import (
    alive,
    as_in_a_terminal,
    counted_study,
    replicates_run,
    saved_bytes,
    start,
    wait_for,
)
from tests.helpers import assert_same_bits

# One cell in 28 batches, so that every interruption falls inside it.
LARGE = {"populations": 1000, "samples": 20}
TOTAL = 20_000


@pytest.fixture
def study(tmp_path):
    path = counted_study(tmp_path, **LARGE)
    whole = simstudy.run(path, out=tmp_path / "whole.nc", jobs=1)
    assert replicates_run(tmp_path) == TOTAL
    return path, tmp_path / "cube.nc", whole


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_run_killed_at_several_points_ends_with_the_same_bits(study, tmp_path, stop):
    path, out, whole = study
    for share, jobs in (0.1, 1), (0.3, 2), (0.6, 1):
        goal = share * saved_bytes(tmp_path / "whole.nc")
        run = start("run", path, "-o", out, "--jobs", jobs, pause=0.15, preexec_fn=as_in_a_terminal)
        wait_for(lambda goal=goal, run=run: saved_bytes(out) > goal or run.poll() is not None)
        workers = psutil.Process(run.pid).children(recursive=True)
        # Ctrl-C goes to the whole group, the others to the parent alone.
        (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)
        message = run.communicate(timeout=120)[1]
        assert run.returncode == (-stop if stop == signal.SIGKILL else 128 + stop), message
        assert not out.exists() and "Traceback" not in message
        assert len(workers) >= (2 if jobs == 2 else 0)
        wait_for(lambda workers=workers: not any(map(alive, workers)), 30)
    replicates_run(tmp_path)
    assert_same_bits(simstudy.run(path, out=out, jobs=1), whole)
    assert 0 < replicates_run(tmp_path) < 0.7 * TOTAL


def test_a_full_disk_stops_the_run_and_loses_nothing(study, tmp_path):
    path, out, whole = study
    room = saved_bytes(tmp_path / "whole.nc") // 2

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    run = start("run", path, "-o", out, "--jobs", 1, preexec_fn=limit)
    message = run.communicate(timeout=240)[1]
    assert run.returncode == 2 and "Make room" in message and not out.exists()
    replicates_run(tmp_path)
    assert_same_bits(simstudy.run(path, out=out, jobs=1), whole)
    assert 0 < replicates_run(tmp_path) < 0.8 * TOTAL


@pytest.mark.parametrize("damage", ["cut", "flipped", "zeroed"])
def test_damaged_progress_costs_only_its_own_work(study, tmp_path, damage):
    path, _, whole = study
    (log,) = tmp_path.glob("whole.nc.progress/*.log")
    data = bytearray(log.read_bytes())
    middle, records = len(data) // 2, set(Journal(tmp_path / "whole.nc").read())
    if damage == "cut":
        del data[-500:]
    elif damage == "flipped":
        data[middle] ^= 1
    else:
        data[middle : middle + 500] = bytes(500)
    log.write_bytes(data)
    log.with_name("empty.log").touch()
    lost = records - set(Journal(tmp_path / "whole.nc").read())
    assert 1 <= len(lost) <= (1 if damage == "flipped" else 3)  # A record has over 250 bytes.
    assert_same_bits(simstudy.run(path, out=tmp_path / "whole.nc", jobs=1), whole)
    assert replicates_run(tmp_path) <= sum(stop - start for _, start, stop, _ in lost)


def test_a_flipped_bit_anywhere_loses_its_record_and_no_other(tmp_path):
    journal = Journal(tmp_path / "cube.nc")
    records = [(bytes([k]) * 16, k, k + 1, b"outcome") for k in range(3)]
    with journal.writing(fresh=True):
        journal.write(records)
    (log,) = journal.folder.iterdir()
    whole = log.read_bytes()
    for place in range(len(whole)):
        data = bytearray(whole)
        data[place] ^= 1
        log.write_bytes(data)
        lost = records[3 * place // len(whole)]
        assert list(journal.read()) == [record for record in records if record != lost]


def test_two_runs_on_one_output_leave_a_whole_cube(study):
    path, out, whole = study
    runs = [start("run", path, "-o", out, "--jobs", 1, pause=0.03) for _ in range(2)]
    messages = [run.communicate(timeout=240)[1] for run in runs]
    assert [run.returncode for run in runs] == [0, 0], messages
    assert_same_bits(simstudy.load(out), whole)
