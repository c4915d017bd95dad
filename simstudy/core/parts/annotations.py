"""Resolving the types of a part's arguments, also where they are written as text."""

import inspect
import re
import typing
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

from simstudy.core.data.sample import AreaSample, Sample
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.data.sample_by_unit import UnitSample
from simstudy.core.errors import warn

_LEVELS = {Sample: "any", AreaSample: "area", CategorySample: "category", UnitSample: "unit"}


def resolved(annotation: Any, function: Any, scope: Mapping[str, Any]) -> Any:
    """An annotation of a function as a type; Any if there is none that can be evaluated."""
    holder = SimpleNamespace(__annotations__={"it": annotation})
    try:
        found = typing.get_type_hints(holder, function.__globals__, scope, include_extras=True)
    except (NameError, AttributeError, SyntaxError, TypeError):
        return Any
    return Any if annotation is inspect.Parameter.empty else found["it"]


def level_of(annotation: Any, function: Any, scope: Mapping[str, Any], owner: object) -> str:
    """The sample that an annotation asks for: "area", "category", "unit" or "any"."""
    levels = set(_levels(meaning := resolved(annotation, function, scope)))
    if meaning is Any and (words := _words(annotation) - {"Any", "typing"}):
        # Some of its names may be imported only for type checkers.
        names = {kind.__name__: kind for kind in _LEVELS} | function.__globals__ | dict(scope)
        levels = {level for word in words for level in _levels(names.get(word))}
        if not levels:
            warn(f"{owner} gets an AreaSample, as the type {annotation!r} is unknown. Import it.")
    return "any" if len(levels) > 1 else levels.pop() if levels else "area"


def _levels(annotation: Any) -> Iterator[str]:
    """The levels of the samples that a type allows, through unions, aliases and subclasses."""
    if isinstance(annotation, type):
        yield from [_LEVELS[base] for base in annotation.__mro__ if base in _LEVELS][:1]
    meant = [getattr(annotation, key, None) for key in ("__value__", "__supertype__", "__bound__")]
    meant += getattr(annotation, "__constraints__", ())
    for inner in filter(None, [*typing.get_args(annotation), *meant]):
        yield from _levels(inner)


def _words(annotation: Any) -> set[str]:
    """The names in an annotation that is not yet evaluated."""
    if isinstance(annotation, str | typing.ForwardRef):
        return set(re.findall(r"\w+", getattr(annotation, "__forward_arg__", str(annotation))))
    return set().union(*map(_words, typing.get_args(annotation)))


def local_names(function: Any) -> dict[str, Any]:
    """What its annotations name among the local variables where a function is decorated."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    words = set().union(*map(_words, getattr(function, "__annotations__", {}).values()))
    return {
        name: value for name, value in (frame.f_locals if frame else {}).items() if name in words
    }
