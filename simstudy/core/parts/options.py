"""Binding a part to its options, checked against the function's signature."""

import functools
import json
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le, Lt

from simstudy.core.data.arrays import frozen
from simstudy.core.errors import InputError, located, refuse_unknown, suggest
from simstudy.core.limits import MAX_AREAS, MAX_SAMPLE_SIZE
from simstudy.core.parts import INPUTS, Pace, Part
from simstudy.core.parts.needs import Need, refuse_clashes
from simstudy.core.parts.registry import Registry
from simstudy.core.parts.values import DataFile, canonical, leaves, placeless, swapped
from simstudy.io.digests import digest_now

Areas = Annotated[int, Ge(1), Le(MAX_AREAS)]
Size = Annotated[float, Ge(1), Le(MAX_SAMPLE_SIZE)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Probability = Annotated[float, Gt(0), Lt(1)]
Fraction = Annotated[float, Ge(0), Le(1)]
Share = Annotated[float, Ge(0), Lt(1)]
Correlation = Annotated[float, Ge(-1), Le(1)]


@dataclass(frozen=True, eq=False)
class Bound:
    """A part with a value for each of its options.

    Attributes:
        name: what results call it.
        model: the model that an ensemble rule was given, if any.
        tables: the scenario's tables that its needs name.
        choices: for a user's rule that chooses its model, their models and the study's folder.
    """

    part: Part
    options: Mapping[str, Any]
    name: str
    model: "Bound | None" = None
    tables: Mapping[str, DataFile] = field(default_factory=dict)
    choices: tuple[Registry, Path] | None = None

    def __str__(self) -> str:
        return f"{self.part.kind} '{self.name}'"

    @cached_property
    def key(self) -> str:
        """Text that is the same exactly when the part's name and options are."""
        model = self.model and self.model.key
        return json.dumps(
            [self.part.name, canonical([self.options, self.tables]), model], sort_keys=True
        )

    @cached_property
    def stream_key(self) -> str:
        """The key less the data files, whose bytes change with the way that they are saved.

        It also lacks the options that were `added` later, for as long as they keep their defaults.
        """
        options = {k: None if isinstance(v, DataFile) else v for k, v in self.options.items()}
        if not self.part.built_in:  # A default may be built from the plugin's `__file__`.
            options = swapped(options, str, lambda text: "" if Path(text).is_absolute() else text)
        for name in self.part.added:
            if canonical(self.options[name]) == canonical(self.part.options[name].default):
                del options[name]
        model = self.model and self.model.stream_key
        return json.dumps([self.part.name, canonical(options, placeless), model], sort_keys=True)

    @property
    def pace(self) -> Pace:
        """The size of its batches. A rule takes its model's, so that they can share the fit."""
        if self.part.foreign:
            return self.options.get("pace", self.part.pace)
        return self.model.pace if self.model and not self.part.single else self.part.pace

    @cached_property
    def parts(self) -> list[Part]:
        """Its part, and those of the models that it may call."""
        offered = self.choices[0].held if self.choices else []
        return [self.part, *offered, *(self.model.parts if self.model else ())]

    @cached_property
    def is_own(self) -> bool:
        """Whether any of those is the user's."""
        return any(part.is_own for part in self.parts)

    @cached_property
    def _with_files(self) -> list[str]:
        """The options that hold data files."""
        inside: Any = (lambda value: [value]) if self.part.built_in else leaves
        return [k for k, v in self.options.items() if DataFile in map(type, inside(v))]

    @property
    def files(self) -> list[DataFile]:
        """The data files that it reads."""
        named = leaves([self.options[key] for key in self._with_files])
        own = [value for value in named if isinstance(value, DataFile)]
        return [*own, *self.tables.values(), *(self.model.files if self.model else ())]

    @cached_property
    def needs(self) -> list[Need]:
        """What its part needs with these options."""
        return [n for n in self.part.needs or () if n.when is None or n.when(self.options)]

    @cached_property
    def all_needs(self) -> list[Need]:
        """Those, and the needs of the model that it was given."""
        return self.needs + (self.model.needs if self.model else [])

    def declares(self, trait: str) -> bool | None:
        """Its part's `covariates`, `weights` or `oracle`, or a rule's model's; None if unsaid."""
        said = getattr(self.part, trait)
        said = bool(said(self.options)) if callable(said) else said
        return said or (self.model.declares(trait) if self.model else said)

    def __call__(self, **inputs: Any) -> Any:
        """Call the function with its options, and those of `inputs` that it asks for."""
        options = dict(self.options)
        for key in self._with_files:
            options[key] = swapped(options[key], DataFile, lambda file: file.local)
        return self.part.function(**{name: inputs[name] for name in self.part.inputs}, **options)


def as_table(kind: str, spec: Any) -> dict[str, Any]:
    """A part's entry as a table: "ceb" is short for { use = "ceb" }."""
    if isinstance(spec, str):
        return {"use": spec}
    if callable(spec) and hasattr(spec, "__name__"):
        return {"use": spec.__name__}
    if not isinstance(spec, Mapping) or not isinstance(spec.get("use"), str):
        raise InputError(
            f'Name the {kind}, as "name" or as a table with use = "name"; got {spec!r}.'
        )
    return dict(spec)


def bind(kind: str, spec: Any, registry: Registry | None = None, folder: Path = Path()) -> Bound:
    """Check a part's entry: a name, or a table with `use`, options and perhaps a `name`.

    Options annotated as Path are relative to `folder`.
    """
    registry = registry or Registry()
    given = as_table(kind, spec)
    part = registry.find(kind, given.pop("use"))
    name = given.pop("name", part.name) if "name" not in part.options else part.name
    with located(str(part)):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"name = {name!r} is no name. Give some text.")
        model = (
            _bind_model(part, given.pop("model", None), registry, folder) if is_rule(part) else None
        )
        refuse_unknown(given, option_names(part), "It has no option '{}'.")
        options = {}
        for key, parameter in part.options.items():
            if key in given:
                options[key] = _checked(part, key, given[key], folder)
            elif parameter.default is parameter.empty:
                raise InputError(f"It needs a value for '{key}'. {_remedy(part, key)}")
            else:
                options[key] = parameter.default
            if not part.built_in:
                options[key] = swapped(options[key], Path, lambda path: _found(path, folder))
        chooses = is_rule(part) and model is None and not part.built_in
        choices = (registry.of_models(), folder) if chooses else None
        bound = Bound(part, frozen(options), name, model, choices=choices)
        refuse_clashes(bound.all_needs)
    return bound


