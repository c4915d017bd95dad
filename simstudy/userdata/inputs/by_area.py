"""Data with one row an area: counts, events, or direct estimates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import AreaSample
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.errors import InputError, warn
from simstudy.core.limits import MAX_EVENTS, MAX_SAMPLE_SIZE, MAX_VALUE
from simstudy.core.parts.options import Bound
from simstudy.io.cells import counted
from simstudy.io.given import Given
from simstudy.io.labels import crossed, refuse_repeats
from simstudy.userdata.inputs.error_forms import standard_errors
from simstudy.userdata.inputs.frame import (
    area_covariates,
    area_sizes,
    context,
    refuse_overfull,
    repeat_remedy,
    sampling_fraction,
)
from simstudy.userdata.inputs.prepared import Prepared


def counts(given: Given) -> Prepared:
    """Successes `y` out of `n`."""
    return _by_area(given, given.counts())


def events(given: Given) -> Prepared:
    """Counts `y` in an `exposure`. A row where both are blank or zero has no sample."""
    data = given.data
    if "category" in given.columns or given.by == "cell":
        raise InputError(
            f"{data.name} has events, which are taken by area only. Add up each area's counts and "
            "expected counts over its categories, or choose one of them with --where."
        )
    exposure = given.numbers("exposure", blank=True, least=0, most=MAX_VALUE)
    y = given.numbers("y", blank=True, whole=True, least=0, most=MAX_EVENTS)
    exposure_name, y_name = given.column("exposure"), given.column("y")
    remedy = "Fill it in, or leave both blank if there are no data"
    remedy += f"{data.offer('--drop-incomplete')}."
    data.refuse(
        np.isnan(y) & (exposure > 0),
        f"'{y_name}' is missing, but '{exposure_name}' is not. {remedy}",
    )
    data.refuse(
        (np.isnan(exposure) & (y >= 0)) | ((exposure == 0) & (y > 0)),
        f"'{y_name}' has a count, but '{exposure_name}' is zero or missing. {remedy}",
    )
    if data.parsed(y_name, True).marked:
        data.once("suppressed", given.warn_of_suppressed)
    rows = {"exposure": np.nan_to_num(exposure), "y": np.nan_to_num(y).astype(np.int64)}
    return _by_area(given, rows)


def direct_estimates(given: Given) -> Prepared:
    """Estimates `direct`, with their errors."""
    return _by_area(given, read_estimates(given))


def read_estimates(given: Given) -> dict[str, Array]:
    """`direct`, `variance` and perhaps `n` by row. A blank estimate means no sample."""
    data = given.data
    direct = given.numbers("direct", blank=True, least=-MAX_VALUE, most=MAX_VALUE)
    se = standard_errors(given, direct)
    if (ends := at_an_end(direct) & np.isnan(se)).any():
        se = np.where(ends, 0.0, se)
        message = (
            f"{data.where(int(ends.argmax()))}: a rate of {direct[ends][0]:g} has no error, in "
            f"{counted(ends.sum(), 'row')}. It is taken as zero, which is what the formula gives."
        )
        data.once(message, lambda: warn(message))
    sampled = ~np.isnan(direct)
    arrays = {"direct": direct, "variance": np.where(sampled, se**2, np.nan)}
    lacks_se, has_more = sampled & np.isnan(se), se > 0
    if given.has("n"):
        n = sample_sizes(given, direct)
        own = np.where(sampled, n, 0)
        arrays["n"] = own if (own % 1).any() else own.astype(np.int64)
        # One unit gives no standard error; the methods pool the other areas' for it.
        lacks_se &= n > 1
        has_more |= n > 0
    data.refuse(lacks_se, lambda row: _no_error(given, row))
    if len(odd := np.flatnonzero(~sampled & has_more)):
        others = f", as are {len(odd) - 1:,} more such rows" if len(odd) > 1 else ""
        warn(
            f"{data.where(odd[0])} has no estimate, though it has a sample size or a standard "
            f"error. It is taken as unsampled{others}."
        )
    return arrays


def at_an_end(direct: Array) -> Array:
    """Where a rate is 0 or the whole. Leaving such areas out for want of an error biases a fit."""
    if not np.nanmin(direct, initial=0) >= 0:
        return np.zeros(len(direct), bool)
    top = np.nanmax(direct, initial=0)
    return (direct == 0) | (direct == top) & (top in (1, 100))


def _no_error(given: Given, row: int) -> str:
    data, columns = given.data, [given.column(role) for role in given.errors]
    remedy = "Fill it in"
    if data.cell(columns[0], row) in ("*****", "-555555555"):
        remedy = "The Census Bureau means that there is no sampling error: write 0"
    remedy += f", or leave the estimate blank{data.offer('--drop-incomplete')}"
    return f"{' or '.join(map(repr, columns))} is missing. {remedy}."


def sample_sizes(given: Given, direct: Array) -> Array:
    """`n` beside estimates, where it may be an effective sample size, and so not whole."""
    data, column = given.data, given.require("n")
    try:
        # As a count, 1.210 is 1210.
        n = data.numbers(column, blank=True, whole=True, least=0, most=MAX_SAMPLE_SIZE)
    except InputError:
        n = data.numbers(column, blank=True, least=0, most=MAX_SAMPLE_SIZE)
    data.refuse(
        ~np.isnan(direct) & ~(n > 0),
        f"there is an estimate, but '{column}' is zero or missing. Give the sample size, or "
        "leave the estimate blank.",
    )
    return np.nan_to_num(n)


def placed(arrays: dict[str, Array], place: Array, shape: tuple[int, ...]) -> dict[str, Any]:
    """Arrays by row, moved to their flat places in `shape`. The other places have no sample."""
    moved = {}
    for name, values in arrays.items():
        moved[name] = np.full(shape, 0 if name in ("n", "y", "exposure") else np.nan, values.dtype)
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


def believing_errors(given: Given, arrays: dict[str, Any], place: Array) -> dict[str, Any]:
    """An estimate that has an error is no full count, even if `n` equals its `size`."""
    variance = np.nan_to_num(arrays.get("variance", 0.0))
    doubted = np.logical_and(arrays.get("fraction", 0.0) >= 1, variance > 1e-20 * np.max(variance))
    if not doubted.any():
        return arrays
    message = (
        f"{given.data.where(int(doubted.ravel()[place].argmax()))}: the sample is the whole "
        f"population, yet its estimate has an error, in {counted(doubted.sum(), 'row')}. The error "
        "is kept, and the size is not used there."
    )
    given.data.once(message, lambda: warn(message))
    return arrays | {"fraction": np.where(doubted, 0.0, arrays["fraction"])}


def _by_area(given: Given, rows: dict[str, Array]) -> Prepared:
    area = given.locate()
    refuse_repeats(given.data, area, "area", lambda: repeat_remedy(given, area))
    arrays = placed(rows, area, (len(given.areas),))
    arrays = with_sizes(given, arrays, area_sizes(given), area, "area")
    arrays = believing_errors(given, arrays, area)
    sample = AreaSample(**arrays, **area_covariates(given), **context(given))
    row_of_area = np.full(len(given.areas), -1)
    row_of_area[area] = np.arange(len(area))
    return replace(Prepared.by_area(sample, given.areas), area_rows=row_of_area)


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
