"""A stand-in for the Norwegian labour force of Zhang (1999), who prints no numbers of it."""

import itertools
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le
from scipy.special import expit, logit

from simstudy import Population, superpopulation
from simstudy.core.data.arrays import Array
from simstudy.core.data.sample_by_category import CROSSED
from simstudy.core.parts.options import Areas, Fraction, Probability
from simstudy.numerics.ranks import midpoint_scores

Spread = Annotated[float, Ge(0), Le(5)]
# Men who are young, middle-aged and old, and then women.
BySexAndAge = tuple[Probability, Probability, Probability, Probability, Probability, Probability]

_LEVELS = ("registered", "unregistered"), ("man", "woman"), ("young", "middle", "old")
_SHARES = np.tile([0.15, 0.60, 0.25], 2) / 2


def lognormal_sizes(median: float, sd: float, areas: int) -> Array:
    """Rising sizes at the quantiles of a lognormal distribution."""
    return median * np.exp(sd * midpoint_scores(areas))


@superpopulation
def labour_force(
    rng: np.random.Generator,
    populations: int,
    areas: Areas = 435,
    size: Annotated[float, Ge(1), Le(1e7)] = 3500,
    size_sd: Annotated[float, Ge(0), Le(3)] = 1.1,
    registered: BySexAndAge = (0.50, 0.85, 0.45, 0.45, 0.75, 0.35),
    register_sd: Spread = 0.25,
    employed_if_registered: BySexAndAge = (0.85, 0.97, 0.93, 0.83, 0.95, 0.90),
    employed_otherwise: BySexAndAge = (0.25, 0.35, 0.10, 0.22, 0.25, 0.07),
    noise: Spread = 1.0,
    shared: Fraction = 0.5,
    covariate: bool = False,
    by: Literal["area", "cell"] = "area",
) -> Population:
    """Employment rates of municipalities, with 12 post-strata of register status, sex and age.

    A stand-in for the Labour Force Survey of Zhang (1999); every parameter is an assumption. Sample
    it with `srs`, as with total = 21000. Estimators may use each area's register rate.

    Options:
        areas: their number.
        size: the median number of persons in an area.
        size_sd: the standard deviation of log size.
        registered: the chance that the register has a person as employed: for young, middle-aged
            and old men, and then women.
        register_sd: the standard deviation of an area's shift in those logits.
        employed_if_registered, employed_otherwise: the chances of employment, in the same order.
        noise: the cells' logits of employment scatter with standard deviations of 0.2 (registered)
            and 0.4 (not) times this. At 0 the synthetic model is true.
        shared: the share of that variance which an area's cells have in common.
        covariate: make the register rate the area covariate.
        by: whether the true values are by "area" or by "cell".
    """
    sizes = np.maximum(np.rint(lognormal_sizes(size, size_sd, areas)), 1).astype(np.int64)
    by_area = (populations, areas, 1)
    listed = expit(logit(registered) + register_sd * rng.standard_normal(by_area))
    cell_size = rng.multinomial(
        sizes, np.concatenate([listed * _SHARES, (1 - listed) * _SHARES], 2)
    )
    scatter = np.sqrt(shared) * rng.standard_normal(by_area)
    scatter = scatter + np.sqrt(1 - shared) * rng.standard_normal(cell_size.shape)
    logits = logit([*employed_if_registered, *employed_otherwise])
    count = rng.binomial(cell_size, expit(logits + noise * np.repeat([0.2, 0.4], 6) * scatter))

    peopled = cell_size > 0
    rates = count / np.maximum(cell_size, 1)
    cells = np.maximum(peopled.sum(axis=1), 1)
    between = (rates**2).sum(axis=1) / cells - (rates.sum(axis=1) / cells) ** 2
    register = cell_size[..., :6].sum(axis=2) / sizes
    by_cell = by == "cell"
    return Population(
        np.where(peopled, rates, np.nan) if by_cell else count.sum(axis=2) / sizes,
        size=cell_size if by_cell else sizes,
        cell_size=None if by_cell else cell_size,
        cell_count=None if by_cell else count,
        x=register[..., None] if covariate else None,
        x_names=["register"] if covariate else (),
        auxiliary={"register": register, "between_variance": between},
        categories=[CROSSED.join(levels) for levels in itertools.product(*_LEVELS)],
    )
