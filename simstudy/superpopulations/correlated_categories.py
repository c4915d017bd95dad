"""Finite populations with correlated rates or shares in several categories."""

import functools
from typing import Annotated, Literal

import numpy as np
from annotated_types import Gt, Le, MinLen
from scipy import special

from simstudy import InputError, Population, superpopulation
from simstudy.core.data.arrays import Array, dense
from simstudy.core.errors import name_some, warn
from simstudy.core.parts.options import Areas, Correlation, NonNegative, Positive, Probability, Size
from simstudy.numerics.correlations import correlation_problem, nearest_correlation
from simstudy.numerics.jit import kernel
from simstudy.numerics.ranks import midpoint_scores

Portion = Annotated[float, Gt(0), Le(1)]

# Margins are tabulated at normal scores from -_REACH to _REACH, and are good to about 1e-6.
_REACH, _STEPS = 8.0, 2048


@superpopulation
def correlated_categories(
    rng: np.random.Generator,
    populations: int,
    mean: Annotated[tuple[Probability, ...], MinLen(1)],
    sd: NonNegative | tuple[NonNegative, ...],
    size: Size | Annotated[tuple[Size, ...], MinLen(1)],
    correlation: Correlation | tuple[tuple[Correlation, ...], ...] = 0.0,
    kind: Literal["rates", "composition"] = "rates",
    areas: Areas | None = None,
    size_ranks: tuple[Positive, ...] = (),
    shares: Portion | tuple[Portion, ...] | None = None,
    counts: Literal["rounded", "binomial"] = "rounded",
    categories: tuple[str, ...] = (),
) -> Population:
    """Rates or shares by area and category, correlated across the categories.

    Each category's proportion has a beta distribution over areas, and a Gaussian copula joins
    them. A composition is then scaled to sum to one, which moves its moments a little. Proportions
    become whole counts, and the true values are those counts over the sizes. It stands in for
    the census of Longford (2001).

    Options:
        mean: each category's mean proportion.
        sd: its standard deviation between areas; one for all, or one for each.
        size: the residents of an area; one number, one for each area, or one for each of
            `size_ranks`.
        correlation: of the copula; one for all pairs, or the matrix. Negative eigenvalues are
            set to zero.
        kind: "rates" have a denominator in each category. A "composition" shares out the area.
        areas: their number, unless `size` gives one for each.
        size_ranks: the ranks, from the smallest area, at which `size` is given. Between them,
            log size is linear in the rank's normal score.
        shares: the share of the residents in each category's denominator, by default equal. For
            a composition, the one share that is classified, by default all.
        counts: "rounded" rounds proportion times size. "binomial" draws each person, which adds
            to the spread of small areas.
        categories: their names.
    """
    names = _names(categories, len(mean))
    means, sds = np.array(mean), _each("sd", sd, names)
    composition = kind == "composition"
    _check_moments(means, sds, names, composition)
    residents = area_residents(size, size_ranks, areas)
    if composition and isinstance(shares, tuple):
        raise InputError("A composition has one denominator. Give `shares` as one number.")
    default = 1 if composition else 1 / len(names)
    parts = _each("shares", default if shares is None else shares, names)
    sizes = np.rint(residents[:, None] * parts).astype(np.int64)

    matrix, root = _copula(correlation, names)
    scores = rng.standard_normal((populations, len(residents), len(names))) @ root.T
    latent = _look_up(dense(scores), _margins(tuple(means), tuple(sds)))
    if composition:
        latent = np.maximum(latent, 1e-300)
        latent /= latent.sum(axis=2, keepdims=True)
        drawn = counts == "binomial"
        count = rng.multinomial(sizes[:, 0], latent) if drawn else _apportion(latent, sizes[:, :1])
    else:
        count = rng.binomial(sizes, latent) if counts == "binomial" else np.rint(latent * sizes)
    with np.errstate(invalid="ignore"):
        values = count / sizes
    return Population(
        values,
        size=sizes,
        composition=composition,
        known={"means": means, "covariance": matrix * np.outer(sds, sds)},
        auxiliary={"residents": residents[None]},
        categories=names,
    )


