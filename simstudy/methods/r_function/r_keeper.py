"""Ending R when the process that started it has gone, however it went.

A busy R would not notice. So this file runs beside it as a script, whose input closes at that time.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil


def start(process: int, folder: Path) -> "subprocess.Popen[bytes]":
    """The keeper of an R process, and of its temporary folder."""
    return subprocess.Popen(
        [sys.executable, "-P", __file__, str(process), folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def end(process: int) -> None:
    """Kill a process, and the programs that it has started."""
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(process)
        for each in root, *root.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                each.kill()


def _main(process: str, folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # joblib kills a worker with all its descendants, which would leave the folder behind.
    if hasattr(os, "fork") and os.fork():
        os._exit(0)
    with contextlib.suppress(psutil.Error):
        kept = psutil.Process(int(process))
        sys.stdin.read()
        if kept.is_running():  # And not another that has its number now.
            end(kept.pid)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
