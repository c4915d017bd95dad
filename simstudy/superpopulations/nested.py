"""Finite populations of units that follow a regression with area effects."""

from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from simstudy import InputError, Population, Units, superpopulation
from simstudy.core.limits import MAX_UNITS
from simstudy.core.parts.options import Areas, NonNegative, Positive


@superpopulation(added=["cluster_size", "cluster_areas", "cluster_sd"])
def nested_error(
    rng: np.random.Generator,
    populations: int,
    areas: Areas = 30,
    size: Annotated[int, Ge(1)] = 100,
    intercept: float = 0.0,
    slope: float = 1.0,
    area_sd: NonNegative = 1.0,
    unit_sd: NonNegative = 2.0,
    x_sd: Annotated[Positive, Le(3)] = 0.5,
    r: Annotated[float, Ge(0), Le(4)] = 0.0,
    classes: Annotated[int, Ge(1), Le(100)] = 1,
    slope_sd: NonNegative = 0.0,
    cluster_size: Annotated[int, Ge(1), Le(MAX_UNITS)] = 10,
    cluster_areas: Areas = 1,
    cluster_sd: NonNegative = 0.0,
) -> Population:
    """Units with a positive covariate x and the value intercept + slope x + v + e.

    The area effects v and the errors e are normal, and the true values are the areas' means. The
    defaults give the model of `nested_error`. With area_sd = 0 it is that of `linare`. Sample it
    with `srs`, `two_stage` or `pps`, whose size measure is x.

    Options:
        areas: the number of areas.
        size: the number of units in each.
        intercept: the regression's intercept.
        slope: its mean slope.
        area_sd: the standard deviation of v.
        unit_sd: that of e, at x = 1.
        x_sd: that of log x, whose mean is 0. Half of its variance is between areas.
        r: the variance of e is proportional to x^r.
        classes: the number of classes, which the areas take in turn.
        slope_sd: the standard deviation of the classes' slopes.
        cluster_size: the number of units in a cluster.
        cluster_areas: the number of areas from which a cluster takes its units in turn.
        cluster_sd: the standard deviation of a normal effect that a cluster's units share.
    """
    if areas * size > MAX_UNITS:
        raise InputError(f"{areas:,} areas of {size:,} exceed {MAX_UNITS:,} units. Use fewer.")
    by_area, by_unit = (populations, areas, 1), (populations, areas, size)
    x = np.exp(x_sd / np.sqrt(2) * (rng.standard_normal(by_area) + rng.standard_normal(by_unit)))
    own_class = np.arange(areas) % classes
    slopes = rng.normal(slope, slope_sd, (populations, classes))[:, own_class, None]
    y = slopes * x + rng.normal(intercept, area_sd, by_area)
    y += unit_sd * x ** (r / 2) * rng.standard_normal(by_unit)
    block, turn = np.divmod(np.arange(areas)[:, None], cluster_areas)
    in_block = np.minimum(cluster_areas, areas - block * cluster_areas)
    per_block = -(-size * min(cluster_areas, areas) // cluster_size)
    cluster = block * per_block + (np.arange(size) * in_block + turn) // cluster_size
    if cluster_sd:
        y += rng.normal(0, cluster_sd, (populations, cluster.max() + 1))[:, cluster]
    return Population(
        y.mean(axis=2),
        size=np.full(areas, size),
        units=Units(
            area=np.repeat(np.arange(areas), size),
            value=y.reshape(populations, -1),
            x=x.reshape(populations, -1, 1),
            cluster=cluster.ravel(),
            size_measure=x.reshape(populations, -1),
        ),
        x=x.mean(axis=2, keepdims=True),
        x_names=["x"],
        known={"mean": intercept + slope * float(np.exp(x_sd**2 / 2))},
        auxiliary={"classes": np.eye(classes)[None, own_class]},
    )
