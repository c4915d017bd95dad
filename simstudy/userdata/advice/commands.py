"""The command, or the call, that gives one estimator's estimates from the user's own data."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.io.conditions import conditions_of
from simstudy.io.reading import split_sheet

_DEFAULTS = {"level": 0.95, "seed": 0}


@dataclass(frozen=True)
class Call:
    """How the data were given. `path` is None for a DataFrame, and `keywords` are `estimate`'s."""

    path: str | None
    keywords: Mapping[str, Any]

    @classmethod
    def of(cls, data: Any, **keywords: Any) -> "Call":
        """Without the keywords that are at their defaults."""
        path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
        absent: tuple[Any, ...] = None, False, [], ()
        kept = {
            key: _plain(value)
            for key, value in keywords.items()
            if not any(type(value) is type(a) and value == a for a in (*absent, _DEFAULTS.get(key)))
        }
        return cls(path, kept)

    def text(self, method: str, aim: str) -> str:
        """For a file, a command that writes NAME_AIM.csv; otherwise Python."""
        if self.path is None or not isinstance(self.keywords.get("target", ""), str):
            keywords = (f", {key}={value!r}" for key, value in self.keywords.items())
            data = "data" if self.path is None else repr(self.path)
            return f"simstudy.estimate({data}, {method!r}{''.join(keywords)})"
        path = f"./{self.path}" if self.path.startswith("-") else self.path
        out = f"{Path(split_sheet(self.path)[0]).stem.lstrip('-')}_{aim}.csv"
        words = ["simstudy", "estimate", path, *self._flags(), "--method", method, "-o", out]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def _flags(self) -> Iterator[str]:
        for key, value in self.keywords.items():
            flag = "--plugin" if key == "plugins" else f"--{key.replace('_', '-')}"
            if key == "where":
                value = [
                    f"{c.column}{'!' * (not c.equal)}={c.pattern}" for c in conditions_of(value)
                ]
            for each in value if isinstance(value, list) else [value]:
                yield from [flag] if each is True else [flag, str(each)]


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple | set):
        return list(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value
