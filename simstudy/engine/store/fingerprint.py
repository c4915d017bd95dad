"""Digests of everything that a result depends on, so that changed work is never reused."""

import functools
import hashlib
import pickle
import platform
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

from simstudy import __version__
from simstudy.core.parts import Part
from simstudy.core.parts.built_in import PACKAGE
from simstudy.core.parts.options import Bound
from simstudy.core.parts.registry import plugin_of
from simstudy.engine.score.series import Series
from simstudy.numerics.jit import global_names

_NO_BEARING = ("cli", "display", "papers", "userdata")
_LIBRARIES = ("numpy", "scipy", "numba", "joblib", "xarray")


@functools.cache
def versions() -> dict[str, str]:
    """The versions of simstudy, Python and the libraries."""
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"simstudy": __version__, "python": platform.python_version(), **libraries}


def _digest(*items: object) -> str:
    return hashlib.sha256(repr(items).encode()).hexdigest()


def _file(path: str | Path) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return ""


@functools.cache
def own_source() -> str:
    """simstudy's code, since it can change in a checkout while its version does not."""
    paths = [p for p in PACKAGE.rglob("*.py") if p.relative_to(PACKAGE).parts[0] not in _NO_BEARING]
    return _digest(*map(_file, sorted(paths)))


def is_users(module: types.ModuleType | None) -> bool:
    """Whether a module is the user's own, not part of Python, simstudy or an installed library."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    if file is None or module.__name__.partition(".")[0] == "simstudy":
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not file.startswith(sysconfig.get_path("stdlib"))


class Walk:
    """A description of a function and of all the user's code and data that it refers to."""

    def __init__(self, part: Part) -> None:
        self.home = part.source.__module__
        self.modules: dict[str, types.ModuleType] = {}
        self._seen: dict[int, Any] = {}
        needs = [[type(need), vars(need)] for need in part.needs or ()]
        declared = needs, part.data, part.oracle, part.added
        self.digest = _digest(*self._walk([part.function, part.combine, part.model, *declared], ()))

    def _is_own(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        own = is_users(module) or name == self.home
        if own and module is not None:
            self.modules[module.__name__] = module
        return own

    def _walk(self, value: Any, names: tuple[str, ...]) -> Iterator[object]:
        if isinstance(value, str | PurePath):
            # Where a part writes its log has no bearing on its results. Data files are options.
            yield "" if PurePath(value).is_absolute() else str(value)
        elif value is None or isinstance(value, int | float | complex | bytes):
            yield value
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, types.ModuleType):
            yield from self._module(value, names)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for item in self._contents(value):
                yield from self._walk(item, self._names(value) or names)

    def _names(self, value: Any) -> tuple[str, ...]:
        is_function = isinstance(value, types.FunctionType)
        return tuple(sorted(set(global_names(value.__code__)))) if is_function else ()

    def _module(self, module: types.ModuleType, names: tuple[str, ...]) -> Iterator[object]:
        if not self._is_own(module.__name__):
            yield _library(module.__name__)
        elif (key := hash((module.__name__, names))) not in self._seen:
            self._seen[key] = module
            yield from self._walk([vars(module).get(name) for name in names], names)

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, dict):
            return [len(value), *value.keys(), *value.values()]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property | functools.cached_property):
            return [getattr(value, "fget", None) or getattr(value, "func", None)]
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if inner := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None):
            return [inner]
        if isinstance(value, type):
            if not self._is_own(value.__module__):
                return [value.__qualname__, _library(value.__module__)]
            skipped = ("__module__", "__firstlineno__", "__dataclass_fields__", "_abc_impl")
            return [value.__bases__, {k: v for k, v in vars(value).items() if k not in skipped}]
        if self._is_own(type(value).__module__) and hasattr(value, "__dict__"):
            return [type(value), vars(value)]
        try:
            return [hashlib.sha256(pickle.dumps(value)).digest()]
        except Exception:  # A lock, an open file or the like.
            return [type(value).__qualname__]

    def _function(self, function: types.FunctionType) -> list[Any]:
        cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        if not self._is_own(function.__globals__.get("__name__")):
            wrapped = getattr(function, "__wrapped__", None)
            return [function.__qualname__, _library(function.__module__ or ""), wrapped]
        used = [function.__globals__.get(name) for name in self._names(function)]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


def _is_filled(cell: types.CellType) -> bool:
    return cell != types.CellType()


def _library(module: str) -> str:
    top = module.partition(".")[0]
    return f"{top} {getattr(sys.modules.get(top), '__version__', '')}"


class Fingerprints:
    """The keys under which a study's series are saved."""

    def __init__(self, walks: Mapping[Part, Walk]) -> None:
        self._parts = {part: _part(part, walk) for part, walk in walks.items()}
        self._bound = functools.cache(self._bound_digest)
        self._common: str | None = None

    def _bound_digest(self, bound: Bound | None) -> str:
        if bound is None:
            return ""
        return _digest(bound.name, bound.key, self._parts.get(bound.part), self._bound(bound.model))

    def key(self, series: Series) -> bytes:
        """Sixteen bytes that change whenever the series's outcomes could."""
        if self._common is None:
            scoring = series.goal.scoring
            measures = [(self._bound(each.bound), each.per_area) for each in scoring.measures]
            settings = scoring.groups, scoring.level, scoring.keep
            self._common = _digest(versions(), own_source(), measures, settings)
        source = series.source
        parts = source.superpopulation, source.design, series.estimator, series.reference
        draws = f"{source.seed} {source.samples} {source.shared} {series.cuts.width}"
        text = " ".join([self._common, draws, *map(self._bound, parts)])
        return hashlib.sha256(text.encode()).digest()[:16]


def _part(part: Part, walk: Walk) -> str:
    plugin = plugin_of(part)
    settings = part.single, part.pace, part.along, part.takes, part.inputs
    return _digest(walk.digest, plugin and plugin.source, settings)
