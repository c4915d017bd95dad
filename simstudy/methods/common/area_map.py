"""What a simultaneous autoregression needs of its map. It is worked out once for each map.

W is the matrix of neighbours with each row divided by its sum. Effects v = rho W v + u have the
precision K / Var(u), with K = (I - rho W)'(I - rho W).
"""

import functools
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from simstudy import InputError
from simstudy.core.data.arrays import Array, dense
from simstudy.core.errors import warn
from simstudy.numerics.envelope import (
    LANES,
    backward_columns,
    factorise,
    forward_columns,
    narrow_order,
    widths_of,
)
from simstudy.numerics.jit import kernel

BLOCK = 192  # Columns that are solved for at once.


class AreaMap:
    """A map, with its areas in an order that keeps K's envelope narrow.

    Attributes:
        order, place: the area at each place of that order, and each area's place.
        pieces: K = pieces[0] + gap pieces[1] + gap^2 pieces[2], for gap = 1 - rho. In these terms
            no digits cancel as rho nears 1. pieces[2] is W'W.
        ends, widths: K's envelope.
        entries, terms: where in it K has its lower triangle, and the three pieces there.
    """

    def __init__(self, areas: int, links: Array) -> None:
        self.areas = areas
        adjacent = sparse.csr_array((np.ones(len(links)), np.divmod(links, areas)), (areas, areas))
        within_two = sparse.csr_array(sparse.eye_array(areas) + adjacent + adjacent @ adjacent)
        self.order = narrow_order(within_two)
        self.place = np.argsort(self.order)
        self._adjacent = adjacent[self.order][:, self.order]
        self._counts = np.maximum(self._adjacent.sum(axis=1), 1)
        w = sparse.csr_array(sparse.diags_array(1 / self._counts) @ self._adjacent)
        rest = sparse.eye_array(areas) - w
        self.pieces = [
            sparse.csr_array(m) for m in (rest.T @ rest, rest.T @ w + w.T @ rest, w.T @ w)
        ]
        self._pattern = within_two[self.order][:, self.order]
        self._pattern.sort_indices()
        row = np.repeat(np.arange(areas), np.diff(self._pattern.indptr))
        column = self._pattern.indices
        self._terms = np.array([piece[row, column] for piece in self.pieces])
        self.widths = dense(widths_of(within_two, self.order), np.int64)
        self.ends = dense(np.cumsum(self.widths + 1) - 1, np.int64)
        self.entries = dense((self.ends[row] - (row - column))[column <= row], np.int64)
        self.terms = dense(self._terms.T[column <= row])

    @cached_property
    def eigenvalues(self) -> Array:
        """Those of W, which give log det K."""
        root = sparse.diags_array(self._counts**-0.5)
        lower = sparse.coo_array(sparse.tril(root @ self._adjacent @ root))
        depth = lower.row - lower.col
        if 20 * depth.max(initial=0) > self.areas:
            return dense(linalg.eigvalsh(lower.toarray(), overwrite_a=True))
        bands = np.zeros((depth.max(initial=0) + 1, self.areas))
        bands[depth, lower.col] = lower.data
        return dense(linalg.eigvals_banded(bands, lower=True))

    def combined(self, *weights: float) -> sparse.csr_array:
        """A weighted sum of the pieces."""
        pattern = self._pattern
        terms = np.array(weights) @ self._terms
        return sparse.csr_array((terms, pattern.indices, pattern.indptr), pattern.shape)

    def factors(self, rho: float, diagonal: Array) -> tuple["Factor", "Factor"]:
        """Those of K, and of K plus a diagonal matrix."""
        matrix, added = np.empty((self.ends[-1] + 1, LANES)), np.zeros(LANES)
        added[1] = 1.0
        gap = np.full(LANES, 1 - rho)
        fill(matrix, self.entries, self.terms, self.ends, gap, added, dense(diagonal))
        factorise(matrix, self.ends, self.widths)
        return Factor(self, dense(matrix[:, 0])), Factor(self, dense(matrix[:, 1]))


@kernel
def fill(
    matrix: Array, entries: Array, terms: Array, ends: Array, gap: Array, s: Array, diagonal: Array
) -> None:
    """K + s diagonal, in each lane."""
    flat = matrix.reshape(-1)
    for k in range(len(flat)):
        flat[k] = 0.0
    for k in range(len(entries)):
        own, constant, linear, square = matrix[entries[k]], terms[k, 0], terms[k, 1], terms[k, 2]
        for lane in range(len(gap)):
            own[lane] = constant + gap[lane] * (linear + gap[lane] * square)
    for i in range(len(ends)):
        for lane in range(LANES):
            matrix[ends[i], lane] += s[lane] * diagonal[i]


class Factor:
    """L, with L L' a matrix on the map. Its methods take (place, column)."""

    def __init__(self, area_map: AreaMap, entries: Array) -> None:
        self._areas, self._arrays = area_map.areas, (entries, area_map.ends, area_map.widths)

    @property
    def log_determinant(self) -> float:
        """Of the matrix."""
        return float(-2 * np.log(self._arrays[0][self._arrays[1]]).sum())

    def solve(self, columns: Array) -> Array:
        """The matrix's inverse, times the columns."""
        found = np.array(columns, float, order="C")
        forward_columns(*self._arrays, found)
        backward_columns(*self._arrays, found)
        return found

    def correlate(self, scores: Array) -> Array:
        """From independent normal scores, columns whose covariance is the matrix's inverse."""
        found = np.array(scores, float, order="C")
        backward_columns(*self._arrays, found)
        return found

    def inverse_diagonal(self) -> Array:
        """The diagonal of the matrix's inverse."""
        squares = []
        for start in range(0, self._areas, BLOCK):
            columns = unit_columns(self._areas, start)
            forward_columns(*self._arrays, columns)
            squares.append(np.einsum("ac,ac->c", columns, columns))
        return np.concatenate(squares)


def unit_columns(areas: int, start: int) -> Array:
    """A block of the identity's columns."""
    return np.eye(areas, min(BLOCK, areas - start), -start)


def map_of(neighbours: Array) -> AreaMap:
    """The map of a matrix of 0 and 1, which may have been standardised by rows."""
    areas, links = len(neighbours), np.flatnonzero(neighbours)
    row, column = np.divmod(links, areas)
    weights = neighbours[row, column]
    uneven = (row[1:] == row[:-1]) & ~np.isclose(weights[1:], weights[:-1])
    if not (weights > 0).all() or uneven.any() or (row == column).any():
        raise InputError(
            "The neighbours must be 0 or 1, and no area its own. Other weights are not supported."
        )
    if not len(links):
        raise InputError("No area has a neighbour. Give links, or use 'fay_herriot'.")
    if len(both := np.union1d(links, column * areas + row)) > len(links):
        warn("Some neighbours are given in one direction only. They are taken to hold in both.")
    return _remembered(areas, both.astype(np.int64).tobytes())


@functools.lru_cache(maxsize=8)
def _remembered(areas: int, links: bytes) -> AreaMap:
    return AreaMap(areas, np.frombuffer(links, np.int64))
