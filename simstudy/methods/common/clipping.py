"""Estimates of proportions that a linear formula may push outside [0, 1]."""

from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from simstudy import Estimate
from simstudy.core.data.arrays import Array
from simstudy.core.results.estimate import Lazy
from simstudy.core.results.flags import outside


def proportions(
    values: Array,
    se: Lazy,
    clip: bool,
    *,
    composition: bool = False,
    quantile: Callable[[float], Array] | None = None,
    flags: Mapping[str, Lazy],
    **more: Any,
) -> Estimate:
    """An Estimate that flags what lies outside [0, 1]. With `clip`, it is brought inside.

    Intervals are clipped too, and a composition is scaled to sum to one again.
    """

    if not clip:
        flags = {**flags, "outside": lambda: outside(values)}
        return Estimate(values, se, quantile=quantile, flags=flags, **more)
    inside, moved = np.clip(values, 0, 1), outside(values)
    if composition:
        moved = np.asarray(moved.any(axis=2, keepdims=True))
        inside = np.where(moved, inside / inside.sum(axis=2, keepdims=True), inside)

    def clipped(probability: float) -> Array:
        if quantile is not None:
            return np.clip(quantile(probability), 0, 1)
        half = NormalDist().inv_cdf(probability) * np.asarray(se() if callable(se) else se)
        return np.clip(inside + half, 0, 1)

    return Estimate(inside, se, quantile=clipped, flags={**flags, "clipped": moved}, **more)
