"""Linear Bayes estimators, as Judkins and Liu (2000) compare them."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Literal

import numpy as np

from simstudy.core.arrays import Array, compact, dense
from simstudy.core.ensemble import Deferred, Ensemble, Linear
from simstudy.core.errors import InputError, name_some
from simstudy.core.estimate import Estimate
from simstudy.core.parts import estimator
from simstudy.core.sample import AreaSample
from simstudy.estimators.direct import direct_values, equal_counts
from simstudy.numerics import pooling


@estimator(pace="fast")
def eb(sample: AreaSample, known: bool = False) -> Estimate:
    """Empirical Bayes with moment estimates of the variances.

    Pulls each direct estimate towards the mean, with the weight
    gamma = between / (between + within / n) on the area's own data. The interval is normal, with
    the plug-in posterior variance gamma within / n.

    Options:
        known: use the superpopulation's variances instead of estimating them.
    """
    fit = sample.cached(LinearBayes, known)
    return fit.estimate(fit.mean)


@estimator(pace="fast")
def ceb(sample: AreaSample, known: bool = False, clip: bool = False) -> Estimate:
    """Constrained empirical Bayes (Lahiri 1990).

    Stretches the empirical Bayes estimates about their mean, until their spread is the spread
    expected of the true values. The standard error is the root posterior MSE about the
    stretched value, and the interval is that of `eb`.

    Options:
        known: use the superpopulation's variances instead of estimating them.
        clip: keep the estimates within [0, 1]. The paper does not.
    """
    fit = sample.cached(LinearBayes, known)
    stretch = fit.stretch()
    values = fit.pooled.pull(fit.between, fit.within, fit.centre, stretch)
    return fit.estimate(np.clip(values, 0, 1) if clip else values, stretch=stretch)


@estimator(pace="fast")
def st(
    sample: AreaSample,
    known: bool = False,
    variance: Literal["moment", "copas", "weighted"] = "moment",
) -> Estimate:
    """The estimator of Spjotvoll and Thomsen (1987).

    Pulls each direct estimate towards the pooled mean, with the square root of the Bayes weight,
    which keeps the between-area variance. Errors and intervals are as in `ceb`.

    Options:
        known: use the superpopulation's variances instead of estimating them.
        variance: the estimator of the between-area variance: "moment" as in `eb`, or, for
            counts, "copas" or "weighted".
    """
    fit = sample.cached(LinearBayes, known)
    pooled, between, within = fit.pooled, fit.between, fit.within
    if not known and variance != "moment":
        between = pooled.between_from_rates(variance)
    if not known and sample.has_counts:
        within = np.maximum(0, pooled.mean * (1 - pooled.mean) - between)
    values = pooled.pull(between, within, pooled.mean, root=True)
    return fit.estimate(values, mean=pooled.mean, between_variance=between)


class Pooled:
    """The direct estimates summed over sampled areas. Results have one value a replicate."""

    def __init__(self, sample: AreaSample) -> None:
        if sample.n is None:
            raise InputError("It needs each area's sample size. Give n, or use 'fay_herriot'.")
        self.sample, self.n = sample, compact(sample.n).astype(float)
        self.areas, self.total = (self.n > 0).sum(axis=1), self.n.sum(axis=1)
        moments = sample.cached(equal_counts)
        self.equal_n = None if moments is None else float(self.n[0, 0])
        if moments is None:
            self.columns = dense(sample.direct.T), dense(self.n.T)
            self.mean, self.squares, self.binomial = pooling.weighted_moments(*self.columns)
        else:
            self.mean, self.squares = moments[0], self.n[0, 0] * moments[1]
            self.binomial = np.maximum(0, self.total * self.mean * (1 - self.mean) - self.squares)

    @cached_property
    def within(self) -> Array:
        """The variance between units of one area."""
        sample = self.sample
        if (self.total <= self.areas).any():
            raise InputError(
                "No area has n above 1, so the variances cannot be estimated. Use larger samples."
            )
        if sample.has_counts:
            return self.binomial / (self.total - self.areas)
        if sample.variance is None:
            raise InputError("It needs counts or standard errors. Give y, or se.")
        if (lacking := np.isnan(sample.variance) & (self.n > 1)).any():
            areas = name_some(sample.label(np.flatnonzero(lacking.any(axis=0))))
            raise InputError(f"Areas {areas} have n above 1 but no standard error. Give them one.")
        squares = np.where(self.n > 1, self.n * (self.n - 1) * sample.variance, 0)
        return squares.sum(axis=1) / (self.total - self.areas)

    @cached_property
    def between(self) -> Array:
        """The variance between the areas' true values."""
        areas, total = self.areas, self.total
        if areas.min() <= 3:
            raise InputError(
                f"It needs at least 4 sampled areas to estimate the variances, but there are "
                f"{areas.min()}. Raise the number of areas, or use 'direct'."
            )
        scale = (areas - 1) * total / (total**2 - (self.n**2).sum(axis=1))
        return np.maximum(0, (self.squares / (areas - 3) - self.within) * scale)

    def between_from_rates(self, kind: str) -> Array:
        """Copas's estimator of that variance, or its weighted form."""
        if not self.sample.has_counts:
            raise InputError(f'variance = "{kind}" needs counts. Give y and n, or leave it out.')
        h = (1 / np.where(self.n > 0, self.n, np.inf)).sum(axis=1)
        if kind == "copas":
            mean = np.nanmean(self.sample.direct, axis=1)
            squares = np.nansum((self.sample.direct - mean[:, None]) ** 2, axis=1)
        else:
            mean, squares = self.mean, self.areas * self.squares / self.total
        return np.maximum(0, (squares - h * mean * (1 - mean)) / (self.areas - h))

    def shrinkage_moments(self, between: Array, within: Array) -> tuple[Array, Array, Array]:
        """The mean weighted by gamma, the squares of the shrunken deviations, and sum gamma."""
        if self.equal_n is None:
            return pooling.shrinkage_moments(*self.columns, *self._each(between, within, self.mean))
        gamma = pooling.weights(self.equal_n, dense(between), dense(within))
        return self.mean, gamma**2 / self.equal_n * self.squares, float(self.areas[0]) * gamma

    def pull(
        self,
        between: Array,
        within: Array,
        centre: Array,
        stretch: Array | None = None,
        root: bool = False,
    ) -> Ensemble:
        """centre + stretch gamma (direct - centre), or with the root of gamma."""
        if self.equal_n is None:
            terms = self._each(between, within, centre, 1.0 if stretch is None else stretch)
            given = *self.columns, tuple(terms), root
            spread = pooling.pulled_range(*given)
            return Deferred(lambda: pooling.pull(*given).T, self.sample.shape, spread)
        gamma = pooling.weights(self.equal_n, dense(between), dense(within))
        slope = np.sqrt(gamma) if root else gamma
        slope = slope if stretch is None else stretch * slope
        return Linear(self.sample.cached(direct_values), centre, slope)

    def _each(self, *terms: Array | float) -> list[Array]:
        return [dense(np.broadcast_to(term, self.mean.shape)) for term in terms]


