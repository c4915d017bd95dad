"""What the models for counts share. Areas with the same counts are worked on only once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from simstudy import AreaSample, Fit, InputError
from simstudy.core.data.arrays import Array, compact, dense
from simstudy.core.data.kinds import COUNTS
from simstudy.core.results.estimate import Lazy
from simstudy.core.results.intervals import Intervals, PosteriorIntervals
from simstudy.methods.common.direct_values import effective_counts
from simstudy.methods.common.mean_error import MeanError
from simstudy.numerics.jit import kernel

_COST_OF_AN_INTERVAL = 5  # In evaluations of a distribution function.
_LARGEST_N = 1e12


@dataclass(frozen=True)
class Cases:
    """The distinct pairs (y, n) of each replicate, one replicate after another.

    Attributes:
        y, n: the counts of each case; both zero for unsampled areas. Those of weighted units are
            effective counts, which need not be whole.
        areas: how many areas have them.
        start: replicate r has the cases from start[r] up to start[r + 1].
        index: each area's case, (replicate, area).
    """

    y: Array
    n: Array
    areas: Array
    start: Array
    index: Array

    @cached_property
    def replicate(self) -> Array:
        """The replicate of each case."""
        return np.repeat(np.arange(len(self.index)), np.diff(self.start))

    def total(self, values: Array) -> Array:
        """The sum over each replicate's areas, of values given by case."""
        return np.add.reduceat(self.areas * values, self.start[:-1])

    @cached_property
    def all_or_none(self) -> Array:
        """Where the likelihood rises without end as the areas are taken to differ more.

        That is so if each area has only successes or only failures, and both kinds occur.
        """
        successes, failures = self.y > 0, self.y < self.n
        both_kinds = (self.total(successes) > 0) & (self.total(failures) > 0)
        return both_kinds & (self.total(successes & failures) == 0) & (self.total(self.n > 1) > 0)

    @property
    def flags(self) -> dict[str, Lazy]:
        """Why a likelihood may have no single maximum. Single trials say nothing of a variance."""
        return {
            "all_or_none": self.all_or_none,
            "single_trials": lambda: self.total(self.n > 1) == 0,
        }


def count_cases(sample: AreaSample, merge: bool = True) -> Cases:
    """A sample's cases. Without `merge`, every area is a case of its own."""
    sample.require(COUNTS)
    whole = sample.effective_n is None
    y, n = (sample.arrays["counts"], sample.n) if whole else effective_counts(sample)
    *arrays, problem = _find_cases(dense(y), dense(compact(n)), merge, whole)
    if problem:
        _refuse_unusable(sample)
    return Cases(*arrays)


def _refuse_unusable(sample: AreaSample) -> NoReturn:
    y, n = sample.y, sample.n
    huge = f"The sample size n is above {_LARGEST_N:,.0f} in area {{}}. Mend it."
    sample.refuse(n > _LARGEST_N, huge)
    impossible = "The count y does not lie between 0 and n in area {}. Mend it."
    sample.refuse((y < 0) | (y > n) | (n < 0), impossible)
    fractional = (
        "It needs whole numbers y and n, unlike those of area {}. For weighted data, give "
        "the units with their weights, or use fay_herriot on direct estimates."
    )
    sample.refuse((y % 1 > 0) | (n % 1 > 0), fractional)
    raise InputError(
        "No area has a sample, so there is nothing to fit. Give some area n of 1 or more."
    )


