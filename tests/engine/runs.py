"""Real runs in other processes, with a plugin that is slow and counts its replicates."""

import os
import signal
import subprocess
import sys
import time

import psutil

from tests.helpers import write_scenario

COUNTED = """
import os, time
from pathlib import Path

@simstudy.estimator
def counted(sample, rng, shift: float = 0.0):
    with open(Path(__file__).with_name("calls"), "a") as log:
        print(len(sample), file=log)
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return sample.direct + shift + rng.normal(0, 0.01, sample.shape)
"""


def counted_study(folder, **changes):
    return write_scenario(folder, COUNTED, **({"estimators": ["ceb", "counted"]} | changes))


def replicates_run(folder):
    """Those that `counted` got since the last call, the trials of two or three apart."""
    log = folder / "calls"
    sizes = [int(line) for line in log.read_text().split()] if log.exists() else []
    log.unlink(missing_ok=True)
    return sum(size for size in sizes if size > 3)


def start(*arguments, pause=0.0, **options):
    command = [sys.executable, "-m", "simstudy", *map(str, arguments)]
    environment = os.environ | {"PAUSE": str(pause)}
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True, **options)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def as_in_a_terminal():
    """A group of its own that heeds signals: a shell's background job inherits Ctrl-C ignored."""
    os.setsid()
    for stop in signal.SIGINT, signal.SIGTERM:
        signal.signal(stop, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [stop])


def wait_for(condition, seconds=240):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "It never happened."
        time.sleep(0.01)


def saved_bytes(cube):
    return sum(log.stat().st_size for log in cube.parent.glob(f"{cube.name}.progress/*.log"))
