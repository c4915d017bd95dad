"""A method as the user writes it: NAME[:OPTION=VALUE,...]."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from simstudy.core.errors import InputError, PartError, located
from simstudy.core.parts.options import Bound, as_table, bind, is_rule
from simstudy.core.parts.registry import Registry
from simstudy.core.parts.values import canonical

Method: TypeAlias = str | Mapping[str, Any] | Callable[..., Any]
Plugins: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_ABOUT_A_ROW = re.compile(r"[^:]*, row \d")
_SETTING = re.compile(r"""(?:"[^"]*"|'[^']*'|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\{[^{}]*\}|[^,])+""")


def bind_methods(methods: Method | Sequence[Method], plugins: Plugins = ()) -> dict[str, Bound]:
    """One method or several, each under the name that the results call it."""
    files = [plugins] if isinstance(plugins, str | os.PathLike) else plugins
    registry = Registry(map(Path, files))
    listed: Any = methods if isinstance(methods, list | tuple) else [methods]
    bound = dict(bind_method(each, registry) for each in listed)
    if not bound or len(bound) < len(listed):
        raise InputError("Give at least one method, and none twice. `simstudy list` shows them.")
    return bound


@contextmanager
def running(name: str, method: Bound, alone: bool = False) -> Iterator[None]:
    """Start messages with the method's name, and blame it for any error that is not the input's.

    Where it is `alone`, a message about a file's row needs no such start.
    """
    try:
        yield
    except InputError as error:
        if alone and _ABOUT_A_ROW.match(str(error)):
            raise
        raise type(error)(f"{name}: {error}") from error.__cause__
    except PartError:
        raise
    except (Exception, SystemExit) as error:
        raise PartError(f"{method} raised {type(error).__name__}: {error}") from error


def bind_method(method: Method, registry: Registry) -> tuple[str, Bound]:
    """What the results call a method, and the estimator with its options."""
    if isinstance(method, str):
        with located(f"--method {method}"):
            return method, _bind(parse_method(method), registry)
    table = as_table("estimator", method)
    return table.get("name") or _as_text(table), _bind(table, registry)


def _bind(table: dict[str, Any], registry: Registry) -> Bound:
    return bind("estimator", _with_defaults("estimator", table, registry), registry)


def _with_defaults(kind: str, entry: Any, registry: Registry) -> dict[str, Any]:
    """An entry with the defaults that its part, and any model, has on a user's survey."""
    table = as_table(kind, entry)
    part = registry.find(kind, table["use"])
    if is_rule(part) and "model" in table:
        table["model"] = _with_defaults("model", table["model"], registry)
    return {**part.survey_defaults, **table}


def parse_method(text: str) -> dict[str, Any]:
    """The table that a scenario would have: "a:model=b,model.fit=ml" nests b's options."""
    name, _, settings = text.partition(":")
    table: dict[str, Any] = {"use": name.strip()}
    for setting in _SETTING.findall(settings.strip()):
        path, equals, value = (piece.strip() for piece in setting.partition("="))
        if not (path and equals and value):
            raise InputError(f"'{setting}' sets no option. Write NAME:OPTION=VALUE,OPTION=VALUE.")
        *parents, option = path.split(".")
        inner = table
        for parent in parents:
            if not isinstance(inner.setdefault(parent, {}), dict):
                inner[parent] = {"use": inner[parent]}
            inner = inner[parent]
        if isinstance(inner.get(option), dict):
            inner, option = inner[option], "use"
        if option in inner:
            raise InputError(f"'{path}' is set twice. Keep one.")
        inner[option] = _value(value)
    return table


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)", text) else text


def _as_text(table: Mapping[str, Any]) -> str:
    def settings(entry: Mapping[str, Any], prefix: str) -> list[str]:
        found = []
        for key, value in entry.items():
            name = prefix[:-1] if key == "use" else prefix + key
            if isinstance(value, Mapping):
                found += settings(value, f"{name}.")
            elif name:
                found.append(f"{name}={value if isinstance(value, str) else _json(value)}")
        return found

    return ":".join(filter(None, [table["use"], ",".join(settings(table, ""))]))


def _json(value: Any) -> str:
    return json.dumps(canonical(value), separators=(",", ":"))