def area_residents(
    size: float | tuple[float, ...], ranks: tuple[float, ...], areas: int | None
) -> Array:
    """The residents of each area, from the options of `correlated_categories`."""
    given = np.array(size, dtype=float)
    if areas is None and (ranks or not given.ndim):
        raise InputError("It needs the number of areas. Add areas = ..., or a size for each.")
    if not ranks:
        if given.ndim and areas not in (None, len(given)):
            raise InputError(f"There are {len(given)} sizes for {areas} areas. Give one for each.")
        return np.rint(np.broadcast_to(given, areas or len(given)))
    assert areas is not None
    if given.shape != (len(ranks),) or (np.diff(ranks) <= 0).any():
        raise InputError("`size_ranks` must rise, with one `size` for each. Correct them.")
    if ranks[0] < 1 or ranks[-1] > areas:
        raise InputError(f"`size_ranks` must lie between 1 and the {areas} areas. Correct them.")
    knots = special.ndtri((np.array(ranks) - 0.5) / areas)
    return np.rint(np.exp(np.interp(midpoint_scores(areas), knots, np.log(given))))


def _names(categories: tuple[str, ...], count: int) -> tuple[str, ...]:
    if categories and not len(categories) == len(set(categories)) == count:
        raise InputError(f"`categories` must be {count} different names, one for each mean.")
    return categories or tuple(str(h + 1) for h in range(count))


def _each(option: str, value: float | tuple[float, ...], names: tuple[str, ...]) -> Array:
    if np.shape(value) not in ((), (len(names),)):
        raise InputError(
            f"`{option}` has {np.size(value)} values for {len(names)} categories. "
            "Give one for all, or one for each."
        )
    return np.broadcast_to(np.asarray(value, dtype=float), len(names))


def _check_moments(mean: Array, sd: Array, names: tuple[str, ...], composition: bool) -> None:
    if (wide := sd**2 >= mean * (1 - mean)).any():
        raise InputError(
            f"`sd` is too large for a proportion in category {name_some(np.array(names)[wide])}. "
            "Keep it below sqrt(mean (1 - mean))."
        )
    if composition and abs(mean.sum() - 1) > 0.01:
        raise InputError(
            f"The means of a composition sum to {mean.sum():.4g}. Make them sum to one."
        )


def _copula(
    correlation: float | tuple[tuple[float, ...], ...], names: tuple[str, ...]
) -> tuple[Array, Array]:
    """The correlation matrix, repaired if need be, and a square root of it."""
    count = len(names)
    if isinstance(correlation, tuple):
        if len(correlation) != count or any(len(row) != count for row in correlation):
            raise InputError(f"`correlation` must have {count} rows of {count}, or be one number.")
        matrix = np.array(correlation, dtype=float)
    else:
        matrix = np.where(np.eye(count), 1.0, correlation)
    if problem := correlation_problem(matrix, names):
        raise InputError(f"`correlation` {problem}. Correct it.")
    repaired, root = nearest_correlation(matrix)
    if (change := np.abs(repaired - matrix).max()) > 0.01:
        warn(f"No variables can have these correlations. They were moved by up to {change:.2f}.")
    return repaired, root


@functools.lru_cache(maxsize=16)
def _margins(means: tuple[float, ...], sds: tuple[float, ...]) -> Array:
    """Each category's beta quantiles at evenly spaced normal scores, (category, step)."""
    mean, sd = np.array(means)[:, None], np.array(sds)[:, None]
    scores = np.linspace(-_REACH, _REACH, _STEPS + 1)
    table = mean + sd * scores  # The limit as sd goes to zero, where the inversion fails.
    for h in np.flatnonzero(sd > 1e-5 * mean * (1 - mean)):
        total = mean[h] * (1 - mean[h]) / sd[h] ** 2 - 1
        table[h] = special.betaincinv(mean[h] * total, (1 - mean[h]) * total, special.ndtr(scores))
    return dense(table)


@kernel
def _look_up(scores: Array, table: Array) -> Array:
    values = np.empty(scores.shape)
    for r in range(scores.shape[0]):
        for i in range(scores.shape[1]):
            for h in range(scores.shape[2]):
                place = (scores[r, i, h] + _REACH) * (_STEPS / (2 * _REACH))
                place = min(max(place, 0.0), _STEPS - 1e-9)
                k = int(place)
                values[r, i, h] = table[h, k] + (place - k) * (table[h, k + 1] - table[h, k])
    return values


def _apportion(shares: Array, size: Array) -> Array:
    """Whole counts that sum to `size`, by the largest remainders."""
    exact = shares * size
    count = np.floor(exact)
    short = size - count.sum(axis=2, keepdims=True)
    return count + (np.argsort(np.argsort(count - exact, axis=2), axis=2) < short)
