"""Finite populations of incomes, for poverty mapping."""

from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le
from scipy import optimize, special

from simstudy import InputError, Population, Units, superpopulation
from simstudy.core.data.arrays import Array
from simstudy.core.limits import MAX_UNITS
from simstudy.core.parts.options import Areas
from simstudy.core.streams import stream
from simstudy.designs.sizes import Sizes, area_sizes
from simstudy.numerics.normal_draws import draw_normal

Distribution = Literal["lognormal", "log_logistic", "gamma", "pareto"]
LogSd = Annotated[float, Ge(0), Le(5)]


@superpopulation
def incomes(
    rng: np.random.Generator,
    populations: int,
    areas: Areas = 80,
    size: Sizes = 250,
    intercept: float = 3.0,
    slopes: tuple[float, float] = (0.03, -0.04),
    area_sd: LogSd = 0.15,
    unit_sd: LogSd = 0.5,
    distribution: Distribution = "lognormal",
    cluster_size: Annotated[int, Ge(1), Le(MAX_UNITS)] = 10,
) -> Population:
    """Units whose log income is a regression on two covariates, plus v for the area and e.

    The defaults are those of Molina and Rao (2010), whose poverty line is 12. The covariates are 0
    or 1, drawn once for all populations: in area i, x1 is 1 with the chance 0.3 + 0.5 i / areas,
    and x2 with 0.2. The true values are the areas' means, or their `target`.

    Options:
        areas: the number of areas.
        size: the number of units in each: a number, a list, or a size rule.
        intercept, slopes: the regression's coefficients.
        area_sd: the standard deviation of v, which is normal.
        unit_sd: that of e, whose mean is 0.
        distribution: that of the incomes, given x and v. e is normal under "lognormal", has heavier
            tails under "log_logistic", a long lower one under "gamma", and a long upper one under
            "pareto".
        cluster_size: the number of an area's units in a cluster, for `two_stage`.
    """
    sizes = area_sizes(size, areas, "size")
    if sizes.sum() > MAX_UNITS or not sizes.all():
        raise InputError(f"Each area needs a unit, and all may have {MAX_UNITS:,}. Change `size`.")
    area, starts = np.repeat(np.arange(areas), sizes), np.cumsum(sizes) - sizes
    number = np.arange(len(area)) - starts[area]
    chances = np.column_stack([0.3 + 0.5 * (area + 1) / areas, np.full(len(area), 0.2)])
    x = (stream(0, "covariates").random(chances.shape) < chances).astype(float)
    y = rng.normal(intercept, area_sd, (populations, areas))[:, area] + x @ slopes
    y += _errors(rng, y.shape, distribution, unit_sd)
    if y.max() > 300:
        raise InputError("The incomes overflow. `intercept` and `slopes` are on the log scale.")
    np.exp(y, out=y)
    clusters = -(-sizes // cluster_size)
    cluster = (np.cumsum(clusters) - clusters)[area] + number // cluster_size
    return Population(
        np.add.reduceat(y, starts, axis=1) / sizes,
        size=sizes,
        units=Units(area=area, value=y, x=x, cluster=cluster),
        x=(np.add.reduceat(x, starts) / sizes[:, None])[None],
        x_names=["x1", "x2"],
    )


def _errors(
    rng: np.random.Generator, shape: tuple[int, ...], distribution: Distribution, sd: float
) -> Array:
    if distribution == "lognormal" or sd < 1e-6:
        return sd * draw_normal(rng, shape)
    if distribution == "log_logistic":
        return rng.logistic(0, sd * np.sqrt(3) / np.pi, shape)
    if distribution == "pareto":
        return rng.exponential(sd, shape) - sd
    gamma_shape = optimize.brentq(lambda a: special.polygamma(1, a) - sd**2, 0.1, 2 / sd**2 + 1)
    return np.asarray(np.log(rng.standard_gamma(gamma_shape, shape)) - special.digamma(gamma_shape))
