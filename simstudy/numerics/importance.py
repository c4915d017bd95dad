"""A batch of smooth distributions in a few dimensions, each as equally likely nodes.

Newton's method finds each mode. Points then come from a t distribution, which is fitted anew to
all the weighted points after each round (adaptive multiple importance sampling: Cornuet, Marin,
Mira and Robert 2012). The underlying points are fixed, so the nodes depend on the density alone.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from simstudy.numerics.dense import Floats, Integers

# From the rows wanted and their points, (row, point, dimension), to log densities, (row, point).
LogDensity = Callable[[Integers, Floats], Floats]

_DF = 8
_MOST_STEPS, _MOST_ROUNDS = 40, 24
_PROBE = 0.7  # In standard deviations. So wide a difference sees past a kink or a flat top.
_LENGTHS = np.array([2, 1, 0.4, 0.1])


@dataclass(frozen=True)
class Sampled:
    """`points`, (row, node, dimension), and how many independent draws each row's are worth.

    `log_mass` is the log of each density's integral, less a constant that depends on the dimension.
    """

    points: Floats
    effective: Floats
    log_mass: Floats


def nodes(log_density: LogDensity, start: Floats, sd: Floats, count: int, along: int) -> Sampled:
    """`count` nodes for each row, rising in the dimension `along`.

    `start` and `sd`, (row, dimension), say roughly where each distribution lies. Rounds go on
    until the points are worth `count` draws, or are _MOST_ROUNDS times as many.
    """
    (total, dimension), rows = start.shape, np.arange(len(start))
    found = Sampled(np.empty((total, count, dimension)), *np.empty((2, total)))
    proposals = [_mode(log_density, start, sd)]
    points, target, density = np.empty((total, 0, dimension)), *np.empty((2, total, 0))
    for round_ in range(_MOST_ROUNDS):
        centre, root = proposals[-1]
        new = centre[:, None] + _standard(round_, max(count, 8 * dimension), dimension) @ root.mT
        of_new = functools.reduce(np.logaddexp, (_log_t(new, *each) for each in proposals))
        density = np.hstack([np.logaddexp(density, _log_t(points, centre, root)), of_new])
        points, target = np.hstack([points, new]), np.hstack([target, log_density(rows, new)])
        weight = special.softmax(target - density, axis=1)
        effective = 1 / np.square(weight).sum(axis=1)
        done = ~(effective < count) | (round_ == _MOST_ROUNDS - 1)
        found.points[rows[done]] = _resampled(points[done], weight[done], count, along)
        found.effective[rows[done]] = effective[done]
        found.log_mass[rows[done]] = special.logsumexp(target - density, axis=1)[done]
        if done.all():
            break
        proposals.append(_refitted(points, weight, effective, root))
        proposals = [(centre[~done], root[~done]) for centre, root in proposals]
        rows, points, target, density = (each[~done] for each in (rows, points, target, density))
    return found


def _mode(log_density: LogDensity, start: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Each mode, and a root of the inverse curvature there. Derivatives are by differences."""
    dimension, rows = start.shape[1], np.arange(len(start))
    unit, (i, j) = np.eye(dimension), np.triu_indices(dimension, 1)
    stencil = _PROBE * np.vstack([0 * unit[0], unit, -unit, unit[i] + unit[j]])
    centre, root = start.copy(), sd[:, :, None] * unit
    for _ in range(_MOST_STEPS):
        values = log_density(rows, centre[rows, None] + stencil @ root[rows].mT)
        rises = np.nan_to_num(values[:, 1:] - values[:, :1]).clip(-1e12, 1e12)
        up, down, both = np.split(rises, [dimension, 2 * dimension], axis=1)
        curvature = -(up + down)[:, :, None] * unit
        curvature[:, i, j] = curvature[:, j, i] = up[:, i] + up[:, j] - both
        sizes, axes = np.linalg.eigh(curvature / _PROBE**2)
        # Where it is flat or bends upward, the next probe is only so much wider.
        sizes = np.abs(sizes).clip(0.2, 1e3)
        inverse = (axes / sizes[:, None]) @ axes.mT
        step = (root[rows] @ inverse @ (up - down)[:, :, None] / (2 * _PROBE)).mT
        trials = centre[rows, None] + _LENGTHS[:, None] * step
        gains = log_density(rows, trials) - values[:, :1]
        best, gain = gains.argmax(axis=1), gains.max(axis=1)
        centre[rows[gain > 0]] = trials[np.arange(len(rows)), best][gain > 0]
        root[rows] = root[rows] @ np.linalg.cholesky(inverse)
        rows = rows[(gain > 0.5) | (sizes[:, 0] < 0.3) & (gain > 0.05) | (sizes[:, -1] > 5)]
        if not len(rows):
            break
    return centre, root


@functools.lru_cache(maxsize=64)
def _standard(round_: int, count: int, dimension: int) -> Floats:
    """Points of a standard t distribution, in opposite pairs. Their radii are stratified."""
    rng, pairs = np.random.default_rng([round_, count, dimension]), (count + 1) // 2
    directions = rng.standard_normal((pairs, dimension))
    squares = dimension * special.fdtri(dimension, _DF, (np.arange(pairs) + rng.random()) / pairs)
    half = directions * np.sqrt(squares / np.square(directions).sum(axis=1))[:, None]
    return np.vstack([half, -half])


def _log_t(points: Floats, centre: Floats, root: Floats) -> Floats:
    """The log density, less a constant. `root` is lower triangular."""
    scores = (points - centre[:, None]) @ np.linalg.inv(root).mT
    squares = np.einsum("rpd,rpd->rp", scores, scores)
    log_determinant = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return -(_DF + points.shape[2]) / 2 * np.log1p(squares / _DF) - log_determinant


def _refitted(
    points: Floats, weight: Floats, effective: Floats, root: Floats
) -> tuple[Floats, Floats]:
    """The points' mean and covariance. While they are few, that stays near the last one."""
    centre = (weight[:, None] @ points)[:, 0]
    scores = (points - centre[:, None]) @ np.linalg.inv(root).mT
    trust = (effective / (effective + 3 * points.shape[2]))[:, None, None]
    covariance = trust * (scores.mT * weight[:, None]) @ scores
    return centre, root @ np.linalg.cholesky(covariance + (1 - trust) * np.eye(points.shape[2]))


def _resampled(points: Floats, weight: Floats, count: int, along: int) -> Floats:
    """Systematic sampling, in the order of one dimension."""
    order = np.argsort(points[:, :, along], axis=1)
    below = np.cumsum(np.take_along_axis(weight, order, axis=1), axis=1)
    at = (np.arange(count) + 0.5) / count
    places = np.array([np.searchsorted(row, at) for row in below], int).reshape(-1, count)
    chosen = np.take_along_axis(order, places.clip(max=order.shape[1] - 1), axis=1)
    return np.take_along_axis(points, chosen[:, :, None], axis=1)
