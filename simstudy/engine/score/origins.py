"""Sums of squares about an origin near the mean, for a measure whose `combine` is `centred`.

A batch knows no other, so it takes its own mean as origin, and appends that to its block. The
series moves every block to the first origin that it met.
"""

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.engine.score.scoring import Statistics


def about_own_mean(statistics: Statistics) -> tuple[Statistics, Array]:
    """From pairs of a mean and a variance over areas, pairs of a mean and a mean square.

    The origins come too, along a last axis. They are NaN where there are no data.
    """
    present = True if statistics.present is None else statistics.present
    values, origins = [], []
    for mean, variance in zip(statistics.values[::2], statistics.values[1::2], strict=True):
        origins.append(mean.sum(axis=0) / np.broadcast_to(present, mean.shape).sum(axis=0))
        gap = np.where(present, mean - origins[-1], 0.0)
        values += [gap, variance + gap**2]
    return Statistics(values, statistics.present), np.stack(origins, axis=-1)


def moved(block: Array, gaps: Array) -> Array:
    """A block of sums or of moments, about origins that lie `gaps` below its own.

    With the count c, sum(x + g) = S + g c, and sum((x + g)^2) = Q + 2 g S + g^2 c.
    """
    size = 1 + 2 * gaps.shape[-1]

    def move(vectors: Array) -> None:
        count, sums, squares = vectors[..., :1], vectors[..., 1::2], vectors[..., 2::2]
        squares += gaps * (2 * sums + gaps * count)
        sums += gaps * count

    block = block.copy()
    if block.shape[-1] == size:
        move(block)
    else:
        products = block[..., 1 + size :].reshape(*block.shape[:-1], size, size)
        move(block[..., 1 : 1 + size])
        move(np.moveaxis(products, -1, 0))
        move(np.moveaxis(products, -2, 0))
    return block
