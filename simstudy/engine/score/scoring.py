"""From one estimator and one batch to each measure's statistics for each replicate."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import ContractError, PartError, kind_of
from simstudy.core.parts.measure_traits import is_marked
from simstudy.core.parts.options import Bound
from simstudy.core.results.ensemble import Ensemble
from simstudy.core.results.estimate import Estimate
from simstudy.engine.execute.activity import Blame
from simstudy.engine.execute.attempts import attempts, failures
from simstudy.engine.execute.drawing import Replicates, ReplicateSource
from simstudy.engine.plan.groups import Group
from simstudy.engine.score.selection import Selection, selections
from simstudy.io.places import scrubbed


@dataclass(frozen=True)
class Measure:
    """A measure as a scenario asks for it.

    Attributes:
        over_areas: the name of the summary of its values in the areas, if they are not pooled.
        level: its own, if it does not take the scenario's.
        parameters: the fitted parameters that its options name.
    """

    bound: Bound
    per_area: bool
    over_areas: str | None = None
    level: float | None = None
    parameters: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """Its variable in the cube."""
        return self.bound.name

    @property
    def settings(self) -> tuple[Any, ...]:
        """All that decides its statistics, beside the part and its options."""
        return self.per_area, self.over_areas, self.level

    @cached_property
    def by_area(self) -> bool:
        """Whether each area's statistics are kept apart."""
        return self.per_area or self.over_areas is not None

    @cached_property
    def is_relative(self) -> bool:
        """Whether it divides by the mean of its last statistic, the true value."""
        return is_marked(self.bound.part.combine, "relative")

    @cached_property
    def is_centred(self) -> bool:
        """Whether its statistics are the mean and the variance over areas of what it returns."""
        return is_marked(self.bound.part.combine, "centred")

    @property
    def takes_level(self) -> bool:
        """Whether it is a measure of intervals."""
        return "level" in self.bound.part.inputs

    @property
    def points(self) -> Sequence[Any]:
        """The coordinates of its own axis; one dummy if it has none."""
        along = self.bound.part.along
        return self.bound.options[along] if along else [None]

    def combine(self, means: Sequence[Array]) -> Array:
        """Its value from the means of its statistics, element by element."""
        function = self.bound.part.combine
        if function is None:
            return means[0]

        def one(*numbers: float) -> float:
            try:
                return float(function(*numbers))
            except (ArithmeticError, ValueError):
                return np.nan

        with np.errstate(all="ignore"), Blame(f"combine of {self.bound}", posted=self.bound.is_own):
            try:
                value = np.asarray(function(*means), dtype=float)
                if value.shape == means[0].shape:
                    return value
            except (TypeError, ValueError):  # It is written for numbers, with math or if.
                pass
            return np.vectorize(one, otypes=[float])(*means)


@dataclass(frozen=True)
class Scoring:
    """What is measured. It is the same in all cells."""

    measures: tuple[Measure, ...]
    groups: tuple[Group, ...]
    level: float
    keep: bool
    home: Path = Path()  # The study's, which is kept out of the messages that are saved.

    @cached_property
    def reads_parameters(self) -> bool:
        """Whether some measure may read fitted parameters, as any of the user's may."""
        return any(measure.bound.is_own or measure.parameters for measure in self.measures)

    @cached_property
    def keeps_areas(self) -> bool:
        """Whether the cube has an axis of areas."""
        return any(measure.per_area for measure in self.measures)

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """Those at which intervals are measured."""
        used = {measure.level or self.level for measure in self.measures if measure.takes_level}
        return tuple(used or [self.level])


@dataclass
class Statistics:
    """A measure's statistics, each (replicate, group, category, area, point).

    Axes that are not in use have length 1. Values are zero where `present` is false, and
    `present` is None if it is true throughout.
    """

    values: list[Array]
    present: Array | None


class Mark(IntFlag):
    """What some replicate has shown."""

    GAPS = 1  # An unsampled area has no estimate.
    CROSSED = 2  # An interval has its lower end above its upper one.


@dataclass
class Scores:
    """One estimator's results on one batch.

    Attributes:
        statistics: for each measure; None where it does not apply.
        counts: replicates and failures; then the replicates that did not converge, have a faulty
            interval, lie at a boundary, or have a negative MSE.
        failures: kind of message -> [count, first replicate, its message].
        marks: a sum of `Mark`s.
        parameters: the names of those that the estimator has fitted.
        sizes: the areas' sample sizes, summed over all replicates, where a measure is per area.
    """

    statistics: list[Statistics | None]
    counts: list[int] = field(default_factory=lambda: [0] * 6)
    failures: dict[str, list[Any]] = field(default_factory=dict)
    marks: int = 0
    parameters: Collection[str] = ()
    sizes: Array | None = None


