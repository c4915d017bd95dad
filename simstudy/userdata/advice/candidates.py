"""The estimators that compete, each first tried on the survey itself."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import ContractError, InputError, SimstudyWarning
from simstudy.core.parts.registry import PLUGIN_PREFIX, Registry
from simstudy.io.reading import Table
from simstudy.userdata.advice.surveys import (
    Counts,
    DirectEstimates,
    FiniteCounts,
    Proportions,
    Survey,
)
from simstudy.userdata.advice.variation import Variation
from simstudy.userdata.estimation import estimate
from simstudy.userdata.method_text import Method, bind_method, parse_method

# name -> the text for `simstudy estimate --method`. In an exact tie, the earlier is advised.
_LINEAR = {name: name for name in ("eb", "ceb", "st")}
_RULES = {name: name for name in ("constrained_bayes", "simultaneous", "triple_goal")}
_FOR_COUNTS = {
    "beta_binomial": "beta_binomial",
    "logit_normal": "logit_normal",
    "hierarchical_bayes": "hierarchical_bayes",
    **_RULES,
    "triple_goal_hb": "triple_goal:model=hierarchical_bayes",
}
_FOR_ESTIMATES = {
    "fay_herriot": "fay_herriot",
    "fay_herriot_hb": "fay_herriot:fit=hierarchical_bayes",
    **_RULES,
    "triple_goal_hb": "triple_goal:model=fay_herriot,model.fit=hierarchical_bayes",
}
_FOR_FINITE_COUNTS = {name: text for name, text in _FOR_ESTIMATES.items() if name not in _RULES}
_FOR_FINITE_COUNTS |= {f"{rule}_fh": f"{rule}:model=fay_herriot" for rule in _RULES}
_ON_POOLED = "model=fay_herriot,model.sampling_variance=pooled"
_FOR_PROPORTIONS = {
    "fay_herriot_pooled": "fay_herriot:sampling_variance=pooled",
    "fay_herriot_hb": "fay_herriot:sampling_variance=pooled,fit=hierarchical_bayes",
    **{f"{rule}_pooled": f"{rule}:{_ON_POOLED}" for rule in _RULES},
    "triple_goal_hb": f"triple_goal:{_ON_POOLED},model.fit=hierarchical_bayes",
}
_MODELS = {
    Counts: _FOR_COUNTS,
    DirectEstimates: _FOR_ESTIMATES,
    FiniteCounts: _FOR_FINITE_COUNTS,
    Proportions: _FOR_PROPORTIONS,
}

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
    linear = survey.sizes is not None and not isinstance(survey, FiniteCounts)
    methods = {"direct": "direct"} | (_LINEAR if linear else {}) | _MODELS[type(survey)]
    if not variation.vague or len(survey.direct) > _MOST_AREAS_FOR_COSTLY:
        del methods[COSTLY]
    for part in registry.all("estimator") + registry.all("model"):
        if part.source.__module__.startswith(PLUGIN_PREFIX):
            methods[part.name] = part.name
    for method in further:
        name = text = bind_method(method, registry)[0]
        if isinstance(method, dict) and "name" in method:
            text = bind_method({k: v for k, v in method.items() if k != "name"}, registry)[0]
        if methods.setdefault(name, text) != text:
            raise InputError(f"The name '{name}' is taken by {methods[name]}. Choose another.")
    return methods


def try_all(
    methods: dict[str, str], data: Table, plugins: Sequence[Path], **settings: Any
) -> tuple[list[Candidate], list[str]]:
    """The estimators that can estimate every sampled area, and why each of the others cannot."""
    candidates, reasons = [], {}
    for name, method in methods.items():
        try:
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
