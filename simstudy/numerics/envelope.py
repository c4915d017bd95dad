"""Sparse symmetric systems, stored by their envelope, LANES of one pattern at a time.

Row i holds its columns from the first that is not zero up to the diagonal, which is at `ends[i]`;
`widths[i]` of them come before it. A Cholesky factor L has the same envelope. Its diagonal is kept
as the reciprocal.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from simstudy.numerics.dense import Floats, Integers
from simstudy.numerics.jit import kernel
from simstudy.numerics.vectors import intrinsic

LANES = 8


def narrow_order(pattern: sparse.csr_array) -> Integers:
    """An order of the rows that keeps a symmetric pattern's envelope narrow.

    It is reverse Cuthill-McKee, or the order of the Laplacian's smoothest vector (Barnard, Pothen
    and Simon 1995) where that is clearly better, as on a map with some long links.
    """
    by_levels = csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.int64)
    piece = csgraph.connected_components(pattern)[1]
    shifted = csgraph.laplacian(pattern.sign()) + 1e-9 * sparse.eye_array(len(piece))
    smooth, factor = np.argsort(by_levels).astype(float), splu(sparse.csc_array(shifted))
    for _ in range(12):
        smooth = _standardised(factor.solve(_standardised(smooth, piece)), piece)
    spectral = np.lexsort([smooth.round(7), piece])  # Rounding error must not break a tie.
    work = [np.square(widths_of(pattern, order)).sum() for order in (spectral, by_levels)]
    return spectral if work[0] < 0.8 * work[1] else by_levels


def _standardised(values: Floats, piece: Integers) -> Floats:
    values = values - (np.bincount(piece, values) / np.bincount(piece))[piece]
    return values / (np.sqrt(np.bincount(piece, values**2))[piece] + 1e-300)


def widths_of(pattern: sparse.csr_array, order: Integers) -> Integers:
    """Those of the envelope of a pattern with a full diagonal, in this order."""
    place = np.argsort(order)
    return (place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1]))[order]


@intrinsic
def _eliminate(typing: Any, a: Any, i: Any, b: Any, j: Any, count: Any, scale: Any, k: Any) -> Any:
    """a[i] = (a[i] - sum a[i - h] b[j - h]) scale[k] in every lane, for h from 1 to `count`.

    The compiler would not keep the lanes' sums in a register by itself.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def pointer(which: int) -> Any:
            array = context.make_array(signature.args[which])(context, builder, arguments[which])
            rows = builder.bitcast(array.data, vector.as_pointer())
            return builder.gep(rows, [arguments[which + 1]])

        own, other, length = pointer(0), pointer(2), arguments[4]
        rest = cgutils.alloca_once_value(builder, builder.load(own, align=8))
        with cgutils.for_range(builder, length) as loop:
            back = builder.sub(loop.index, length)
            pair = [builder.load(builder.gep(row, [back]), align=8) for row in (own, other)]
            product = builder.fmul(*pair, flags=["contract"])
            builder.store(builder.fsub(builder.load(rest), product, flags=["contract"]), rest)
        scaled = builder.fmul(builder.load(rest), builder.load(pointer(5), align=8))
        builder.store(scaled, own, align=8)
        return context.get_dummy_value()

    return types.none(a, types.intp, b, types.intp, types.intp, scale, types.intp), generate


@kernel
def factorise(matrix: Floats, ends: Integers, widths: Integers) -> None:
    """Replace `matrix`, (entry, lane), by its factor. A lane that is not definite becomes NaN."""
    ones = np.empty((1, LANES))
    for lane in range(LANES):
        ones[0, lane] = 1.0
    for i in range(len(ends)):
        for done in range(widths[i]):
            j = i - widths[i] + done
            place = ends[i] - widths[i] + done
            _eliminate(matrix, place, matrix, ends[j], min(done, widths[j]), matrix, ends[j])
        _eliminate(matrix, ends[i], matrix, ends[i], widths[i], ones, 0)
        for lane in range(LANES):
            matrix[ends[i], lane] = 1 / math.sqrt(matrix[ends[i], lane])


@kernel
def forward_lanes(factor: Floats, ends: Integers, widths: Integers, vector: Floats) -> None:
    """Replace `vector`, (row, lane), by L^-1 vector."""
    for i in range(len(ends)):
        _eliminate(vector, i, factor, ends[i], widths[i], factor, ends[i])


@kernel(fastmath={"contract"})
def forward_columns(factor: Floats, ends: Integers, widths: Integers, columns: Floats) -> None:
    """Replace `columns`, (row, column), by L^-1 columns. `factor` is one lane."""
    rest = np.empty(columns.shape[1])
    for i in range(len(ends)):
        own = columns[i]
        for c in range(len(rest)):
            rest[c] = own[c]
        for h in range(1, widths[i] + 1):
            entry, earlier = factor[ends[i] - h], columns[i - h]
            for c in range(len(rest)):
                rest[c] -= entry * earlier[c]
        pivot = factor[ends[i]]
        for c in range(len(rest)):
            own[c] = rest[c] * pivot


@kernel(fastmath={"contract"})
def backward_columns(factor: Floats, ends: Integers, widths: Integers, columns: Floats) -> None:
    """Replace `columns` by L'^-1 columns."""
    found = np.empty(columns.shape[1])
    for i in range(len(ends) - 1, -1, -1):
        own, pivot = columns[i], factor[ends[i]]
        for c in range(len(found)):
            found[c] = own[c] * pivot
        for c in range(len(found)):
            own[c] = found[c]
        for h in range(1, widths[i] + 1):
            entry, earlier = factor[ends[i] - h], columns[i - h]
            for c in range(len(found)):
                earlier[c] -= entry * found[c]
