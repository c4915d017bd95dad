"""A survey as a likelihood: counts with beta priors, or direct estimates with normal ones.

All are described by a `mean` and a `scale`, the standard deviation between areas. For counts it
is on the logit scale, so that it means the same for rare events as for common ones. Parameters
are arrays that end in an axis of length one, which the areas broadcast along.
"""

from typing import TypeAlias

import numpy as np
from scipy import special

from simstudy.core.data.arrays import Array
from simstudy.core.data.kinds import COUNTS
from simstudy.core.data.rate_errors import RateErrors, rate_errors
from simstudy.core.data.sample import AreaSample
from simstudy.core.errors import InputError, name_some, warn
from simstudy.methods.common.direct_values import effective_counts
from simstudy.methods.common.sampling_variance import negligible, sampling_variances

# Beyond this a beta prior is a point for any sample size allowed, and betaln loses its digits.
_MOST_CONCENTRATED = 1e12
_LARGE_FRACTION = 0.1


def _whole(n: Array) -> Array:
    """Effective sample sizes as sizes that can be drawn."""
    return np.maximum(np.round(n), n > 0).astype(np.int64)


class Counts:
    """Successes y out of n, for all areas. An unsampled area has n = 0.

    Effective counts need not be whole. `units` are then the numbers that were sampled, out of
    `size`. Results are multiplied by `unit`, which is 100 for values of 0 and 100.
    """

    parameter = "rho"
    prior_scale = 1.0

    def __init__(
        self,
        y: Array,
        n: Array,
        size: Array | None = None,
        units: Array | None = None,
        unit: float = 1.0,
    ) -> None:
        self.y, self.n, self.size, self.unit = y, n, size, unit
        self.units = n if units is None else units
        self.sampled, self.sizes = n > 0, _whole(n)
        self.direct = y[self.sampled] / n[self.sampled]
        self._pooled = (y.sum() + 0.5) / (n.sum() + 1)
        self.noise = 1 / (n[self.sampled] * self._pooled * (1 - self._pooled))
        pairs = np.column_stack([y, n])[self.sampled]
        distinct, self.repeats = np.unique(pairs, axis=0, return_counts=True)
        self.distinct = tuple(distinct.T)
        self.every = (y, n)

    def centre(self, scale: Array) -> tuple[Array, Array]:
        """Roughly where the logit of the mean lies at each scale, and how widely."""
        weight = 1 / (self.noise + scale**2)
        total = weight.sum(axis=-1, keepdims=True)
        mean = (weight * self.direct).sum(axis=-1, keepdims=True) / total
        share = 1 / (self.n.sum() + 1)
        return special.logit(mean * (1 - share) + share / 2), np.minimum(total**-0.5, 3.0)

    def mean(self, centre: Array) -> tuple[Array, Array]:
        """The mean at a logit, and the log of Jeffreys's prior for that logit."""
        mean = special.expit(np.clip(centre, -34, 34))
        return mean, 0.5 * np.log(mean * (1 - mean))

    def moved(self, mean: Array, distance: Array) -> Array:
        """The mean, moved by a distance in the units of the scale, but never to 0 or 1."""
        return np.clip(mean + distance * mean * (1 - mean), mean / 50, 1 - (1 - mean) / 50)

    def _shapes(self, mean: Array, scale: Array) -> tuple[Array, Array]:
        total = 1 / np.maximum(scale**2 * mean * (1 - mean), 1 / _MOST_CONCENTRATED)
        return mean * total, (1 - mean) * total

    def log_likelihood(self, mean: Array, scale: Array, y: Array, n: Array) -> Array:
        """Each area's beta-binomial log probability, less a constant."""
        a, b = self._shapes(mean, scale)
        return np.asarray(special.betaln(a + y, b + (n - y)) - special.betaln(a, b))

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        """True values from their posteriors. In a finite area, the sampled units are known."""
        a, b = self._shapes(mean, scale)
        rates = rng.beta(a + self.y, b + (self.n - self.y))
        if self.size is None:
            return rates
        size = np.maximum(np.round(self.size), np.maximum(self.units, 1)).astype(np.int64)
        seen = self.y * (self.units / np.maximum(self.n, 1))
        return np.asarray((seen + rng.binomial(size - self.units, rates)) / size)

    def variation(self, mean: Array, scale: Array) -> Array:
        """The intraclass correlation rho."""
        return np.asarray(1 / (1 + np.add(*self._shapes(mean, scale))))

    def without_variation(self, rng: np.random.Generator, count: int) -> Array:
        """Direct estimates of the sampled areas, were all true values equal."""
        n, whole = self.n[self.sampled], _whole(self.n[self.sampled])
        rates = rng.binomial(whole, self._pooled, (count, len(n))) / whole
        return np.asarray(rates + (np.sqrt(whole / n) - 1) * (rates - self._pooled))

    def residuals(self, direct: Array) -> Array:
        """Squared residuals from the pooled rate, in sampling variances."""
        n = self.n[self.sampled]
        pooled = (direct @ n)[..., None] / n.sum()
        return np.asarray(n * (direct - pooled) ** 2 / np.maximum(pooled * (1 - pooled), 1e-300))


