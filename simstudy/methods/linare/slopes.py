"""The areas' slopes as a linear function of their classes: slope = B xi.

Given an area's weighted sums a = sum x^2 / v and c = sum x y / v, least squares on the units is
least squares of c / a on B with weights a. B is usually of deficient rank.
"""

from dataclasses import dataclass

import numpy as np

from simstudy import Need, UnitSample
from simstudy.core.data.arrays import Array, compact
from simstudy.methods.common.unit_checks import sample_sizes

CLASSES = Need(
    "classes", "the dummies of each area's classes", ("area", "class"), columns=(), optional=True
)


@dataclass(frozen=True)
class Slopes:
    """The slopes for one or more responses.

    Attributes:
        values: (replicate, area, response).
        variance: B pinv(Q'Q) B', (replicate, area): a slope's variance, over tau.
        estimable: whether the sample determines the slope.
        rank: the rank of Q, (replicate,).
    """

    values: Array
    variance: Array
    estimable: Array
    rank: Array


def own_slopes(a: Array, c: Array) -> Slopes:
    """Each area is its own class. An unsampled one gets the pooled slope."""
    sampled = a > 0
    variance = 1 / np.where(sampled, a, np.inf)
    values = np.where(sampled[..., None], c * variance[..., None], _pooled(a, c))
    return Slopes(values, variance, sampled, sampled.sum(axis=1))


def class_slopes(sample: UnitSample, a: Array, c: Array) -> Slopes:
    """Where B is outside Q's row space: the pooled slope plus the smallest deviations that fit."""
    classes, null, rank, estimable = sample.cached(_structure)
    gram = classes.mT @ (classes * a[..., None])
    # With the null space filled in, the inverse is the pseudo-inverse plus a known part.
    scale = (np.trace(gram, axis1=1, axis2=2) / rank)[:, None, None]
    loadings = classes @ (np.linalg.inv(gram + scale * null) - null / scale)
    values = loadings @ (classes.mT @ c)
    constant = loadings @ (classes.mT @ a[..., None])
    values += np.where(estimable[..., None], 0.0, (1 - constant) * _pooled(a, c))
    return Slopes(values, np.einsum("rak,rak->ra", loadings, classes), estimable, rank)


def _pooled(a: Array, c: Array) -> Array:
    return c.sum(axis=1, keepdims=True) / a.sum(axis=1)[:, None, None]


def _structure(sample: UnitSample) -> tuple[Array, Array, Array, Array]:
    """B, the projector on Q's null space, Q's rank, and which rows of B lie in its row space.

    These depend only on which areas are sampled, so no weight can blur the rank.
    """
    classes = compact(CLASSES.of(sample)).astype(float, copy=False)
    lengths = np.einsum("rak,rak->ra", classes, classes)
    message = "Area {} belongs to no class. Give each area one, and keep a dummy for every level."
    sample.refuse(~((lengths > 0) & (lengths < np.inf)), message)
    sampled = sample.cached(sample_sizes).n > 0
    sizes, directions = np.linalg.eigh(classes.mT @ (classes * sampled[..., None]))
    empty = sizes <= 1e-11 * sizes[:, -1:]
    null = (directions * empty[:, None, :]) @ directions.mT
    outside = np.einsum("rak,rak->ra", classes @ null, classes)
    return classes, null, (~empty).sum(axis=1), outside <= 1e-8 * lengths
