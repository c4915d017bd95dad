"""Weighted least squares inside kernels, accurate even when the weights span many decades."""

import math

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.jit import kernel
from simstudy.numerics.linalg import backward, forward


@kernel(fastmath={"reassoc", "contract"})
def orthogonalise(
    columns: Floats, weight: Floats, count: int, negligible: float, factor: Floats
) -> None:
    """Weighted Gram-Schmidt on the first `count` entries of `columns`, (column, entry), in place.

    Each column becomes its residual from the earlier ones. `factor` gets the Cholesky factor of
    the weighted cross-products, so with the response last, its corner is the root of the residual
    sum of squares. A regressor whose own sum is `negligible` gets a column of zeros there.
    """
    last = len(columns) - 1
    for k in range(last + 1):
        squares = 0.0
        for i in range(count):
            squares += weight[i] * columns[k, i] * columns[k, i]
        if k < last and squares <= negligible:
            for j in range(k, last + 1):
                factor[j, k] = 0.0
            continue
        factor[k, k] = math.sqrt(squares)
        for j in range(k + 1, last + 1):
            product = 0.0
            for i in range(count):
                product += weight[i] * columns[k, i] * columns[j, i]
            factor[j, k], slope = product / factor[k, k], product / squares
            for i in range(count):
                columns[j, i] -= slope * columns[k, i]


@kernel
def read_solution(factor: Floats, coefficients: Floats, root: Floats) -> None:
    """From `orthogonalise`'s factor: the coefficients, and R with R R' = (X'WX)^-1."""
    p = len(coefficients)
    leading = np.empty((p, p))
    for j in range(p):
        coefficients[j] = factor[p, j]
        for k in range(p):
            leading[j, k], root[j, k] = factor[j, k], j == k
    backward(leading, coefficients)
    for j in range(p):
        forward(leading, root[j])
