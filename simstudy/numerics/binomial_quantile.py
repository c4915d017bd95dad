"""Binomial draws that each have their own probability: the quantile of a uniform, in vectors.

Three ways lead to the same quantile, so the choice between them changes no draw. A Cornish-Fisher
expansion settles nearly all draws whose variance is above 2, at a cost that does not grow with n.
Summing from zero settles those with a small mean. The few that are left are summed one by one.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import special

from simstudy.numerics.arrays import Floats, Integers, dense
from simstudy.numerics.elementary import exp, inlined, log1p, polynomial
from simstudy.numerics.jit import kernel
from simstudy.numerics.runs import repeated
from simstudy.numerics.sfc64 import Words, fill_uniform, seeded_abreast

Counts = NDArray[np.int32]

UNSETTLED = -1
LEAST_VARIANCE = 2.0
_BLOCK = 512
_MOST_TERMS = 16
_ONE, _TWO = np.float32(1), np.float32(2)
# The expansion's error, times variance^1.5, is below this polynomial in z^2.
_ERROR = (0.012, 0.012, 0.004, 0.0008)
_ROUNDING = np.float32(4e-6)  # What single precision may cost a score, and the terms that use it.
_HALF_W = np.float32(4)
_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)
_LOG_TWO = np.float32(math.log(2))


def _score_ratio(x: Any) -> Any:
    """Phi^-1(u) / (2 u - 1), which is smooth in w = -log(4 u (1 - u)) = 4 (1 + x) (Giles 2011)."""
    distance = np.sqrt(-np.expm1(-_HALF_W * (1 + x)))
    return special.ndtri((1 + distance) / 2) / distance


_SCORE_RATIO = tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(_score_ratio, 11)))


def draw_by_inversion(rng: np.random.Generator, n: Integers, p: Floats, samples: int) -> Counts:
    """`samples` draws for each element of p, whose rows each have one n, as (row, draw).

    Each draw takes exactly one uniform, so cells with shared streams stay in step.
    """
    out = np.empty((len(p), p.shape[1] * samples), dtype=np.int32)
    _draw(seeded_abreast(rng), dense(n), dense(p).ravel(), out.ravel())
    return out


@kernel
def _draw(states: Words, n: Floats, p: Floats, out: Counts) -> None:
    u, sizes, rates = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    work = np.empty(4 * _BLOCK)
    for start in range(0, len(out), _BLOCK):
        block = out[start : start + _BLOCK]
        fill_uniform(states, u)
        own_n = repeated(n, len(out) // len(n), start, sizes[: len(block)])
        own_p = repeated(p, len(out) // len(p), start, rates[: len(block)])
        quantiles(u, own_n, own_p, block, work)


@kernel
def quantiles(u: Floats, n: Floats, p: Floats, out: Counts, work: Floats) -> None:
    """Fill `out` with the least counts whose distribution function reaches u.

    `work` has room for four values for each.
    """
    left, wide = len(out), 0
    for k in range(len(out)):
        out[k] = UNSETTLED
        wide += n[k] * p[k] * (1 - p[k]) >= 1.25 * LEAST_VARIANCE
    if wide > len(out) // 2:
        left = _by_expansion(u, n, p, out, work.view(np.float32))
    if left > len(out) // 8:
        left = _from_zero(u, n, p, out, work)
    if left > len(out) // 8 and wide <= len(out) // 2:
        _by_expansion(u, n, p, out, work.view(np.float32))
    for k in range(len(out)):
        if out[k] == UNSETTLED:
            out[k] = _alone(u[k], n[k], p[k])


@inlined
def rough_score(tail: np.float32) -> np.float32:
    """-Phi^-1(tail) in single precision, for a tail from 1e-4 to 1/2; NaN for a smaller one."""
    bits = np.float32(_TWO * _TWO * tail * (_ONE - tail)).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    w = np.float32(np.int32(exponent)) * -_LOG_TWO
    w -= ratio * polynomial(ratio * ratio, (2.0, 2 / 3, 2 / 5, 2 / 7))
    score = (_ONE - _TWO * tail) * polynomial(w / _HALF_W - _ONE, _SCORE_RATIO)
    return score if w < _TWO * _HALF_W else np.float32(np.nan)


@inlined
def expansion(z: Any, p: Any, variance: Any) -> tuple[Any, Any]:
    """x such that n p + x, rounded down, is the quantile at normal score z; and x's error bound.

    It is the Cornish-Fisher expansion to order 1 / variance, with a correction for continuity.
    The bound is not proved: it was found numerically, with a margin that a test checks.
    """
    pq, skew, square, sd = p * (_ONE - p), _ONE - _TWO * p, z * z, np.sqrt(variance)
    step = _ONE / sd
    first = polynomial(p, (1 / 3, 1 / 3)) + skew * square * np.float32(1 / 6)
    second = polynomial(pq, (-2 / 72, 14 / 72)) - polynomial(pq, (1 / 72, 2 / 72)) * square
    third = skew * (_TWO + pq) * polynomial(square, (-16 / 1620, 7 / 1620, 3 / 1620))
    error = polynomial(square, _ERROR) * (step * step * step) + _ROUNDING
    return sd * z + first + step * (z * second + step * third), error


@inlined
def _whole_part(value: float, error: float, n: float) -> int:
    count = np.floor(value + error)
    settled = (value - error >= count) & (count >= 0) & (count <= n)
    return np.int32(count if settled else UNSETTLED)  # type: ignore[return-value]


@kernel(fastmath={"contract"})
def _by_expansion(u: Floats, n: Floats, p: Floats, out: Counts, work: NDArray[np.float32]) -> int:
    """Settle the draws whose whole part is beyond doubt. Returns how many are left.

    Single precision doubles the vectors' lanes, and its rounding is added to the doubt.
    """
    size, left = len(out), 0
    z, rate, variance = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    for k in range(size):
        z[k] = u[k] if u[k] < 0.5 else u[k] - 1
        rate[k], variance[k] = p[k], n[k] * p[k] * (1 - p[k])
    for k in range(size):
        z[k] = -np.copysign(rough_score(abs(z[k])), z[k])
    for k in range(size):
        offset, error = expansion(z[k], rate[k], variance[k])
        error += _ROUNDING * np.sqrt(variance[k])
        z[k], rate[k] = offset, error if variance[k] >= np.float32(LEAST_VARIANCE) else _ONE
    for k in range(size):
        out[k] = max(out[k], np.int32(_whole_part(n[k] * p[k] + z[k], rate[k], n[k])))
        left += out[k] == UNSETTLED
    return left


@kernel(fastmath={"contract"})
def _from_zero(u: Floats, n: Floats, p: Floats, out: Counts, work: Floats) -> int:
    """Settle small counts of the rarer outcome, by taking its probabilities off u in turn."""
    size = len(out)
    rest, term, odds = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    count = work[3 * size : 4 * size]
    for k in range(size):
        term[k] = n[k] * log1p(-min(p[k], 1 - p[k]))
    for k in range(size):
        term[k] = exp(term[k])
    for k in range(size):
        odds[k] = min(p[k], 1 - p[k]) / max(p[k], 1 - p[k])
        rest[k] = (u[k] if p[k] <= 0.5 else 1 - u[k]) - term[k]
        count[k] = 0.0
    for first in range(0, _MOST_TERMS, 4):
        left = 0
        for k in range(size):
            remaining, last, passed, lead = rest[k], term[k], count[k], (n[k] + 1) * odds[k]
            for j in range(4):
                passed += 1.0 if remaining > 0 else 0.0
                last *= lead * (1 / (first + j + 1)) - odds[k]
                remaining -= last
            rest[k], term[k], count[k] = remaining, last, passed
            left += (remaining > 0) & (out[k] == UNSETTLED)
        if left <= size // 64:
            break
    for k in range(size):
        found = min(count[k], n[k]) if p[k] <= 0.5 else max(n[k] - count[k], 0.0)
        out[k] = out[k] if rest[k] > 0 else np.int32(found)
    return left


@kernel
def _alone(u: float, n: float, p: float) -> int:
    """One quantile. Where a sum would be long, the expansion is tried in double precision first."""
    if n * p * (1 - p) > 100:
        tail = min(u, 1 - u)
        z = -math.sqrt(-2 * math.log(2 * tail))
        for _ in range(6):  # Newton's method on log Phi, which is concave.
            below = math.erfc(-z / math.sqrt(2)) / 2
            z -= math.log(below / tail) * below * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        offset, error = expansion(z if u < 0.5 else -z, p, n * p * (1 - p))
        count = _whole_part(n * p + offset, error, n)
        if count != UNSETTLED:
            return count
    return int(n * p) if p == 0 or p == 1 else _by_summing(u, n, p)


@kernel
def _by_summing(u: float, n: float, p: float) -> int:
    """The quantile, from probabilities relative to the mode's, summed from u's own tail."""
    flipped = u > 0.5  # Then it counts failures.
    share, rate, other = (1 - u, 1 - p, p) if flipped else (u, p, 1 - p)
    odds, mode = rate / other, min(np.floor((n + 1) * rate), n)
    k, term, total = mode, 1.0, 1.0
    while k < n and term > 1e-15:
        term *= odds * (n - k) / (k + 1)
        total, k = total + term, k + 1
    k, term = mode, 1.0
    while k > 0 and term > 1e-15 * share:
        term *= k / (odds * (n - k + 1))
        total, k = total + term, k - 1
    rest = share * total - term
    while rest > 0 and k < n:
        term *= odds * (n - k) / (k + 1)
        rest, k = rest - term, k + 1
    return int(n - k if flipped else k)
