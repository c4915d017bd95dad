"""One estimator on one source of replicates: the piece of work that is merged, saved and reused."""

import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.parts import Part
from simstudy.core.parts.options import Bound
from simstudy.engine.execute.drawing import ReplicateSource
from simstudy.engine.plan.cuts import Cuts, Stops, batch_within
from simstudy.engine.plan.grid import Index
from simstudy.engine.score.delta import value_and_error, vector_size
from simstudy.engine.score.measured import Result
from simstudy.engine.score.origins import moved
from simstudy.engine.score.outcome import Outcome
from simstudy.engine.score.over_areas import BUCKETS, summarised
from simstudy.engine.score.scoring import Scoring
from simstudy.numerics.moments import merge, moments

_MOST_KINDS_OF_FAILURE = 20
_EXTRA_UNITS = 30


@dataclass(frozen=True)
class Goal:
    """What every series of a study measures, and when it may stop."""

    scoring: Scoring
    stops: Stops
    precision: Mapping[str, float]


@dataclass(eq=False, slots=True)
class Series:
    """Batches merge in the order of their replicates, whatever order they arrive in.

    Attributes:
        cell: the first cell that it serves.
        done, target: the replicates merged, and those wanted as far as is known.
        precise: whether its errors were small enough when last checked.
        sizes: the areas' sample sizes, summed over the replicates merged.
    """

    estimator: Bound
    reference: Bound | None
    source: ReplicateSource
    cuts: Cuts
    goal: Goal
    cell: Index
    done: int = 0
    target: int = 0
    precise: bool = True
    marks: int = 0
    counts: tuple[int, ...] = (0,) * 6
    sizes: Array | None = None
    failures: dict[str, list[Any]] = field(default_factory=dict)
    states: dict[int, Array] = field(default_factory=dict)
    draws: dict[range, list[Array | None]] = field(default_factory=dict)
    _open: dict[int, Array] = field(default_factory=dict)
    _origins: dict[int, Array] = field(default_factory=dict)
    _waiting: dict[range, bytes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.target = self.goal.stops.least * self.cuts.per_unit

    @property
    def own_parts(self) -> list[Part]:
        """The user's parts that its outcomes come from."""
        bound = [*self.source.parts, self.estimator, self.reference]
        bound += [measure.bound for measure in self.goal.scoring.measures]
        return [part for each in bound if each for part in each.parts if not part.built_in]

    def batch(self, replicate: int) -> range:
        """The batch that holds a replicate."""
        return batch_within(self.cuts, self.goal.stops, replicate, self.estimator.pace)

    def lacks(self, span: range) -> bool:
        """Whether a batch is still to be run."""
        return self.done <= span.start < self.target and span not in self._waiting

    def batches(self, start: int, stop: int) -> Iterator[range]:
        """The batches from one cut to another."""
        while start < stop:
            yield (span := self.batch(start))
            start = span.stop

    @property
    def held(self) -> int:
        """The replicates that need no more work."""
        if not self._waiting:
            return self.done
        waiting = [span for span in self._waiting if self.done <= span.start < self.target]
        return self.done + sum(len(span) for span in waiting if span == self.batch(span.start))

    def add(self, start: int, stop: int, data: bytes) -> None:
        """Take a batch's encoded outcome. One that fits no batch of this run is never used."""
        if self.done <= start < self.goal.stops.most * self.cuts.per_unit:
            self._waiting[range(start, stop)] = data
        while self._waiting and self.done < self.target:
            span = self.batch(self.done)
            if (ready := self._waiting.pop(span, None)) is None:
                break
            self._merge(span, Outcome.decode(ready))
            if self.done == self.target and self.goal.precision:
                self._check_precision()
        if self.done == self.target:
            self._waiting.clear()

    def _merge(self, span: range, outcome: Outcome) -> None:
        self.done, self.marks = span.stop, self.marks | outcome.marks
        self.counts = tuple(map(operator.add, self.counts, outcome.counts))
        for kind, (count, *example) in outcome.failures.items():
            if kind not in self.failures and len(self.failures) >= _MOST_KINDS_OF_FAILURE:
                kind, example = "", [example[0], "other messages"]
            self.failures.setdefault(kind, [0, *example])[0] += count
        if outcome.sizes is not None:
            self.sizes = outcome.sizes + (0 if self.sizes is None else self.sizes)
        if outcome.draws:
            self.draws[span] = outcome.draws
        blocks, measures = {}, self.goal.scoring.measures * 2
        for k, (block, measure) in enumerate(zip(outcome.blocks, measures, strict=False)):
            if block is None:
                continue
            block = self._at_one_origin(k, block) if measure.is_centred else block
            if measure.over_areas:
                self._fill_buckets(k, block, span.start // self.cuts.per_unit)
            else:
                blocks[k] = block
        if len(span) < self.cuts.per_unit:
            blocks = self._close(blocks)
        for k, block in blocks.items():
            if (state := self.states.setdefault(k, block)) is not block:
                flat = (-1, block.shape[-1])
                merge(state.reshape(flat), block.reshape(flat), vector_size(block))

    def _at_one_origin(self, k: int, block: Array) -> Array:
        """A centred measure's block, moved from the origins at its end to the series's."""
        count = 1 if k < len(self.goal.scoring.measures) else 2
        block, own = block[..., :-count], block[..., -count:]
        own = own[0] if own.ndim > 5 else own  # Each bucket repeats them.
        first = self._origins.get(k, own)
        self._origins[k] = np.where(np.isnan(first), own, first)
        return moved(block, np.where(np.isnan(own), 0.0, own - self._origins[k]))

    def _fill_buckets(self, k: int, block: Array, first_unit: int) -> None:
        if k not in self.states:
            self.states[k] = np.zeros((min(BUCKETS, self.goal.stops.most), *block.shape[1:]))
        self.states[k][(first_unit + np.arange(len(block))) % BUCKETS] += block

    def result(self, k: int) -> Result:
        """The value and error of the k-th block: a measure, or after those a paired difference."""
        paired, m = divmod(k, len(self.goal.scoring.measures))
        measure, state = self.goal.scoring.measures[m], self.states[k]
        if measure.over_areas:
            return summarised(measure, state, self.done // self.cuts.per_unit, bool(paired))
        return value_and_error(measure, state, bool(paired))

    def _close(self, sums: dict[int, Array]) -> dict[int, Array]:
        """Add to the sums of the unit under way. Once it is whole, return its states."""
        for k, block in sums.items():
            self._open[k] = self._open.get(k, 0) + block
        if self.done % self.cuts.per_unit:
            return {}
        whole, self._open = self._open, {}
        return {
            k: moments(block.reshape(1, -1, block.shape[-1]).T.copy(), False).reshape(
                *block.shape[:-1], -1
            )
            for k, block in whole.items()
        }

    def _check_precision(self) -> None:
        # Stopping at the first small error favours errors that are small by chance, and their
        # intervals cover too seldom. So an early stop needs a margin (Chow and Robbins 1965).
        margin = math.sqrt(1 + _EXTRA_UNITS * self.cuts.per_unit / self.done)
        last = self.done == self.goal.stops.most * self.cuts.per_unit
        self.precise = True
        for m, measure in enumerate(self.goal.scoring.measures):
            if measure.name in self.goal.precision and m in self.states:
                found = self.result(m)
                small = found.error * (1 if last else margin) <= self.goal.precision[measure.name]
                # More replicates may yet tell a relative measure's divisor from zero.
                hopeless = np.isnan(found.value) & ~(found.near_zero & found.finite & ~found.zero)
                self.precise &= bool(np.all(small | hopeless))
        if not self.precise:
            per_unit = self.cuts.per_unit
            self.target = self.goal.stops.after(self.done // per_unit) * per_unit
