"""Telling Make which files a cube was made from, as compilers do."""

import re
from collections.abc import Iterable
from pathlib import Path

from simstudy.io.atomic import replacing


def _word(path: object) -> str | None:
    """A path as Make reads it; None if Make has no way to write it."""
    if re.search(r"[\x00-\x1f\\;=%()|*?\[]", str(path)):
        return None
    return re.sub(r"([ #:])", r"\\\1", str(path)).replace("$", "$$")


def write_depfile(path: Path, target: Path, inputs: Iterable[str]) -> None:
    """Write the rule. An input that is gone, or that Make cannot name, leaves the target stale."""
    words = [_word(each) or "simstudy-unnamed-input" for each in inputs]
    rules = [f"{_word(target)}: {' '.join(words)}", *(f"{word}:" for word in words)]
    with replacing(path) as draft:
        draft.write_text("\n".join(rules) + "\n" if _word(target) else "", "utf-8")
