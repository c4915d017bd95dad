"""Knowing a file by its content."""

import hashlib
import os
import time
from pathlib import Path

_SETTLED = 3.0  # Seconds. Some file systems round a file's time to two.
_known: dict[str, tuple[tuple[int, ...], str]] = {}
era = 0  # How often all was forgotten. What was read in an earlier era may be stale.


class Unheard(str):
    """A path that is opened by simstudy, and so does not count as read by a part."""


def quietly_read(path: Path) -> bytes:
    """A file that simstudy reads for itself."""
    with open(Unheard(path), "rb") as file:  # noqa: PTH123
        return file.read()


def content_digest(path: str | Path) -> str:
    """The SHA-256 of a file. It is kept while the file's size, times and inode stay the same."""
    status, name = Path(path).stat(), os.fspath(path)
    stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    if (known := _known.get(name)) and known[0] == stamp:
        return known[1]
    settled = all(abs(time.time() - at) > _SETTLED for at in (status.st_mtime, status.st_ctime))
    with open(Unheard(name), "rb") as file:  # noqa: PTH123
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if settled:
        _known[name] = stamp, digest
    return digest


def digest_now(path: str | Path) -> str:
    """The same; for a folder, that of its names; and "" where nothing can be read."""
    try:
        if Path(path).is_dir():
            names = sorted(each.name for each in Path(path).iterdir() if not is_litter(each))
            return hashlib.sha256(repr(names).encode()).hexdigest()
        return content_digest(path) if Path(path).is_file() else ""
    except (OSError, ValueError):
        return ""


def is_litter(path: Path) -> bool:
    """Whether a path is hidden, or is one that Python or a run leaves behind."""
    return any(p[0] == "." or p == "__pycache__" or p.endswith(".progress") for p in path.parts)


def forget_digests() -> None:
    """Read every file anew. On Windows an edit can leave its size and times as they were."""
    global era
    era += 1
    _known.clear()
