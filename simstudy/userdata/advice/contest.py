"""The study of a survey's own design, as an ordinary scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.core.errors import InputError
from simstudy.core.parts.options import bind
from simstudy.core.streams import stream
from simstudy.userdata.advice.candidates import COSTLY, Candidate
from simstudy.userdata.advice.surveys import DirectEstimates, FiniteCounts, Proportions, Survey
from simstudy.userdata.advice.variation import TAIL_DF, Variation

# The middles of five equally likely parts of the posterior, so that cells count equally.
PLAUSIBLE = (0.1, 0.3, 0.5, 0.7, 0.9)
_FOR_COUNTS = ("beta", "logit_normal", "truncated_normal")

MEASURES = (
    "rmse",
    "range_bias",
    "range_rmse",
    "root_asde",
    "rank_rmse",
    "coverage",
    "interval_length",
    "interval_score",
)
COMMENTS = {
    "populations": "Replicates in each cell. Four times as many halve the Monte Carlo errors.",
    "streams": "The draws do not depend on the values below, so the data's unit does not matter.",
    "keep": "Single replicates give the paired errors by which ties are judged.",
    "superpopulation": "The mean is that of the data. Unsampled areas are left out.",
    "design": "One value for each sampled area, in the sorted order of their labels.",
    "grid": "The variation at the 10th, 30th, 50th, 70th and 90th percentiles of its posterior.",
}

# Area values simulated in all, without the costly estimator and with it: some seconds' work.
_BUDGET, _BUDGET_WITH_COSTLY = 450_000, 75_000


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _rate(value: float, digits: int) -> float:
    """A rounded proportion that keeps its distance from one, as it does from zero."""
    return _rounded(value, digits) if value < 0.5 else round(1 - _rounded(1 - value, digits), 15)


def scenario_for(
    survey: Survey,
    variation: Variation,
    candidates: Sequence[Candidate],
    *,
    title: str,
    seed: int,
    level: float,
    plugins: Sequence[Path] = (),
    replicates: int | None = None,
) -> dict[str, Any]:
    """The sampled areas with their own sizes or errors, in each family and at each variation."""
    areas, counts = len(survey.direct), survey.parameter == "rho"
    values = np.quantile(variation.draws, PLAUSIBLE)
    plausible = sorted({(_rate if counts else _rounded)(value, 3) for value in values})
    sizes = {} if survey.sizes is None else {"n": survey.sizes[survey.sampled].tolist()}
    families: Any
    unreachable: list[dict[str, Any]] = []
    if isinstance(survey, DirectEstimates | FiniteCounts | Proportions):
        families = {"normal": "normal", "student_t": {"use": "student_t", "df": TAIL_DF}}
        population = {"use": "normal", "mean": _rounded(variation.mean, 6), "areas": areas}
        design = {"use": "normal", "se": [_rounded(se, 6) for se in survey.errors], **sizes}
    else:
        population = {"use": "beta", "mean": _rate(variation.mean / survey.unit, 4), "areas": areas}
        design = {"use": "binomial", **sizes}
        families, unreachable = _within_reach(_FOR_COUNTS, population["mean"], plausible)
    cells = len(families) * len(plausible) - len(unreachable)
    left_out = {"exclude": unreachable} if unreachable else {}
    budget = _BUDGET_WITH_COSTLY if any(c.name == COSTLY for c in candidates) else _BUDGET
    return {
        "title": title,
        "seed": int(seed),
        "populations": replicates or int(np.clip(budget // (cells * areas), 20, 400)),
        "samples": 1,
        "streams": "by_position",
        "level": level,
        **({"plugins": [str(path.resolve()) for path in plugins]} if plugins else {}),
        "estimators": [candidate.entry for candidate in candidates],
        "measures": list(MEASURES),
        "keep": "replicates",
        "superpopulation": population,
        "design": design,
        "grid": {"superpopulation": families, survey.parameter: plausible, **left_out},
    }


def _within_reach(
    families: Sequence[str], mean: Any, rhos: Sequence[float]
) -> tuple[list[str], list[dict[str, Any]]]:
    """The families that can have this mean with some of the rhos, and the cells that they can't."""
    kept, unreachable = [], []
    for family in families:
        missed = []
        for rho in rhos:
            try:
                part = bind(
                    "superpopulation", {"use": family, "mean": mean, "rho": rho, "areas": 4}
                )
                part(rng=stream("reach"), populations=1)
            except InputError:
                missed.append({"superpopulation": family, "rho": rho})
        if len(missed) < len(rhos):
            kept.append(family)
            unreachable += missed
    return kept, unreachable
