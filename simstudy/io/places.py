"""Paths that still hold after a study has moved, and that say nothing of where it was."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

# The folders of the cubes that this process has made or loaded, by `origin` and `folder`.
_origins: dict[tuple[str | None, str | None], Path] = {}


def portable(path: Path, base: Path) -> str:
    """An absolute path as seen from `base`. One that is at home, where `base` is not, has a ~."""
    home = Path("~").expanduser()
    if home != home.parent and path.is_relative_to(home) and not base.is_relative_to(home):
        return ("~" / path.relative_to(home)).as_posix()
    if path.parts[:2] != base.parts[:2] and not path.is_relative_to(base):
        return path.as_posix()  # They are too far apart to be moved together.
    return Path(os.path.relpath(path, base)).as_posix()


def scrubbed(text: str, folder: Path) -> str:
    """A message with the study's folder taken out of its paths, and the home folder as ~."""
    for place, short in (folder, ""), (Path("~").expanduser(), f"~{os.sep}"):
        if place != place.parent:
            text = text.replace(f"{place}{os.sep}", short)
    return text


def with_origin(scenario: dict[str, Any], folder: Path) -> str:
    """A scenario as JSON, with a tag by which this process alone can find its folder again."""
    tag = hashlib.sha256(os.fsencode(folder)).hexdigest()[:12]
    _origins[tag, scenario["folder"]] = folder
    return json.dumps(scenario | {"origin": tag})


def folder_at(origin: str | None, written: str | None) -> Path | None:
    """The folder with this tag, if this process knows it and the scenario has not been changed."""
    return _origins.get((origin, written))
