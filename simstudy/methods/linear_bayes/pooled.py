"""Direct estimates pooled over areas: their mean, their variances, and the pull towards a centre.

With equal sizes every area has the same weight, so a pulled estimate is linear in the direct one
and needs no array of its own.
"""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from simstudy import AreaSample, InputError
from simstudy.core.data.arrays import Array, compact, dense
from simstudy.core.data.kinds import COUNTS
from simstudy.core.data.sample import unit_variances
from simstudy.core.errors import name_some
from simstudy.core.parts.needs import N
from simstudy.core.results.ensemble import Ensemble
from simstudy.methods.common.direct_values import (
    common_size,
    direct_values,
    effective_n,
    equal_counts,
    is_plain_rate,
)
from simstudy.methods.common.finite_areas import sampled_parts
from simstudy.methods.common.sampling_variance import NO_DESIGN_VARIANCE, overall_rate
from simstudy.methods.linear_bayes import pooling

SIZES = replace(N, otherwise="exposure")


class Pooled:
    """Sums over the sampled areas. Each has a value for each replicate, or one that they share.

    Attributes:
        areas, total: L, the number of sampled areas, and the sum of their sizes n.
        mean: pbar = sum n p / sum n.
        squares, binomial: sum n (p - pbar)^2, and sum n p (1 - p).
    """

    def __init__(self, sample: AreaSample) -> None:
        SIZES.of(sample)
        self.sample, self.n = sample, compact(cast(Array, sample.target_n)).astype(float)
        self.areas, self.total = (self.n > 0).sum(axis=1), self.n.sum(axis=1)
        self._size = sample.cached(common_size)
        if (moments := sample.cached(equal_counts)) is not None:
            self.mean, self.squares = moments[0], self._size * moments[1]
            self.binomial = np.maximum(0, self.total * self.mean * (1 - self.mean) - self.squares)
            return
        # Sums about the largest area's estimate lose no digits, however far the mean is from 0.
        rows = np.arange(len(sample)) if len(self.n) > 1 else slice(None)
        origin = sample.direct[rows, self.n.argmax(axis=1).squeeze()]
        shifts, squares, self.binomial = pooling.weighted_moments(*self._columns, dense(origin))
        self.mean = origin + shifts / self.total
        self.squares = np.maximum(0, squares - shifts**2 / self.total)

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        return self.sample.cached(direct_values).columns, dense(self.n.T)

    @cached_property
    def within(self) -> Array:
        """The variance between units of one area."""
        sample = self.sample
        if sample.exposure is not None:
            return overall_rate(sample)
        if (self.total <= self.areas).any():
            raise InputError(
                "No area has n above 1, so the variances cannot be estimated. Use larger samples."
            )
        if is_plain_rate(sample):
            return self.binomial / (self.total - self.areas)
        if sample.variance is None:
            raise InputError("It needs counts or standard errors. Give y, or se.")
        if sample.df is None and (lacking := np.isnan(sample.variance) & (self.n > 1)).any():
            areas = name_some(sample.label(np.flatnonzero(lacking.any(axis=0))))
            raise InputError(f"Areas {areas} have n above 1 but no standard error. Give them one.")
        parts = sampled_parts(sample)
        variance, df = unit_variances(sample, 1.0 if parts is None else 1 - parts.fraction)
        if sample.df is not None and not df.any(axis=1).all():
            raise InputError(f"No area has a variance from {NO_DESIGN_VARIANCE}")
        squares = np.where(df > 0, df * variance, 0)
        return squares.sum(axis=1) / np.maximum(df.sum(axis=1), 1e-300)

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
        if self.sample.kind is not COUNTS:
            raise InputError(f'variance = "{kind}" needs counts. Give y and n, or leave it out.')
        n = compact(effective_n(self.sample))
        h = (1 / np.where(n > 0, n, np.inf)).sum(axis=1)
        if kind == "copas":
            mean = np.nanmean(self.sample.direct, axis=1)
            squares = np.nansum((self.sample.direct - mean[:, None]) ** 2, axis=1)
        else:
            mean, squares = self.mean, self.areas * self.squares / self.total
        return np.maximum(0, (squares - h * mean * (1 - mean)) / (self.areas - h))

    def shrinkage_moments(self, between: Array, within: Array) -> tuple[Array, Array, Array]:
        """m = sum gamma p / sum gamma, sum gamma^2 (p - m)^2, and sum gamma."""
        if self._size is None:
            return pooling.shrinkage_moments(*self._columns, *_alike(between, within, self.mean))
        gamma = pooling.weights(self._size, *_alike(between, within))
        return self.mean, gamma**2 / self._size * self.squares, float(self.areas[0]) * gamma

    def pull(self, between: Array, within: Array, centre: Array, root: bool = False) -> Ensemble:
        """centre + gamma (p - centre), or with the root of gamma."""
        if self._size is None:
            between, within, centre = _alike(between, within, centre)
            return Ensemble(pooling.pull(*self._columns, between, within, centre, root).T)
        gamma = pooling.weights(self._size, *_alike(between, within))
        return self.sample.cached(direct_values).scaled(np.sqrt(gamma) if root else gamma, centre)

    def mean_variance(self, between: Array, within: Array, total_gamma: Array) -> Array:
        """The variance of m: 1 / sum 1 / (between + within / n)."""
        if self.sample.kind is COUNTS and not within.all():
            # With no case at all, half a case stands for what the sample could have missed.
            within = np.where(within > 0, within, 0.5 / (self.total + 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(total_gamma > 0, between / total_gamma, within / self.total)

    def posterior_variances(self, between: Array, within: Array, of_mean: Array) -> Array:
        """(1 - gamma) between, but no less than (1 - gamma)^2 `of_mean`.

        They are (replicate, area), with one column if all areas share it.
        """
        n = self.n if self._size is None else self.n[:, :1]
        *terms, _ = _alike(between, within, of_mean, self.total)
        return pooling.posterior_variances(dense(n.T), *terms).T


def _alike(*terms: Array) -> list[Array]:
    """Terms of one length, for a kernel."""
    length = max(map(len, terms))
    return [dense(term if len(term) == length else np.repeat(term, length)) for term in terms]