@kernel
def _find_cases(
    y: Array, n: Array, merge: bool, whole: bool
) -> tuple[Array, Array, Array, Array, Array, bool]:
    """Cases in order of first appearance, found through a hash table; and if any is unusable."""
    replicates, areas = y.shape
    case_y, case_n, case_areas = np.empty(y.size), np.empty(y.size), np.empty(y.size)
    start, index = np.empty(replicates + 1, np.intp), np.empty(y.shape, np.intp)
    slots = 16
    while slots < 4 * areas:
        slots *= 2
    table = np.empty(slots, np.intp)
    for slot in range(slots):
        table[slot] = -1
    size, problem = 0, False
    for r in range(replicates):
        start[r], sizes, sampled = size, n[r % len(n)], False
        for i in range(areas):
            y_i, n_i = y[r, i], sizes[i]
            if np.isnan(y_i) or np.isnan(n_i):
                y_i = n_i = 0.0
            if not 0 <= y_i <= n_i <= _LARGEST_N:  # Before `int`, which is undefined for infinity.
                y_i, n_i, problem = 0.0, 0.0, True
            fractions = int((y_i - int(y_i) + n_i - int(n_i)) * 2**30)
            problem |= whole and (y_i != int(y_i) or n_i != int(n_i))
            sampled |= n_i > 0
            slot = (int(y_i) * 0x9E3779B1 + int(n_i) * 0x85EBCA77 + fractions) >> 7 & (slots - 1)
            case = table[slot]  # An entry of an earlier replicate counts as empty.
            while case >= start[r] and (case_y[case] != y_i or case_n[case] != n_i):
                slot = (slot + 1) & (slots - 1)
                case = table[slot]
            if case < start[r]:
                case, size = size, size + 1
                case_y[case], case_n[case], case_areas[case] = y_i, n_i, 0.0
                table[slot] = case if merge else -1
            case_areas[case] += 1
            index[r, i] = case
        problem |= not sampled
    start[replicates] = size
    return case_y[:size], case_n[:size], case_areas[:size], start, index, problem


class CountFit(Fit):
    """A fit whose posteriors are computed case by case. `mean` and `variance` are given so.

    So are `trials`, which a `MeanError` takes. They are None if the posteriors have that error.

    A subclass supplies `_evaluate`, `_pool` and `_prior_quantile_at`.
    """

    def __init__(
        self,
        cases: Cases,
        mean: Array,
        variance: Array,
        *,
        boundary: ArrayLike,
        converged: ArrayLike,
        parameters: Mapping[str, Any],
        flags: Mapping[str, Lazy] | None = None,
        spread: Lazy | None = None,
        trials: Array | None = None,
    ) -> None:
        self.cases = cases
        super().__init__(
            mean.take(cases.index),
            variance.take(cases.index),
            spread=spread,
            boundary=boundary,
            converged=converged,
            flags=flags,
            parameters=parameters,
        )
        self._trials = trials

    @cached_property
    def mean_error(self) -> MeanError:
        """What errors and intervals rest on, where the posterior is narrower."""
        trials = self._trials
        by_area = np.full(self.shape, np.inf) if trials is None else trials.take(self.cases.index)
        return MeanError(self.mean, self.variance, by_area)

    def _errors(self) -> Array:
        """The posteriors' standard deviations, or the mean's error where that is larger."""
        return np.sqrt(np.fmax(self.variance, self.mean_error.floor + 0 * self.variance))

    def _evaluate(self, which: Array, at: Array, inverse: bool) -> Array:
        """The distribution functions, or their inverses, of the cases `which`, in rising order.

        `at` and the result have a row for each of `which`.
        """
        raise NotImplementedError

    def _pool(self, grid: Array) -> tuple[Array, Array]:
        """The average distribution function G, and for each case the integral of G dF."""
        raise NotImplementedError

    def by_area(self, at: Array, inverse: bool) -> Array:
        """`_evaluate` at points shaped (replicate, area, point)."""
        index = self.cases.index
        if at.strides[1] == 0:
            every = np.arange(len(self.cases.y))
            return self._evaluate(every, dense(at[self.cases.replicate, 0]), inverse)[index]
        order = np.argsort(index, axis=None)
        points = at.reshape(index.size, -1)
        values = np.empty(points.shape)
        values[order] = self._evaluate(index.take(order), dense(points[order]), inverse)
        return values.reshape(at.shape)

    def _intervals(self) -> Callable[[float], Array]:
        # Areas with the same counts share their quantiles, but not their true values.
        few_cases = _COST_OF_AN_INTERVAL * len(self.cases.y) < self.cases.index.size
        usual = Intervals(self.quantile, self.shape) if few_cases else PosteriorIntervals(self)
        return self.mean_error.intervals(usual)

    def _cdf_at(self, values: Array) -> Array:
        return self.by_area(values[..., None], inverse=False)[..., 0]

    def _quantile_at(self, probabilities: Array) -> Array:
        return self.by_area(probabilities[..., None], inverse=True)[..., 0]

    def pooled(self, grid: ArrayLike) -> tuple[Array, Array]:
        """As `Fit.pooled`, in time that grows with the cases and not with the areas."""
        average, integral = self._pool(dense(self._grid(grid)))
        return average, (0.5 + self.shape[1] * integral).take(self.cases.index)
