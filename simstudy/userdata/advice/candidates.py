"""The estimators that compete, each first tried on the survey itself."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.data.kinds import COUNTS, ESTIMATES
from simstudy.core.errors import ContractError, InputError, SimstudyWarning
from simstudy.core.parts import Part
from simstudy.core.parts.method_names import parse_method
from simstudy.core.parts.needs import N, SampleField
from simstudy.core.parts.options import Bound, is_rule
from simstudy.core.parts.registry import PLUGIN_PREFIX, Registry
from simstudy.io.reading import Table
from simstudy.userdata.advice.surveys import (
    Counts,
    FiniteCounts,
    Survey,
)
from simstudy.userdata.advice.variation import Variation
from simstudy.userdata.estimation import estimate
from simstudy.userdata.method_text import Method, bind_method

# It costs five times as much as all the others together, and differs from `triple_goal` only
# where the variation is poorly known.
COSTLY, _MOST_AREAS_FOR_COSTLY = "triple_goal_hb", 500


@dataclass(frozen=True)
class Candidate:
    """An estimator, by its name in the study and its text for `--method`, with its estimates."""

    name: str
    method: str
    estimates: pd.DataFrame

    @property
    def entry(self) -> str | dict[str, Any]:
        """Its entry in a scenario."""
        table = parse_method(self.method)
        return self.name if table == {"use": self.name} else table | {"name": self.name}

    @property
    def has_width(self) -> bool:
        """Whether it gives this survey intervals that are more than points."""
        widths = self.estimates["upper"] - self.estimates["lower"]
        return bool((widths > 0).any())

    @property
    def range(self) -> float:
        """The range of its estimates over the sampled areas."""
        sampled = ~self.estimates["flags"].str.contains("unsampled")
        return float(np.ptp(self.estimates["estimate"][sampled].to_numpy()))


def methods_for(
    survey: Survey, variation: Variation, registry: Registry, further: Iterable[Method] = ()
) -> dict[str, str]:
    """The built-in estimators that suit the data, then the plugins', then those asked for."""
    entrants = [part for part in registry.methods() if part.built_in and _suits(part, survey)]
    methods = _variants(survey, sorted(entrants, key=_simplicity))
    if not variation.vague or len(survey.direct) > _MOST_AREAS_FOR_COSTLY:
        del methods[COSTLY]
    for part in registry.methods():
        from_file = part.source.__module__.startswith(PLUGIN_PREFIX)
        if not part.built_in and (from_file if part.advise is None else part.advise):
            methods[part.name] = part.name
    for method in further:
        name = text = bind_method(method, registry)[0]
        if isinstance(method, dict) and "name" in method:
            text = bind_method({k: v for k, v in method.items() if k != "name"}, registry)[0]
        if methods.setdefault(name, text) != text:
            raise InputError(f"The name '{name}' is taken by {methods[name]}. Choose another.")
    return methods


def _suits(part: Part, survey: Survey) -> bool:
    """Whether a built-in method competes on such data. Only plain counts are studied as counts."""
    if not part.advise or is_rule(part):
        return bool(part.advise)
    # In the study, moment estimators would take a finite area's variance for that of its units.
    usable_n = survey.sizes is not None and not isinstance(survey, FiniteCounts)
    kind = COUNTS if type(survey) is Counts else ESTIMATES
    needs_n = any(need.name == N.name for need in part.needs or ())
    return kind.name in (part.data or ()) and (usable_n or not needs_n)


def _simplicity(part: Part) -> tuple[Any, ...]:
    """In an exact tie, the earlier is advised. The direct estimator comes first."""
    place = part.source.__module__, part.source.__code__.co_firstlineno
    return part.name != "direct", is_rule(part), part.kind == "model", place


def _variants(survey: Survey, entrants: Iterable[Part]) -> dict[str, str]:
    """Each one's name and its text for `--method`, with the settings that these data call for."""
    on_fay_herriot = "{}:model=fay_herriot"
    methods = {}
    for part in entrants:
        if is_rule(part) and isinstance(survey, FiniteCounts):
            methods[f"{part.name}_fh"] = on_fay_herriot.format(part.name)
        else:
            methods[part.name] = part.name
        if part.name == "fay_herriot":
            methods["fay_herriot_hb"] = "fay_herriot:fit=hierarchical_bayes"
    methods[COSTLY] = (
        "triple_goal:model=hierarchical_bayes"
        if type(survey) is Counts
        else on_fay_herriot.format("triple_goal") + ",model.fit=hierarchical_bayes"
    )
    return methods


def try_all(
    methods: dict[str, str], data: Table, plugins: Sequence[Path], **settings: Any
) -> tuple[list[Candidate], list[str]]:
    """The estimators that can estimate every sampled area, and why each of the others cannot."""
    candidates, reasons = [], {}
    registry = Registry(plugins)
    for name, method in methods.items():
        try:
            _check_simulated(bind_method(method, registry)[1])
            # The data's own warnings have been given. An estimator's are in its flags.
            with warnings.catch_warnings(action="ignore", category=SimstudyWarning):
                table = estimate(data, method, plugins=plugins, **settings)
        except ContractError:
            raise
        except InputError as error:
            reasons[name] = str(error).removeprefix(f"{method}: ").removeprefix(f"{data.name}: ")
            continue
        if table["flags"].str.contains(r"\bfailed\b").any():
            reasons[name] = "It gives no estimate for some sampled areas."
        else:
            candidates.append(Candidate(name, method, table))
    alike: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        alike.setdefault(reason, []).append(name)
    return candidates, [f"Left out: {', '.join(names)}. {why}" for why, names in alike.items()]


def _check_simulated(method: Bound) -> None:
    for need in method.all_needs:
        if not (need.optional or isinstance(need, SampleField)):
            raise InputError(
                f"It needs {need}, which the advice does not simulate. Study it in a scenario."
            )
