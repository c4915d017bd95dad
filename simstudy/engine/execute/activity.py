"""Knowing which part is running, so that whatever ends a run can be laid at its door."""

import math
import mmap
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simstudy.core.errors import InputError, PartError
from simstudy.engine.execute.lookout import CARRY_ON, SLOT

_CLOCK = struct.Struct("<d")
_UNTIMED = 1e300  # A start that never lies in the past.


class _Now(threading.local):
    """This thread's slot, and the cell that it is in."""

    def __init__(self) -> None:
        self.slot: bytearray | mmap.mmap = bytearray(SLOT.size)
        self.where = ""


now = _Now()


def in_cell(cell: str) -> None:
    """Say where the next parts run."""
    now.where = f" at {cell}" if cell else ""


def idle() -> None:
    """Say that nothing is running."""
    now.where, now.slot[:] = "", bytes(SLOT.size)


def is_running() -> bool:
    """Whether this thread is inside a part."""
    return 0 < _CLOCK.unpack_from(now.slot)[0] < math.inf


def set_clock(running: bool) -> None:
    """Start the part's time anew, or stop it."""
    _CLOCK.pack_into(now.slot, 0, time.monotonic() if running else math.inf)


@contextmanager
def posted_in(path: Path) -> Iterator[None]:
    """Keep this thread's slot in a file, where other processes can read it."""
    before = now.slot
    # Without the file, a crash goes unnamed, and all else works.
    with suppress(OSError, ValueError), path.open("w+b", buffering=0) as file:
        file.write(bytes(SLOT.size))
        now.slot = mmap.mmap(file.fileno(), SLOT.size)
    try:
        yield
    finally:
        now.slot = before


class Running:
    """A part at work, perhaps on another's results. It cannot end the process unnamed.

    It is a class because it is entered for each measure of each batch, where a generator is slow.
    For the same reason a measure of ours is not `posted`, and leaves its estimator in the slot.
    """

    def __init__(self, *parts: object, posted: bool = True, timed: bool = True) -> None:
        self.parts, self.posted, self.timed = parts, posted, timed

    def __str__(self) -> str:
        return " on ".join(map(str, self.parts))

    def __enter__(self) -> None:
        if self.posted:
            text = f"{self}{now.where}".encode(errors="replace")
            SLOT.pack_into(now.slot, 0, time.monotonic() if self.timed else _UNTIMED, text)

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self.posted:
            set_clock(False)
        if isinstance(error, SystemExit):
            raise PartError(
                f"{self}{now.where} tried to end the process, with exit({error.code!r}). Have it "
                f"raise an exception instead. {CARRY_ON}"
            ) from error
        if isinstance(error, MemoryError):
            raise PartError(
                f"{self}{now.where} ran out of memory. Use fewer areas, units or jobs, or give it "
                f'smaller batches with pace="slow". {CARRY_ON}'
            ) from error


class Blame(Running):
    """Also names the part in any error that arises inside."""

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None or self.posted:
            super().__exit__(kind, error, trace)
        if not isinstance(error, Exception) or isinstance(error, PartError):
            return
        if isinstance(error, InputError):
            raise type(error)(f"{self}: {error}") from error.__cause__
        raise PartError(f"{self}{now.where} raised {type(error).__name__}: {error}") from error
