"""A smooth distribution, from its density at even steps. Positions are counted in steps.

A table has the density in row 0 and the distribution function in row 1. The density must be
negligible at both ends. At four steps to a standard deviation the error is about 1e-5.
"""

from simstudy.numerics.dense import Floats
from simstudy.numerics.elementary import inlined
from simstudy.numerics.jit import kernel


@kernel
def integrate(table: Floats, first: int, last: int) -> None:
    """Fill in the distribution function by a rule of order six, and scale both rows to match."""
    density, cdf = table[0], table[1]
    total = cdf[first] = 0.0
    for j in range(first, last):
        mass = (density[j] + density[j + 1]) / 2
        if first + 2 <= j <= last - 3:
            near, far = density[j - 1] + density[j + 2], density[j - 2] + density[j + 3]
            mass = max((1604 * mass - 93 * near + 11 * far) * (1 / 1440), mass / 4)
        total = cdf[j + 1] = total + mass
    scale = 1 / total
    for j in range(first, last + 1):
        density[j] *= scale
        cdf[j] *= scale
    cdf[last] = 1.0


@inlined
def _cubic(table: Floats, j: int) -> tuple[float, float, float]:
    """The rise over cell j, as the coefficients of t, t^2 and t^3. It never falls."""
    mass = table[1, j + 1] - table[1, j]
    left, right = min(table[0, j], 3 * mass), min(table[0, j + 1], 3 * mass)
    return left, 3 * mass - 2 * left - right, left + right - 2 * mass


@inlined
def cdf_at(table: Floats, first: int, last: int, position: float) -> float:
    """The distribution function at a position."""
    if not first < position < last:
        return 1.0 if position >= last else 0.0
    j = int(position)
    t = position - j
    linear, square, cube = _cubic(table, j)
    return table[1, j] + t * (linear + t * (square + t * cube))


@inlined
def position_of(table: Floats, first: int, last: int, probability: float) -> float:
    """The inverse of `cdf_at`, for a probability strictly between 0 and 1."""
    j, cells = first, last - first
    while cells > 1:
        half = cells // 2
        j += half if table[1, j + half] < probability else 0
        cells -= half
    linear, square, cube = _cubic(table, j)
    rise = probability - table[1, j]
    t = rise / (linear + square + cube)
    for _ in range(3):
        slope = linear + t * (2 * square + 3 * t * cube)
        step = (rise - t * (linear + t * (square + t * cube))) / (slope + 1e-300)
        t = min(max(t + step, t / 2), (1 + t) / 2)
    return j + t
