"""Writing files so that a reader sees the old one or the whole new one, never a part."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from simstudy.core.errors import InputError


def _unwritable(path: Path, reason: str | None) -> InputError:
    return InputError(f"{path} cannot be written ({reason}). Free the path, or choose another.")


def _draft(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.part")


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before any work is done. Its folder is made."""
    try:
        if path.is_dir():
            raise _unwritable(path, "it is a folder")
        if path.exists() and not path.is_file():
            raise _unwritable(path, "it is not an ordinary file")
        if path.exists() and not os.access(path, os.W_OK):
            raise _unwritable(path, "it is read-only")
        path.parent.mkdir(parents=True, exist_ok=True)
        # One try. On Windows `tempfile` takes a refusal for a clash of names, and tries for hours.
        probe = _draft(path)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path beside `path` to write to. It takes the place of `path` once all has gone well."""
    check_writable(path)
    target = path.resolve()
    draft = _draft(target)
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error
    finally:
        draft.unlink(missing_ok=True)
