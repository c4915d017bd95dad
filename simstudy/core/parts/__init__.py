"""The five decorators, and what they record of a part."""

import inspect
import typing
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar, overload

from simstudy.core.errors import InputError, refuse_unknown, suggest

F = TypeVar("F", bound=Callable[..., Any])
Pace = Literal["fast", "brisk", "normal", "slow"]

# The arguments that simstudy supplies. All of a part's others are its options.
INPUTS = {
    "superpopulation": ("rng", "populations"),
    "design": ("population", "rng", "samples"),
    "model": ("sample", "rng"),
    "estimator": ("sample", "rng", "model"),
    "measure": ("estimate", "truth", "level"),
}
# A model or estimator without a `sample` argument is given these arrays of it by name.
SAMPLE_FIELDS = ("direct", "variance", "se", "n", "y", "size", "x")
_SETTINGS = {
    "superpopulation": ("name", "single", "pace"),
    "design": ("name", "single", "pace"),
    "model": ("name", "single", "pace"),
    "estimator": ("name", "single", "pace", "model"),
    "measure": ("name", "single", "combine", "along", "ideal"),
}


@dataclass(frozen=True, eq=False)
class Part:
    """A registered function.

    Attributes:
        single: the function is written for one population or sample at a time, not a batch.
        pace: how many replicates it gets at once. "fast" suits a microsecond a replicate, "brisk"
            (simstudy's own parts) under a millisecond, and "slow" many. Progress is saved between
            batches, and a study that grows repeats only a batch that its old end cut short.
            A superpopulation and a design that are both "fast" draw in fewer, larger chunks.
        model: for an ensemble rule, a function from the sample to its default model.
        combine: for a measure, a function from the means of its statistics to its value.
        along: for a measure, the option whose values are the last axis of its statistics.
        ideal: for a measure, its best value: a number, "level", or the name of its own axis.
    """

    kind: str
    name: str
    function: Callable[..., Any] = field(repr=False)
    single: bool = False
    pace: Pace = "normal"
    model: Callable[[Any], Any] | None = None
    combine: Callable[..., Any] | None = None
    along: str | None = None
    ideal: float | str | None = None

    def __str__(self) -> str:
        return f"{self.kind} '{self.name}'"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def source(self) -> Any:
        """The Python function, also where numba has wrapped it."""
        return inspect.unwrap(getattr(self.function, "py_func", self.function))

    @property
    def built_in(self) -> bool:
        """Whether the part ships with simstudy."""
        return str(self.source.__module__).startswith("simstudy.")

    @property
    def doc(self) -> str:
        """The part's help."""
        return inspect.getdoc(self.source) or ""

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The function's named arguments."""
        starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
        parameters = inspect.signature(self.source).parameters
        return {name: p for name, p in parameters.items() if p.kind not in starred}

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The arguments that simstudy supplies."""
        supplied: tuple[str, ...] = INPUTS[self.kind]
        if "sample" in supplied and "sample" not in self.parameters:
            supplied += SAMPLE_FIELDS
        return tuple(name for name in self.parameters if name in supplied)

    @cached_property
    def options(self) -> dict[str, inspect.Parameter]:
        """The arguments that the user may set."""
        return {name: p for name, p in self.parameters.items() if name not in self.inputs}

    def annotation(self, name: str) -> Any:
        """An argument's type; Any if it has none that can be evaluated."""
        annotation = self.parameters[name].annotation
        if isinstance(annotation, str):
            try:
                return eval(annotation, self.source.__globals__)
            except (NameError, AttributeError):
                return Any
        return Any if annotation is inspect.Parameter.empty else annotation

    @cached_property
    def takes(self) -> Literal["area", "category", "unit", "any"]:
        """The kind of sample that it is given, read from the annotation of `sample`."""
        text = str(self.parameters["sample"].annotation) if "sample" in self.parameters else ""
        words = set("".join(c if c.isalnum() else " " for c in text).split())
        kinds = words & {"Sample", "AreaSample", "CategorySample", "UnitSample"}
        if "Sample" in kinds or len(kinds) > 1:
            return "any"
        if "CategorySample" in kinds:
            return "category"
        return "unit" if "UnitSample" in kinds else "area"


class Decorator:
    """Registers a function as a part of one kind, and returns the function unchanged."""

    def __init__(self, kind: str, doc: str) -> None:
        self.kind, self.__doc__ = kind, doc

    @overload
    def __call__(self, function: F, /, **settings: Any) -> F: ...
    @overload
    def __call__(self, /, **settings: Any) -> Callable[[F], F]: ...
    def __call__(self, function: Any = None, /, **settings: Any) -> Any:
        from simstudy.core.parts.registry import register

        refuse_unknown(settings, _SETTINGS[self.kind], f"@{self.kind} has no setting '{{}}'.")
        if settings.get("pace", "normal") not in (paces := typing.get_args(Pace)):
            raise InputError(f"Unknown pace. {suggest(settings['pace'], paces)}")
        if function is None:
            return lambda function: self(function, **settings)
        if not callable(function):
            raise InputError(f"@{self.kind} takes a function. To name a part, write name=...")
        defaults: dict[str, Any] = {"name": getattr(function, "__name__", "")}
        if str(getattr(function, "__module__", "")).startswith("simstudy."):
            defaults["pace"] = "brisk"
        if settings.get("single"):
            defaults["pace"] = "slow"
        register(Part(self.kind, function=function, **(defaults | settings)))
        return function


superpopulation = Decorator(
    "superpopulation",
    "Register `f(rng, populations, **options)`, which returns a Population or its true values.",
)
design = Decorator(
    "design",
    "Register `f(population, rng, samples, **options)`, which returns `samples` samples from "
    "each population, one population after another.",
)
estimator = Decorator(
    "estimator",
    "Register `f(sample, **options)`, which returns an array or an Estimate. It may also ask for "
    "`rng`, and for a fitted `model`.",
)
model = Decorator("model", "Register `f(sample, **options)`, which returns a Fit.")
measure = Decorator(
    "measure",
    "Register `f(estimate, truth, **options)`, which returns statistics for each replicate. "
    "`combine` turns their means into the measure; a single statistic needs none.",
)
