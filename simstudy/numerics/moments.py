"""Running means and co-moments of vectors whose first entry is a count.

A state is (element, 1 + D + D * D): the number of vectors, their mean, and their centred sums of
products. Vectors whose count is zero hold no data and are passed over.
"""

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.jit import kernel


@kernel(fastmath={"reassoc"})
def row_sums(values: Floats, out: Floats) -> None:
    """NumPy's sum along rows, which is slow to start on each."""
    for r in range(len(out)):
        total = 0.0
        for k in range(values.shape[1]):
            total += values[r, k]
        out[r] = total


@kernel(fastmath={"reassoc"})
def moments(vectors: Floats, whole: bool) -> Floats:
    """The state of `vectors`, which is (D, element, unit).

    With `whole`, all have the same count, and only the first unit's is read.
    """
    size, elements, units = vectors.shape
    state = np.zeros((elements, 1 + size + size * size))
    for m in range(elements):
        held = 0.0
        for u in range(0 if whole else units):
            held += 1.0 if vectors[0, m, u] > 0 else 0.0
        state[m, 0], state[m, 1] = units if whole else held, vectors[0, m, 0]
        for i in range(int(whole), size):
            total = 0.0
            for u in range(units):
                total += vectors[i, m, u]  # A vector without data is all zeros.
            mean = state[m, 1 + i] = total / max(state[m, 0], 1.0)
            for j in range(int(whole), i + 1):
                other, total = state[m, 1 + j], 0.0
                if whole:
                    for u in range(units):
                        total += (vectors[i, m, u] - mean) * (vectors[j, m, u] - other)
                else:
                    for u in range(units):
                        product = (vectors[i, m, u] - mean) * (vectors[j, m, u] - other)
                        total += product if vectors[0, m, u] > 0 else 0.0
                state[m, 1 + size * (i + 1) + j] = state[m, 1 + size * (j + 1) + i] = total
    return state


@kernel
def merge(state: Floats, other: Floats, size: int) -> None:
    """Add `other` to `state` (Chan, Golub and LeVeque 1983)."""
    for m in range(len(state)):
        ours, theirs = state[m, 0], other[m, 0]
        if theirs == 0:
            continue
        share = theirs / (ours + theirs)
        for i in range(size):
            for j in range(size):
                gaps = (other[m, 1 + i] - state[m, 1 + i]) * (other[m, 1 + j] - state[m, 1 + j])
                k = 1 + size * (i + 1) + j
                state[m, k] += other[m, k] + gaps * ours * share
        for i in range(size):
            state[m, 1 + i] += (other[m, 1 + i] - state[m, 1 + i]) * share
        state[m, 0] = ours + theirs
