"""Deciding what to run next, in tasks long enough to be worth sending and short enough to lose."""

import functools
import secrets
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from simstudy.engine.execute.drawing import ReplicateSource
from simstudy.engine.execute.tasks import Done, Job, Task
from simstudy.engine.plan.grid import Grid, Index
from simstudy.engine.score.series import Goal, Series

_SHORTEST, _LONGEST = 0.01, 0.25  # The seconds that a task is packed for.
_MOST_JOBS = 200
_AT_RISK = 0.05  # The share of the jobs done that a crash may lose.


@dataclass(frozen=True)
class Order:
    """A job, and the series that wait for its outcomes."""

    job: Job
    series: list[Series]

    @property
    def kind(self) -> Hashable:
        """Orders of one kind cost about the same for each value."""
        return self.job.estimators

    @property
    def values(self) -> int:
        """Its size."""
        return len(self.job.span) * self.job.cuts.width


class Schedule:
    """Hands out tasks for all that the series lack. How jobs are packed changes no result.

    It is `wary` where parts may crash, and then its first tasks are very short.
    """

    def __init__(self, series: list[Series], goal: Goal, grid: Grid, wary: bool) -> None:
        self._describe, self._wary, self._jobs = functools.lru_cache(64)(grid.describe), wary, 0
        self.goal, self.run = goal, secrets.token_hex(8)
        self.by_source: dict[ReplicateSource, list[Series]] = {}
        for each in series:
            self.by_source.setdefault(each.source, []).append(each)
        self._sent: dict[int, list[Order]] = {}
        self._returned: deque[Order] = deque()
        self._cost: dict[Hashable, float] = {}
        self._spent, self._received, self._wanted = 0.0, 0, 0

    @property
    def finished(self) -> bool:
        """Whether every series has reached its target."""
        return all(s.done == s.target for series in self.by_source.values() for s in series)

    def tasks(self) -> Iterator[tuple[int, Task]]:
        """One round of numbered tasks. A study run to a precision may need more rounds."""
        self._returned.clear()
        targets = {each: each.target for series in self.by_source.values() for each in series}
        orders = (
            o
            for series in self.by_source.values()
            for o in _orders(series, targets, self._describe)
        )
        lacking = sum((goal - each.held) * each.cuts.width for each, goal in targets.items())
        self._wanted = self._received + lacking
        for number in range(2**62):
            packed: list[Order] = []
            seconds, wanted = 0.0, self._task_seconds()
            most = min(1 + _AT_RISK * self._jobs, _MOST_JOBS) if self._wary else _MOST_JOBS
            while seconds < wanted and len(packed) + 1 <= most:
                order = self._returned.popleft() if self._returned else next(orders, None)
                if order is None:
                    break
                packed.append(order)
                seconds += self._cost.get(order.kind, _LONGEST) * order.values
            if not packed:
                return
            self._sent[number] = packed
            jobs = [order.job for order in packed]
            yield number, Task(self.run, self.goal.scoring, self.goal.stops, jobs)

    def seconds_left(self) -> float:
        """What the rest of this round would take one process, at the rate so far."""
        return self._spent * (self._wanted - self._received) / max(self._received, 1)

    def _task_seconds(self) -> float:
        """Tasks shorten towards the end of a round, so that the workers finish together."""
        return min(max(self.seconds_left() / (3 * len(self._sent) + 1), _SHORTEST), _LONGEST)

    def received(self, number: int, done: Done) -> list[tuple[Series, range, bytes]]:
        """The outcomes of a task, each with its series. Jobs left undone are handed out again."""
        orders, outcomes = self._sent.pop(number), []
        self._jobs += len(done)
        self._returned.extend(orders[len(done) :])
        for order, (seconds, encoded) in zip(orders, done, strict=False):
            self._cost[order.kind] = seconds / order.values
            self._spent += seconds
            self._received += order.values * len(order.series)
            for series, data in zip(order.series, encoded, strict=True):
                outcomes.append((series, order.job.span, data))
        return outcomes


def _orders(
    series: list[Series], targets: dict[Series, int], describe: Callable[[Index], str]
) -> Iterator[Order]:
    """The jobs of one source, chunk by chunk, so that a worker seldom draws one twice."""
    series = [each for each in series if each.done < targets[each]]
    if not series:
        return
    source, cuts = series[0].source, series[0].cuts
    paces: dict[str, list[Series]] = {}
    for each in series:
        paces.setdefault(each.estimator.pace, []).append(each)
    start, end = min(each.done for each in series), max(targets[each] for each in series)
    while start < end:
        chunk = cuts.chunk(start)
        for group in paces.values():
            first = group[0].batch(start).start
            for span in group[0].batches(first, min(chunk.stop, end)):
                lacking = [
                    each for each in group if span.start < targets[each] and each.lacks(span)
                ]
                if lacking:
                    estimators = tuple((each.estimator, each.reference) for each in lacking)
                    cells = tuple(describe(each.cell) for each in lacking)
                    yield Order(Job(source, cuts, span, estimators, cells), lacking)
        start = chunk.stop
