import numpy as np
import pytest

from simstudy.numerics.linalg import cholesky, invert, log_determinant, solve


def test_small_systems_agree_with_lapack():
    rng = np.random.default_rng(0)
    root, vector = rng.normal(size=(9, 5)), rng.normal(size=5)
    matrix = root.T @ root
    factor, solution, inverse = np.tril(matrix), vector.copy(), np.empty((5, 5))
    assert cholesky(factor)
    solve(factor, solution)
    invert(factor, inverse)
    assert solution == pytest.approx(np.linalg.solve(matrix, vector))
    assert inverse == pytest.approx(np.linalg.inv(matrix))
    assert log_determinant(factor) == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("corner", [1.0, 0.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_reported(corner):
    assert not cholesky(np.array([[1.0, 1.0], [1.0, corner]]))
