"""Hearing which files the user's code opens, through Python's audit events."""

import functools
import os
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakSet

from simstudy.core.parts.built_in import PACKAGE
from simstudy.io.digests import Unheard, digest_now

CODE = (".py", ".so", ".pyd", ".dll", ".dylib")
_PYTHON = Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, "DLLs"), PACKAGE
_SYSTEM = "/proc", "/sys", "/dev", "/etc", "/usr", "/lib", "/System", sys.prefix, sys.base_prefix
_CACHES = (".pyc", ".nbc", ".nbi", ".part")
# Besides "open": which argument is the file, and whether it may be read and written.
_EVENTS = {
    "import": (1, True, False),
    "ctypes.dlopen": (0, True, False),
    "sqlite3.connect": (0, True, True),
    "os.rename": (1, False, True),
}
_MOST_MADE, _SEVERAL = 32, "several"

# The threads that began during a run. A part may use them again in the next.
_started: "WeakSet[threading.Thread]" = WeakSet()
listeners: list["Reads"] = []
plugin_folders: set[Path] = set()


@functools.lru_cache(4096)
def is_own(file: str) -> bool:
    """Whether a file is the user's, and no part of Python, simstudy or an installed package."""
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(map(path.is_relative_to, _PYTHON))


@dataclass
class Reads:
    """What one run has opened. Paths are absolute.

    Attributes:
        files: the digest that each file had when it was first read.
        changed: those that had another when they were read again.
        written: what may be the parts' own output: files that they opened for writing, or that are
            newer than the run. These never stop it.
        made: those of them in the study's folder that were read, such as a cache, each with its
            digest; and with none, the files that were missing.
        relative: those that were named relative to the working folder.
        imports: the top-level modules that were looked for, found or not.
        loaded: those that a worker holds, for whatever reason.
    """

    folder: Path = field(default_factory=Path.cwd)
    began: float = field(default_factory=time.time)
    files: dict[str, str] = field(default_factory=dict)
    changed: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    made: dict[str, str] = field(default_factory=dict)
    relative: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)
    loaded: set[str] = field(default_factory=set)
    strangers: frozenset[int | None] = frozenset()  # The calling program's other threads.

    def add(self, file: str, digest: str) -> None:
        """Note one version of a file."""
        if self.files.setdefault(file, digest) != digest:
            self.changed.add(file)

    def _add_made(self, file: str, digest: str) -> None:
        if len(self.made) < _MOST_MADE or file in self.made:
            same = self.made.get(file, "") in ("", digest)
            self.made[file] = digest if same else _SEVERAL

    def merge(self, other: "Reads") -> None:
        """Take in what a worker has heard."""
        for file, digest in other.files.items():
            self.add(file, digest)
        for file, digest in other.made.items():
            self._add_made(file, digest or self.made.get(file, ""))
        for name in "changed", "written", "relative", "imports", "loaded":
            getattr(self, name).update(getattr(other, name))

    def state(self) -> tuple[object, ...]:
        """Something that changes whenever there is news."""
        sizes = map(len, (self.files, self.changed, self.written, self.imports, sys.modules))
        return *sizes, *self.made.values()

    def _concerns(self, path: Path) -> bool:
        """Whether data can be a study's: they are no cache, nor the system's or a program's."""
        if path.suffix in _CACHES or path.parent.suffix == ".progress":
            return False
        home = Path("~").expanduser()
        hidden = [
            p for p in path.parents if p.parent == home and p.name.startswith((".", "AppData"))
        ]
        places = [*hidden, *filter(path.is_relative_to, map(Path, _SYSTEM))]
        return all(self.folder.is_relative_to(place) for place in places)

    def hear(self, name: str, file: str, reading: bool, writing: bool) -> None:
        """Note that a file is opened."""
        path, code = Path(file), file.endswith(CODE)
        if not code and (threading.get_ident() in self.strangers or not self._concerns(path)):
            return
        exists = os.path.isfile(file)  # noqa: PTH113 (it never raises)
        if file in self.files:
            self.written.update([file] if writing and not code else ())
        elif writing or (
            exists and not code and self.began < path.stat().st_mtime < time.time() + 1
        ):
            self.written.add(file)
        if not reading:
            return
        self.relative.update(() if Path(name).is_absolute() else [file])
        if exists and file not in self.written:
            self.add(file, digest_now(file))
        elif path.is_relative_to(self.folder) and self.made.get(file) != _SEVERAL:
            self._add_made(file, digest_now(file) if exists else self.made.get(file, ""))


@contextmanager
def listening(reads: Reads) -> Iterator[Reads]:
    """Fill `reads` while the block runs, from the moment that `open_ears` is called."""
    before = set(threading.enumerate())
    others = before - {threading.current_thread(), *_started}
    reads.strangers = frozenset(each.ident for each in others if "Pool" not in each.name)
    listeners.append(reads)
    try:
        yield reads
    finally:
        listeners[:] = [each for each in listeners if each is not reads]
        _started.update(set(threading.enumerate()) - before)


@functools.cache
def open_ears() -> None:
    """Add the hook. It cannot be removed, so a process that runs no user's code has none."""
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        writing = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
        _opened(arguments[0], not arguments[2] & (os.O_WRONLY | os.O_TRUNC), writing)
    elif event in _EVENTS:
        _opened(arguments[_EVENTS[event][0]], *_EVENTS[event][1:])


def _opened(given: Any, reading: bool, writing: bool) -> None:
    if isinstance(given, Unheard) or not isinstance(given, str | bytes | os.PathLike):
        return
    name = os.fsdecode(given)
    if not is_own(file := os.path.abspath(name)):  # noqa: PTH100 (links stay as they are named)
        return
    if not writing and file.endswith((".pyc", ".nbi")) and _may_be_stale(Path(file)):
        raise FileNotFoundError(name)
    for reads in listeners:
        reads.hear(name, file, reading, writing)


def _may_be_stale(cache: Path) -> bool:
    """Python's cache misses two edits in one second, and numba's an edit in another file."""
    if cache.suffix == ".pyc":
        watched = listeners or not plugin_folders.isdisjoint(cache.parents)
        return bool(watched) and cache.parent.name == "__pycache__"
    files = [Path(file) for reads in listeners for file in reads.files.keys() - reads.written]
    times = [max(path.stat().st_mtime, path.stat().st_ctime) for path in files if path.exists()]
    return any(at >= cache.stat().st_mtime for at in times)
