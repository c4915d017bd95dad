"""Finding parts by name: built in, installed, in a plugin file, or defined in this process."""

import functools
import hashlib
import logging
import sys
import traceback
import types
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path
from weakref import WeakKeyDictionary

from simstudy.core.errors import InputError, suggest
from simstudy.core.parts import INPUTS, Part, beside
from simstudy.core.parts.built_in import definitions, is_reserved
from simstudy.core.parts.reads import Reads, listening
from simstudy.io.digests import quietly_read

log = logging.getLogger("simstudy")

Parts = dict[tuple[str, str], Part]
ENTRY_POINTS = "simstudy.plugins"
PLUGIN_PREFIX = "simstudy_plugin_"

_parts: Parts = {}
_plugins: "WeakKeyDictionary[Part, Plugin]" = WeakKeyDictionary()
_loading: ContextVar[Parts | None] = ContextVar("plugin being loaded", default=None)


def _rivals(kind: str) -> tuple[str, ...]:
    """The kinds that share names. A model can be named as an estimator, so those two do."""
    return ("estimator", "model") if kind in ("estimator", "model") else (kind,)


@functools.cache
def _import_built_in(kind: str, name: str | None = None) -> None:
    for definition in definitions(kind, name):
        import_module(definition.module)


@functools.cache
def _import_installed() -> None:
    for entry in metadata.entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The installed plugin '{entry.name}' ({entry.value}) failed to load: {error!r}. "
                "Mend or uninstall its package."
            ) from error


def _home(part: Part) -> str:
    return "simstudy itself" if part.built_in else part.source.__code__.co_filename


def _refuse_clash(part: Part, table: Parts) -> None:
    for kind in _rivals(part.kind):
        if (other := table.get((kind, part.name))) is not None:
            raise InputError(
                f"The name of {part} in {_home(part)} is taken by {other} in {_home(other)}. "
                f"Rename the function, or write @simstudy.{part.kind}(name=...)."
            )


def _is_reloaded(part: Part) -> bool:
    """Whether a part's module is run each time the plugin is: the plugin, or a file beside it."""
    module = part.source.__module__
    top = module.partition(".")[0]
    there = Path(sys.path[0], f"{top}.py").exists() or Path(sys.path[0], top).is_dir()
    return module.startswith(PLUGIN_PREFIX) or there


def register(part: Part) -> None:
    """Record a part. Running a script or a notebook's cell again replaces its own parts."""
    if not part.name.isidentifier():
        raise InputError(f"'{part.name}' cannot name a part. Give name= letters, digits and _.")
    if not part.built_in:
        _import_built_in(part.kind, part.name)
        ours = {key: other for key, other in _parts.items() if other.built_in}
        if is_reserved(part.kind, part.name):
            _refuse_clash(part, ours)
        elif any((kind, part.name) in ours for kind in _rivals(part.kind)):
            log.info(f"Your {part} is used in place of simstudy's of that name.")
    plugin = None if part.built_in else _loading.get()
    if plugin is None or not _is_reloaded(part):
        for kind in _rivals(part.kind):
            old = _parts.get((kind, part.name))
            if old is not None and (
                old.built_in or old.source.__module__ == part.source.__module__
            ):
                del _parts[kind, part.name]
        plugin = _parts
    _refuse_clash(part, plugin)
    plugin[part.kind, part.name] = part


@dataclass(frozen=True)
class Plugin:
    """A plugin file as it was when read. Its parts belong to the study that names it alone."""

    path: Path
    source: bytes

    @classmethod
    def read(cls, path: Path) -> "Plugin":
        """The file as it is now."""
        try:
            return cls(path, quietly_read(path))
        except OSError as error:
            raise InputError(
                f"The plugin {path} cannot be read ({error.strerror}). Check the path."
            ) from None

    @property
    def digest(self) -> str:
        """Of its source."""
        return hashlib.sha256(self.source).hexdigest()

    def load(self) -> Parts:
        """Run the source. It can import the modules beside it, which are read anew too."""
        name = PLUGIN_PREFIX + self.digest[:16]
        module = sys.modules[name] = types.ModuleType(name)
        vars(module).update(__file__=str(self.path))
        folder = str(self.path.parent)
        beside.admit(self.path.parent)
        beside.forget_modules()
        table: Parts = {}
        token = _loading.set(table)
        sys.path.insert(0, folder)
        try:
            with listening(Reads()):
                exec(compile(self.source, self.path, "exec", dont_inherit=True), vars(module))
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            where = f" at line {lines[-1]}" if lines else ""
            raise InputError(
                f"The plugin {self.path} failed{where}: {type(error).__name__}: {error}. Mend it."
            ) from error
        finally:
            sys.path.remove(folder)
            _loading.reset(token)
        for part in table.values():
            _plugins[part] = self
        return table


def plugin_of(part: Part) -> Plugin | None:
    """The plugin file that a part came from, if any."""
    return _plugins.get(part)


class Registry:
    """The parts that one study can use: all the common ones, and those of its plugin files."""

    def __init__(self, plugins: Iterable[str | Path] = ()) -> None:
        _import_installed()
        self._own: Parts = {}
        paths = dict.fromkeys(Path(plugin).resolve() for plugin in plugins)
        self.plugins = [Plugin.read(path) for path in paths]
        for plugin in self.plugins:
            for key, part in plugin.load().items():
                _refuse_clash(part, self._own)
                self._own[key] = part
        beside.keep_apart({path.parent for path in paths})

    @classmethod
    def holding(cls, parts: Iterable[Part]) -> "Registry":
        """One that has these parts besides the common ones."""
        registry = cls()
        registry._own = {(part.kind, part.name): part for part in parts}
        return registry

    def of_models(self) -> "Registry":
        """One that holds just the user's own models, and so can travel with a rule."""
        parts = (_parts | self._own).values()
        return self.holding(part for part in parts if part.kind == "model" and not part.built_in)

    @property
    def held(self) -> list[Part]:
        """The parts that it has besides the common ones."""
        return list(self._own.values())

    def find(self, kind: str, name: str) -> Part:
        """The part with this name. A model is found as an estimator too."""
        kinds = _rivals(kind) if kind == "estimator" else (kind,)
        _import_built_in(kind, name)
        for table in self._own, _parts:
            for each in kinds:
                if (each, name) in table:
                    return table[each, name]
        names = [part.name for each in kinds for part in self.all(each)]
        raise InputError(
            f"There is no {kind} '{name}'. {suggest(name, names)} A part of your own needs "
            f"@simstudy.{kind} above it, and its file named in `plugins` or by --plugin."
        )

    def methods(self) -> list[Part]:
        """The estimators, and then the models."""
        return self.all("estimator") + self.all("model")

    def all(self, kind: str | None = None) -> list[Part]:
        """The parts of one kind, or of all, in order of name."""
        if kind is None:
            return [part for each in INPUTS for part in self.all(each)]
        _import_built_in(kind)
        parts = [part for part in (_parts | self._own).values() if part.kind == kind]
        return sorted(parts, key=lambda part: part.name)
