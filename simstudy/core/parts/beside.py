"""Importing the modules beside a plugin, at any time, and anew for each study."""

import functools
import sys
from collections.abc import Collection, Iterator
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from simstudy.core.errors import ContractError
from simstudy.core.parts.reads import is_own, listeners, open_ears, plugin_folders

# The modules that were looked for on behalf of a study.
_sought: set[str] = set()
# A plugin's folder -> those of all its study's plugins, once they are loaded.
_studies: dict[Path, Collection[Path]] = {}
# On a cluster's worker: a plugin's folder -> where its modules have been copied to.
copies: dict[Path, Path] = {}


def own_file(module: object) -> str | None:
    """A module's file, if it is the user's own."""
    names = object.__getattribute__(module, "__dict__") if isinstance(module, ModuleType) else {}
    file = names.get("__file__")  # getattr would wake a lazy module.
    return file if isinstance(file, str) and is_own(file) else None


def is_program(name: str) -> bool:
    """Whether a module is the user's, and stays in memory from one study to the next."""
    return name not in _sought and name != "__main__" and bool(own_file(sys.modules.get(name)))


def _spec(name: str, folder: Path) -> ModuleSpec | None:
    return PathFinder.find_spec(name, [str(copies.get(folder, folder))])


def _importers() -> Iterator[Path | None]:
    """For each caller, from the nearest: the plugin folder that its code lies in, if any."""
    homes = {copies.get(f, f): f for f in plugin_folders} | {f: f for f in plugin_folders}
    frame: FrameType | None = sys._getframe(2)
    while frame is not None:
        if "importlib" not in str(frame.f_globals.get("__name__")):
            file = str(frame.f_globals.get("__file__") or frame.f_code.co_filename)
            parents = Path(file).parents if is_own(file) else ()
            yield next((homes[parent] for parent in parents if parent in homes), None)
        frame = frame.f_back


class _Finder:
    """Looks beside the plugin whose code asks. For a library, that is the last resort."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        top = name.partition(".")[0]
        if listeners or top in _sought:
            _sought.add(name)
        for reads in listeners:
            reads.imports.add(top)
        if path is not None or top == "simstudy" or not plugin_folders:
            return None
        importers = list(_importers())
        folder = next(filter(None, importers), None)
        if folder is None or (spec := _spec(name, folder)) is None:
            return None
        if not (importers[0] and spec.origin) and self._found_elsewhere(name):
            return None
        if len(homes := [str(f) for f in _studies.get(folder, ()) if _has(name, f)]) > 1:
            raise ContractError(
                f"There is a module '{name}' in both {' and '.join(homes)}, and Python holds one "
                "of a name. Import it at the top of each plugin, or rename one."
            )
        _sought.add(name)
        return spec

    def _found_elsewhere(self, name: str) -> bool:
        others = (each for each in sys.meta_path if each is not self and hasattr(each, "find_spec"))
        return any(finder.find_spec(name, None) for finder in others)


def _has(name: str, folder: Path) -> bool:
    return (spec := _spec(name, folder)) is not None and spec.origin is not None


@functools.cache
def follow_imports() -> None:
    """Start to hear, and to help, the imports of the user's code."""
    open_ears()
    sys.meta_path.insert(0, _Finder())


def admit(folder: Path) -> None:
    """Let the code in a plugin's folder import the modules there."""
    follow_imports()
    plugin_folders.add(folder)
    _studies.pop(folder, None)


def keep_apart(folders: Collection[Path]) -> None:
    """See that no plugin of a study gets another's module of the same name."""
    _studies.update(dict.fromkeys(folders, folders))
    if len(folders) > 1:
        forget_modules()


def forget_modules() -> None:
    """Have the modules that a study imported be read anew, unless a notebook now holds them."""
    adopted = {id(value) for value in vars(sys.modules["__main__"]).values()}
    files = {name: Path(file) for name in _sought if (file := own_file(sys.modules.get(name)))}
    tops = {
        top
        for name, file in files.items()
        if (top := name.partition(".")[0]) in _sought
        and file.suffix == ".py"
        and (id(sys.modules.get(top)) not in adopted or not plugin_folders.isdisjoint(file.parents))
    }
    for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
        del sys.modules[name]
    _sought.clear()
    if tops or plugin_folders:
        invalidate_caches()
