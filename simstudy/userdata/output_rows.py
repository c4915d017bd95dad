"""One method's estimates as rows of the output, and its fitted parameters as plain values."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import Sample
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.results.estimate import Estimate
from simstudy.userdata.inputs.prepared import Prepared


def result_rows(
    method: str,
    estimate: Estimate,
    prepared: Prepared,
    level: float,
    suppress: float | None = None,
    bracket: float | None = None,
) -> pd.DataFrame:
    """The table of one method."""

    def by_row(values: Any) -> Array:
        return np.asarray(np.broadcast_to(values, estimate.shape).ravel()[prepared.positions])

    values, unseen = prepared.unit * by_row(estimate.values), by_row(False)
    if prepared.unpredicted is not None:
        unseen = by_row(prepared.unpredicted.reshape(-1, *[1] * (len(estimate.shape) - 2)))
    lacking = ~np.isfinite(values) | unseen
    se = np.nan if estimate.se is None else estimate.se
    numbers = {
        name: np.where(lacking, np.nan, prepared.unit * by_row(column))
        for name, column in zip(
            ("estimate", "se", "lower", "upper"),
            (estimate.values, se, *estimate.interval(level)),
            strict=True,
        )
    }
    unsampled = by_row(prepared.uses_sample and ~prepared.sample.sampled)
    flags = {
        "unsampled": unsampled,
        "enumerated": by_row(prepared.uses_sample and _enumerated(prepared.sample)),
        "unseen_level": unseen,
        "failed": lacking & ~unsampled & ~unseen,
        "boundary": by_row(estimate.boundary is not None and estimate.boundary[0]),
        "not_converged": by_row(estimate.converged is not None and not estimate.converged[0]),
        "outside_interval": _outside(values, numbers["lower"], numbers["upper"]),
    }
    for name, where in estimate.flags.items():
        flags[name] = by_row(where) & ~unseen | flags.get(name, False)
    explained = any(flags[name].any() for name in estimate.flags)
    _report_trouble(method, flags, lacking, explained, prepared)
    # A share of 0 or 1 has no standard error to speak of, but its interval has a width.
    reach = (numbers["upper"] - numbers["lower"]) / (2 * NormalDist().inv_cdf((1 + level) / 2))
    error = np.where(numbers["se"] < 1e-6 * reach, reach, numbers["se"])
    flags |= _imprecise(method, numbers["estimate"], error, suppress, bracket)
    return pd.DataFrame({**prepared.keys, "method": method, **numbers, "flags": _joined(flags)})


def _enumerated(sample: Sample) -> Array | bool:
    """Which of the wanted areas or cells were counted in full."""
    fraction = (sample.by_category() if sample.by_cell else sample.by_area()).fraction
    return fraction is not None and fraction >= 1


def _outside(values: Array, lower: Array, upper: Array) -> Array:
    """Which estimates lie beyond their own interval, by more than rounding."""
    beyond = np.fmax(lower - values, values - upper)
    return np.asarray((beyond > 1e-9 * np.abs(values)) & (lower < upper))


def _report_trouble(
    method: str, flags: Mapping[str, Array], lacking: Array, explained: bool, prepared: Prepared
) -> None:
    if lacking.all() and not explained:
        raise InputError("It gives no estimate for any area. Check the data, or try another.")
    if flags["failed"].any():
        areas = dict.fromkeys(prepared.keys["area"][flags["failed"]])
        warn(f"{method} gives no estimate for {name_some(areas)}: see the flags.")
    if flags["not_converged"].any():
        warn(f"{method} did not converge. Its estimates are those of its last step.")


def _imprecise(
    method: str, values: Array, se: Array, suppress: float | None, bracket: float | None
) -> dict[str, Array]:
    """Longford's rule for reporting: compare se / |estimate| with two thresholds."""
    if suppress is None and bracket is None:
        return {}
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = se / np.abs(values)
    if unknown := np.count_nonzero(np.isnan(relative) & ~np.isnan(values)):
        warn(
            f"{method}: {unknown:,} of the estimates have no relative standard error (there is no "
            "se, or it is 0/0), so they are neither suppressed nor bracketed."
        )
    suppressed = relative > (np.inf if suppress is None else suppress)
    bracketed = ~suppressed & (relative > (np.inf if bracket is None else bracket))
    return {"suppressed": suppressed, "bracketed": bracketed}


def _joined(flags: Mapping[str, Array]) -> list[str]:
    text = np.full(len(flags["unsampled"]), "", dtype=object)
    for name, where in flags.items():
        text[where] += f"{name} "
    return [names.rstrip() for names in text]


def fitted_parameters(parameters: Mapping[str, Any], sample: Sample) -> dict[str, Any]:
    """The parameters as numbers and lists. Those by area or category are keyed by label."""

    def plain(values: Array, by_area: bool) -> Any:
        candidates = [sample.categories, sample.labels if by_area else None]
        labels = [c for c in candidates if c is not None and (len(c),) == values.shape[:1]]
        if len(labels) != 1:
            return values.tolist()
        if values.ndim == 1:
            return dict(zip(labels[0], values.tolist(), strict=True))
        return {label: plain(row, False) for label, row in zip(labels[0], values, strict=True)}

    arrays = {name: np.asarray(value) for name, value in parameters.items()}
    return {name: plain(a[0] if a.shape[:1] == (1,) else a, True) for name, a in arrays.items()}
