"""A cube's notes on its blank values, as sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

from simstudy.core.errors import name_some


def sentences(notes: Iterable[Mapping[str, Any]]) -> list[str]:
    """One for each reason and set of variables."""
    variables: dict[tuple[str, str], list[str]] = {}
    for note in notes:
        variables.setdefault((note["reason"], note["estimator"]), []).append(note["variable"])
    estimators: dict[tuple[str, str], list[str]] = {}
    for (reason, estimator), names in variables.items():
        estimators.setdefault((reason, name_some(names, 8)), []).append(estimator)
    return [
        f"NaN in {names} for {name_some(whose, 8)}: {reason}."
        for (reason, names), whose in estimators.items()
    ]
