"""Sending tasks, and the user's parts that they call, to other processes."""

import contextlib
import io
import pickle
import threading
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from simstudy.core.errors import InputError, PartError
from simstudy.core.parts import Part
from simstudy.core.parts.registry import Plugin, plugin_of
from simstudy.engine.execute.tasks import Done, Task, perform
from simstudy.engine.store.fingerprint import Walk, is_users

# In a worker: the parts of the latest runs.
_unpacked: dict[str, list[Part]] = {}
_unpacking = threading.Lock()


@dataclass(frozen=True)
class Kit:
    """A run's parts, packed once. Each is a pickle, or a plugin's source and a name in it."""

    run: str
    recipes: list[bytes | tuple[Plugin, str, str]]

    def unpack(self) -> list[Part]:
        """The parts, rebuilt once in each worker."""
        with _unpacking:
            if self.run in _unpacked:
                return _unpacked[self.run]
            plugins = {recipe[0] for recipe in self.recipes if isinstance(recipe, tuple)}
            tables = {plugin: plugin.load() for plugin in plugins}
            parts = [
                pickle.loads(r) if isinstance(r, bytes) else tables[r[0]][r[1], r[2]]
                for r in self.recipes
            ]
            for old in list(_unpacked)[:-8]:
                _unpacked.pop(old, None)
            _unpacked[self.run] = parts
            return parts


class Packer:
    """Packs the parts of one run, and then its tasks, which refer to them by number.

    A local worker runs a plugin file itself, so anything in it works. A remote one may lack the
    files beside the plugin, so it gets the functions with the values that they use.
    """

    def __init__(self, run: str, parts: list[Part], walks: Mapping[Part, Walk], remote: bool):
        self._numbers = {part: number for number, part in enumerate(parts)}
        self.kit = Kit(run, [_recipe(part, walks.get(part), remote) for part in parts])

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


def _part(run: str, number: int) -> Part:
    return _unpacked[run][number]


@contextlib.contextmanager
def _by_value(walk: Walk | None) -> Iterator[None]:
    """Pickle the user's own modules whole: a worker may be unable to import them, or be stale."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [m for name, m in walk.modules.items() if name not in already] if walk else []
    modules = [module for module in modules if is_users(module)]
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


def perform_packed(kit: Kit, number: int, task: bytes) -> tuple[int, Done]:
    """Perform a task in a worker."""
    kit.unpack()
    try:
        return number, perform(pickle.loads(task))
    except PartError as error:  # Its cause would not survive the way back.
        trace = "".join(traceback.format_exception(error.__cause__)) if error.__cause__ else ""
        raise PartError(f"{error}\n{trace}") from None
