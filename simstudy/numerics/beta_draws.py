"""Many draws from each of many beta distributions, in loops that use vector instructions.

The logit of a beta variable is a smooth function of its normal score. A polynomial through eight
quantiles follows it so closely that no probability is off by 1e-5, if a and b are both at least
`LEAST_SHAPE`. A draw then costs one normal score and one polynomial.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from simstudy.numerics.arrays import Floats
from simstudy.numerics.elementary import exp, log, polynomial
from simstudy.numerics.jit import kernel
from simstudy.numerics.sfc64 import fill

LEAST_SHAPE = 2.0
_TERMS = 8
_SCORES = special.roots_hermitenorm(_TERMS)[0]
PROBABILITIES = special.ndtr(_SCORES)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_SCORES)).T
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_PAIRS = 256


def logit_polynomials(quantiles: Floats) -> Floats:
    """Coefficients, the highest first, from quantiles at `PROBABILITIES` along the last axis."""
    return special.logit(quantiles) @ _TO_COEFFICIENTS


def draw_from_polynomials(rng: np.random.Generator, coefficients: Floats, count: int) -> Floats:
    """Draws shaped (count, replicate, area), from coefficients (replicate, term, area)."""
    draws = np.empty((count, len(coefficients), coefficients.shape[2]))
    _fill_normal(rng.integers(2**64, size=4, dtype=np.uint64), draws.reshape(-1))
    _transform(coefficients, draws)
    return draws


@kernel(fastmath={"contract"})
def _fill_normal(state: NDArray[np.uint64], out: Floats) -> None:
    """Box and Muller's method, with 32 bits each for the radius and for half the angle."""
    words, pairs = np.empty(_PAIRS, np.uint64), np.empty(2 * _PAIRS)
    bits = words.view(np.int32)
    for start in range(0, len(out), 2 * _PAIRS):
        fill(state, words, len(words))
        for k in range(_PAIRS):
            pairs[k] = math.sqrt(-2 * log(bits[k] * 2.0**-32 + (0.5 + 2.0**-33)))
        for k in range(_PAIRS):
            angle = (bits[_PAIRS + k] + 0.5) * (math.pi * 2.0**-32)
            cosine = polynomial(angle * angle, _COSINE)
            sine = angle * polynomial(angle * angle, _SINE)
            pairs[_PAIRS + k] = pairs[k] * (2 * sine * cosine)
            pairs[k] *= cosine * cosine - sine * sine
        block = out[start : start + 2 * _PAIRS]
        for k in range(len(block)):
            block[k] = pairs[k]


@kernel(fastmath={"contract"})
def _transform(coefficients: Floats, draws: Floats) -> None:
    for r in range(len(coefficients)):
        own = coefficients[r]
        for repeat in range(len(draws)):
            row = draws[repeat, r]
            for area in range(len(row)):
                logit = 0.0
                for term in range(_TERMS):
                    logit = logit * row[area] + own[term, area]
                row[area] = logit
            for area in range(len(row)):
                row[area] = 1 / (1 + exp(-row[area]))
