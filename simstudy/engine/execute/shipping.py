"""Sending tasks, and the user's parts that they call, to other processes."""

import contextlib
import io
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from simstudy.core.errors import InputError, PartError
from simstudy.core.parts import Part, beside
from simstudy.core.parts.reads import Reads, listening
from simstudy.core.parts.registry import Plugin, plugin_of
from simstudy.engine.execute.activity import Running
from simstudy.engine.execute.tasks import Done, Task, perform
from simstudy.engine.execute.watch import Post
from simstudy.engine.store.fingerprint import Walk
from simstudy.io.digests import forget_digests

# In a worker: the parts of the latest runs, and what each of those runs has read.
_unpacked: dict[str, list[Part]] = {}
_heard: dict[str, Reads] = {}
_unpacking = threading.Lock()

# A task's number and results, and all that the worker has read if any of that is news.
Reply = tuple[int, Done, Reads | None]


@dataclass(frozen=True)
class Surroundings:
    """What a local worker takes over from its parent. It may have started long before this run."""

    folder: Path
    path: list[str]
    environment: dict[str, str]

    def adopt(self) -> None:
        """Make them this process's, except for the limits on threads."""
        os.chdir(self.folder)
        sys.path[:] = self.path
        for name in os.environ.keys() | self.environment.keys():
            if name not in self.environment and not _is_joblibs(name):
                del os.environ[name]
            elif not _is_joblibs(name):
                os.environ[name] = self.environment[name]


def _is_joblibs(variable: str) -> bool:
    return variable.endswith("_THREADS") or variable == "ENABLE_IPC"


@dataclass(frozen=True)
class Kit:
    """A run's parts, packed once. Each is a pickle, or a plugin's source and a name in it.

    `reads` is empty, and None if all parts are simstudy's own.
    """

    run: str
    recipes: list[bytes | tuple[Plugin, str, str]]
    post: Post
    reads: Reads | None
    surroundings: Surroundings | None

    def unpack(self) -> list[Part]:
        """The parts, rebuilt once in each worker."""
        with _unpacking:
            if self.run in _unpacked:
                return _unpacked[self.run]
            forget_digests()
            if self.surroundings:
                self.surroundings.adopt()
            if self.reads:
                beside.follow_imports()
                beside.forget_modules()
            plugins = dict.fromkeys(r[0] for r in self.recipes if isinstance(r, tuple))
            tables = {}
            for plugin in plugins:
                with Running(f"the plugin {plugin.path.name}", timed=False):
                    tables[plugin] = plugin.load()
            beside.keep_apart({plugin.path.parent for plugin in plugins})
            parts = [
                pickle.loads(r) if isinstance(r, bytes) else tables[r[0]][r[1], r[2]]
                for r in self.recipes
            ]
            for old in list(_unpacked)[:-8]:
                _unpacked.pop(old, None)
                _heard.pop(old, None)
            _unpacked[self.run] = parts
            return parts


class Packer:
    """Packs the parts of one run, and then its tasks, which refer to them by number.

    A local worker runs a plugin file itself, so anything in it works. A remote one may lack the
    files beside the plugin, so it gets the functions with the values that they use.
    """

    def __init__(
        self,
        run: str,
        parts: list[Part],
        walks: Mapping[Part, Walk],
        post: Post,
        reads: Reads,
        remote: bool,
    ) -> None:
        self._numbers, self.reads = {part: number for number, part in enumerate(parts)}, reads
        recipes = [_recipe(part, walks.get(part), remote) for part in parts]
        empty = Reads(reads.folder, reads.began) if walks else None
        here = Surroundings(Path.cwd(), list(sys.path), dict(os.environ))
        own = any(part.is_own for part in parts)
        self.kit = Kit(run, recipes, post, empty, here if own and not remote else None)

    def pack(self, task: Task) -> bytes:
        """A task as bytes."""
        numbers, file = self._numbers, io.BytesIO()

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                if type(value) is Part:
                    return _part, (task.run, numbers[value])
                return super().reducer_override(value)

        Pickler(file).dump(task)
        return file.getvalue()

    def opened(self, reply: Reply) -> tuple[int, Done]:
        """A worker's results. What it has read joins what the run has."""
        if reply[2] is not None:
            self.reads.merge(reply[2])
        return reply[:2]


def _part(run: str, number: int) -> Part:
    return _unpacked[run][number]


@contextlib.contextmanager
def _by_value(walk: Walk | None) -> Iterator[None]:
    """Pickle the user's own modules whole: a worker may be unable to import them, or be stale."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [m for name, m in walk.modules.items() if name not in already] if walk else []
    modules = [module for module in modules if module.__name__ in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _recipe(part: Part, walk: Walk | None, remote: bool) -> bytes | tuple[Plugin, str, str]:
    plugin = plugin_of(part)
    if plugin is None or remote:
        try:
            with _by_value(walk):
                return bytes(cloudpickle.dumps(part))
        except Exception as error:
            if plugin is None:
                raise InputError(
                    f"{part} cannot be sent to the workers ({error}). Put it in a plugin file, "
                    "or run with one job."
                ) from error
    return plugin, part.kind, part.name


def perform_packed(kit: Kit, number: int, task: bytes) -> Reply:
    """Perform a task in a worker."""
    reads = _heard.setdefault(kit.run, kit.reads) if kit.reads else Reads()
    before = reads.state() if kit.run in _unpacked else None
    with listening(reads) if kit.reads else contextlib.nullcontext():
        try:
            kit.unpack()
            done = perform(pickle.loads(task))
        except PartError as error:  # Its cause would not survive the way back.
            trace = "".join(traceback.format_exception(error.__cause__)) if error.__cause__ else ""
            raise PartError(f"{error}\n{trace}") from None
    if kit.reads is None or reads.state() == before:
        return number, done, None
    reads.loaded |= {name.partition(".")[0] for name in list(sys.modules)}
    return number, done, reads
