"""True values on the whole real line."""

import functools
from typing import Annotated

import numpy as np
from annotated_types import Gt
from scipy import special

from simstudy import Population, superpopulation
from simstudy.core.data.arrays import Array
from simstudy.core.parts.options import Areas, NonNegative, Share
from simstudy.numerics.score_table import ScoreTable
from simstudy.superpopulations.scores import from_scores


@superpopulation(pace="fast")
def normal(
    rng: np.random.Generator,
    populations: int,
    mean: float,
    sd: NonNegative,
    areas: Areas,
    explained: Share | None = None,
) -> Population:
    """Normal true values.

    Options:
        mean, sd: the mean and standard deviation of the true values.
        areas: the number of areas.
        explained: gives each area a covariate that explains this share of the variance.
    """

    def transform(z: Array) -> Array:
        z *= sd
        return np.add(z, mean, out=z)

    known = {"mean": mean, "sd": sd, "variance": sd**2}
    return from_scores(rng, (populations, areas), transform, explained, **known)


@superpopulation(pace="fast")
def student_t(
    rng: np.random.Generator,
    populations: int,
    mean: float,
    sd: NonNegative,
    areas: Areas,
    df: Annotated[float, Gt(2)] = 5.0,
    explained: Share | None = None,
) -> Population:
    """Heavy-tailed true values: Student's t, scaled to the standard deviation asked for.

    Options:
        mean, sd: the mean and standard deviation of the true values.
        areas: the number of areas.
        df: the degrees of freedom. At 4 or fewer, squared errors have no finite variance, and
            their Monte Carlo errors are too small.
        explained: gives each area a covariate that explains this share of its normal score.
    """

    def transform(z: Array) -> Array:
        return mean + sd * np.sqrt(1 - 2 / df) * _student_quantiles(df)(z)

    known = {"mean": mean, "sd": sd, "variance": sd**2, "df": df}
    return from_scores(rng, (populations, areas), transform, explained, **known)


@functools.lru_cache(maxsize=256)
def _student_quantiles(df: float) -> ScoreTable:
    return ScoreTable(lambda z: np.copysign(special.stdtrit(df, special.ndtr(-np.abs(z))), z))
