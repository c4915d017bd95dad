"""The study of a survey's own design, as an ordinary scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.core.errors import InputError
from simstudy.core.options import bind
from simstudy.core.streams import stream
from simstudy.survey.advice.surveys import Counts, Survey
from simstudy.survey.advice.variation import TAIL_DF, Variation

# The middles of five equally likely parts of the posterior, so that cells count equally.
PLAUSIBLE = (0.1, 0.3, 0.5, 0.7, 0.9)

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
    "keep": "Single replicates give the paired errors by which ties are judged.",
    "superpopulation": "The mean is that of the data. Unsampled areas are left out.",
    "design": "One value for each sampled area, in the sorted order of their labels.",
    "grid": "The variation at the 10th, 30th, 50th, 70th and 90th percentiles of its posterior.",
}

# Area values simulated in all. It keeps a few hundred areas well under a minute.
_BUDGET = 600_000


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _rate(value: float, digits: int) -> float:
    """A rounded proportion that keeps its distance from one, as it does from zero."""
    return _rounded(value, digits) if value < 0.5 else round(1 - _rounded(1 - value, digits), 15)


def scenario_for(
    survey: Survey,
    variation: Variation,
    estimators: Sequence[Any],
    *,
    title: str,
    seed: int,
    level: float,
    plugins: Sequence[Path] = (),
    replicates: int | None = None,
) -> dict[str, Any]:
    """The sampled areas with their own sizes or errors, in each family and at each variation."""
    areas, counts = len(survey.direct), isinstance(survey, Counts)
    values = np.quantile(variation.draws, PLAUSIBLE)
    plausible = sorted({(_rate if counts else _rounded)(value, 3) for value in values})
    sizes = {} if survey.n is None else {"n": survey.n[survey.sampled].tolist()}
    families: Any
    if counts:
        families = ["beta", "logit_normal", "truncated_normal"]
        population = {"use": "beta", "mean": _rate(variation.mean, 4), "areas": areas}
        design: dict[str, Any] = {"use": "binomial", **sizes}
    else:
        families = {"normal": "normal", "student_t": {"use": "student_t", "df": TAIL_DF}}
        population = {"use": "normal", "mean": _rounded(variation.mean, 6), "areas": areas}
        errors = [_rounded(se, 6) for se in np.sqrt(survey.noise)]
        design = {"use": "normal", "se": errors, **sizes}
    unreachable = []
    if counts:
        families, unreachable = _within_reach(families, population["mean"], plausible)
    cells = len(families) * len(plausible) - len(unreachable)
    left_out = {"exclude": unreachable} if unreachable else {}
    return {
        "title": title,
        "seed": int(seed),
        "populations": replicates or int(np.clip(_BUDGET // (cells * areas), 20, 400)),
        "samples": 1,
        "level": level,
        **({"plugins": [str(path.resolve()) for path in plugins]} if plugins else {}),
        "estimators": list(estimators),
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
