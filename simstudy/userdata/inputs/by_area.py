"""Data with one row an area: counts, or direct estimates."""

from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import AreaSample
from simstudy.core.errors import warn
from simstudy.core.limits import MAX_SAMPLE_SIZE
from simstudy.io.given import Given, refuse_repeats
from simstudy.userdata.inputs.frame import (
    area_covariates,
    area_sizes,
    context,
    refuse_overfull,
    sampling_fraction,
)
from simstudy.userdata.inputs.prepared import Prepared

# The square of anything larger overflows.
LARGEST = 1e150


def counts(given: Given) -> Prepared:
    """Successes `y` out of `n`."""
    return _by_area(given, read_counts(given))


def direct_estimates(given: Given) -> Prepared:
    """Estimates `direct`, with their standard errors `se`."""
    return _by_area(given, read_estimates(given))


def read_counts(given: Given) -> dict[str, Array]:
    """`n` and `y` by row. A row where both are blank or zero has no sample."""
    data = given.data
    n = given.numbers("n", blank=True, whole=True, least=0, most=MAX_SAMPLE_SIZE)
    y = given.numbers("y", blank=True, whole=True, least=0)
    n_name, y_name = given.column("n"), given.column("y")
    remedy = "Fill it in, or leave both blank if there is no sample."
    data.refuse(np.isnan(y) & (n > 0), f"'{y_name}' is missing, but '{n_name}' is not. {remedy}")
    data.refuse(np.isnan(n) & (y >= 0), f"'{n_name}' is missing, but '{y_name}' is not. {remedy}")
    data.refuse(
        y > n,
        lambda row: (
            f"'{y_name}' is {y[row]:.15g}, which is above '{n_name}', {n[row]:.0f}. "
            "Successes cannot exceed the sample size: correct one of them."
        ),
    )
    return {"n": np.nan_to_num(n).astype(np.int64), "y": np.nan_to_num(y).astype(np.int64)}


def read_estimates(given: Given) -> dict[str, Array]:
    """`direct`, `variance` and perhaps `n` by row. A blank estimate means no sample."""
    data = given.data
    direct = given.numbers("direct", blank=True, least=-LARGEST, most=LARGEST)
    se = given.numbers("se", blank=True, least=0, most=LARGEST)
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
