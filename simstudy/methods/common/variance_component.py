"""The likelihood of one variance component s, which Fay-Herriot and nested error share.

Both are regressions in which row h has variance s + D_h. With the coefficients profiled out,
minus twice the log-likelihood is `log_determinant + misfit`:

    log_determinant = sum log(s + D)  [+ log det X'WX, if restricted]
    misfit          = RSS(s)          [df log RSS(s), if the scale is unknown]

The first is concave in s and the second convex. So a chord of the one plus tangents of the other
bound their sum on any interval, and the search can rule out all but the highest maximum.

An adjusted likelihood is s times one of these. Its term -2 log s is split so that both keep their
shape: -2 log(s + max D) goes to the first, and 2 log(1 + max D / s) to the second.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.numerics.jit import kernel
from simstudy.numerics.least_squares import orthogonalise

# A point of the search is a tuple of these.
Point = tuple[float, float, float, float, float]
S, LOG_DETERMINANT, MISFIT, LOG_DETERMINANT_SLOPE, MISFIT_SLOPE = range(5)
# An interval over which s + min D grows by less than this is taken to hold one maximum at most.
_NARROW = 1.25
_TOLERANCE, _STEPS, _DEPTH = 1e-10, 100, 256


class Regression(NamedTuple):
    """One replicate's rows, and room to work in.

    Attributes:
        table: (regressor and then response, row).
        known: each row's D.
        weight, residuals, factor: those of the latest evaluation, as `orthogonalise` leaves them.
        points: the search's stack.
    """

    table: Array
    known: Array
    weight: Array
    residuals: Array
    factor: Array
    points: Array


class Likelihood(NamedTuple):
    """Which likelihood of a Regression is meant.

    Attributes:
        areas: the number of leading rows, whose variance is s + D.
        rows: the number of all rows. Those after the areas have variance 1.
        smallest: the smallest D.
        restricted: whether it is REML's.
        df: the degrees of freedom of an unknown scale; 0 if the scale is known.
        adjusted: the largest D, if the likelihood is multiplied by s; else 0.
    """

    areas: int
    rows: int
    smallest: float
    restricted: bool
    df: float
    adjusted: float


@kernel
def new_regression(regressors: int, rows: int) -> Regression:
    """Room for a regression with at most this many rows."""
    shape = (regressors + 1, rows)
    return Regression(
        np.empty(shape),
        np.empty(rows),
        np.empty(rows),
        np.empty(shape),
        np.empty((regressors + 1, regressors + 1)),
        np.empty((_DEPTH, 5)),
    )


@kernel(fastmath={"reassoc", "contract"})
def evaluate(data: Regression, form: Likelihood, s: float) -> Point:
    """Fit the regression at s. The slopes are sum w (1 - leverage) and -sum (w residual)^2."""
    table, known, weight, residuals, factor, _ = data
    p, areas = len(table) - 1, form.areas
    for i in range(areas):
        weight[i] = 1 / (s + known[i])
    # A loop that also stores is vectorised only if its arrays lie far enough apart in memory. A
    # sum inside it would change in its last bits from run to run.
    log_determinant_slope = 0.0
    for i in range(areas):
        log_determinant_slope += weight[i]
    for i in range(areas, form.rows):
        weight[i] = 1.0
    for j in range(p + 1):
        for i in range(form.rows):
            residuals[j, i] = table[j, i]
    orthogonalise(residuals, weight, form.rows, 0.0, factor)

    # One logarithm of a long product costs far less than one for each area.
    log_determinant, product = areas * math.log(s + form.smallest), 1.0
    for i in range(areas):
        product *= weight[i] * (s + form.smallest)
        if product < 1e-150:
            log_determinant, product = log_determinant - math.log(product), 1.0
    log_determinant -= math.log(product)

    squares = 0.0
    for j in range(0 if form.restricted else p, p + 1):
        squares = 0.0
        for i in range(areas):
            squares += (weight[i] * residuals[j, i]) ** 2
        if j < p:
            log_determinant += 2 * math.log(factor[j, j])
            log_determinant_slope -= squares / factor[j, j] ** 2
    misfit, misfit_slope = factor[p, p] ** 2, -squares
    if form.df > 0:
        misfit, misfit_slope = form.df * math.log(misfit), -form.df * squares / misfit
    if form.adjusted > 0:
        widest = s + form.adjusted
        log_determinant -= 2 * math.log(widest)
        log_determinant_slope -= 2 / widest
        misfit += 2 * math.log(widest / s)
        misfit_slope -= 2 * form.adjusted / (s * widest)
    return s, log_determinant, misfit, log_determinant_slope, misfit_slope


@kernel
def deviance(point: Point) -> float:
    """Minus twice the log-likelihood, but for a constant."""
    return point[LOG_DETERMINANT] + point[MISFIT]


@kernel
def slope(point: Point) -> float:
    """The deviance's derivative in s."""
    return point[LOG_DETERMINANT_SLOPE] + point[MISFIT_SLOPE]


