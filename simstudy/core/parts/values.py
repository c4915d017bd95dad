"""Options' values: the data files in them, and their form as text."""

import math
import re
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from simstudy.core.data.arrays import frozen
from simstudy.core.errors import InputError
from simstudy.core.limits import MAX_DATA_BYTES
from simstudy.io.digests import content_digest

_PLACES = re.compile(r" at 0x\w+|\w*Path\('[^']*'\)")


@dataclass(frozen=True)
class DataFile:
    """An option annotated as a Path. It is known by its content, so a change is always noticed."""

    path: Path
    digest: str
    # On a cluster's worker: digest -> where its copy of the file is.
    copies: ClassVar[dict[str, Path]] = {}

    @classmethod
    def at(cls, path: Path) -> "DataFile":
        """The file as it is now."""
        try:
            if path.stat().st_size > MAX_DATA_BYTES:
                raise InputError(f"{path} is larger than 1 GB. Keep only the columns needed.")
            return cls(path, content_digest(path))
        except OSError as error:
            raise InputError(
                f"{path} cannot be read ({error.strerror}). Paths are relative to the scenario."
            ) from None

    @property
    def local(self) -> Path:
        """Where this process can read it."""
        copy = self.copies.get(self.digest)
        return copy if copy and copy.exists() else self.path


def swapped(value: Any, kind: type, swap: Callable[[Any], Any]) -> Any:
    """A value with each item of one kind swapped, at any depth. Without any, it is the same."""
    if isinstance(value, kind):
        return swap(value)
    old = _items(value)
    new = [swapped(item, kind, swap) for item in old]
    if all(a is b for a, b in zip(old, new, strict=True)):
        return value
    if isinstance(value, Mapping):
        return frozen(dict(zip(new[: len(value)], new[len(value) :], strict=True)))
    return getattr(value, "_make", type(value))(new)


def _items(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [*value, *value.values()]
    return list(value) if isinstance(value, list | tuple | set | frozenset) else []


def leaves(value: Any) -> Iterator[Any]:
    """All that is inside a value: in its containers, and in the fields of records."""
    is_record = hasattr(value, "__dataclass_fields__") or hasattr(value, "__pydantic_fields_set__")
    if is_record and not isinstance(value, DataFile | type):
        value = getattr(value, "__dict__", ())
    if not (items := _items(value)):
        yield value
    for item in items:
        yield from leaves(item)


def placeless(value: Any) -> str:
    """A value's `repr`, less what tells where it is: in memory, or on this machine."""
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, set | frozenset):
        return repr(sorted(map(placeless, value)))
    return "" if isinstance(value, DataFile) else _PLACES.sub("", repr(value))


def canonical(value: Any, other: Callable[[Any], Any] | None = None) -> Any:
    """A value as plain JSON data, the same however it was written: 30.0 is 30.

    `other` stands in for what JSON lacks.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return int(value) if math.isfinite(value) and value.is_integer() else value
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(canonical(key, other)): canonical(item, other) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item, other) for item in value]
    if other is not None:
        return other(value)
    return value.digest if isinstance(value, DataFile) else repr(value)
