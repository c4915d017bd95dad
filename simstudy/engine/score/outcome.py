"""What is left of a batch once it is reduced: small, and the same bytes on a wire or on disk."""

import functools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array, dense
from simstudy.engine.score.origins import about_own_mean
from simstudy.engine.score.over_areas import bucketed, of_replicates
from simstudy.engine.score.scoring import Measure, Scores, Scoring, Statistics
from simstudy.numerics.moments import moments, row_sums


@dataclass
class Outcome:
    """One estimator's reduced results on a batch.

    Attributes:
        blocks: one for each measure, then one for each paired difference; None if it has no data.
            Each is (group, category, area, point, W). For whole units W is a state of
            `numerics.moments`. For part of a unit it is the count and the statistics' sums. A
            summary over areas has those sums too, after a first axis of buckets. A centred
            measure has its `origins` at the end of W.
        draws: each measure's value for each replicate, where they are kept.
        counts, failures, marks, sizes: as in `Scores`.
    """

    blocks: list[Array | None]
    draws: list[Array | None]
    counts: list[int]
    failures: dict[str, list[Any]]
    marks: int
    sizes: Array | None = None

    def encode(self) -> bytes:
        """A line of JSON and the raw numbers. Unlike a pickle, it is safe to read from anywhere."""
        arrays = [*self.blocks, *self.draws, self.sizes]
        shapes = tuple(None if array is None else array.shape for array in arrays)
        line: Callable[..., bytes] = _line if self.failures else _usual_line
        head = line(shapes, len(self.blocks), tuple(self.counts), self.failures or None, self.marks)
        return b"".join([head, *(a.tobytes() for a in arrays if a is not None)])

    @classmethod
    def decode(cls, data: bytes) -> "Outcome":
        """The inverse of `encode`."""
        head, _, body = data.partition(b"\n")
        shapes, blocks, counts, failures, marks = _parsed(head)
        numbers, start = np.frombuffer(body).copy(), 0
        arrays: list[Array | None] = []
        for shape in shapes:
            stop = start + (0 if shape is None else math.prod(shape))
            arrays.append(None if shape is None else numbers[start:stop].reshape(shape))
            start = stop
        notes = list(counts), dict(failures or {}), marks
        return cls(arrays[:blocks], arrays[blocks:-1], *notes, arrays[-1])


def _line(*items: Any) -> bytes:
    return json.dumps(items).encode() + b"\n"


# Most batches of a study have the same line.
_usual_line = functools.lru_cache(256)(_line)
_parsed = functools.lru_cache(256)(json.loads)


def reduce(
    scores: Scores, reference: list[Statistics | None] | None, scoring: Scoring, per_unit: int
) -> Outcome:
    """Sum each unit's replicates. Only units are independent, so errors come from those sums."""
    statistics = list(scores.statistics)
    if reference is not None:
        statistics += map(_paired, scores.statistics, reference)
    blocks = [
        None if each is None else _block(measure, each, per_unit)
        for measure, each in zip(scoring.measures * 2, statistics, strict=False)
    ]
    kept = zip(scoring.measures, scores.statistics, strict=True) if scoring.keep else ()
    draws = [None if each is None else _draws(measure, each) for measure, each in kept]
    return Outcome(blocks, draws, scores.counts, scores.failures, scores.marks, scores.sizes)


def _draws(measure: Measure, statistics: Statistics) -> Array:
    """The measure in each single replicate."""
    means, present = statistics.values, statistics.present
    values = measure.combine([0 * means[0], means[1]] if measure.is_centred else means)
    if measure.over_areas:
        return of_replicates(measure.over_areas, values, present)
    return np.where(True if present is None else present, values, np.nan)


def _paired(ours: Statistics | None, theirs: Statistics | None) -> Statistics | None:
    """Both estimators' statistics, over the replicates where both succeeded."""
    if ours is None or theirs is None:
        return None
    masks = [each.present for each in (ours, theirs) if each.present is not None]
    values = [*ours.values, *theirs.values]
    if not masks:
        return Statistics(values, None)
    both = masks[0] & masks[-1]
    return Statistics([np.where(both, value, 0.0) for value in values], both)


def _block(measure: Measure, statistics: Statistics, per_unit: int) -> Array:
    if not measure.is_centred:
        return _reduced(statistics, per_unit, bool(measure.over_areas))
    statistics, origins = about_own_mean(statistics)
    block = _reduced(statistics, per_unit, bool(measure.over_areas))
    origins = np.broadcast_to(origins, (*block.shape[:-1], origins.shape[-1]))
    return np.concatenate([block, origins], axis=-1)


def _reduced(statistics: Statistics, per_unit: int, in_buckets: bool) -> Array:
    replicates, *elements = statistics.values[0].shape
    each = min(per_unit, replicates)
    sums = np.empty((1 + len(statistics.values), math.prod(elements), replicates // each))
    for k, value in enumerate([statistics.present, *statistics.values]):
        if value is None:
            sums[k, :, : None if in_buckets else 1] = each
        elif each == 1:
            sums[k] = value.reshape(replicates, -1).T
        elif sums.shape[1] == 1:
            row_sums(dense(value).reshape(-1, each), sums[k, 0])
        else:
            sums[k] = value.reshape(replicates // each, each, -1).sum(axis=1).T
    if in_buckets:
        return bucketed(sums).reshape(-1, *elements, len(sums))
    block = sums[..., 0].T if each < per_unit else moments(sums, statistics.present is None)
    return block.reshape(*elements, -1)
