"""A batch of surveys as the location-scale model sees it: as counts, or with normal errors."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from simstudy import AreaSample, InputError
from simstudy.core.data.arrays import Array, compact, dense
from simstudy.core.data.kinds import COUNTS, EVENTS
from simstudy.core.data.rate_errors import rate_errors
from simstudy.core.data.sample import unsampled_share
from simstudy.core.errors import warn
from simstudy.methods.common.covariates import Regressors, area_regressors
from simstudy.methods.common.direct_values import effective_counts
from simstudy.methods.common.finite_areas import has_seen_units, sampled_parts
from simstudy.methods.common.sampling_variance import overall_rate
from simstudy.methods.location_scale.blending import blended_variances

# Sizes that differ by less than this in their logs have little to say, and z shrinks with them.
_LEAST_SD_OF_LOG_SIZE = 0.5
# Events are successes among so many trials that the binomial is Poisson's.
_TRIALS_AN_EVENT = 1000
_VAGUE = 1e20


@dataclass(frozen=True)
class Observations:
    """Some replicates of a batch. Arrays are (replicate, area) unless it is said otherwise.

    The model works with u, where an area's value is origin + unit u.

    Attributes:
        counted: whether u is a rate, with `y` successes in `n` trials. Otherwise `y` is u plus a
            normal error whose variance is `noise`.
        rows: the replicates' places in the batch.
        noise: for counts, about the variance of the direct logit. It is vast without a sample.
        chance: the variance that a finite area's own units add to u, where it is no rate.
        unseen: the number of units that are predicted, where u is their rate; or else infinity.
        columns: (replicate, column, area): one, the covariates, and last z.
        per_log_size: the change of z with log size, (replicate, 1).
        scale, centre: the data's unit and origin, (replicate, 1), for reporting parameters.
        finite: whether the sampled units count as known.
        events: whether they are events, whose logit is a log rate.
    """

    counted: bool
    rows: Array
    y: Array
    n: Array
    noise: Array
    chance: Array
    unseen: Array
    origin: Array
    unit: Array
    sampled: Array
    columns: Array
    per_log_size: Array
    scale: Array
    centre: Array
    regressors: Regressors
    finite: bool
    events: bool

    @property
    def for_kernels(self) -> tuple[bool, Array, Array, Array, Array]:
        """Whether they are counts; y; n or the noise; the chance; and the columns."""
        second = self.n if self.counted else self.noise
        return self.counted, dense(self.y), dense(second), dense(self.chance), dense(self.columns)

    def take(self, rows: Array) -> "Observations":
        """Some of the replicates."""
        arrays = {
            f.name: a for f in fields(self) if isinstance(a := getattr(self, f.name), np.ndarray)
        }
        taken: Any = {name: np.ascontiguousarray(array[rows]) for name, array in arrays.items()}
        return replace(self, **taken)

    def blank(self) -> "Observations":
        """The same areas without their samples, and infinite."""
        none, full = np.zeros(self.y.shape), np.ones(self.y.shape)
        prior: Any = {"noise": _VAGUE * full, "unseen": np.inf * full, "unit": self.scale * full}
        return replace(self, y=none, n=none, origin=self.centre * full, **prior)


def observations(sample: AreaSample, by: str) -> Iterator[Observations]:
    """The batch, in two parts if the errors of only some replicates show them to be rates."""
    if not sample.sampled.any(axis=1).all():
        raise InputError("No area has a sample. Give some a sample size above zero.")
    regressors, (z, per_log_size) = area_regressors(sample), _standardised_size(sample, by)
    columns = np.broadcast_to(regressors.by_column, (len(sample), *regressors.by_column.shape[1:]))
    shared = {
        "rows": np.arange(len(sample)),
        "sampled": sample.sampled,
        "columns": np.concatenate([columns, z[:, None]], axis=1),
        "per_log_size": per_log_size,
        "regressors": regressors,
        "finite": has_seen_units(sample) and sampled_parts(sample) is not None,
        "events": sample.kind is EVENTS,
    }
    counted = are_rates(sample)
    for rows, reading in (counted, _as_counts), (~counted, _as_estimates):
        if rows.any():
            with np.errstate(divide="ignore", invalid="ignore"):
                own = reading(sample)
            whole = {k: np.broadcast_to(v, sample.shape) for k, v in own.items() if k != "counted"}
            whole |= {k: whole[k][:, :1] for k in ("scale", "centre")}
            arguments: Any = shared | whole
            yield Observations(reading is _as_counts, **arguments).take(np.flatnonzero(rows))


def are_rates(sample: AreaSample) -> Array:
    """Which replicates are counts, events, or estimates whose errors follow them as rates' do."""
    if sample.kind in (COUNTS, EVENTS) or (rates := sample.cached(rate_errors)) is None:
        return np.full(len(sample), sample.kind in (COUNTS, EVENTS))
    return np.asarray(rates.follow[:, 0] & np.isfinite(rates.effective_n).all(axis=1))


def _size(sample: AreaSample, by: str) -> Array | None:
    n = sample.target_n
    if by == "auto" and sample.size is None:
        least = None if n is None else np.where(n > 0, n, np.inf).min(axis=1)
        if sample.n is not None and (least < sample.n.max(axis=1)).any():
            warn(
                "There is no `size`, so location_scale takes the sample size n for an area's size. "
                "Give the population sizes, or say by=n or by=none."
            )
        return n
    chosen = {"auto": sample.size, "size": sample.size, "n": n, "none": None}[by]
    if chosen is None and by != "none":
        raise InputError(f'It needs `{by}` for by = "{by}". Add that column, or say by = "none".')
    return chosen


