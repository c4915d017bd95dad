"""Linear Bayes estimators, as Judkins and Liu (2000) compare them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy import AreaSample, Estimate, InputError, estimator
from simstudy.core.data.arrays import Array
from simstudy.core.results.ensemble import Ensemble
from simstudy.core.results.intervals import NormalIntervals
from simstudy.methods.linear_bayes.pooled import Pooled

_SHARED = {
    "pace": "fast",
    "data": ["counts", "estimates"],
    "covariates": False,
    "weights": True,
    "needs": ["n"],
    "advise": True,
}


@estimator(**_SHARED, colour="blue")
def eb(sample: AreaSample, known: bool = False) -> Estimate:
    """Empirical Bayes with moment estimates of the variances.

    Pulls each direct estimate towards the mean, with the weight
    gamma = between / (between + within / n) on the area's own data. The interval is normal, with
    the plug-in posterior variance gamma within / n.

    Options:
        known: use the superpopulation's variances instead of estimating them.
    """
    fit = sample.cached(linear_bayes, known)
    return fit.estimate(fit.mean)


@estimator(**_SHARED, colour="green")
def ceb(sample: AreaSample, known: bool = False, clip: bool = False) -> Estimate:
    """Constrained empirical Bayes (Lahiri 1990).

    Stretches the empirical Bayes estimates about their mean, until their spread is the spread
    expected of the true values. The standard error is the root posterior MSE about the
    stretched value, and the interval is that of `eb`.

    Options:
        known: use the superpopulation's variances instead of estimating them.
        clip: keep the estimates within [0, 1]. The paper does not.
    """
    fit = sample.cached(linear_bayes, known)
    # The paper prints gamma n for gamma / n in the variances, which gives 2,575 for 1.41.
    stretch = np.sqrt(1 + (1 - 1 / fit.areas) * fit.total_variance / fit.squares)
    values = fit.mean.scaled(stretch, about=fit.centre)
    return fit.estimate(np.clip(values, 0, 1) if clip else values, stretch=stretch)


@estimator(**_SHARED, colour="orange")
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
    fit, pooled = sample.cached(linear_bayes, known), sample.cached(Pooled)
    between, within = fit.between, fit.within
    if not known and variance != "moment":
        between = pooled.between_from_rates(variance)
    if not known and sample.kind.unit_variance:
        within = np.maximum(0, sample.kind.unit_variance(pooled.mean) - between)
    values = pooled.pull(between, within, pooled.mean, root=True)
    return fit.estimate(values, mean=pooled.mean, between_variance=between)


@dataclass(frozen=True)
class LinearFit:
    """The fit that the three estimators share. Arrays have one value a replicate, or one for all.

    Attributes:
        areas: the number of sampled areas.
        between, within: the variances between areas, and between the units of one.
        centre: the mean of the direct estimates, weighted by gamma.
        mean: each area's posterior mean, centre + gamma (direct - centre).
        intervals: normal about it, with the posterior variance (1 - gamma) between.
        total_variance: the sum of the posterior variances over sampled areas.
        squares: the sum of (mean - centre)^2; infinite where the means are all equal, since
            then there is no direction to stretch them in.
    """

    known: bool
    areas: Array
    between: Array
    within: Array
    centre: Array
    mean: Ensemble
    intervals: NormalIntervals
    total_variance: Array
    squares: Array

    def estimate(self, values: Ensemble | Array, **fitted: Array) -> Estimate:
        """Estimates with their root posterior MSE, and the posterior's interval."""
        fitted = {
            "mean": self.centre,
            "between_variance": self.between,
            "within_variance": self.within,
        } | fitted
        return Estimate(
            values,
            lambda: np.sqrt(self.intervals.variance + (values - self.mean) ** 2),
            quantile=self.intervals,
            boundary=not self.known and fitted["between_variance"] == 0,
            parameters=fitted,
        )


def linear_bayes(sample: AreaSample, known: bool) -> LinearFit:
    """Fit the model, with gamma = between / (between + within / n) in each area."""
    pooled = sample.cached(Pooled)
    between, within = _known_variances(sample) if known else (pooled.between, pooled.within)
    centre, squares, total_gamma = pooled.shrinkage_moments(between, within)
    mean = pooled.pull(between, within, centre)
    equal = squares <= 1e-28 * total_gamma * centre**2  # Only rounding error is left.
    return LinearFit(
        known=known,
        areas=pooled.areas,
        between=between,
        within=within,
        centre=centre,
        mean=mean,
        intervals=NormalIntervals(mean, lambda: pooled.posterior_variances(between, within)),
        total_variance=between * (pooled.areas - total_gamma),
        squares=np.where(equal, np.inf, squares),
    )


def _known_variances(sample: AreaSample) -> tuple[Array, Array]:
    known = sample.known
    if not all(isinstance(known.get(name), int | float) for name in ("mean", "variance")):
        raise InputError(
            "known = true needs a superpopulation whose mean and variance are known, "
            "such as 'beta'. Leave the option out."
        )
    between = np.array([float(known["variance"])])
    if sample.kind.unit_variance:
        return between, sample.kind.unit_variance(known["mean"]) - between
    return between, sample.cached(Pooled).within
