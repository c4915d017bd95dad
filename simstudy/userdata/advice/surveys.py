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
from simstudy.core.data.sample import AreaSample
from simstudy.core.errors import InputError, name_some, warn

# Beyond this a beta prior is a point for any sample size allowed, and betaln loses its digits.
_MOST_CONCENTRATED = 1e12
_LARGE_FRACTION = 0.1


class Counts:
    """Successes y out of n, for all areas. An unsampled area has n = 0."""

    parameter = "rho"
    prior_scale = unit = 1.0

    def __init__(self, y: Array, n: Array, size: Array | None = None) -> None:
        self.y, self.n, self.size = y, n, size
        self.sampled, self.sizes = n > 0, n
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
        size = np.maximum(np.round(self.size), np.maximum(self.n, 1)).astype(np.int64)
        return np.asarray((self.y + rng.binomial(size - self.n, rates)) / size)

    def variation(self, mean: Array, scale: Array) -> Array:
        """The intraclass correlation rho."""
        return np.asarray(1 / (1 + np.add(*self._shapes(mean, scale))))

    def without_variation(self, rng: np.random.Generator, count: int) -> Array:
        """Direct estimates of the sampled areas, were all true values equal."""
        n = self.n[self.sampled]
        return np.asarray(rng.binomial(n, self._pooled, (count, len(n))) / n)

    def residuals(self, direct: Array) -> Array:
        """Squared residuals from the pooled rate, in sampling variances."""
        n = self.n[self.sampled]
        pooled = (direct @ n)[..., None] / n.sum()
        return np.asarray(n * (direct - pooled) ** 2 / np.maximum(pooled * (1 - pooled), 1e-300))


class FiniteCounts(Counts):
    """Counts from so large a share of their areas that they are studied as estimates.

    The models for counts ignore the sampling fraction. `errors` are the sampled areas' pooled
    standard errors, which allow for it.
    """

    parameter = "sd"

    def __init__(self, y: Array, n: Array, size: Array) -> None:
        super().__init__(y, n, size)
        n, size = n[self.sampled], size[self.sampled]
        self.fraction, self._chance = float(np.mean(n / size)), np.mean(1 / size)
        within = n @ (self.direct * (1 - self.direct)) / max((n - 1).sum(), 1)
        self.errors = np.sqrt((within or self._pooled * (1 - self._pooled)) * (1 / n - 1 / size))

    def variation(self, mean: Array, scale: Array) -> Array:
        """The standard deviation of the areas' own rates, which chance adds to."""
        rho = super().variation(mean, scale)
        return np.asarray(np.sqrt((rho + (1 - rho) * self._chance) * mean * (1 - mean)))


class Proportions(Counts):
    """Estimates whose standard errors follow p (1 - p), as counts out of effective sample sizes.

    Taken as known, such errors would make an area that is low by chance look precise. `unit` is 1,
    or 100 for percentages. `errors` are the sampled areas' pooled standard errors.
    """

    parameter = "sd"

    def __init__(self, direct: Array, variance: Array, n: Array, unit: float) -> None:
        rates, df = np.nan_to_num(direct) / unit, np.where(variance >= 0, n - 1, 0).clip(0)
        variance = np.nan_to_num(variance) / unit**2
        design_effect = (df**2 @ variance) / (df @ (rates * (1 - rates)))
        effective = np.where(n > 0, np.maximum(np.round(n / design_effect), 1), 0).astype(np.int64)
        super().__init__(rates * effective, effective)
        self.unit, self.sizes = unit, n
        self.errors = unit * np.sqrt(df @ (variance * n) / df.sum() / n[n > 0])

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


def survey_of(sample: AreaSample) -> Survey:
    """The likelihood of a batch of one."""
    n = None if sample.n is None else sample.n[0].astype(np.int64)
    if sample.fraction is not None and (sample.fraction[sample.sampled] >= 1).all():
        raise InputError(
            "Each sample is its whole area, so there is no sampling noise to allow for. Check the "
            "column of sizes; if it is right, publish the direct estimates."
        )
    if sample.kind is COUNTS and n is not None:
        y = sample.y[0].astype(np.int64)
        if sample.fraction is None or sample.size is None:
            return Counts(y, n)
        large = sample.fraction[sample.sampled].mean() > _LARGE_FRACTION
        return (FiniteCounts if large else Counts)(y, n, sample.size[0])
    direct = sample.direct[0]
    if n is not None and (unit := _unit_of_proportions(direct, sample.variance[0], n)):
        return Proportions(direct, sample.variance[0], n, unit)
    return DirectEstimates(direct, _usable_variances(sample, n), n)


def _unit_of_proportions(direct: Array, variance: Array, n: Array) -> float | None:
    """1 or 100, if p (1 - p) explains much of how n se^2 varies between areas."""
    unit = 1.0 if np.nanmax(direct) <= 1 else 100.0
    inside = (direct > 0) & (direct < unit) & (variance > 0) & (n > 1)
    if np.nanmin(direct) < 0 or np.nanmax(direct) > unit or inside.sum() < 4:
        return None
    logs = np.log(variance[inside] * n[inside])
    left = logs - np.log(direct[inside] * (unit - direct[inside]))
    # Small samples give only a few rates, so the two may barely vary; the zeros then tell.
    zeros = (direct == 0) | (direct == unit)
    tied = (variance[zeros & (n > 1)] == 0).any() and left.var() < 0.25
    return unit if tied or left.var() < 0.7 * logs.var() else None


def _usable_variances(sample: AreaSample, n: Array | None) -> Array:
    """The sampling variances, with those that are zero or missing made positive."""
    variance, sampled = np.array(sample.variance[0]), sample.sampled[0]
    usable = sampled & (variance > 0)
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