class FiniteCounts(Counts):
    """Counts from so large a share of their areas that they are studied as estimates.

    The study's counts are binomial, which would overstate their noise. `errors` are the sampled
    areas' pooled standard errors, which allow for the sampling fraction.
    """

    parameter = "sd"

    def __init__(self, y: Array, n: Array, size: Array, units: Array, unit: float) -> None:
        super().__init__(y, n, size, units, unit)
        n, fraction = n[self.sampled], (units / np.maximum(size, 1))[self.sampled]
        self.fraction, self._chance = float(fraction.mean()), np.mean(1 / size[self.sampled])
        within = n @ (self.direct * (1 - self.direct)) / max((n - 1).sum(), 1)
        within = within or self._pooled * (1 - self._pooled)
        self.errors = unit * np.sqrt(within * (1 - fraction) / n)

    def variation(self, mean: Array, scale: Array) -> Array:
        """The standard deviation of the areas' own rates, which chance adds to."""
        rho = super().variation(mean, scale)
        return self.unit * np.sqrt((rho + (1 - rho) * self._chance) * mean * (1 - mean))


class Proportions(Counts):
    """Estimates whose standard errors follow p (1 - p), as counts out of effective sample sizes.

    Taken as known, such errors would make an area that is low by chance look precise. `errors` are
    the sampled areas' smoothed standard errors.
    """

    parameter = "sd"

    def __init__(self, sample: AreaSample, rates: RateErrors) -> None:
        unit, effective = float(rates.whole[0, 0]), rates.effective_n[0]
        if sample.fraction is not None:
            effective = effective / np.maximum(1 - sample.fraction[0], 1e-6)
        effective = np.maximum(effective, sample.sampled[0])
        super().__init__(np.nan_to_num(sample.direct[0]) / unit * effective, effective, unit=unit)
        self.sizes = _whole(sample.n[0])
        self.errors = np.sqrt(sampling_variances(sample, "smoothed").values[0, self.sampled])

    def variation(self, mean: Array, scale: Array) -> Array:
        """The standard deviation of the true values."""
        return self.unit * np.sqrt(super().variation(mean, scale) * mean * (1 - mean))