def _found(path: Path, folder: Path) -> DataFile | Path:
    """A default, or a path in a container: beside the scenario, or else in the working folder.

    It need not exist, since a part may mean to write it.
    """
    for place in folder / path.expanduser(), path:
        if place.is_file():
            return DataFile(place.absolute(), digest_now(place))
        if place.exists():
            return place
    return path


def _remedy(part: Part, key: str) -> str:
    if part.inputs or key != next(iter(part.parameters)):
        return f"Add {key} = ..."
    supplied = ", ".join(INPUTS[part.kind])
    return f"Add {key} = ..., or rename it to one that simstudy supplies: {supplied}."


def is_rule(part: Part) -> bool:
    """Whether an estimator takes a fitted model."""
    return "model" in part.inputs


def option_names(part: Part) -> list[str]:
    """All that a user may set on a part."""
    return [*part.options, *(["model"] if is_rule(part) else [])]


def _bind_model(part: Part, spec: Any, registry: Registry, folder: Path) -> Bound | None:
    default = part.parameters["model"].default
    if spec is None and isinstance(default, str | Mapping):
        spec = default
    if spec is None and part.model is None:
        raise InputError('It needs a model. Add model = "name"; `simstudy list` shows them.')
    return None if spec is None else bind("model", spec, registry, folder)


@functools.lru_cache(maxsize=1024)
def _validator(part: Part, key: str) -> Any:
    from pydantic import ConfigDict, PydanticUserError, TypeAdapter

    annotation, default = part.annotation(key), part.options[key].default
    if annotation is Any and isinstance(default, bool | float):
        annotation = type(default)
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    try:
        return TypeAdapter(annotation, config=config)
    except PydanticUserError:  # A type with a configuration of its own takes no other.
        return TypeAdapter(annotation)


def _checked(part: Part, key: str, value: Any, folder: Path) -> Any:
    from pydantic import ValidationError

    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    try:
        checked = _validator(part, key).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{key} = {_brief(value)} is not allowed. {_why(error, value)}") from None
    if isinstance(value, bool) and not isinstance(checked, bool):
        raise InputError(f"{key} = {str(value).lower()} is not allowed. Give a number.")
    return DataFile.at(folder / checked.expanduser()) if isinstance(checked, Path) else checked


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _why(error: Any, value: Any) -> str:
    details = error.errors()
    # Of a union's complaints, those about a bound say more than those about the type.
    telling = [d for d in details if not d["type"].endswith(("_type", "_parsing"))] or details
    reasons = dict.fromkeys(d["msg"].removeprefix("Input should be ") for d in telling)
    text = " or ".join(reasons)
    if telling[0]["type"] == "literal_error" and isinstance(value, str):
        choices = typing.cast(str, telling[0]["ctx"]["expected"]).split("'")[1::2]
        if (hint := suggest(value, choices)).startswith("Did"):
            return f"It should be {text}. {hint}"
    return (
        f"It should be {text}." if telling[0]["msg"].startswith("Input should be") else f"{text}."
    )
