"""Shrinking each area's proportions towards the national ones (Longford 2001).

With V the sampling variance, W the area's weight in the national estimate p, and T = Sigma + V:

    D = T - W T - T W + var(p)      the variance of x - p
    K = V (I - W) D^-1
    estimate = x - K (x - p),  EMSE = V - K D K'

The paper prints K transposed, weights by sample size, and leaves -2 W Sigma out of D. An empty
cell is the limit of infinite V, which is taken exactly.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.core.data.arrays import Array, dense
from simstudy.methods.multivariate.category_moments import CellSizes, Moments
from simstudy.numerics.jit import kernel
from simstudy.numerics.linalg import cholesky, solve

# Keeps D invertible where V = 0 and Sigma is singular, as in an enumerated area with an empty cell.
_RIDGE = 1e-14


@dataclass(frozen=True)
class Shrunk:
    """Estimates and their expected mean squared errors, (replicate, area, category).

    `pooled_mse` is that of a given mix of each area's categories, (replicate, area).
    """

    values: Array
    mse: Array
    pooled_mse: Array


def shrink_rates(
    direct: Array,
    cells: CellSizes,
    moments: Moments,
    printed: bool = False,
    mix: Array | None = None,
) -> Shrunk:
    """Shrink rates, each with its own denominator. `mix` weighs the categories of each area."""
    mix = np.zeros((0, 0, 0)) if mix is None else mix
    sizes = tuple(map(dense, (cells.factor, cells.weight, cells.overlap, cells.noise)))
    fitted = dense(moments.national), dense(moments.between)
    return Shrunk(*_rates(dense(direct), dense(mix), sizes, fitted, printed))


@kernel
def _dominant(c: float, w: float, overlap: float, noise: float) -> bool:
    """Whether D would lose half of its term in Sigma to an area's own part of var(p).

    V ignores that the sampling variance is really c (R - Sigma), and var(p) does not. That is
    harmless unless a tiny sample stands for most of the nation. There var(p) ignores it too.
    """
    return w * w * c > 0.5 * (1 - 2 * w + overlap - noise + w * w * c)


@kernel
def _rates(
    direct: Array, mix: Array, sizes: tuple[Array, ...], moments: tuple[Array, ...], printed: bool
) -> tuple[Array, Array, Array]:
    """Over the observed cells D = L L', and Z = L^-1 cov(x - p, error of x).

    The estimate is x - Z' L^-1 (x - p), and its mean squared error that of x less Z'Z. In an
    empty cell, p stands for x.
    """
    (factor, weight, overlap, noise), (national, between) = sizes, moments
    replicates, areas, count = direct.shape
    values, mse, pooled = np.empty(direct.shape), np.zeros(direct.shape), np.zeros(direct.shape[:2])
    d, z, error = np.empty((count, count)), np.empty((count, count + 1)), np.empty((count, count))
    pull = np.empty(count)
    for r in range(replicates):
        s, p = r % len(factor), national[r]
        for i in range(areas):
            exact, careful = True, False
            for h in range(count):
                c = factor[s, i, h]
                exact &= c == 0
                careful |= c < np.inf and _dominant(
                    c, weight[s, i, h], overlap[s, h, h], noise[s, h]
                )
                values[r, i, h] = direct[r, i, h] if c < np.inf else p[h]
            if exact:
                continue
            while True:
                _fill(
                    d,
                    z,
                    error,
                    factor[s, i],
                    weight[s, i],
                    overlap[s],
                    noise[s],
                    p,
                    between[r],
                    careful,
                )
                for h in range(count):
                    z[h, count] = values[r, i, h] - p[h]
                    pull[h] = z[h, h] * z[h, count]
                valid = cholesky(d, 0.0)
                _forward(d, z)
                for h in range(count):
                    left = error[h, h]
                    for j in range(count):
                        left -= z[j, h] ** 2
                    valid &= left >= 0
                    mse[r, i, h] = max(left, 0.0)
                if valid or careful:
                    break
                careful = True
            if printed:
                solve(d, pull)
                for h in range(count):
                    values[r, i, h] -= pull[h]
            else:
                for j in range(count):
                    for h in range(count):
                        values[r, i, h] -= z[j, h] * z[j, count]
            if len(mix):
                pooled[r, i] = _mixed_mse(mix[r % len(mix), i], error, z)
    return values, mse, pooled


@kernel
def _fill(
    d: Array,
    z: Array,
    error: Array,
    c: Array,
    w: Array,
    overlap: Array,
    noise: Array,
    p: Array,
    sigma: Array,
    careful: bool,
) -> None:
    """One area's D, cov(x - p, error of x) and var(error of x). Empty cells get D = I."""
    for h in range(len(p)):
        person = p[h] * (1 - p[h])
        seen = c[h] < np.inf and person > 0
        v = c[h] * person if seen else 0.0
        for k in range(len(p)):
            other = c[k] < np.inf and 0 < p[k] < 1
            entry = (1 - w[h] - w[k] + overlap[h, k]) * sigma[h, k]
            if h == k:
                entry += (1 - 2 * w[h]) * v + (noise[h] + _RIDGE) * person
                entry -= 0.0 if careful else noise[h] * sigma[h, h]
            d[h, k] = entry if seen and other else 1.0 * (h == k)
            z[h, k] = -entry if seen and not other else 0.0
            error[h, k] = 0.0 if seen or other else entry
        if seen:
            z[h, h], error[h, h] = v * (1 - w[h]), v


