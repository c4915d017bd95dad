"""The files and packages that the user's parts have used, and whether they are still the same.

No analysis can tell what a part might reach, so a run notes what was loaded, in any process. Each
piece of saved work belongs to a page of such notes, and is reused only while the page is true.
"""

import functools
import os
import re
import sys
from collections.abc import Iterable
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from simstudy.core.errors import InputError, warn
from simstudy.core.parts.beside import own_file
from simstudy.core.parts.reads import CODE, Reads, is_own
from simstudy.core.parts.registry import PLUGIN_PREFIX
from simstudy.core.parts.values import leaves
from simstudy.engine.plan.study import Study
from simstudy.engine.store.fingerprint import Fingerprints, digest
from simstudy.io.digests import digest_now
from simstudy.io.places import portable

# "KIND NAME" -> a digest. A kind that ends in ? is what the calling program had loaded. A part
# may have used that, so it must not change, but another program need not have it.
Page = dict[str, str]
WRITTEN = "written"
# Entries of these kinds only explain a rerun. What they name is in its own work's keys.
KEYED = ("plugin ", "named ", "part ")

# A module's file -> its import, and the digest that the file had when that was first met.
_imported: dict[str, tuple[object, str]] = {}


class Ledger:
    """The notes of one run."""

    def __init__(self, study: Study, reads: Reads, prints: Fingerprints) -> None:
        reached = [module for walk in prints.walks.values() for module in walk.modules.values()]
        self.parts = {f"part {part.name}": walk.digest[:16] for part, walk in prints.walks.items()}
        self.study, self.reads, self.cwd = study, reads, Path.cwd()
        self.plugins = {str(plugin.path): plugin.digest for plugin in study.registry.plugins}
        folders = [*(Path(plugin).parent for plugin in self.plugins), *map(Path, sys.path)]
        self.roots = list(dict.fromkeys(folder.absolute() for folder in folders))
        self.now, self._key = functools.cache(self._now), functools.cache(self._name)
        self._installed = functools.cache(_packages)
        self.adopted: Page = {}
        modules = list(sys.modules.values()) if self.parts else []
        self.loaded = dict(filter(None, map(_as_loaded, modules)))
        for file in filter(None, map(own_file, reached)):
            if file not in self.plugins and file not in reads.files and Path(file).is_file():
                reads.add(file, self.loaded.get(file) or digest_now(file))
                if reads.files[file] != digest_now(file):
                    warn(f"{file} was edited after Python imported it. Reload it to use the edit.")
        self.named = {file: digest_now(file) for file in self._named()}
        self._page: tuple[object, Page] = None, {}

    def _named(self) -> Iterable[str]:
        """What options name besides their data files: folders, files in text, and missing ones."""
        options = [dict(each.options) for each in self.study.bound() if not each.part.built_in]
        for name in {value for value in leaves(options) if isinstance(value, str | Path)}:
            for path in self.study.folder / name, self.cwd / name:
                if isinstance(name, Path) or os.path.isfile(path):  # noqa: PTH113 (never raises)
                    yield os.path.normpath(path)

    def _name(self, file: str, by_cwd: bool = False) -> str:
        """A file as it can be found again, also after the study has moved."""
        path = Path(file)
        nearest = sorted(self.roots, key=lambda root: -len(root.parts))
        for root in nearest if file.endswith(CODE) and not by_cwd else ():
            if path.is_relative_to(root):
                key = f"module {path.relative_to(root).as_posix()}"
                if self.place(key) == path:
                    return key
        kind, base = ("here", self.cwd) if by_cwd else ("file", self.study.home)
        return f"{kind} {portable(path, base)}"

    def place(self, key: str) -> Path:
        """Where a file is today."""
        kind, _, name = key.partition(" ")
        roots = self.roots if kind.startswith("module") else []
        base = self.cwd if kind == "here" else self.study.home
        found = (root / name for root in roots if (root / name).is_file())
        return next(found, Path(os.path.normpath(base / Path(name).expanduser())))

    def _now(self, key: str) -> str:
        kind, _, name = key.partition(" ")
        if kind == "part":
            return self.parts.get(key, "")
        if not kind.startswith("import"):
            return digest_now(self.place(key))
        spec = PathFinder.find_spec(name, list(map(str, self.roots)))
        places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
        if not places or is_own(places[0]):
            return Path(spec.origin).name if spec and spec.origin else ""
        return self._installed(Path(places[0]).parent).get(name.lower()) or digest_now(places[0])

    def page(self) -> Page:
        """The notes so far. It is the same object until there is news."""
        if (state := self.reads.state()) == self._page[0]:
            return self._page[1]
        reads, declared = self.reads, self.study.files
        tops = {name.partition(".")[0] for name in list(sys.modules)} | reads.loaded | reads.imports
        tops = {top for top in tops - sys.stdlib_module_names if not top.startswith("simstudy")}
        page = {
            f"import{'?' * (t not in reads.imports)} {t}": self.now(f"import {t}") for t in tops
        }
        page |= {self._key(f).replace(" ", "? ", 1): d for f, d in self.loaded.items()}
        page |= {f"plugin {portable(Path(f), self.study.home)}": d for f, d in self.plugins.items()}
        page |= {f"named {portable(Path(f), self.study.home)}": d for f, d in declared.items()}
        page |= self.parts | self._files_used()
        self._page = state, {key: v for key, v in page.items() if v or "?" not in key.split()[0]}
        return self._page[1]

    def _files_used(self) -> Page:
        """The entries for the user's own files. Those for packages take longer to make."""
        reads, declared = self.reads, self.study.files.keys()
        outputs = {str(place) for f in reads.written for place in (Path(f), *Path(f).parents)}
        read = {f: d for f, d in (self.named | reads.files).items() if f not in outputs}
        read |= {f: d for f, d in reads.made.items() if d == digest_now(f)}
        page = {self._key(f, f in reads.relative): read[f] for f in read.keys() - declared}
        # The work has seen several versions of these, so it must never be reused.
        return page | {self._key(file): WRITTEN for file in reads.changed & declared}

    def changes(self, page: Page) -> list[str]:
        """The entries of a saved page that are no longer true."""
        differing = (key for key, version in page.items() if self.now(key) != version)
        return [key for key in differing if self.now(key) or "?" not in key.split()[0]]

    def files(self) -> dict[str, str]:
        """The user's files that the results depend on, with their digests."""
        page = (self.adopted | self._files_used()).items()
        own = ("module", "file", "here")
        files = {str(self.place(key)): v for key, v in page if v and key.split()[0] in own}
        return {f: WRITTEN if f in self.reads.written else v for f, v in files.items()}

    def note_outputs(self) -> None:
        """After the trials: a file that a part's option names, and that has changed unread."""
        ours = {
            str(f.path) for each in self.study.bound() if each.part.built_in for f in each.files
        }
        for file in (
            self.study.files.keys() - self.reads.files.keys() - set(map(os.path.normpath, ours))
        ):
            if digest_now(file) != self.study.files[file]:
                self.reads.written.add(file)

    def check(self, on_disk: bool) -> None:
        """Stop if a file has been read in two versions, or, `on_disk`, if some data may be."""
        reads = self.reads
        data = {f: d for f, d in reads.files.items() if not f.endswith(CODE)} | self.study.files
        reads.changed |= {f for f in data if on_disk and digest_now(f) != data[f]}
        for file in sorted(reads.changed):
            if file not in reads.written or (file in self.study.files and file in reads.files):
                raise InputError(
                    f"{file} changed during the run, so the results would mix two versions of "
                    "it. Run again, and leave the file alone until the run has ended."
                )


def _as_loaded(module: ModuleType) -> tuple[str, str] | None:
    """The file of one of the user's modules, and the digest of what Python may have run."""
    if (file := own_file(module)) is None or (spec := vars(module).get("__spec__")) is None:
        return None
    if module.__name__ == "__main__" or module.__name__.startswith(PLUGIN_PREFIX):
        return None
    if _imported.get(file, [None])[0] is not spec:
        _imported[file] = spec, digest_now(file)
    return file, _imported[file][1]


def _packages(site: Path) -> dict[str, str]:
    """Top-level modules, each with a digest of its version and of the installer's checksums."""
    found: dict[str, str] = {}
    for info in sorted(site.glob("*.*-info")):
        record = info / "RECORD"
        text = record.read_text("utf-8", "replace") if record.is_file() else ""
        lines = re.findall(r"^(\w+)(/[^,]*|\.[^,/]*)(,\w+=[^,]*)", text, re.MULTILINE)
        version = digest(info.name, "".join(sorted(line[2] for line in lines)))
        for top in {info.name.partition("-")[0], *(line[0] for line in lines)}:
            found[top.lower()] = digest(found.get(top.lower()), version)[:16]
    return found
