"""Sampling without replacement from populations whose true values are by cell."""

from typing import Any

import numpy as np

from simstudy import CategorySample, InputError, Population, design
from simstudy.core.data.arrays import Array, compact, repeat_rows
from simstudy.core.limits import MAX_SAMPLE_SIZE
from simstudy.core.parts.options import Areas, Fraction, Positive, Share


@design
def area_fractions(
    population: Population,
    rng: np.random.Generator,
    samples: int,
    fraction: Fraction | tuple[Fraction, ...],
    limits: tuple[Positive, ...] = (),
    enumerated: tuple[Areas, ...] = (),
    census_fraction: Fraction = 1.0,
    stratified: bool = False,
    variance_reduction: Share = 0.0,
) -> CategorySample:
    """A fraction of each area, without replacement, observed by category.

    This is the design of Norway's 1990 census survey (Longford 2001), in which the fraction falls
    with the size of the area. It needs true values by cell, as `correlated_categories` gives.

    Options:
        fraction: one for all areas, one for each area, or one for each class of `limits`.
        limits: the numbers of residents at which the next class of size starts.
        enumerated: the positions, from 1, of areas that are counted in full whatever their class.
        census_fraction: the fraction to take instead from every area that would be counted in
            full. It resamples the enumerated areas, as Longford's validation does.
        stratified: for rates, take the fraction of each category, not of the whole area.
        variance_reduction: the share of sampling variance that post-stratification by a register
            removes. Each sampling error is scaled down to match, so the data are no longer counts.
    """
    sizes = area_sizes(population)
    fractions = _by_area(fraction, limits, population.auxiliary.get("residents", sizes))
    if enumerated and max(enumerated) > population.areas:
        raise InputError(
            f"`enumerated` names area {max(enumerated)}, but there are {population.areas}. "
            "Give positions from 1."
        )
    fractions[:, np.array(enumerated, dtype=int) - 1] = 1
    fractions[fractions == 1] = census_fraction
    if stratified and not population.composition:
        n = np.rint(fractions[..., None] * compact(population.size))
        sample = draw_within_cells(population, rng, samples, _each(n, population, samples))
    else:
        n = _each(np.rint(fractions * compact(sizes)), population, samples)
        sample = draw_cells(population, rng, samples, n)
    if not variance_reduction:
        return sample
    return _post_stratified(sample, repeat_rows(population.values, samples), variance_reduction)


def area_sizes(population: Population) -> Array:
    """The number of units in each area, (population, area)."""
    if not population.by_cell or population.size is None:
        raise InputError(
            "It needs a finite population with true values by area and category. Use the "
            "superpopulation 'correlated_categories', or another design."
        )
    size = compact(population.size)
    totals = np.rint(size[..., 0] if population.composition else size.sum(axis=2))
    if totals.max() >= MAX_SAMPLE_SIZE:
        raise InputError("An area has 1,000,000,000 units or more. Make the areas smaller.")
    return np.broadcast_to(totals.astype(np.int64), population.shape[:2])


def draw_cells(
    population: Population, rng: np.random.Generator, samples: int, n: Array
) -> CategorySample:
    """Simple random samples of `n` units from each area, with `n` shaped (replicate, area)."""
    n = np.broadcast_to(np.asarray(n, np.int64), (len(population) * samples, population.areas))
    totals = repeat_rows(area_sizes(population), samples)
    fraction = (compact(n) / np.maximum(compact(totals), 1))[..., None]
    if not population.composition:
        in_cells = _share_out(repeat_rows(population.size, samples), n, rng)
        return draw_within_cells(population, rng, samples, in_cells, fraction)
    y = _share_out(repeat_rows(_counts(population), samples), n, rng)
    size = repeat_rows(population.size, samples)
    return CategorySample(y=y, n=n[..., None], size=size, fraction=fraction, composition=True)


def draw_within_cells(
    population: Population,
    rng: np.random.Generator,
    samples: int,
    n: Array,
    fraction: Array | None = None,
) -> CategorySample:
    """Simple random samples of `n` units from each cell, (replicate, area, category)."""
    size, count = repeat_rows(population.size, samples), repeat_rows(_counts(population), samples)
    if fraction is None:
        fraction = compact(n) / np.maximum(compact(size), 1)
    y = _hypergeometric(count, np.rint(size).astype(np.int64), n, rng)
    return CategorySample(y=y, n=n, size=size, fraction=fraction, by_cell=True)


def _by_area(fraction: float | tuple[float, ...], limits: tuple[float, ...], size: Array) -> Array:
    given, size = np.array(fraction, dtype=float), compact(size)
    if limits:
        if np.size(given) != len(limits) + 1 or (np.diff(limits) <= 0).any():
            raise InputError(
                f"There are {np.size(given)} fractions for {len(limits)} limits. Give rising "
                "limits, and one fraction more than there are limits."
            )
        return given[np.searchsorted(limits, size, side="right")]
    if given.ndim and len(given) != size.shape[1]:
        raise InputError(
            f"There are {len(given)} fractions for {size.shape[1]} areas. Give one fraction, one "
            "for each area, or `limits` between classes of size."
        )
    return np.broadcast_to(given, size.shape).copy()


def _each(n: Array, population: Population, samples: int) -> Array:
    """Sizes that populations may share, as whole numbers for each replicate."""
    return repeat_rows(
        np.broadcast_to(n.astype(np.int64), (len(population), *n.shape[1:])), samples
    )


def _counts(population: Population) -> Array:
    return np.rint(np.nan_to_num(population.values * population.size)).astype(np.int64)


def _hypergeometric(count: Array, size: Array, n: Array, rng: np.random.Generator) -> Array:
    """The successes among `n` of `size` units. A full count needs no draw."""
    y = np.where(n == size, count, 0)
    part = (n > 0) & (n < size)
    good = count[part]
    y[part] = rng.hypergeometric(good, size[part] - good, n[part])
    return y


def _share_out(counts: Array, n: Array, rng: np.random.Generator) -> Array:
    """Multivariate hypergeometric draws: each category in turn against those after it."""
    counts = np.rint(counts).astype(np.int64)
    drawn, left = np.empty(counts.shape, np.int64), counts.sum(axis=2)
    for h in range(counts.shape[2] - 1):
        drawn[..., h] = _hypergeometric(counts[..., h], left, n, rng)
        left, n = left - counts[..., h], n - drawn[..., h]
    drawn[..., -1] = n
    return drawn


def _post_stratified(sample: CategorySample, truth: Array, reduction: float) -> CategorySample:
    direct = truth + np.sqrt(1 - reduction) * (sample.direct - truth)
    kept = (1 - reduction) * (1 - sample.fraction)
    df = np.where(sample.n > 1, sample.n - 1, np.nan)
    variance = np.where(kept == 0, 0.0, kept * direct * (1 - direct) / df)
    arrays: dict[str, Any] = {name: sample.arrays[name] for name in ("n", "size", "fraction")}
    return CategorySample(
        direct=direct, variance=variance, composition=sample.composition, by_cell=True, **arrays
    )
