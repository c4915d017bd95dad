"""An estimator's intervals. Estimators that share one of these share the work on it."""

from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.data.arrays import Array, columns_of, spread
from simstudy.core.results.ensemble import Deferred, Ensemble

if TYPE_CHECKING:
    from simstudy.core.results.fit import Fit

Ends = tuple[Array, Array]
# Whether each interval holds its true value, and whether there is an interval.
Coverage = tuple[Ensemble | Array, Ensemble | Array]


def two_sided(quantile: Callable[[float], Array], level: float) -> Ends:
    """The lower and upper ends of the intervals with equal tails."""
    return quantile(round((1 - level) / 2, 15)), quantile(round((1 + level) / 2, 15))


class Intervals:
    """Given by a function from a probability to each true value's predicted quantile.

    `ends`, a function of the level, is needed only where the tails are not equal.
    """

    _ends: Callable[[float], Ends] | None = None
    needs_se = False  # Whether they are missing just where the standard errors are.

    def __init__(
        self,
        quantile: Callable[[float], ArrayLike],
        shape: tuple[int, ...],
        ends: Callable[[float], Ends] | None = None,
    ) -> None:
        self._quantile, self.shape, self._ends = quantile, shape, ends
        self._quantiles: dict[float, Array] = {}

    def __call__(self, probability: float) -> Array:
        """The quantiles; NaN where there are none."""
        if probability not in self._quantiles:
            quantile = np.asarray(self._quantile(probability), dtype=float)
            self._quantiles[probability] = spread("quantile", quantile, self.shape)
        return self._quantiles[probability]

    def coverage(self, truth: Ensemble, level: float) -> Coverage:
        """Where the two-sided intervals hold the true values, and where they exist."""
        from simstudy.numerics.comparing import ROUNDING

        lower, upper = self._ends(level) if self._ends else two_sided(self, level)
        covered = (lower <= truth) & (truth <= upper)
        if (point := lower == upper).any():
            covered |= point & (abs(lower - truth) <= ROUNDING * abs(lower))
        return covered, ~(np.isnan(lower) | np.isnan(upper))  # A crossed interval is a miss.

    def below(self, truth: Ensemble, probability: float) -> tuple[Array, Array]:
        """Where the true values are at or below their quantiles, and where those exist."""
        return truth <= self(probability), ~np.isnan(self(probability))


class PatchedIntervals(Intervals):
    """The `usual` intervals, but for the places `where` those of `patch` hold."""

    def __init__(self, usual: Intervals, where: Array, patch: Intervals) -> None:
        super().__init__(lambda p: np.where(where, patch(p), usual(p)), usual.shape)
        self._usual, self._where, self._patch = usual, where, patch

    def coverage(self, truth: Ensemble, level: float) -> Coverage:
        """As for any intervals, by the short way of each."""
        return self._joined(self._usual.coverage(truth, level), self._patch.coverage(truth, level))

    def below(self, truth: Ensemble, probability: float) -> tuple[Array, Array]:
        """As for any intervals."""
        return self._joined(
            *(each.below(truth, probability) for each in (self._usual, self._patch))
        )

    def _joined(self, usual: Coverage, patch: Coverage) -> tuple[Array, Array]:
        return np.where(self._where, patch[0], usual[0]), np.where(self._where, patch[1], usual[1])


class PosteriorIntervals(Intervals):
    """Of rates whose posteriors are continuous, or all at one point.

    A value lies below a quantile when its distribution function lies below the probability. One
    distribution function costs less than one quantile, and serves every probability. But a
    quantile may round to 0 or `top`, so true values that lie there are set against the quantiles.
    """

    def __init__(self, fit: "Fit", top: float = 1.0) -> None:
        super().__init__(fit.quantile, fit.shape)
        self.fit, self._top = fit, top

    def _reaches_an_end(self, rates: Ensemble) -> bool:
        return bool(rates.values.min() < 1e-300 or rates.values.max() > self._top - 1e-15)

    def coverage(self, truth: Ensemble, level: float) -> Coverage:
        """As for any intervals."""
        from simstudy.numerics.comparing import ROUNDING

        if self._reaches_an_end(truth):
            return super().coverage(truth, level)
        share, mean = self.fit.cdf_at_truth(truth), self.fit.mean
        covered = abs(share - 0.5) <= level / 2
        if (point := self.fit.variance == 0).any():
            covered = np.where(point, abs(mean - truth) <= ROUNDING * abs(mean), covered)
        return covered, ~np.isnan(share)

    def below(self, truth: Ensemble, probability: float) -> tuple[Array, Array]:
        """As for any intervals."""
        if self._reaches_an_end(truth):
            return super().below(truth, probability)
        share, point = self.fit.cdf_at_truth(truth), self.fit.variance == 0
        return np.where(point, truth <= self.fit.mean, share <= probability), ~np.isnan(share)


class NormalIntervals(Intervals):
    """centre +- z sqrt(variance). `variance` is a function, which is called only if needed."""

    binomial = False

    def __init__(self, centre: Ensemble, variance: Callable[[], Array]) -> None:
        self.centre, self._variance, self.shape = centre, variance, centre.shape
        self._quantiles = {}
        self._shares: dict[tuple[int, float], tuple[Ensemble, tuple[Array, Array]]] = {}

    @cached_property
    def variance(self) -> Array:
        """It may have length 1 along an axis on which it does not vary."""
        return self._variance()

    def _quantile(self, probability: float) -> Array:
        with np.errstate(invalid="ignore"):
            return self.centre + NormalDist().inv_cdf(probability) * np.sqrt(self.variance)

    def coverage(self, truth: Ensemble, level: float) -> Coverage:
        """As for any intervals, but the averages over areas need no ends."""

        def deferred(k: int) -> Ensemble:
            return Deferred(
                lambda: Intervals.coverage(self, truth, level)[k],
                self.shape,
                average=lambda: self._average_coverage(truth, level)[k],
            )

        return deferred(0), deferred(1)

    def _average_coverage(self, truth: Ensemble, level: float) -> tuple[Array, Array]:
        from simstudy.numerics.comparing import coverage

        if (key := (id(truth), level)) not in self._shares:
            z, variance = NormalDist().inv_cdf((1 + level) / 2), columns_of(self._variance())
            shares = coverage(self.centre.as_line(), variance, z, self.binomial, *truth.as_runs())
            self._shares[key] = truth, shares  # Holding the truth keeps its id from being reused.
        return self._shares[key][1]


class WilsonIntervals(NormalIntervals):
    """The rates t with (centre - t)^2 <= z^2 t (1 - t) variance. Here `variance` is about 1 / n."""

    binomial = True

    def _quantile(self, probability: float) -> Array:
        z, p, scale = NormalDist().inv_cdf(probability), self.centre.values, self.variance
        with np.errstate(invalid="ignore"):
            half = z * np.sqrt(scale * (p * (1 - p) + z * z * scale / 4))
            end = (p + z * z * scale / 2 + half) / (1 + z * z * scale)
        # Rounding must not move an end off 0 or 1, where a finite population's rate can lie.
        return np.where((p == (z > 0)) & (z != 0), p, end)