@kernel
def _forward(factor: Array, z: Array) -> None:
    """Replace z by L^-1 z."""
    for j in range(len(z)):
        for k in range(j):
            entry = factor[j, k]
            for h in range(z.shape[1]):
                z[j, h] -= entry * z[k, h]
        scale = 1 / factor[j, j]
        for h in range(z.shape[1]):
            z[j, h] *= scale


@kernel
def _mixed_mse(mix: Array, error: Array, z: Array) -> float:
    total = 0.0
    for j in range(len(mix)):
        explained = 0.0
        for h in range(len(mix)):
            total += mix[j] * mix[h] * error[j, h]
            explained += mix[h] * z[j, h]
        total -= explained**2
    return max(total, 0.0)


def shrink_composition(
    direct: Array, cells: CellSizes, moments: Moments, printed: bool = False
) -> Shrunk:
    """Shrink shares that sum to one.

    V and D are both sums of R = diag(p) - p p' and Sigma. One basis makes those two diagonal for
    all areas, so that no area needs a system solved, and no category is singled out.
    """
    root = np.sqrt(moments.national)
    inverse = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    # The direction sqrt(p) is the sum of the shares. Its eigenvalue is moved from 0 to -1, so
    # that it comes first and can be dropped.
    scaled = moments.between * inverse[:, :, None] * inverse[:, None]
    spectrum, basis = np.linalg.eigh(scaled - root[:, :, None] * root[:, None])
    spectrum, basis = np.maximum(spectrum[:, 1:], 0), basis[:, :, 1:]
    inward, outward = basis * inverse[:, :, None], basis * root[:, :, None]

    sizes = (
        cells.factor[..., 0],
        cells.weight[..., 0],
        cells.overlap[:, 0, 0],
        cells.noise[:, 0],
    )
    shrinkage, mse = _directions(*map(dense, (*sizes, spectrum)))
    start = np.where(cells.n > 0, direct, moments.national[:, None])
    deviation = start - moments.national[:, None]
    if printed:
        pull = _transposed_pull(deviation, shrinkage, inward, outward, moments.national)
    else:
        pull = (shrinkage * (deviation @ inward)) @ outward.mT
    return Shrunk(start - pull, mse @ (outward**2).mT, np.zeros(direct.shape[:2]))


@kernel
def _directions(
    factor: Array, weight: Array, overlap: Array, noise: Array, spectrum: Array
) -> tuple[Array, Array]:
    """K and EMSE along each direction, in which R is 1 and Sigma is its eigenvalue."""
    shape = (len(spectrum), factor.shape[1], spectrum.shape[1])
    shrinkage, mse = np.zeros(shape), np.zeros(shape)
    for r in range(shape[0]):
        s = r % len(factor)
        for i in range(shape[1]):
            c, w, o, a = factor[s, i], weight[s, i], overlap[s], noise[s]
            if c == np.inf:
                for j in range(shape[2]):
                    mse[r, i, j] = (1 + o - a) * spectrum[r, j] + a
            elif c > 0:
                slope = 1 - 2 * w + o - (0.0 if _dominant(c, w, o, a) else a)
                for j in range(shape[2]):
                    d = slope * spectrum[r, j] + (1 - 2 * w) * c + a
                    shrinkage[r, i, j] = c * (1 - w) / d if d > 0 else 0.0
                    mse[r, i, j] = c * max(1 - (1 - w) * shrinkage[r, i, j], 0.0)
    return shrinkage, mse


def _transposed_pull(
    deviation: Array, shrinkage: Array, inward: Array, outward: Array, national: Array
) -> Array:
    """K'(x - p) as the paper has it: on all categories but the last, which gets what is left."""
    present = national[:, None] > 0
    last = present & (present.cumsum(axis=2) == present.sum(axis=2, keepdims=True))
    pull = (shrinkage * ((deviation * ~last) @ outward)) @ inward.mT
    pull = (pull - (pull * last).sum(axis=2, keepdims=True)) * present
    return pull - last * pull.sum(axis=2, keepdims=True)
