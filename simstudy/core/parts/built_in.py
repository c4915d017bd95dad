"""Finding the built-in parts without importing them, since most runs need few.

A part is a function at the top of a module, under its kind's folder, with its kind's decorator.
"""

import ast
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]
FOLDERS = {
    "superpopulation": "superpopulations",
    "design": "designs",
    "model": "methods",
    "estimator": "methods",
    "measure": "measures",
}


@dataclass(frozen=True)
class Definition:
    """Where a part is defined, and those of its decorator's settings that are constants."""

    module: str
    name: str
    settings: dict[str, Any]


def definitions(kind: str, name: str | None = None) -> Iterator[Definition]:
    """The parts in a kind's folder: all, or the one with this name."""
    for path, text in _sources(FOLDERS[kind]).items():
        # Parsing is slow, and a file that never mentions a name cannot define it.
        if name is None or re.search(rf"{re.escape(name)}\b", text):
            yield from (each for each in _parsed(path, text) if name in (None, each.name))


@functools.cache
def _sources(folder: str) -> dict[Path, str]:
    return {path: path.read_text("utf-8") for path in sorted((PACKAGE / folder).rglob("*.py"))}


@functools.cache
def _parsed(path: Path, text: str) -> list[Definition]:
    module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    found = []
    for node in ast.parse(text).body:
        for decorator in getattr(node, "decorator_list", ()):
            if ast.unparse(getattr(decorator, "func", decorator)).split(".")[-1] in FOLDERS:
                given = {k.arg: k.value for k in getattr(decorator, "keywords", ())}
                settings = {k: v.value for k, v in given.items() if isinstance(v, ast.Constant)}
                name = str(settings.get("name", getattr(node, "name", "")))
                found.append(Definition(module.removesuffix(".__init__"), name, settings))
    return found
