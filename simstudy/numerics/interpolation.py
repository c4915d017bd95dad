"""Curves through points, one to a row: sums of piecewise uniform masses, and interpolation."""

import numpy as np

from simstudy.numerics.dense import Floats, Integers
from simstudy.numerics.jit import kernel


def _plain(values: Floats) -> Floats:
    return np.require(values, np.float64, ["C", "W"])


def accumulate(knots: Floats, mass: Floats) -> tuple[Floats, Floats, Integers]:
    """The distribution function of masses that are each spread evenly between two knots.

    `mass[r, j]` lies between `knots[r, j - 1]` and `knots[r, j]`, and is a point mass where these
    are equal. A mass of zero separates one rising run of knots from the next.

    Returns:
        The knots in rising order; the mass up to each of these, with a jump between the last two
        of equal knots; and the position that each knot had before it was sorted.
    """
    order = np.argsort(knots, axis=1)
    return *_accumulate(_plain(knots), _plain(np.broadcast_to(mass, knots.shape)), order), order


@kernel
def _add(total: float, lost: float, term: float) -> tuple[float, float]:
    """A sum with its rounding error (Knuth), so that a steep slope leaves no trace once gone."""
    new = total + term
    part = new - total
    return new, lost + (total - (new - part)) + (term - part)


@kernel
def _accumulate(knots: Floats, mass: Floats, order: Integers) -> tuple[Floats, Floats]:
    rows, count = knots.shape
    x, below = np.empty(knots.shape), np.empty(knots.shape)
    for r in range(rows):
        for k in range(count):
            x[r, k] = knots[r, order[r, k]]
        tiny = 1e-20 * (x[r, count - 1] - x[r, 0])
        total, jump, slope, lost = 0.0, 0.0, 0.0, 0.0
        for k in range(count):
            j, here = order[r, k], x[r, k]
            if k:
                total += (slope + lost) * (here - x[r, k - 1])
            behind = here - knots[r, max(j - 1, 0)]
            ahead = knots[r, min(j + 1, count - 1)] - here
            if behind > tiny:
                slope, lost = _add(slope, lost, -mass[r, j] / behind)
            else:
                jump += mass[r, j]
            if ahead > tiny:
                slope, lost = _add(slope, lost, mass[r, j + 1] / ahead)
            if k + 1 == count or x[r, k + 1] != here:
                total, jump = total + jump, 0.0
            below[r, k] = total
    return x, below


def midway(x: Floats, y: Floats) -> Floats:
    """The curve's value at each of its own points; the middle of the jump where x repeats."""
    return _midway(_plain(x), _plain(y))


@kernel
def _midway(x: Floats, y: Floats) -> Floats:
    out = np.empty(x.shape)
    for r in range(len(x)):
        start = 0
        for k in range(x.shape[1]):
            if k + 1 == x.shape[1] or x[r, k + 1] != x[r, k]:
                for j in range(start, k + 1):
                    out[r, j] = (y[r, start] + y[r, k]) / 2
                start = k + 1
    return out


def interpolate(x: Floats, y: Floats, at: Floats, cubic: bool = False) -> Floats:
    """The curve through (x, y) at the rising points `at`. It is level beyond its ends.

    Each point is placed in the first step of x that passes it, so x may repeat or dip a little.
    The cubic needs x in order, and stays between its neighbouring y (Steffen 1990).
    """
    at = np.broadcast_to(at, (len(x), np.shape(at)[-1]))
    return _interpolate(_plain(x), _plain(y), _plain(at), cubic)


@kernel
def _tangent(x: Floats, y: Floats, j: int, secant: float) -> float:
    """The slope at point j of the parabola through it and its neighbours, limited."""
    if j == 0 or j == len(x) - 1 or x[j - 1] == x[j] or x[j] == x[j + 1]:
        return secant
    left, right = x[j] - x[j - 1], x[j + 1] - x[j]
    before, after = (y[j] - y[j - 1]) / left, (y[j + 1] - y[j]) / right
    if not before * after > 0:
        return 0.0
    parabola = (before * right + after * left) / (left + right)
    return np.copysign(min(abs(parabola), 2 * abs(before), 2 * abs(after)), before)


@kernel
def _interpolate(x: Floats, y: Floats, at: Floats, cubic: bool) -> Floats:
    out, count = np.empty(at.shape), x.shape[1]
    for r in range(len(x)):
        j, bent, first, second = 0, 0, 0.0, 0.0
        for k in range(at.shape[1]):
            while j < count and x[r, j] <= at[r, k]:
                j += 1
            if j == 0 or j == count:
                out[r, k] = y[r, max(j - 1, 0)]
                continue
            width, rise = x[r, j] - x[r, j - 1], y[r, j] - y[r, j - 1]
            if cubic and bent != j:
                bent = j
                first = _tangent(x[r], y[r], j - 1, rise / width) * width - rise
                second = _tangent(x[r], y[r], j, rise / width) * width - rise
            t = (at[r, k] - x[r, j - 1]) / width
            out[r, k] = y[r, j - 1] + t * (rise + (1 - t) * ((1 - t) * first - t * second))
    return out
