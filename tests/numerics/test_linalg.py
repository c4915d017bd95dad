import numpy as np
import pytest

from simstudy.numerics.linalg import cholesky, invert, solve


def test_small_systems_agree_with_lapack():
    rng = np.random.default_rng(0)
    root, vector = rng.normal(size=(9, 5)), rng.normal(size=5)
    matrix = root.T @ root
    factor, solution, inverse = np.tril(matrix), vector.copy(), np.empty((5, 5))
    assert cholesky(factor, 0.0)
    solve(factor, solution)
    invert(factor, inverse)
    assert solution == pytest.approx(np.linalg.solve(matrix, vector))
    assert inverse == pytest.approx(np.linalg.inv(matrix))


@pytest.mark.parametrize("corner", [1.0, 0.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_reported(corner):
    assert not cholesky(np.array([[1.0, 1.0], [1.0, corner]]), 0.0)


def test_a_collinear_column_solves_to_zero():
    columns = np.random.default_rng(1).normal(size=(9, 2)) @ [[1, 2, 0], [0, 0, 1]]
    factor, solution = columns.T @ columns, columns.T @ columns @ [3.0, 0.0, 5.0]
    assert not cholesky(factor, 1e-11)
    solve(factor, solution)
    assert solution == pytest.approx([3, 0, 5])
