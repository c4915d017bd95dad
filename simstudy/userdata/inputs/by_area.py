"""Data with one row an area: counts, or direct estimates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import AreaSample
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.errors import warn
from simstudy.core.limits import MAX_SAMPLE_SIZE, MAX_VALUE
from simstudy.core.parts.options import Bound
from simstudy.io.given import Given
from simstudy.io.labels import crossed, refuse_repeats
from simstudy.userdata.inputs.frame import (
    area_covariates,
    area_sizes,
    context,
    refuse_overfull,
    sampling_fraction,
)
from simstudy.userdata.inputs.prepared import Prepared


def counts(given: Given) -> Prepared:
    """Successes `y` out of `n`."""
    return _by_area(given, given.counts())


def direct_estimates(given: Given) -> Prepared:
    """Estimates `direct`, with their standard errors `se`."""
    return _by_area(given, read_estimates(given))


def read_estimates(given: Given) -> dict[str, Array]:
    """`direct`, `variance` and perhaps `n` by row. A blank estimate means no sample."""
    data = given.data
    direct = given.numbers("direct", blank=True, least=-MAX_VALUE, most=MAX_VALUE)
    se = given.numbers("se", blank=True, least=0, most=MAX_VALUE)
    sampled = ~np.isnan(direct)
    arrays = {"direct": direct, "variance": np.where(sampled, se**2, np.nan)}
    lacks_se, has_more = sampled & np.isnan(se), se > 0
    if given.has("n"):
        n = given.numbers("n", blank=True, whole=True, least=0, most=MAX_SAMPLE_SIZE)
        data.refuse(
            sampled & ~(n > 0),
            f"there is an estimate, but '{given.column('n')}' is zero or missing. Give the sample "
            "size, or leave the estimate blank.",
        )
        arrays["n"] = np.where(sampled, n, 0).astype(np.int64)
        # One unit gives no standard error; the methods pool the other areas' for it.
        lacks_se &= n > 1
        has_more |= n > 0
    data.refuse(
        lacks_se,
        f"'{given.column('se')}' is missing. Give the standard error, or leave the estimate blank.",
    )
    if len(odd := np.flatnonzero(~sampled & has_more)):
        others = f", as are {len(odd) - 1:,} more such rows" if len(odd) > 1 else ""
        warn(
            f"{data.where(odd[0])} has no estimate, though it has a sample size or a standard "
            f"error. It is taken as unsampled{others}."
        )
    return arrays


def placed(arrays: dict[str, Array], place: Array, shape: tuple[int, ...]) -> dict[str, Any]:
    """Arrays by row, moved to their flat places in `shape`. The other places have no sample."""
    moved = {}
    for name, values in arrays.items():
        moved[name] = np.full(shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        moved[name].flat[place] = values
    return moved


def with_sizes(
    given: Given, arrays: dict[str, Any], size: Array | None, place: Array, what: str
) -> dict[str, Any]:
    """The arrays of a sample, which was drawn without replacement if its population has a size."""
    if size is None or "n" not in arrays:
        return arrays | {"size": size}
    refuse_overfull(given, place, arrays["n"], size, what)
    return arrays | {"size": size, "fraction": sampling_fraction(arrays["n"], size)}


def _by_area(given: Given, rows: dict[str, Array]) -> Prepared:
    area = given.locate()
    refuse_repeats(given.data, area, "area", ", or name its categories with --category")
    arrays = placed(rows, area, (len(given.areas),))
    arrays = with_sizes(given, arrays, area_sizes(given), area, "area")
    sample = AreaSample(**arrays, **area_covariates(given), **context(given))
    return Prepared.by_area(sample, given.areas)


def without_survey(given: Given, method: Bound) -> Prepared:
    """For a method that works from its needs alone. They may bring some data of the areas' own."""
    supplied = given.supplied
    if supplied.cells:
        nobody = np.zeros((len(given.areas), math.prod(map(len, supplied.cells.values()))), int)
        cells = CategorySample(y=nobody, n=nobody, by_cell=True, **context(given))
        return Prepared(cells, *crossed(area=given.areas, **supplied.cells), uses_sample=False)
    rows = supplied.survey or dict.fromkeys("ny", np.zeros(len(given.data), np.int64))
    if "direct" not in rows and given.has("n") and given.has("y"):
        rows = given.counts()
    given = replace(given, x=()) if method.declares("covariates") is False else given
    return replace(_by_area(given, rows), uses_sample=False)
