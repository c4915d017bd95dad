"""The expected mean, head count and poverty gap of each area, without simulation.

On the model's scale a unit is normal, with the mean mu and the standard deviation t. With the line
z on that scale, a = (z - mu) / t, and M = exp(mu + t^2 / 2), its expected terms are:

                log(value + shift)                             value
    mean        M - shift                                      mu
    head count  Phi(a)                                         Phi(a)
    gap         ((line + shift) Phi(a) - M Phi(a - t)) / line  t (a Phi(a) + phi(a)) / line
"""

import math

import numpy as np

from simstudy.core.data.arrays import Array, dense
from simstudy.core.data.domains import domain_sums
from simstudy.core.parts.targeting import Target
from simstudy.methods.poverty.predictive import Predictive
from simstudy.numerics.elementary import exp, summing
from simstudy.numerics.jit import kernel
from simstudy.numerics.special import normal_cdf

_FORMS = ("mean", "head_count", "poverty_gap")
_MEAN, _HEAD_COUNT, _GAP = range(3)
_BLOCK = 1024


def has_closed_form(target: Target | None) -> bool:
    """Whether it is one of the three, and not a user's of the same name."""
    return target is None or (target.name in _FORMS and not target.bound.is_own)


def expected_targets(units: Predictive, target: Target | None) -> Array:
    """(replicate, area); NaN in an area without units."""
    census, scale = units.census, units.scale
    form = _FORMS.index(target.name if target else "mean")
    line = float(target.options.get("line", 0.0)) if target else 0.0
    sd = np.hypot(units.area_sd, units.unit_sd[:, None])
    normal = dense(units.slopes), dense(units.centre), dense(sd), dense(units.places, np.int64)
    totals = _totals(census.x, census.starts, *normal, form, scale.log, scale.shift, line)
    if (units.places >= 0).any():
        area = np.searchsorted(census.starts, units.places, "right") - 1
        terms = target.terms(units.values) if target else units.values
        totals += domain_sums(area, len(census.size), terms)
    return totals / np.where(census.size > 0, census.size, np.nan)


@kernel(fastmath={"contract"})
def _totals(
    x: Array,
    starts: Array,
    slopes: Array,
    centre: Array,
    sd: Array,
    places: Array,
    form: int,
    log: bool,
    shift: float,
    line: float,
) -> Array:
    """The sums of the expected terms, over each area's units that are not at `places`."""
    totals, mu, unknown = np.zeros(centre.shape), np.empty(_BLOCK), np.empty(starts[-1], np.uint8)
    for r in range(len(centre)):
        for i in range(len(unknown)):
            unknown[i] = 1
        for place in places[r]:
            if place >= 0:
                unknown[place] = 0
        for area in range(centre.shape[1]):
            for start in range(starts[area], starts[area + 1], _BLOCK):
                stop = min(start + _BLOCK, starts[area + 1])
                own, level = mu[: stop - start], centre[r, area]
                for i in range(len(own)):
                    own[i] = level
                for j in range(len(x)):
                    column, slope = x[j, start:stop], slopes[r, j]
                    for i in range(len(own)):
                        own[i] += slope * column[i]
                counts = unknown[start:stop]
                totals[r, area] += _sum(own, counts, sd[r, area], form, log, shift, line)
    return totals


@summing
def _sum(
    mu: Array, counts: Array, t: float, form: int, log: bool, shift: float, line: float
) -> float:
    total, over_t = 0.0, 1 / t
    if form == _MEAN:
        for i in range(len(mu)):
            total += counts[i] * (exp(mu[i] + t * t / 2) - shift if log else mu[i])
        return total
    if log and line + shift <= 0:
        return total
    z = math.log(line + shift) if log else line
    if form == _HEAD_COUNT:
        for i in range(len(mu)):
            total += counts[i] * normal_cdf((z - mu[i]) * over_t)
        return total
    if log:
        for i in range(len(mu)):
            a = (z - mu[i]) * over_t
            below = exp(mu[i] + t * t / 2) * normal_cdf(a - t)
            total += counts[i] * ((line + shift) * normal_cdf(a) - below)
    else:
        for i in range(len(mu)):
            a = (z - mu[i]) * over_t
            total += counts[i] * t * (a * normal_cdf(a) + exp(-a * a / 2) / math.sqrt(2 * math.pi))
    return max(total, 0.0) / line