def score(estimator: Bound, source: ReplicateSource, batch: Replicates, scoring: Scoring) -> Scores:
    """Run the estimator, count its failures and measure the rest."""
    scores = Scores([None] * len(scoring.measures))
    if scoring.keeps_areas and (n := batch.sample.target_n) is not None:
        scores.sizes = n.sum(axis=0, dtype=float)
    own = estimator.is_own  # Its errors and quantiles may be computed as they are measured.
    for attempt in attempts(estimator, source, batch):
        failed = failures(attempt, batch)
        for rows, error in failed:
            scores.counts[1] += len(rows)
            message = f"{type(error).__name__}: {error}".splitlines()[0]
            message = scrubbed(message, scoring.home)[:300]
            kind = kind_of(message)
            first = batch.span.start + int(rows[0])
            scores.failures.setdefault(kind, [0, first, message])[0] += len(rows)
        good: Array | None = None
        if failed or len(attempt.rows) < len(batch.span):
            lost = np.concatenate([rows for rows, _ in failed] or [np.empty(0, dtype=int)])
            good = np.setdiff1d(np.array(attempt.rows), lost)
        if attempt.estimate is None or (good is not None and not len(good)):
            continue
        first, scores.parameters = attempt.rows.start, attempt.estimate.parameters.keys()
        for selection in selections(batch, scoring.groups, good):
            estimate = selection.of(attempt.estimate, first, scoring.reads_parameters)
            gaps = not attempt.estimate.is_finite and not estimate.is_finite
            scores.marks |= gaps and Mark.GAPS.value
            for m, measure in enumerate(scoring.measures):
                level = measure.level or scoring.level
                with Blame(measure.bound, estimator, posted=own or measure.bound.is_own):
                    values = _statistics(measure, estimate, selection, level, gaps)
                if values is not None:
                    shape = _shape(measure, batch, scoring)
                    scores.statistics[m] = _placed(scores.statistics[m], values, selection, shape)
        with Blame(estimator, posted=own):
            kept = slice(None) if good is None else good - first
            _count(scores, attempt.estimate, kept, scoring.levels if own else [None])
    return scores


def _count(scores: Scores, estimate: Estimate, rows: Any, levels: Sequence[float | None]) -> None:
    scores.counts[0] += len(estimate) if isinstance(rows, slice) else len(rows)
    if estimate.converged is not None:
        scores.counts[2] += int(np.count_nonzero(~estimate.converged[rows]))
    faulty = []
    for level in levels:
        if (undefined := estimate.undefined_intervals(level)) is not None:
            faulty.append(undefined[rows])
            if (crossed := estimate.crossed_intervals(level)) is not None and crossed[rows].any():
                scores.marks |= Mark.CROSSED.value
    if faulty:
        scores.counts[3] += int(np.count_nonzero(np.any(faulty, axis=0)))
    for k, where in (4, estimate.boundary), (5, estimate.negative_mse()):
        if where is not None:
            scores.counts[k] += int(np.count_nonzero(where[rows]))


def _shape(measure: Measure, batch: Replicates, scoring: Scoring) -> tuple[int, ...]:
    replicates, areas, categories = (*batch.sample.target_shape, 1)[:3]
    areas = areas if measure.by_area else 1
    return replicates, len(scoring.groups), categories, areas, len(measure.points)


def _statistics(
    measure: Measure, estimate: Estimate, selection: Selection, level: float, gaps: bool
) -> list[Array] | None:
    """Call a measure. Each statistic comes back as (replicate, area or 1, point)."""
    truth = selection.truth
    if not measure.bound.part.built_in:
        estimate, truth = estimate.c_ordered(), truth.c_ordered()
    if measure.bound.part.single:
        from simstudy.core.parts.single import measure_singly

        result = measure_singly(measure.bound, estimate, truth, level)
    else:
        result = measure.bound(estimate=estimate, truth=truth, level=level)
    if result is None:
        return None
    given = result if isinstance(result, tuple) else [result]
    apart = measure.by_area or measure.is_centred
    arrays = [
        each.average if isinstance(each, Ensemble) and not apart else np.asarray(each)
        for each in given
    ]
    if len(arrays) != 1 and measure.bound.part.combine is None:
        raise ContractError(
            f"It returned {len(arrays)} statistics. Say how their means make the measure, as in "
            "@simstudy.measure(combine=lambda a, b: a / b)."
        )
    replicates, areas = estimate.shape
    own = (len(measure.points),) if measure.bound.part.along else ()
    by_area, by_replicate = (replicates, areas, *own), (replicates, *own)
    if measure.by_area and all(array.shape != by_area for array in arrays):
        key = "per_area" if measure.per_area else "over_areas"
        raise ContractError(f"It has no value for each area. Drop {key}, or choose another.")
    if measure.is_centred:
        (array,) = arrays
        pooled = array.shape == by_area and not measure.by_area
        arrays = [array, array.var(axis=1) if pooled else np.zeros(by_replicate)]
    values = []
    for array in arrays:
        if array.shape not in (by_area, by_replicate) or array.dtype.kind not in "biuf":
            raise ContractError(
                f"It returned {array.dtype} with shape {array.shape}. Return numbers for each "
                f"replicate, {by_replicate}, or for each area, {by_area}."
            )
        if array.shape == by_replicate:
            array = array[:, None]
        elif not measure.by_area:
            array = array.mean(axis=1, keepdims=True)
        array = (array if own else array[..., None]).astype(float, copy=False)
        if gaps:  # Estimators scored on different areas could not be compared.
            lacking = estimate.values if measure.by_area else estimate.range[:, None]
            array = np.where(np.isfinite(lacking)[..., None], array, np.nan)
        values.append(array)
    return values


def _placed(
    statistics: Statistics | None, values: list[Array], where: Selection, shape: tuple[int, ...]
) -> Statistics:
    """The statistics so far, with those of one more selection."""
    whole = (shape[0], *shape[3:])
    if shape[1:3] == (1, 1) and where.rows is None and all(v.shape == whole for v in values):
        return Statistics([value.reshape(shape) for value in values], None)
    if statistics is None:
        statistics = Statistics([np.zeros(shape) for _ in values], np.zeros(shape, dtype=bool))
    if len(values) != len(statistics.values):
        raise PartError("A measure must always return equally many statistics.")
    rows = np.arange(shape[0]) if where.rows is None else where.rows
    columns = np.arange(shape[3]) if where.columns is None or shape[3] == 1 else where.columns
    index = (rows[:, None], where.group, where.category, columns)
    for target, value in zip(statistics.values, values, strict=True):
        target[index] = value
    assert statistics.present is not None
    statistics.present[index] = True
    return statistics
