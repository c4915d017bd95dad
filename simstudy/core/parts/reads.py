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

from simstudy.core.parts.built_in import PACKAGE
from simstudy.io.digests import Unheard, digest_now, is_litter

CODE = (".py", ".so", ".pyd", ".dll", ".dylib")
_PYTHON = Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, "DLLs"), PACKAGE
_SYSTEM = "/proc", "/sys", "/dev", "/etc", "/usr", "/lib", "/System", sys.prefix, sys.base_prefix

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
        written: the parts' own output: files that they wrote, or that are newer than the run.
        relative: those that were named relative to the working folder.
        imports: the top-level modules that were looked for, found or not.
        loaded: those that a worker holds, for whatever reason.
    """

    folder: Path = field(default_factory=Path.cwd)
    began: float = field(default_factory=time.time)
    files: dict[str, str] = field(default_factory=dict)
    changed: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    relative: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)
    loaded: set[str] = field(default_factory=set)
    thread: int = 0

    def add(self, file: str, digest: str) -> None:
        """Note one version of a file."""
        if self.files.setdefault(file, digest) != digest:
            self.changed.add(file)

    def merge(self, other: "Reads") -> None:
        """Take in what a worker has heard."""
        for file, digest in other.files.items():
            self.add(file, digest)
        for name in "changed", "written", "relative", "imports", "loaded":
            getattr(self, name).update(getattr(other, name))

    def size(self) -> int:
        """A number that grows whenever there is news."""
        return sum(map(len, (self.files, self.changed, self.written, self.imports, sys.modules)))

    def hear(self, name: str, file: str, writing: bool) -> None:
        """Note that a file is opened. Settings, caches and other threads' data do not count."""
        path, code = Path(file), file.endswith(CODE)
        if not code:
            inside = path.is_relative_to(self.folder)
            if self.thread != threading.get_ident() or file in self.written:
                return
            if is_litter(path.relative_to(self.folder) if inside else path):
                return
            systems = [each for each in _SYSTEM if path.is_relative_to(each)]
            if systems and not (inside and all(map(self.folder.is_relative_to, systems))):
                return
        if writing and not code:
            self.written.add(file)
        elif not writing and os.path.isfile(file):  # noqa: PTH113 (it never raises)
            if (
                code
                or file in self.files
                or not self.began < path.stat().st_mtime < time.time() + 1
            ):
                self.add(file, digest_now(file))
                self.relative.update(() if Path(name).is_absolute() else [file])
            else:
                self.written.add(file)


@contextmanager
def listening(reads: Reads) -> Iterator[Reads]:
    """Fill `reads` while the block runs, from the moment that `open_ears` is called."""
    reads.thread = threading.get_ident()
    listeners.append(reads)
    try:
        yield reads
    finally:
        listeners[:] = [each for each in listeners if each is not reads]


@functools.cache
def open_ears() -> None:
    """Add the hook. It cannot be removed, so a process that runs no user's code has none."""
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        _opened(arguments[0], bool(arguments[2] & (os.O_WRONLY | os.O_RDWR)))
    elif event in ("import", "ctypes.dlopen"):  # Compiled code.
        _opened(arguments[event == "import"], False)


def _opened(given: Any, writing: bool) -> None:
    if isinstance(given, Unheard) or not isinstance(given, str | bytes | os.PathLike):
        return
    name = os.fsdecode(given)
    if not is_own(file := os.path.abspath(name)):  # noqa: PTH100 (links stay as they are named)
        return
    if not writing and file.endswith((".pyc", ".nbi")) and _may_be_stale(Path(file)):
        raise FileNotFoundError(name)
    for reads in listeners:
        reads.hear(name, file, writing)


def _may_be_stale(cache: Path) -> bool:
    """Python's cache misses two edits in one second, and numba's an edit in another file."""
    if cache.suffix == ".pyc":
        watched = listeners or not plugin_folders.isdisjoint(cache.parents)
        return bool(watched) and cache.parent.name == "__pycache__"
    files = [Path(file) for reads in listeners for file in reads.files.keys() - reads.written]
    times = [max(path.stat().st_mtime, path.stat().st_ctime) for path in files if path.exists()]
    return any(at >= cache.stat().st_mtime for at in times)
