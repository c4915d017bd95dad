"""Exponentials and logarithms for use inside kernels, good to a few units in the last place.

A call to the C library keeps a loop from using vector instructions. These have no call and no
branch, so a loop over them works on several values at once.
"""

import math
from typing import Any

import numpy as np
from numba.core import cgutils

from simstudy.numerics.jit import kernel
from simstudy.numerics.vectors import intrinsic

# Two kinds of kernel. The first becomes part of its caller's loop and keeps the order of its own
# operations. The second may add in any order, which a sum needs if it is to be vectorised. There a
# loop either stores or sums: one that did both would add in an order that depends on addresses.
inlined = kernel(fastmath={"contract"}, forceinline=True)
summing = kernel(fastmath={"contract", "reassoc"})

_LN2 = math.log(2)
_LN2_HEAD = math.floor(_LN2 * 2**32) / 2**32
_LN2_TAIL = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the lowest bits.
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_EXP = tuple(1 / math.factorial(k) for k in range(1, 13))
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_ONE, _SINGLE_ROOT_HALF = np.float32(1), np.float32(math.sqrt(0.5)).view(np.int32)
_ROUGH_EXP, _ROUGH_ATANH = tuple(_LN2**k / math.factorial(k) for k in range(8)), _ATANH[:4]


@inlined
def padded(length: int) -> int:
    """A length rounded up to whole vectors. A loop does what is left over one value at a time."""
    return (length + 7) // 8 * 8


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial in the precision of x, from a tuple of coefficients with the constant first.

    Estrin's scheme pairs the terms, so that few operations wait for one another. It is written
    out term by term, since a loop that the compiler does not unroll keeps its caller from vectors.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, given = arguments[0], cgutils.unpack_tuple(builder, arguments[1])
        terms = [context.cast(builder, term, coefficients.dtype, x) for term in given]
        while len(terms) > 1:
            odd = [builder.fmul(power, term, flags=["contract"]) for term in terms[1::2]]
            for k, term in enumerate(odd):
                terms[2 * k] = builder.fadd(terms[2 * k], term, flags=["contract"])
            terms, power = terms[::2], builder.fmul(power, power)
        return terms[0]

    return x(x, coefficients), generate


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """A power of two and a fraction, with exp(x) = power (1 + fraction)."""
    x = -708.0 if x < -708.0 else x
    x = 708.0 if x > 708.0 else x
    rounded = x * (1 / _LN2) + _ROUNDER
    halvings = rounded - _ROUNDER
    rest = x - halvings * _LN2_HEAD - halvings * _LN2_TAIL
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return power, rest * polynomial(rest, _EXP)


@inlined
def exp(x: float) -> float:
    """exp(x), with x held within +-708 so that the result is neither zero nor infinite."""
    power, fraction = _split_exp(x)
    return power + power * fraction


@inlined
def expm1(x: float) -> float:
    """exp(x) - 1, with x held within +-708."""
    power, fraction = _split_exp(x)
    return (power - 1) + power * fraction


@inlined
def _log(x: float, less_one: float) -> float:
    """log(x). Near 1 it uses `less_one`, which is x - 1 before rounding."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    doublings = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    ratio = (less_one if doublings == 0 else mantissa - 1) / (mantissa + 1)
    return doublings * _LN2 + ratio * polynomial(ratio * ratio, _ATANH) + (x - x)


@inlined
def log(x: float) -> float:
    """log(x), for finite x above 1e-307."""
    return _log(x, x - 1)


@inlined
def log1p(x: float) -> float:
    """log(1 + x), for finite x above -1."""
    return _log(1 + x, x)


@inlined
def expit(z: float) -> tuple[float, float]:
    """1 / (1 + exp(-z)) and its complement, each to full relative precision."""
    odds = exp(-abs(z))
    large = 1 / (1 + odds)
    return (large if z > 0 else odds * large), (odds * large if z > 0 else large)


@inlined
def _rough_log(x: np.float32, less_one: np.float32) -> np.float32:
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SINGLE_ROOT_HALF) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (less_one if exponent == 0 else mantissa - _ONE) / (mantissa + _ONE)
    return np.float32(exponent) * np.float32(_LN2) + ratio * polynomial(ratio * ratio, _ROUGH_ATANH)


@inlined
def rough_log(x: np.float32) -> np.float32:
    """log(x) in single precision, for x above 1e-37."""
    return _rough_log(x, x - _ONE)


@inlined
def rough_log1p(x: np.float32) -> np.float32:
    """log(1 + x) in single precision, for x above -1."""
    return _rough_log(_ONE + x, x)


@inlined
def rough_exp(x: np.float32) -> np.float32:
    """exp(x) to 1e-7 (2 + |x|) of itself, for x at most 0. It is held above -80."""
    doublings = (x if x > -80 else np.float32(-80)) * np.float32(1 / _LN2)
    whole = np.rint(doublings)
    power = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return power * polynomial(doublings - whole, _ROUGH_EXP)
