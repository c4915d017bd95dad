"""Why a value in the cube, or its Monte Carlo error, is NaN."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.engine.score.measured import Result
from simstudy.engine.score.scoring import Mark
from simstudy.engine.score.series import Series

# Reasons that follow from the study's design, and reasons to look at a part.
_EXPECTED = {
    "absent": "the measure does not apply: the estimator gives no intervals, or not what it reads",
    "empty": "a group has no areas there, or an area is not in the group",
    "unsampled": "unsampled areas get no estimate",
    "one": "an error needs two or more independent replicates",
}
_FAULTS = {
    "failed": "every replicate failed",
    "wild": "some replicates gave infinite or NaN statistics, as when squares of 1e154 overflow",
    "formula": "its formula has no value at the statistics' means, such as 0 / 0",
    "area": "its formula has no value in some area, such as 0 / 0; per_area = true shows which",
    "zero": "a relative measure is undefined, since an area's or group's mean true value is zero",
    "near_zero": "a relative measure is undefined, since an area's or group's mean true value "
    "is too near zero: within four of its Monte Carlo errors",
    "spread": "the replicates' squares overflow, or the formula has no slope there",
}
_FAULTS |= {
    f"{reason} area": f"{_FAULTS[reason]}; per_area = true shows which"
    for reason in ("zero", "near_zero")
}


class Blanks:
    """Counts the cells in which each measure of each estimator is blank, by reason."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str, str]] = Counter()

    def absent(self, measure: str, series: Series, reference: Series | None) -> None:
        """Note a series that has no state for a measure."""
        failed = any(each and not each.counts[0] for each in (series, reference))
        self._counts[measure, series.estimator.name, "failed" if failed else "absent"] += 1

    def add(self, name: str, series: list[Series], result: Result) -> None:
        """Note the blanks of some series, whose results are along the first axis."""
        for k in np.flatnonzero(~np.isfinite(result.error).reshape(len(series), -1).all(axis=1)):
            for reason in _reasons(series[k], result, int(k)):
                if reason.endswith("zero") and result.noise is not None:
                    reason += " area"
                variable = f"{name}_mcse" if reason in ("one", "spread") else name
                self._counts[variable, series[k].estimator.name, reason] += 1

    def notes(self) -> list[dict[str, Any]]:
        """One for each variable, estimator and reason."""
        return [
            {"variable": variable, "estimator": estimator, "cells": cells}
            | {"reason": (_EXPECTED | _FAULTS)[reason], "expected": reason in _EXPECTED}
            for (variable, estimator, reason), cells in self._counts.items()
        ]


def _reasons(series: Series, result: Result, k: int) -> Iterator[str]:
    units, finite, blank = result.units[k], result.finite[k], np.isnan(result.value[k])
    zero, near_zero, undefined = result.zero[k], result.near_zero[k], blank & (units > 0) & finite
    lacking = ~blank & ~np.isfinite(result.error[k])
    found = {
        "empty": blank & (units == 0),
        "unsampled" if series.marks & Mark.GAPS else "wild": blank & (units > 0) & ~finite,
        "zero": undefined & zero,
        "near_zero": undefined & near_zero,
        "formula" if result.noise is None else "area": undefined & ~zero & ~near_zero,
        "one": lacking & (units == 1),
        "spread": lacking & (units > 1),
    }
    return (reason for reason, where in found.items() if where.any())