@kernel
def maximise(
    data: Regression, form: Likelihood, start: float, least_misfit: float
) -> tuple[float, bool]:
    """The s >= start of highest likelihood, and whether the search converged.

    `least_misfit` is the misfit's limit as s grows.
    """
    points, offset = data.points, form.smallest
    right = evaluate(data, form, start)
    lowest = deviance(right)
    best, best_deviance = start, lowest if slope(right) >= 0 else np.inf
    top: Any = np.int64(0)  # A literal would compile `_store` twice.
    converged = True
    while slope(right) < 0 or right[LOG_DETERMINANT] + least_misfit < lowest:
        if top == _DEPTH - 16:
            return right[S], False
        _store(points, top, right)
        right = evaluate(data, form, 4 * (right[S] + offset) - offset)
        lowest, top = min(lowest, deviance(right)), top + 1

    while top > 0:
        k = top - 1
        left = (points[k, 0], points[k, 1], points[k, 2], points[k, 3], points[k, 4])
        turns = slope(left) < 0 <= slope(right)
        low, high = left[S] + offset, right[S] + offset
        if high > _NARROW * low and (turns or _lower_bound(left, right) < lowest - _TOLERANCE):
            middle = evaluate(data, form, math.sqrt(low) * math.sqrt(high) - offset)
            _store(points, top, middle)
            lowest, top = min(lowest, deviance(middle)), top + 1
            continue
        if turns:
            s, reached, settled = _stationary(data, form, left, right)
            lowest = min(lowest, reached)
            if reached < best_deviance:
                best, best_deviance, converged = s, reached, settled
        right, top = left, k
    return best, converged and best_deviance < np.inf


@kernel
def _store(points: Array, place: int, point: Point) -> None:
    for k in range(5):
        points[place, k] = point[k]


@kernel
def _lower_bound(left: Point, right: Point) -> float:
    """A bound on the deviance inside an interval, where that may be below both ends'."""
    width, bend = right[S] - left[S], right[MISFIT_SLOPE] - left[MISFIT_SLOPE]
    if not bend > 0:
        return np.inf
    crossing = (left[MISFIT] - right[MISFIT] + right[MISFIT_SLOPE] * width) / bend
    chord = (right[LOG_DETERMINANT] - left[LOG_DETERMINANT]) / width
    return deviance(left) + min(max(crossing, 0.0), width) * (chord + left[MISFIT_SLOPE])


@kernel
def _stationary(
    data: Regression, form: Likelihood, left: Point, right: Point
) -> tuple[float, float, bool]:
    """The root of the slope between two points, its deviance, and whether it was reached.

    Secant steps act on the slope times (s + min D)^2, which is linear in s when all D are equal.
    """
    low, high, offset = left[S], right[S], form.smallest
    old, new = left, right
    for _ in range(_STEPS):
        before = slope(old) * ((old[S] + offset) / (new[S] + offset)) ** 2
        s = new[S] - slope(new) * (new[S] - old[S]) / (slope(new) - before)
        if not low <= s <= high:
            s = (low + high) / 2
        if abs(s - new[S]) <= _TOLERANCE * (s + offset):
            return s, deviance(new), True
        old, new = new, evaluate(data, form, s)
        low, high = (s, high) if slope(new) < 0 else (low, s)
    return new[S], deviance(new), False
