"""What a plan assumes of the true values: stated in a table, or fitted to an earlier survey."""

from dataclasses import dataclass, replace

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, located, name_some, warn
from simstudy.core.parts.options import bind
from simstudy.io.cells import key
from simstudy.io.given import Given
from simstudy.io.labels import Labels, refuse_repeats
from simstudy.io.reading import Table
from simstudy.numerics.correlations import correlation_problem, nearest_correlation
from simstudy.userdata.inputs.by_cell import counts_by_category

_MOST_CATEGORIES = 1000


@dataclass(frozen=True)
class Assumptions:
    """The moments of the true proportions, with categories in sorted order.

    Attributes:
        source: the name of the table that they come from.
        national, between: p and Sigma.
        shares: each category's share of an area's persons, if it is known.
    """

    source: str
    categories: Labels
    national: Array
    between: Array
    shares: Array | None

    def named(self, which: Array) -> str:
        """Some categories, for a message."""
        return name_some(np.array(self.categories.names)[which])

    def refuse_unsampled(self, n: Array) -> None:
        """Refuse a plan that could not estimate some national rate."""
        if (absent := n.sum(axis=0) == 0).any():
            raise InputError(
                f"No area has a sample in category {self.named(absent)}. Plan one, or give "
                "--known-nation."
            )


def stated_assumptions(
    given: Given, table: Table, correlation: float | None, composition: bool
) -> Assumptions:
    """From a row for each category: `rate`, `sd`, perhaps `share`, and perhaps correlations."""
    categories = Labels.of(table, given.require("category", table))
    codes = table.codes(given.column("category"))[1]
    refuse_repeats(table, codes, "category")
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(f"{table.name} has over {_MOST_CATEGORIES:,} categories. Merge some.")
    rate, sd = given.numbers("rate", table), given.numbers("sd", table, least=0)
    table.refuse(
        (rate <= 0) | (rate >= 1),
        lambda row: f"the rate is {rate[row]:g}. Give a fraction between 0 and 1.",
    )
    table.refuse(
        sd >= np.sqrt(rate * (1 - rate)),
        lambda row: (
            f"the sd is {sd[row]:g}, which no proportions with the mean {rate[row]:g} can have. "
            "Give it as a fraction, below sqrt(rate (1 - rate))."
        ),
    )
    rows, shares = np.argsort(codes), None
    rate, sd = rate[rows], sd[rows]
    if given.has("share", table):
        shares = given.numbers("share", table, least=0, most=1)[rows]
    own = {key(given.column(role)) for role in ("category", "rate", "sd", "share")}
    if any(table.has(name) and key(name) not in own for name in categories.names):
        matrix = _read_correlations(table, categories.names, rows, correlation)
    else:
        matrix = np.where(np.eye(len(rows)), 1.0, correlation or 0.0)
    between = _possible(matrix) * np.outer(sd, sd)
    assumed = Assumptions(table.name, categories, rate, between, shares)
    return _as_composition(assumed) if composition else assumed


def _read_correlations(table: Table, names: list[str], rows: Array, common: float | None) -> Array:
    if common is not None:
        raise InputError(f"{table.name} has correlations of its own. Leave out --correlation.")
    columns = [table.numbers(name, blank=True, least=-1, most=1)[rows] for name in names]
    matrix = np.column_stack(columns)
    matrix = np.where(np.isnan(matrix), np.where(np.eye(len(names)), 1, matrix.T), matrix)
    if np.isnan(matrix).any():
        h, k = np.argwhere(np.isnan(matrix))[0]
        raise InputError(
            f"{table.name}: the correlation of '{names[h]}' with '{names[k]}' is blank. Add it."
        )
    if problem := correlation_problem(matrix, names):
        raise InputError(f"{table.name}: the correlation {problem}. Correct it.")
    return matrix


def _possible(matrix: Array) -> Array:
    repaired = nearest_correlation(matrix)[0]
    if (change := np.abs(repaired - matrix).max()) > 0.01:
        warn(f"No variables can have these correlations. They were moved by up to {change:.2f}.")
    return repaired


def _as_composition(assumed: Assumptions) -> Assumptions:
    """The moments after each area is scaled to sum to one. That leaves true shares unchanged."""
    total = assumed.national.sum()
    if len(assumed.national) < 2 or abs(total - 1) > 0.01:
        raise InputError(
            f"{assumed.source}: the rates sum to {total:.4g}. A composition needs two categories "
            "or more, whose shares sum to one."
        )
    national = assumed.national / total
    scaling = np.eye(len(national)) - national[:, None]
    between = scaling @ assumed.between @ scaling.T
    before, after = (np.sqrt(np.abs(np.diag(matrix))) for matrix in (assumed.between, between))
    if (moved := np.abs(after - before) > 0.05 * before).any():
        warn(
            "Shares that sum to one cannot have these sds and correlations. Scaling each area to "
            f"that sum moved the sd of {assumed.named(moved)} by more than 5%."
        )
    return replace(assumed, national=national, between=between)


def fitted_assumptions(given: Given, table: Table, composition: bool) -> Assumptions:
    """As `multivariate_shrinkage` fits them to counts by category."""
    earlier = Given(table, columns=given.columns, by="cell")
    # Left to its default, the estimator warns of shares that are taken for rates.
    options = {"kind": "composition"} if composition else {}
    method = bind("estimator", {"use": "multivariate_shrinkage", **options})
    sample = counts_by_category(earlier, method).sample.by_category()
    if np.count_nonzero(sample.n.any(axis=2)) < 2:
        raise InputError(f"{table.name} needs two sampled areas or more, to show their spread.")
    with located(table.name), np.errstate(all="ignore"):
        fitted = method(sample=sample)
    national, sd, correlation = (
        fitted.parameters[name][0] for name in ("national", "between_sd", "correlation")
    )
    totals = (sample.n if sample.size is None else sample.size).sum(axis=(0, 1))
    assumed = Assumptions(
        table.name,
        Labels.of(table, given.column("category")),
        national,
        np.nan_to_num(correlation) * np.outer(sd, sd),
        totals / totals.sum(),
    )
    if (extreme := ~((national > 0) & (national < 1))).any():
        raise InputError(
            f"{table.name} has no national rate between 0 and 1 for category "
            f"{assumed.named(extreme)}. Remove it, or merge it with another."
        )
    if fitted.boundary[0]:
        warn(
            f"The covariance fitted to {table.name} had negative eigenvalues, which were set to "
            "zero. The gains are then too optimistic: compare `cautious_se`."
        )
    return assumed