def _standardised_size(sample: AreaSample, by: str) -> tuple[Array, Array]:
    """z, over the sampled areas; and its change with log size. Others stay near their range."""
    if (size := _size(sample, by)) is None:
        return np.zeros(sample.shape), np.zeros((len(sample), 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.broadcast_to(compact(size), sample.shape).astype(float))
    used = sample.sampled & np.isfinite(logs)
    count = np.maximum(used.sum(axis=1, keepdims=True), 1)
    deviations = logs - np.where(used, logs, 0).sum(axis=1, keepdims=True) / count
    own = np.where(used, deviations, 0)
    sd = np.sqrt(np.square(own).sum(axis=1, keepdims=True) / count)
    slope = np.where(sd > 1e-9, 1 / np.maximum(sd, _LEAST_SD_OF_LOG_SIZE), 0)
    low, high = slope * own.min(axis=1, keepdims=True), slope * own.max(axis=1, keepdims=True)
    # A size that is unknown counts as average. With n for size, an unsampled area is the smallest.
    z = np.clip(slope * np.nan_to_num(deviations, neginf=-1e3), low - 1, high + 1)
    return np.where(deviations == -np.inf, low, z), slope


def _as_counts(sample: AreaSample) -> dict[str, Any]:
    defaults: tuple[Any, ...] = 1.0, 0.0, 1.0, np.inf
    whole, origin, unit, unseen = defaults
    direct = np.nan_to_num(sample.direct)
    if sample.kind is COUNTS:
        y, n = effective_counts(sample)
        if (parts := sampled_parts(sample)) is not None:
            origin, unit = parts.fraction * direct, 1 - parts.fraction
            unseen = np.round(unit / parts.per_unit)
    elif sample.kind is EVENTS:
        whole = _TRIALS_AN_EVENT * np.maximum(direct.max(axis=1), overall_rate(sample))[:, None]
        y, n, unit = sample.y, sample.exposure * whole, whole
    else:
        rates, rest = sample.cached(rate_errors), unsampled_share(sample)
        assert rates is not None
        # Their errors have the finite correction in them already.
        n = np.where(rest > 0, rates.effective_n / rest, rates.effective_n)
        y, whole = np.clip(direct / rates.whole, 0, 1) * n, rates.whole
        origin, unit = np.where(rest > 0, 0, direct), np.where(rest > 0, whole, 0)
    y, n = np.nan_to_num(y).astype(float), np.nan_to_num(n).astype(float)
    if sample.kind is COUNTS and (wrong := ~((y >= 0) & (y <= n))).any():
        sample.refuse(wrong, "The count of area {} is not between 0 and its n. Correct it.")
    rate = (y.sum(axis=1, keepdims=True) + 0.5) / (n.sum(axis=1, keepdims=True) + 1)
    noise = np.minimum(1 / (n * rate * (1 - rate)), _VAGUE)
    of_value = {"origin": origin, "unit": unit, "unseen": unseen, "scale": whole, "centre": 0.0}
    return {"y": y, "n": n, "noise": noise, "chance": 0.0, **of_value}


def _as_estimates(sample: AreaSample) -> dict[str, Any]:
    sampled, direct = sample.sampled, np.nan_to_num(sample.direct)
    variance = np.where(sampled, blended_variances(sample), np.nan)
    count = sampled.sum(axis=1, keepdims=True)
    centre = direct.sum(axis=1, keepdims=True) / count
    deviations = np.where(sampled, direct - centre, 0)
    typical = np.sqrt(np.nanmedian(variance, axis=1, keepdims=True))
    scale = np.fmax(np.sqrt(np.square(deviations).sum(axis=1, keepdims=True) / count), typical)
    scale = np.where(scale > 0, scale, 1.0)
    exact, noise = variance == 0, variance / scale**2
    _check_exact(sample, exact & (unsampled_share(sample) > 0) & ~are_rates(sample)[:, None])
    return {
        "y": deviations / scale,
        "n": 0.0,
        "noise": np.where(sampled, noise, _VAGUE),
        "chance": _chance(sample, noise),
        "unseen": np.inf,
        "origin": np.where(exact, direct, centre),
        "unit": np.where(exact, 0, scale),
        "scale": scale,
        "centre": centre,
    }


def _check_exact(sample: AreaSample, exact: Array) -> None:
    """Exact values that agree would show, beyond all doubt, that areas do not differ."""
    if sample.known_errors or not exact.any():
        return
    ordered = np.sort(np.where(exact, sample.direct, np.nan), axis=1)
    if (agree := (np.diff(ordered) == 0).any(axis=1, keepdims=True)).any():
        sample.refuse(
            exact & agree,
            "There is an error of zero in area {}, and some of these have one estimate, as rates "
            "without a case do. Give counts as y and n; or add n, and `size` for a full count.",
        )


def _chance(sample: AreaSample, noise: Array) -> Array | float:
    """S^2 / N. An area without a sampling variance takes the others' S^2."""
    if sample.fraction is None or sample.n is None:
        return 0.0
    unit_variance = sample.n * noise / (1 - sample.fraction)
    weight = np.where(np.isfinite(unit_variance), sample.n, 0)
    pooled = np.nansum(weight * np.where(weight > 0, unit_variance, 0), axis=1) / weight.sum(axis=1)
    per_unit = sample.fraction / sample.n
    if sample.size is not None:
        per_unit = np.where(sample.n > 0, per_unit, 1 / np.maximum(sample.size, 1))
    return np.nan_to_num(np.where(weight > 0, unit_variance, pooled[:, None]) * per_unit)
