"""Watching a run from outside: a process that has crashed, or hangs, cannot say where it was.

Each process of a run keeps a slot, a small file that tells which part it is in and since when.
This file runs as a script, with no library until it needs one, so it starts at once. Its input
gets the number of each signal that the run receives, and closes when the run dies.
"""

import contextlib
import math
import os
import queue
import shutil
import signal
import struct
import sys
import threading
import time
from pathlib import Path

SLOT = struct.Struct("<d504s")  # When the part was called, or infinity after that; and its name.
CARRY_ON = "A run with an output path keeps its finished work, and carries on from there."
_GRACE = 2.0  # Seconds in which a process that was told to stop should do so.


def read_slot(data: bytes) -> tuple[float, str]:
    """A slot's time and text."""
    since, text = SLOT.unpack(data)
    return since, text.rstrip(b"\0").decode(errors="ignore")


def slots(folder: Path) -> dict[int, tuple[float, str]]:
    """What each process is doing, or did last in its current task."""
    found = {}
    for path in folder.glob("*.slot"):
        with contextlib.suppress(OSError, struct.error):
            found[int(path.stem)] = read_slot(path.read_bytes())
    return {process: slot for process, slot in found.items() if slot[1]}


def overdue(what: str, limit: float) -> str:
    """The message for a part that has reached the time limit."""
    return (
        f"{what} took longer than the time limit of {limit:g} s on one batch. Mend it, raise the "
        f'limit, or give it smaller batches with pace="slow". {CARRY_ON}'
    )


def death(folder: Path, among: list[int]) -> str:
    """The message for the death of one of these processes, from what they left behind."""
    if (folder / "verdict").exists():
        return (folder / "verdict").read_text("utf-8")
    doing = {process: slot[1] for process, slot in slots(folder).items() if process in among}
    for process, what in doing.items():
        with contextlib.suppress(OSError):
            if trace := (folder / f"{process}.trace").read_text("utf-8", "replace"):
                lines = "\n".join(trace.strip().splitlines()[:8])
                return f"{what} crashed its process. Mend it. {CARRY_ON}\n{lines}"
    during = f" while running {' or '.join(dict.fromkeys(doing.values()))}" if doing else ""
    return (
        f"A process of the run died{during}: it was killed, ran out of memory, or crashed in "
        f"compiled code. If memory is short, use fewer jobs. {CARRY_ON}"
    )


def wait_until_enforced(folder: Path) -> None:
    """Let the lookout finish with an overdue part, whose programs would otherwise live on."""
    end = time.monotonic() + 5 * _GRACE
    while (folder / "verdict").exists() and time.monotonic() < end:
        if (folder / "enforced").exists():
            return
        time.sleep(0.01)


def _kill(process: int, how: str = "SIGKILL") -> None:
    with contextlib.suppress(OSError):
        os.kill(process, getattr(signal, how, signal.SIGTERM))


def _programs(process: int, seconds: float) -> list[int]:
    """The programs that a process has started in the last seconds, simstudy's own apart."""
    import psutil

    found = []
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                ours = child.pid == os.getpid() or "resource_tracker" in " ".join(child.cmdline())
                # The system gives the time of a start to within a second.
                if not ours and child.create_time() > time.time() - seconds - 1:
                    found.append(child.pid)
    return found


def _watch(folder: Path, parent: int, limit: float, alarm: bool) -> str:
    """Wait until the run is dead, and return why."""
    inputs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        while byte := os.read(0, 1):
            inputs.put(byte)
        inputs.put(b"")

    threading.Thread(target=read, daemon=True).start()
    told: tuple[float, tuple[float, str] | None, str] | None = None
    while True:
        try:
            byte = inputs.get(timeout=0.1 if told or limit < math.inf else None)
        except queue.Empty:
            byte = b"\0"
        if not byte:
            return f"Error: {death(folder, [parent])}"
        now, doing = time.monotonic(), slots(folder)
        if byte[0] in (signal.SIGINT, signal.SIGTERM) and parent in doing and not told:
            told = now, doing[parent], f"Stopped while running {doing[parent][1]}. {CARRY_ON}"
        for process, (since, what) in doing.items():
            if now - since > limit and not (folder / "verdict").exists():
                (folder / "verdict").write_text(overdue(what, limit), "utf-8")
                programs = _programs(process, now - since)
                _kill(process, "SIGALRM" if process == parent and alarm else "SIGKILL")
                for program in programs:
                    _kill(program)
                (folder / "enforced").touch()
                told = now, doing.get(parent), f"Error: {overdue(what, limit)}"
        # Compiled code heeds no signal until it returns.
        if (
            told
            and told[1]
            and told[1][0] < math.inf
            and doing.get(parent) == told[1]
            and now > told[0] + _GRACE
        ):
            return told[2]


def _main(folder: str, parent: str, limit: str, alarm: str, libraries: str) -> None:
    sys.path.append(libraries)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    message = _watch(Path(folder), int(parent), float(limit), alarm == "True")
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr, flush=True)
    if os.getppid() == int(parent):
        _kill(int(parent))
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
