"""The files of a new study."""

import shlex
import sys
from pathlib import Path

from simstudy.core.errors import InputError
from simstudy.io.atomic import replacing

_TEMPLATES = Path(__file__).with_name("starter_files")


def write_starter(folder: Path) -> list[str]:
    """Write the files, none over an existing one, and return their names."""
    files = {path.stem: path.read_text("utf-8") for path in sorted(_TEMPLATES.glob("*.in"))}
    for path in [folder / name for name in files]:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already. Choose a new or empty folder.")
    # This Python is the one known to have simstudy, whether or not it is on the PATH.
    python = shlex.quote(sys.executable).replace("$", "$$").replace("#", r"\#")
    for name, text in files.items():
        with replacing(folder / name) as draft:
            draft.write_text(text.replace("@PYTHON@", python), "utf-8", newline="\n")
    return list(files)
