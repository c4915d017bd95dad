"""Telling Make which files a cube was made from, as compilers do."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from simstudy.io.atomic import replacing


def _word(path: Path) -> str | None:
    """A path as Make reads it; None if Make has no way to write it."""
    if re.search(r"[\x00-\x1f\\;=%()|*?\[]", path.as_posix()):
        return None
    return re.sub(r"([ #:])", r"\\\1", path.as_posix()).replace("$", "$$")


def _as_reached(file: Path, cwd: Path, relative: bool) -> Path:
    """Relative where the study was reached so, or is in the working folder: then both can move."""
    near = file.is_relative_to(cwd) or (relative and file.parts[:2] == cwd.parts[:2])
    return Path(os.path.relpath(file, cwd)) if near else file


def write_depfile(
    path: Path, target: Path, inputs: Iterable[str], cwd: Path, relative: bool
) -> None:
    """Write the rule. An input that is gone, or that Make cannot name, leaves the target stale."""
    files = sorted(_as_reached(Path(each), cwd, relative) for each in inputs)
    words = [_word(file) or "simstudy-unnamed-input" for file in files]
    rules = [f"{_word(target)}: {' '.join(words)}", *(f"{word}:" for word in words)]
    with replacing(path) as draft:
        draft.write_text("\n".join(rules) + "\n" if _word(target) else "", "utf-8")
