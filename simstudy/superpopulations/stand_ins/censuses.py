"""Stand-ins for areas that have changed since a census. True values are totals, not means."""

from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from scipy.special import expit

from simstudy import Population, superpopulation
from simstudy.core.data.arrays import Array
from simstudy.core.parts.options import Areas
from simstudy.superpopulations.stand_ins.labour_force import Spread, lognormal_sizes

Median = Annotated[float, Ge(1), Le(1e8)]
SizeSpread = Annotated[float, Ge(0), Le(3)]

_GROUP_SHARES, _LOGITS = np.array([0.30, 0.45, 0.25]), np.array([-1.5, -2.5, -2.0])


@superpopulation
def symptoms(
    rng: np.random.Generator,
    populations: int,
    areas: Areas = 50,
    size: Median = 5000,
    size_sd: SizeSpread = 0.8,
    growth_sd: Spread = 0.1,
    indicators: Annotated[int, Ge(1), Le(50)] = 2,
    indicator_sd: Spread = 0.03,
    response: Annotated[float, Ge(-5), Le(5)] = 1.0,
) -> Population:
    """Areas' totals at two censuses and now, with register indicators that follow their growth.

    It is for `symptomatic`, with the design `some_areas`. The true values are the current totals.

    Options:
        areas: their number.
        size: the median total at the first census.
        size_sd: the standard deviation of its logarithm.
        growth_sd: that of log growth in each of the two periods.
        indicators: their number.
        indicator_sd: the noise in an indicator's log growth.
        response: how strongly the indicators follow in the second period; in the first it is 1.
    """
    base = np.broadcast_to(lognormal_sizes(size, size_sd, areas), (populations, areas))
    growth = growth_sd * rng.standard_normal((2, populations, areas))

    def series(name: str, log_growth: Array) -> dict[str, Array]:
        later = base * np.exp(log_growth.cumsum(axis=0))
        return {f"{name}{time}": values for time, values in enumerate([base, *later])}

    auxiliary = series("y", growth)
    now = auxiliary.pop("y2")
    for k in range(indicators):
        noise = indicator_sd * rng.standard_normal(growth.shape)
        auxiliary |= series(f"indicator{k + 1}_", growth * [[[1]], [[response]]] + noise)
    return Population(now, auxiliary={**auxiliary, "national_total": now.sum(axis=1)})


@superpopulation
def old_census(
    rng: np.random.Generator,
    populations: int,
    areas: Areas = 50,
    size: Median = 5000,
    size_sd: SizeSpread = 0.8,
    share_sd: Spread = 0.2,
    area_sd: Spread = 0.4,
    cell_sd: Spread = 0.1,
    growth_sd: Spread = 0.1,
    cell_growth_sd: Spread = 0.05,
    shift: Annotated[float, Ge(-5), Le(5)] = 0.3,
    drift: Spread = 0.0,
) -> Population:
    """A census table of areas by three groups by two outcomes, and exact current margins.

    It is for `spree`, with the design `some_areas`. The true value is an area's current count of
    the second outcome. Counts are Poisson.

    Options:
        areas: their number.
        size: the median number of persons at the census.
        size_sd: the standard deviation of its logarithm.
        share_sd: that of the groups' log shares, about 0.30, 0.45 and 0.25.
        area_sd, cell_sd: those of the outcome's logits, about -1.5, -2.5 and -2.
        growth_sd, cell_growth_sd: those of log growth since the census, by area and by cell.
        shift: the change in every logit since the census.
        drift: the standard deviation of each area's further change. SPREE assumes that it is 0.
    """
    by_area, by_cell = (populations, areas, 1), (populations, areas, len(_LOGITS))

    def table(persons: Array, logits: Array) -> Array:
        return rng.poisson(persons[..., None] * expit(np.stack([-logits, logits], axis=3)))

    persons = lognormal_sizes(size, size_sd, areas)[:, None] * _GROUP_SHARES
    persons = persons * rng.lognormal(0, share_sd, by_cell)
    logits = _LOGITS + rng.normal(0, area_sd, by_area) + rng.normal(0, cell_sd, by_cell)
    old = table(persons, logits)
    persons *= rng.lognormal(0, growth_sd, by_area) * rng.lognormal(0, cell_growth_sd, by_cell)
    now = table(persons, logits + shift + drift * rng.standard_normal(by_area))
    margins = {"national_margin": now.sum(axis=1), "local_margin": now.sum(axis=3)}
    return Population(now[..., 1].sum(axis=2), auxiliary={"old_table": old, **margins})
