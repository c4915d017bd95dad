"""The spatial model's likelihood, from sparse matrices alone.

The effects' covariance is s K^-1, and that of the data V = s K^-1 + D. With M = K + s D^-1,

    V^-1 = D^-1 M^-1 K,    log det V = log det M - log det K + log det D.

These also hold at s = 0, and for an unsampled area, whose D^-1 is zero.
"""

import math

import numpy as np

from simstudy.core.data.arrays import Array, dense
from simstudy.methods.common.area_map import AreaMap, fill
from simstudy.methods.common.covariates import synthetic_values
from simstudy.methods.fay_herriot.area_regression import AreaData
from simstudy.numerics.envelope import LANES, factorise, forward_lanes
from simstudy.numerics.jit import kernel
from simstudy.numerics.linalg import cholesky, forward


class SpatialLikelihood:
    """That of a batch on one map. Areas are in the map's order.

    Attributes:
        start: the coefficients of ordinary least squares, (replicate, column).
        table: the regressors, and then the residuals from those, (replicate, column, place).
        precision: D^-1, (replicate, place).
        exact: where D is zero.
    """

    def __init__(self, data: AreaData, area_map: AreaMap, restricted: bool) -> None:
        self.map, self.restricted = area_map, restricted
        y, order = np.where(data.sampled, data.y, 0.0), area_map.order
        # The regressors are orthonormal over the sampled areas.
        self.start = (y[:, None] @ data.x)[:, 0] / data.sampled.sum(axis=1, keepdims=True)
        residuals = (y - synthetic_values(data.x, self.start)) * data.sampled
        x = np.broadcast_to(data.x.mT, (len(y), *data.x.mT.shape[1:]))
        self.table = dense(np.hstack([x, residuals[:, None]])[..., order])
        self.precision = dense(np.broadcast_to(1 / data.known, y.shape)[:, order])
        self.exact = np.broadcast_to(data.exact, y.shape)[:, order]
        columns = self.table.reshape(-1, area_map.areas).T
        products = [(piece @ columns).T.reshape(self.table.shape) for piece in area_map.pieces]
        self._products = dense(np.stack(products, axis=3))

    def deviances(self, rows: Array, s: Array, rho: Array | float) -> Array:
        """Minus twice the log-likelihood, but for a constant, at points (row, k LANES)."""
        s, gap = np.broadcast_arrays(s, 1 - rho)
        shape = s.shape
        s, gap = (dense(a).reshape(len(rows), shape[1] // LANES, LANES) for a in (s, gap))
        on = self.map
        of_map = on.entries, on.terms, on.ends, on.widths, on.eigenvalues
        of_data = self.table, self._products, self.precision
        found = _deviances(*of_map, *of_data, dense(rows, np.int64), s, gap, self.restricted)
        return found.reshape(shape)


@kernel
def _deviances(
    entries: Array,
    terms: Array,
    ends: Array,
    widths: Array,
    eigenvalues: Array,
    table: Array,
    products: Array,
    precision: Array,
    rows: Array,
    s: Array,
    gap: Array,
    restricted: bool,
) -> Array:
    out, factor = np.empty(s.shape), np.empty((ends[-1] + 1, LANES))
    columns, areas = table.shape[1:]
    sides, cross = np.empty((2, columns, areas, LANES)), np.empty((LANES, columns, columns))
    for job, r in enumerate(rows):
        for block in range(s.shape[1]):
            gaps, found = gap[job, block], out[job, block]
            fill(factor, entries, terms, ends, gaps, s[job, block], precision[r])
            factorise(factor, ends, widths)
            _whiten(factor, ends, widths, table[r], products[r], precision[r], gaps, sides)
            _cross_products(sides, cross)
            for lane in range(LANES):
                total = _log_determinant(factor, ends, eigenvalues, lane, 1 - gaps[lane])
                total += _profiled(cross[lane], restricted)
                found[lane] = np.inf if np.isnan(total) else total
    return out


@kernel
def _whiten(
    factor: Array,
    ends: Array,
    widths: Array,
    table: Array,
    products: Array,
    precision: Array,
    gap: Array,
    sides: Array,
) -> None:
    """L^-1 D^-1 z and L^-1 K z for each column z. Their products are those under V^-1."""
    for j in range(len(table)):
        left, right = sides[0, j], sides[1, j]
        for i in range(len(ends)):
            weighted = precision[i] * table[j, i]
            constant, linear, square = products[j, i, 0], products[j, i, 1], products[j, i, 2]
            for lane in range(LANES):
                left[i, lane] = weighted
                right[i, lane] = constant + gap[lane] * (linear + gap[lane] * square)
        forward_lanes(factor, ends, widths, left)
        forward_lanes(factor, ends, widths, right)


@kernel
def _cross_products(sides: Array, cross: Array) -> None:
    """The lower triangle. K goes with the earlier column, as it nearly cancels the intercept."""
    for j in range(sides.shape[1]):
        for k in range(j + 1):
            for lane in range(LANES):
                total = 0.0
                for i in range(sides.shape[2]):
                    total += sides[0, j, i, lane] * sides[1, k, i, lane]
                cross[lane, j, k] = total


@kernel
def _log_determinant(
    factor: Array, ends: Array, eigenvalues: Array, lane: int, rho: float
) -> float:
    """log det M - log det K. One logarithm of a long product costs less than one for each area."""
    total, product = 0.0, 1.0
    for i in range(len(ends)):
        product *= factor[ends[i], lane] * (1 - rho * eigenvalues[i])
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return -2 * (total + math.log(product))


@kernel
def _profiled(cross: Array, restricted: bool) -> float:
    """The residual sum of squares, and under REML log det X'V^-1 X."""
    p = len(cross) - 1
    leading, overlaps, total = cross[:p, :p].copy(), cross[p, :p], cross[p, p]
    if not cholesky(leading, 0.0):
        return np.nan
    forward(leading, overlaps)
    for j in range(p):
        total += (2 * math.log(leading[j, j]) if restricted else 0.0) - overlaps[j] ** 2
    return total
