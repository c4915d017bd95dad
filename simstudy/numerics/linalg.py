"""Small symmetric systems inside kernels. They work in place, and read only lower triangles."""

import math

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.jit import kernel


@kernel
def cholesky(matrix: Floats, negligible: float) -> bool:
    """Replace the lower triangle by L, with L L' = matrix. False if it is not positive definite.

    A column of which the earlier ones leave only a `negligible` share gets an infinite pivot, so
    that it solves to 0.
    """
    definite = True
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if i > j:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > negligible * matrix[j, j]:
                matrix[j, j] = math.sqrt(rest)
            else:
                matrix[j, j], definite = np.inf, False
    return definite


@kernel
def forward(factor: Floats, vector: Floats) -> None:
    """Replace `vector` by L^-1 vector. Its sum of squares is then vector' matrix^-1 vector."""
    for i in range(len(factor)):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]


@kernel
def backward(factor: Floats, vector: Floats) -> None:
    """Replace `vector` by L'^-1 vector."""
    for i in range(len(factor) - 1, -1, -1):
        rest = vector[i]
        for k in range(i + 1, len(factor)):
            rest -= factor[k, i] * vector[k]
        vector[i] = rest / factor[i, i]


@kernel
def solve(factor: Floats, vector: Floats) -> None:
    """Replace `vector` by matrix^-1 vector, given the matrix's Cholesky factor."""
    forward(factor, vector)
    backward(factor, vector)


@kernel
def invert(factor: Floats, inverse: Floats) -> None:
    """Fill all of `inverse` with matrix^-1, given the matrix's Cholesky factor."""
    for j in range(len(factor)):
        for i in range(len(factor)):
            inverse[j, i] = 1.0 if i == j else 0.0
        solve(factor, inverse[j])