class DirectEstimates:
    """Direct estimates with known sampling variances, for all areas. NaN marks an unsampled one."""

    parameter = "sd"
    unit = 1.0

    def __init__(self, direct: Array, variance: Array, n: Array | None = None) -> None:
        self.sampled, self.sizes = ~np.isnan(direct), n
        self.direct, self.noise = direct[self.sampled], variance[self.sampled]
        self.errors = np.sqrt(self.noise)
        self.prior_scale = float(max(self.direct.std(), np.sqrt(np.median(self.noise))))
        self.repeats = np.ones(len(self.direct))
        self.distinct = (self.direct, self.noise)
        # So vague an estimate says nothing, as an unsampled area should.
        vague = (1e4 * self.prior_scale) ** 2
        self.every = (
            np.where(self.sampled, direct, self.direct.mean()),
            np.where(self.sampled, variance, vague),
        )

    def centre(self, scale: Array) -> tuple[Array, Array]:
        """Where the mean lies at each scale, and how widely."""
        variance = self.noise + scale**2
        least = variance.min(axis=-1, keepdims=True)
        total = (weight := least / variance).sum(axis=-1, keepdims=True)
        return (weight * self.direct).sum(axis=-1, keepdims=True) / total, np.sqrt(least / total)

    def mean(self, centre: Array) -> tuple[Array, Array]:
        """The mean, and the log of its flat prior."""
        return centre, np.zeros_like(centre)

    def moved(self, mean: Array, distance: Array) -> Array:
        """The mean, moved by a distance."""
        return np.asarray(mean + distance)

    def log_likelihood(self, mean: Array, scale: Array, direct: Array, noise: Array) -> Array:
        """Each area's normal log density, less a constant."""
        variance = noise + scale**2
        return np.asarray(-0.5 * (np.log(variance) + (direct - mean) ** 2 / variance))

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        """True values from their posteriors."""
        direct, noise = self.every
        gamma = scale**2 / (scale**2 + noise)
        errors = np.sqrt(gamma * noise) * rng.standard_normal(gamma.shape)
        return np.asarray(mean + gamma * (direct - mean) + errors)

    def variation(self, mean: Array, scale: Array) -> Array:
        """The standard deviation of the true values."""
        return scale

    def without_variation(self, rng: np.random.Generator, count: int) -> Array:
        """Direct estimates of the sampled areas, were all true values equal."""
        return np.asarray(np.sqrt(self.noise) * rng.standard_normal((count, len(self.noise))))

    def residuals(self, direct: Array) -> Array:
        """Squared residuals from the weighted mean, in sampling variances."""
        weight = self.noise.min() / self.noise
        return np.asarray((direct - (direct @ weight)[..., None] / weight.sum()) ** 2 / self.noise)


Survey: TypeAlias = Counts | DirectEstimates


def survey_of(sample: AreaSample, unit: float = 1.0) -> Survey:
    """The likelihood of a batch of one. `unit` is the value that stands for 1 in its counts."""
    n = None if sample.n is None else _whole(sample.n[0])
    if sample.fraction is not None and (sample.fraction[sample.sampled] >= 1).all():
        raise InputError(
            "Each sample is its whole area, so there is no sampling noise to allow for. Check the "
            "column of sizes; if it is right, publish the direct estimates."
        )
    if sample.kind is COUNTS and n is not None:
        y, effective = (counts[0] for counts in effective_counts(sample))
        if sample.fraction is None or sample.size is None:
            return Counts(y, effective, unit=unit)
        large = sample.fraction[sample.sampled].mean() > _LARGE_FRACTION
        return (FiniteCounts if large else Counts)(y, effective, sample.size[0], n, unit)
    if (rates := sample.cached(rate_errors)) is not None and rates.follow.all():
        if n is not None:
            return Proportions(sample, rates)
        if rates.at_an_end.any():
            areas = name_some(sample.label(np.flatnonzero(rates.at_an_end)))
            raise InputError(
                f"These look like rates, and {areas} had no case, or only cases, so their errors "
                "are zero. How much that says depends on the sample sizes: add them as a column n."
            )
        return DirectEstimates(sample.direct[0], sampling_variances(sample, "auto").values[0])
    return DirectEstimates(sample.direct[0], _usable_variances(sample, n), n)


def _usable_variances(sample: AreaSample, n: Array | None) -> Array:
    """The sampling variances, with those that are zero or missing made positive."""
    variance, sampled = np.array(sample.variance[0]), sample.sampled[0]
    usable = sampled & (variance > 0) & ~negligible(sample.variance)[0]
    if not usable.any():
        raise InputError(
            "No standard error is above zero, so there is no sampling noise to allow for. "
            "Check the column of standard errors; if it is right, publish the direct estimates."
        )
    floor = 1e-8 * np.median(variance[usable])
    census = np.zeros_like(usable) if sample.fraction is None else sample.fraction[0] >= 1
    if (odd := sampled & ~usable & ~census).any():
        if n is None:
            taken = "are taken as exact. If they are not, add the sample sizes as a column n"
        else:
            variance[odd] = np.mean(variance[usable] * n[usable]) / n[odd]
            taken = "get the other areas' pooled variance, over their own n, in the advice"
        warn(
            f"The areas with a standard error that is zero or missing "
            f"({name_some(sample.label(np.flatnonzero(odd)))}) {taken}."
        )
    return np.asarray(np.fmax(variance, floor))
