"""The precision to expect of a survey, before any data are collected (Longford 2001)."""

import logging
from typing import Any, Literal

import numpy as np
import pandas as pd

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError
from simstudy.io.gathering import gather
from simstudy.io.labels import crossed
from simstudy.io.reading import Source
from simstudy.io.settings import check_flag
from simstudy.methods.multivariate.category_moments import CellSizes
from simstudy.methods.multivariate.category_planning import (
    assumed_moments,
    cautious_mse,
    direct_variance,
    expected_mse,
    relative_gain,
    with_known_nation,
)
from simstudy.userdata.inputs.frame import sampling_fraction
from simstudy.userdata.planning.assumptions import fitted_assumptions, stated_assumptions
from simstudy.userdata.planning.planned_sizes import planned_sizes

log = logging.getLogger(__name__)

# Where nothing varies between areas, rounding alone would leave an error, and a vast equivalent n.
_ROUNDING = 1e-13


def plan(
    sizes: Source,
    *,
    assume: "Source | None" = None,
    previous: "Source | None" = None,
    kind: Literal["rates", "composition"] = "rates",
    fraction: float | None = None,
    correlation: float | None = None,
    variance_reduction: float = 0.0,
    inflation: float = 1.0,
    known_nation: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """The standard errors of direct estimation and of multivariate shrinkage in each cell.

    Args:
        sizes: `area`, perhaps `category`, and `n`, or any two of `n`, `size` and `fraction`.
        assume: a row for each `category`, with its national `rate`, its `sd` between areas, and
            perhaps its `share` of an area and a column of correlations named after each category.
        previous: instead, an earlier survey or census by category, to fit those to.
        fraction: for all areas. With `size` it gives the sample sizes, and else the sizes.
        correlation: for all pairs of categories, if `assume` has none.
        variance_reduction, inflation: as in `multivariate_shrinkage`.
        known_nation: the areas are a few among many, so the national rates have no error.
        reading: `columns` and a file's form, as in `estimate`.
    """
    _check_settings(fraction, correlation, variance_reduction, inflation)
    sources = {"assume": assume, "previous": previous}
    tables = {name: source for name, source in sources.items() if source is not None}
    if len(tables) != 1:
        raise InputError(
            "It needs the national rates and their spread between areas, from one source. Give "
            "--rate and --sd, or --assume FILE, or --previous FILE."
        )
    given, composition = gather(sizes, tables=tables, **reading), kind == "composition"
    if assume is not None:
        assumed = stated_assumptions(given, given.tables["assume"], correlation, composition)
    elif correlation is None:
        assumed = fitted_assumptions(given, given.tables["previous"], composition)
    else:
        raise InputError("--previous gives the correlations. Leave out --correlation.")
    n, size = planned_sizes(given, assumed, fraction, composition)

    taken = 0 * n if size is None else sampling_fraction(n, size)
    weights = n if size is None else size
    cells = CellSizes.of(n[None], weights[None], (1 - taken) * (1 - variance_reduction))
    if known_nation or len(n) == 1:
        cells = with_known_nation(cells)
    else:
        assumed.refuse_unsampled(n)
        log.info("The %s areas are taken as the whole nation; see --known-nation.", f"{len(n):,}")
    moments = assumed_moments(assumed.national[None], inflation * assumed.between[None])
    direct_se = np.sqrt(direct_variance(cells, moments.national))[0]
    mse = expected_mse(cells, moments, composition)[0]
    se = np.sqrt(np.where(mse > _ROUNDING * assumed.national, mse, 0))
    columns = {
        **({} if size is None else {"size": size}),
        "n": n,
        "direct_se": np.where(n > 0, direct_se, np.nan),
        "se": se,
        "gain": relative_gain(se, direct_se),
        "cautious_se": np.sqrt(cautious_mse(n, assumed.national, moments.variance)),
        "equivalent_n": _equivalent_n(se, size, assumed.national, variance_reduction),
    }
    keys, places = crossed(area=given.areas, category=assumed.categories)
    rows = {name: np.broadcast_to(v, n.shape).ravel()[places] for name, v in columns.items()}
    return pd.DataFrame(keys | rows)


def _equivalent_n(se: Array, size: Array | None, national: Array, reduction: float) -> Array:
    """The n at which the direct variance, R (1 / n - 1 / size), falls to se^2."""
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = se**2 / ((1 - reduction) * national * (1 - national))
        n = 1 / (inverse + (0 if size is None else 1 / size))
    return np.where(n < np.inf, n, np.nan)


def _check_settings(
    fraction: float | None, correlation: float | None, reduction: float, inflation: float
) -> None:
    rules = (
        ("fraction", fraction, fraction is None or 0 <= fraction <= 1, "from 0 to 1"),
        ("correlation", correlation, abs(correlation or 0) <= 1, "from -1 to 1"),
        ("variance-reduction", reduction, 0 <= reduction < 1, "from 0 to below 1"),
        ("inflation", inflation, 1 <= inflation <= 1e6, "from 1 to a million"),
    )
    for flag, value, allowed, span in rules:
        check_flag(flag, value, allowed, f"a number {span}")
