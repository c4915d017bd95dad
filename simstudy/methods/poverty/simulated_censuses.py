"""Any target, over censuses that are drawn from a fit. Only part of one area is held at a time."""

import itertools

import numpy as np
from scipy import special

from simstudy.core.data.arrays import Array
from simstudy.core.parts.targeting import Target
from simstudy.core.progress import steps
from simstudy.methods.poverty.predictive import Predictive
from simstudy.numerics.normal_draws import draw_normal

_MOST_VALUES = 250_000


def simulated_targets(
    units: Predictive, target: Target | None, simulations: int, rng: np.random.Generator
) -> Array:
    """Its mean and variance, (2, replicate, area); NaN in an area without units."""
    census, (replicates, areas) = units.census, units.centre.shape
    moments = np.full((2, replicates, areas), np.nan)
    row, unit = np.nonzero(units.places >= 0)
    order = np.argsort(area_of := np.searchsorted(census.starts, units.places[row, unit], "right"))
    row, unit, bounds = (
        row[order],
        unit[order],
        np.searchsorted(area_of[order], range(1, areas + 2)),
    )
    for area in steps("simulating", np.flatnonzero(census.size).tolist()):
        known = slice(bounds[area], bounds[area + 1])
        found = _in_area(units, target, area, row[known], unit[known], simulations, rng)
        moments[0, :, area] = found.mean(axis=1)
        moments[1, :, area] = (found - found[:, :1]).var(axis=1)
    return moments


def _in_area(
    units: Predictive,
    target: Target | None,
    area: int,
    row: Array,
    unit: Array,
    simulations: int,
    rng: np.random.Generator,
) -> Array:
    """The target in each (replicate, simulation). `row` and `unit` index the area's known units."""
    start, stop = units.census.starts[area : area + 2]
    found, size = np.empty((len(units.centre), simulations)), stop - start
    # The area's shared error causes most of the noise, so each stratum of it is drawn once.
    scores = special.ndtri((np.arange(simulations) + rng.random(found.shape)) / simulations)
    centres = units.centre[:, area, None] + units.area_sd[:, area, None] * scores.clip(-9, 9)
    place, value = units.places[row, unit] - start, units.values[row, unit]
    across = max(1, min(simulations, _MOST_VALUES // size))
    down = max(1, _MOST_VALUES // (size * across))
    for top, left in itertools.product(range(0, len(found), down), range(0, simulations, across)):
        rows, block = slice(top, top + down), (slice(top, top + down), slice(left, left + across))
        y = draw_normal(rng, (*found[block].shape, size))
        y *= units.unit_sd[rows, None, None]
        y += np.einsum("rk,ku->ru", units.slopes[rows], units.census.x[:, start:stop])[:, None]
        y += centres[block][..., None]
        units.scale.backward(y)
        inside = (top <= row) & (row < top + down)
        y[row[inside] - top, :, place[inside]] = value[inside, None]
        found[block] = y.mean(axis=2) if target is None else _of_units(target, y)
    return found


def _of_units(target: Target, y: Array) -> Array:
    """Along the last axis. Equal weights, and no need of a variance, allow a short way."""
    count = y.shape[2]
    if target.is_mean:
        return target.terms(y.reshape(-1, count)).mean(axis=1).reshape(y.shape[:2])
    if target.bound.is_own or target.name not in ("quantile", "gini"):
        return target.of(y)
    y.sort(axis=2)
    if target.name == "gini":
        total = y.sum(axis=2)
        distances = np.einsum("rsu,u->rs", y, np.arange(1.0 - count, count, 2))
        return distances / np.where(total > 0, count * total, np.nan)
    below, part = divmod(target.options["probability"] * (count - 1), 1)
    low, high = y[..., int(below)], y[..., min(int(below) + 1, count - 1)]
    return np.asarray(low + part * (high - low))
