"""Many draws from each of many beta distributions, in loops that use vector instructions.

The logit of a beta variable is a smooth function of its normal score. A polynomial through eight
quantiles follows it so closely that no probability is off by 1e-5, if a and b are both at least
`LEAST_SHAPE`. A draw then costs one normal score and one polynomial.
"""

import numpy as np
from scipy import special

from simstudy.numerics.dense import Floats
from simstudy.numerics.elementary import exp
from simstudy.numerics.jit import kernel
from simstudy.numerics.normal_draws import draw_normal

LEAST_SHAPE = 2.0
_TERMS = 8
_SCORES = special.roots_hermitenorm(_TERMS)[0]
PROBABILITIES = special.ndtr(_SCORES)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_SCORES)).T


def logit_polynomials(quantiles: Floats) -> Floats:
    """Coefficients, the highest first, from quantiles at `PROBABILITIES` along the last axis."""
    return special.logit(quantiles) @ _TO_COEFFICIENTS


def draw_from_polynomials(rng: np.random.Generator, coefficients: Floats, count: int) -> Floats:
    """Draws shaped (count, replicate, area), from coefficients (replicate, term, area)."""
    draws = draw_normal(rng, (count, len(coefficients), coefficients.shape[2]))
    _transform(coefficients, draws)
    return draws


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
