"""The methods and the target that a user has named for a survey."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from simstudy.core.errors import InputError, PartError, located
from simstudy.core.parts.method_names import parse_method
from simstudy.core.parts.options import Bound, as_table, bind, is_rule
from simstudy.core.parts.registry import Registry
from simstudy.core.parts.targeting import Target, target_of
from simstudy.core.parts.values import canonical
from simstudy.io.digests import forget_digests

Method: TypeAlias = str | Mapping[str, Any] | Callable[..., Any]
Plugins: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_ABOUT_A_ROW = re.compile(r"[^:]*, row \d")


def registry_of(plugins: Plugins | Registry) -> Registry:
    """The parts that a call can use."""
    if isinstance(plugins, Registry):
        return plugins
    return Registry(map(Path, [plugins] if isinstance(plugins, str | os.PathLike) else plugins))


def bind_target(target: Method | Target | None, registry: Registry) -> Target | None:
    """A target, which is written as a method is."""
    if target is None or isinstance(target, Target):
        return target
    with located("--target"):
        table = parse_method(target) if isinstance(target, str) else target
        return target_of(bind("target", table, registry))


def bind_methods(
    methods: Method | Sequence[Method], plugins: Plugins | Registry = ()
) -> dict[str, Bound]:
    """One method or several, each under the name that the results call it."""
    forget_digests()
    registry = registry_of(plugins)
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
