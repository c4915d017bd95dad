"""Checking and repairing matrices of correlations and covariances."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.dense import Floats


def without_negative_eigenvalues(matrices: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Symmetric matrices with those eigenvalues set to zero, and which of them had any.

    An eigenvalue that is negative only by rounding leaves its matrix as it is.
    """
    values, vectors = np.linalg.eigh(matrices)
    changed = values[..., 0] < -1e-12 * np.abs(values).max(axis=-1)
    repaired = (vectors * np.maximum(values, 0)[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    return np.where(changed[..., None, None], repaired, matrices), changed


def nearest_correlation(matrix: Floats) -> tuple[Floats, Floats]:
    """The matrix without negative eigenvalues and with its unit diagonal back; and its root.

    The root comes from the symmetric one, which does not depend on how eigenvectors are signed.
    """
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T, root


def correlation_problem(matrix: Floats, names: Sequence[str]) -> str:
    """What keeps a square matrix from holding correlations, to follow its name; or nothing."""
    if (wrong := np.abs(np.diag(matrix) - 1) > 1e-9).any():
        h = int(wrong.argmax())
        return f"of '{names[h]}' with itself is {matrix[h, h]:g}, not 1"
    if (wrong := np.abs(matrix - matrix.T) > 1e-9).any():
        h, k = np.argwhere(wrong)[0]
        return (
            f"of '{names[h]}' with '{names[k]}' is {matrix[h, k]:g}, "
            f"but {matrix[k, h]:g} the other way round"
        )
    return ""