def _gamma(n: Array | float, between: Array, within: Array) -> Array:
    signal = n * between
    return signal / np.maximum(signal + within, np.finfo(float).tiny)


@dataclass
class LinearBayes:
    """The fit that the three estimators share."""

    sample: AreaSample
    known: bool

    def __post_init__(self) -> None:
        self.pooled = self.sample.cached(Pooled)
        if self.known:
            self.between, self.within = self._known_variances()
        else:
            self.between, self.within = self.pooled.between, self.pooled.within
        moments = self.pooled.shrinkage_moments(self.between, self.within)
        self.centre, self._squares, self._total_gamma = moments

    def _known_variances(self) -> tuple[Array, Array]:
        known = self.sample.known
        if not all(isinstance(known.get(name), int | float) for name in ("mean", "variance")):
            raise InputError(
                "known = true needs a superpopulation whose mean and variance are known, "
                "such as 'beta'. Leave the option out."
            )
        between = np.array([float(known["variance"])])
        if not self.sample.has_counts:
            return between, self.pooled.within
        return between, known["mean"] * (1 - known["mean"]) - between

    @cached_property
    def mean(self) -> Ensemble:
        """The posterior means."""
        return self.pooled.pull(self.between, self.within, self.centre)

    @cached_property
    def variance(self) -> Array:
        """The posterior variances: gamma within / n, which is (1 - gamma) between."""
        between = self.between[:, None]
        return between * (
            1 - _gamma(self.pooled.equal_n or self.pooled.n, between, self.within[:, None])
        )

    def stretch(self) -> Array:
        """F = sqrt(1 + (1 - 1/L) sum variance / sum (mean - centre)^2), over sampled areas.

        The paper prints gamma n for gamma / n in the variances, which gives 2,575 for 1.41.
        """
        terms = self.pooled.areas, self.between, self.centre, self._squares, self._total_gamma
        return pooling.stretch(*map(dense, terms))

    def estimate(self, values: Ensemble | Array, **fitted: Array) -> Estimate:
        """Estimates with their root posterior MSE, and the posterior's interval."""
        fitted = {
            "mean": self.centre,
            "between_variance": self.between,
            "within_variance": self.within,
        } | fitted
        return Estimate(
            values,
            lambda: np.sqrt(self.variance + (values - self.mean) ** 2),
            quantile=lambda p: self.mean + NormalDist().inv_cdf(p) * np.sqrt(self.variance),
            boundary=not self.known and fitted["between_variance"] == 0,
            parameters=fitted,
        )
