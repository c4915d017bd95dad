"""National proportions and their covariance between areas, by moments (Longford 2001)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.numerics.correlations import without_negative_eigenvalues


@dataclass(frozen=True)
class CellSizes:
    """What the sizes alone decide. The first axis has length 1 where replicates share them.

    Attributes:
        n: the cells' sample sizes, (replicate, area, category).
        size: the cells' population sizes; zero where there is no sample.
        factor: c = g / n, the sampling variance in units of p (1 - p); infinite without sample.
        weight: w, each cell's weight in its category's national estimate.
        overlap: O = sum of w w' over areas, (replicate, category, category).
        noise: a = sum of w^2 c over areas, (replicate, category).
    """

    n: Array
    size: Array
    factor: Array
    weight: Array
    overlap: Array
    noise: Array

    @classmethod
    def of(cls, n: Array, size: Array, unsampled: Array | float) -> Self:
        """The sizes of a survey. `unsampled` is g, one minus the sampling fraction."""
        n, size, unsampled = np.broadcast_arrays(n.astype(float), size, unsampled)
        sampled = n > 0
        size = np.where(sampled, size, 0.0)
        total = size.sum(axis=1, keepdims=True)
        weight = size / np.where(total > 0, total, 1)
        factor = unsampled / np.where(sampled, n, 1)
        noise = (weight**2 * factor).sum(axis=1)
        factor[~sampled] = np.inf
        return cls(n, size, factor, weight, weight.mT @ weight, noise)


@dataclass(frozen=True)
class Moments:
    """How the true proportions vary over areas.

    Attributes:
        national: p, (replicate, category). Zero in a category without sample.
        between: Sigma, (replicate, category, category).
        repaired: for each replicate, whether Sigma had negative eigenvalues.
        unidentified: the entries of Sigma of which the data say nothing. They are set to zero.
    """

    national: Array
    between: Array
    repaired: Array
    unidentified: Array

    @property
    def binomial(self) -> Array:
        """R = p (1 - p), the variance of one person."""
        return self.national * (1 - self.national)

    @property
    def variance(self) -> Array:
        """Each category's variance between areas."""
        return np.maximum(np.diagonal(self.between, axis1=1, axis2=2), 0)

    def national_variance(self, cells: CellSizes) -> Array:
        """The diagonal of var(p) = O Sigma + a (R - Sigma)."""
        overlap = np.diagonal(cells.overlap, axis1=1, axis2=2)
        return overlap * self.variance + cells.noise * (self.binomial - self.variance)


def fit_moments(direct: Array, cells: CellSizes, composition: bool, univariate: bool) -> Moments:
    """Match S = sum sqrt(n_h n_k) (x_h - p_h) (x_k - p_k) to its expectation, A R + B Sigma.

    The paper prints 1/R for 1/B, and n_i/f_i for N_i/f_i in B. It gives no estimator for rates;
    this one is derived in the same way.
    """
    sampled, weight, identity = cells.n > 0, cells.weight, np.eye(direct.shape[2])
    direct = np.where(sampled, direct, 0.0)
    total = cells.size.sum(axis=1)
    national = (cells.size * direct).sum(axis=1) / np.where(total > 0, total, 1)

    root = np.sqrt(cells.n)
    deviation = root * (direct - national[:, None])
    pairs, weighted = root.mT @ root, (root * weight).mT @ root
    unsampled = cells.n * np.where(sampled, cells.factor, 0)
    a = ((1 - 2 * weight) * unsampled + cells.n * cells.noise[:, None]).sum(axis=1)[:, None]
    # One person falls in one category of a composition, so there all the errors are correlated.
    joint = np.ones_like(identity) if composition else identity
    person = joint * national[:, :, None] * (identity - national[:, None])
    b = pairs * (1 + cells.overlap) - weighted - weighted.mT - joint * a

    varies = (national > 0) & (national < 1)
    wanted = varies[:, :, None] & varies[:, None] & (not univariate or identity > 0)
    usable = b > 1e-9 * pairs
    between = (deviation.mT @ deviation - a * person) / np.where(usable, b, 1)
    between, repaired = without_negative_eigenvalues(between * (wanted & usable))
    return Moments(national, between * wanted, repaired, wanted & ~usable)
