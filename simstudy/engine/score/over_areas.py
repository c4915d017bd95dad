"""A measure found in each area and then summarised, with an error that allows for dependence.

Independent unit u adds its sums to bucket u % BUCKETS. Orthogonal contrasts of the buckets are
copies of the Monte Carlo error in all areas at once: each has that error's covariance, and for
normal errors they are independent of each other and of the means. So no matrix of areas by areas
is needed. The summary's error is its spread when the copies are added to the areas' values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.engine.score.measured import Result, vanishing
from simstudy.engine.score.scoring import Measure

BUCKETS = 100
_STEP = 1e-3  # Of a copy of the error, for the numerical derivative.


class AreaSummary(NamedTuple):
    """A function that reduces the last axis, what labels call it, and whether noise raises it."""

    function: Callable[[Array], Array]
    words: str
    noisy: bool = False


SUMMARIES = {
    "mean": AreaSummary(lambda x: x.mean(axis=-1), "mean"),
    "median": AreaSummary(lambda x: np.median(x, axis=-1), "median"),
    "mean_abs": AreaSummary(lambda x: np.abs(x).mean(axis=-1), "mean absolute value", True),
    "max_abs": AreaSummary(lambda x: np.abs(x).max(axis=-1), "largest absolute value", True),
}


def has_noise(measure: Measure) -> bool:
    """Whether the cube says how much of a measure is noise."""
    return measure.over_areas is not None and SUMMARIES[measure.over_areas].noisy


def bucketed(sums: Array) -> Array:
    """(bucket, element, sum) from (sum, element, unit), with the first unit in the first bucket."""
    by_unit = sums.T
    buckets = by_unit[:BUCKETS].copy()
    for start in range(BUCKETS, len(by_unit), BUCKETS):
        more = by_unit[start : start + BUCKETS]
        buckets[: len(more)] += more
    return buckets


def of_replicates(name: str, values: Array, present: Array | None) -> Array:
    """The summary in each single replicate, of (replicate, group, category, area, point)."""
    summary = SUMMARIES[name].function
    if present is None:
        return summary(values.swapaxes(3, 4))[:, :, :, None]
    draws = np.full((*values.shape[:3], 1, values.shape[4]), np.nan)
    for place in zip(*np.nonzero(present.any(axis=(3, 4))), strict=True):
        draws[place] = summary(values[place][present[place][:, 0]].T)
    return draws


def summarised(measure: Measure, buckets: Array, units: int, paired: bool = False) -> Result:
    """The summary, or its paired difference, from (bucket, group, category, area, point, sum).

    Areas that never had a part in the group are left out. Any other without a value blanks it.
    """
    sizes = (units - 1 - np.arange(min(units, BUCKETS))) // BUCKETS + 1
    _, groups, categories, _, points, _ = buckets.shape
    shape = groups, categories, 1, points
    value, error, noise = np.full((3, *shape), np.nan)
    finite, zero, near_zero = np.zeros((3, *shape), dtype=bool)
    result = Result(value, error, np.zeros(shape), finite, zero, near_zero, noise)
    for place in np.ndindex(shape):
        group, category, _, point = place
        sums = buckets[: len(sizes), group, category, :, point]
        held = sums[..., 0] > 0
        result.units[place] = held.any(axis=1).sum()
        if not held.any():
            continue
        with np.errstate(all="ignore"):
            means, copies = _means_and_copies(sums[:, held.any(axis=0)], sizes)
            finite[place] = np.isfinite(means).all()
            sides = zip(np.split(means, 1 + paired), np.split(copies, 1 + paired), strict=True)
            areas = [_in_each_area(measure, *side) for side in sides]
            if measure.is_relative:
                spread = np.sqrt(np.square(copies[-1]).sum(axis=0) / copies.shape[1])
                blanks = vanishing(areas[0][0], means[-1], spread)
                zero[place], near_zero[place] = (where.any() for where in blanks)
            if zero[place] or near_zero[place] or not all(np.isfinite(v).all() for v, _ in areas):
                continue
            summary = SUMMARIES[measure.over_areas or ""].function
            value[place] = np.subtract.reduce([summary(values) for values, _ in areas])
            if result.units[place] > 1:
                again = [summary(_without_noise(v, errors) + errors) for v, errors in areas]
                error[place] = np.subtract.reduce(again).std()
                noise[place] = summary(areas[0][1]).mean()
    return result


def _means_and_copies(sums: Array, sizes: Array) -> tuple[Array, Array]:
    """The means, (statistic, area), and copies of their errors, (statistic, copy, area).

    `sums` is (bucket, area, sum), with the count first, and bucket b holds `sizes[b]` units.
    """
    from scipy.fft import dct

    count, statistics = sums[..., 0], np.moveaxis(sums[..., 1:], -1, 0)
    means = statistics.sum(axis=1) / count.sum(axis=0)
    residuals = (statistics - count * means[:, None]) / np.sqrt(sizes)[:, None]
    # The contrasts allow for one degree of freedom lost among all buckets. An area that is seldom
    # in the group loses it among the few that hold it.
    held = np.maximum((count > 0).sum(axis=0), 2)
    scale = np.sqrt(sizes.sum() * (1 - 1 / len(sizes)) / (1 - 1 / held)) / count.sum(axis=0)
    return means, dct(residuals, axis=1, norm="ortho")[:, 1:] * scale


def _in_each_area(measure: Measure, means: Array, copies: Array) -> tuple[Array, Array]:
    """The measure, and by the delta method copies of its error: each with both signs."""
    up, down = (measure.combine(list(means[:, None] + h * copies)) for h in (_STEP, -_STEP))
    errors = (up - down) / (2 * _STEP)
    return measure.combine(list(means)), np.concatenate([errors, -errors])


def _without_noise(values: Array, errors: Array) -> Array:
    """The areas' values, drawn in until they have the spread that is expected of the true ones.

    Noise has spread them already, and the copies would do so again. That would overstate the
    error of a mean absolute bias near zero by a quarter, and of a maximum by more. As in
    constrained Bayes, their mean shrinks towards zero, and they towards their mean. An area
    that stands far out from the others keeps its distance, since it may be the maximum.
    """
    mean, common = values.mean(), errors.mean(axis=1, keepdims=True)
    gaps = values - mean
    squares = gaps**2 / np.square(errors - common).mean(axis=0)  # In units of their noise.
    limit = 2 * np.log(len(values)) + 4  # The largest of so many normal squares seldom passes it.
    usual = squares < limit * max(np.fmin(squares, limit).mean(), 1)
    if usual.any():
        gaps[usual] *= _kept(squares[usual].mean(), 1.0)
    return mean * _kept(mean**2, np.square(common).mean()) + gaps


def _kept(square: float, noise: float) -> float:
    """The factor that takes the noise's share out of a mean square."""
    return float(np.sqrt(1 - noise / square)) if square > noise else 0.0
