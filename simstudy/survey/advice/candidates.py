"""The estimators that compete, each first tried on the survey itself."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.core.errors import ContractError, InputError, SimstudyWarning
from simstudy.core.registry import PLUGIN_PREFIX, Registry
from simstudy.survey.advice.surveys import Counts, Survey
from simstudy.survey.estimation import estimate
from simstudy.survey.methods import Method, bind_method, parse_method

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


def methods_for(
    survey: Survey, registry: Registry, further: Iterable[Method] = ()
) -> dict[str, str]:
    """The built-in estimators that suit the data, then the plugins', then those asked for."""
    methods = {"direct": "direct"} | ({} if survey.n is None else _LINEAR)
    methods |= _FOR_COUNTS if isinstance(survey, Counts) else _FOR_ESTIMATES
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
    methods: dict[str, str], data: Any, plugins: Sequence[Path], **settings: Any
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
            reasons[name] = str(error).removeprefix(f"{method}: ")
            continue
        if table["flags"].str.contains(r"\bfailed\b").any():
            reasons[name] = "It gives no estimate for some sampled areas."
        else:
            candidates.append(Candidate(name, method, table))
    alike: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        alike.setdefault(reason, []).append(name)
    return candidates, [f"Left out: {', '.join(names)}. {why}" for why, names in alike.items()]
