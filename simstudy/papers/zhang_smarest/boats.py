"""The fishing boats: the nested-error model against LINARE, on a stand-in for the register."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.core.data.arrays import Array
from simstudy.core.data.domains import domain_sums
from simstudy.engine.replay import ReplayedBatch, replay, replays
from simstudy.papers.bands import central
from simstudy.papers.fidelity import ABOVE, ALIKE, BELOW, Role, Row, finding, number
from simstudy.papers.output import Output, published, tabulated
from simstudy.papers.zhang_smarest import boat_figures, estimated_errors

_STUDY, _RHO = "zhang_smarest_boats", 0.9
_MODELS = {"nested_error": "nested error", "linare": "LINARE"}


def reproduce(output: Output) -> list[Row]:
    """The two illustrations, the comparisons of RMSE, and the check of the estimated MSEs."""
    sweep, counter = output.study(_STUDY), output.study(f"{_STUDY}_counter")
    cell = {"rho": _RHO}
    first = replay(sweep, cell)
    output.figure(f"{_STUDY}_predictions", boat_figures.predictions(first))
    output.figure(f"{_STUDY}_powers", boat_figures.powers(first))
    output.figure(f"{_STUDY}_sweep", boat_figures.sweep(sweep, counter))
    output.table(_STUDY, _table(sweep, counter))
    batches = replays(sweep, cell, estimators=list(_MODELS))
    fits = pd.concat([pd.DataFrame(_statistics(batch)) for batch in batches])
    return [
        *_printed_numbers(fits),
        *_claims_on_fits(fits),
        *_claims_on_errors(sweep["rmse"].sel(cell), built_in=True),
        *_claims_on_errors(counter["rmse"], built_in=False),
        *estimated_errors.reproduce(output),
    ]


def _table(sweep: xr.Dataset, counter: xr.Dataset) -> pd.DataFrame:
    tables = {"slopes": tabulated(sweep, ["rmse"]), "intercepts": tabulated(counter, ["rmse"])}
    return pd.concat(tables, names=["effects"]).reset_index("effects")


def _statistics(batch: ReplayedBatch) -> dict[str, Array]:
    """What the report prints of its one sample, for each of ours."""
    sample, fit = batch.sample.by_unit(), batch.estimates["nested_error"].parameters
    y, x, n = sample.value, sample.unit_x[:, :, 0], sample.by_area().n
    between, within = fit["between_variance"], fit["unit_variance"]
    # Summed over a domain, Fuller and Battese's y - alpha ybar is (1 - alpha) times its total.
    kept = np.sqrt(within[:, None] / (n * between[:, None] + within[:, None]))
    y_left, x_left = ((kept * domain_sums(sample.area, sample.areas, v)).sum(1) for v in (y, x))
    truth = np.where(n > 0, batch.population.values, np.nan)
    errors = {name: batch.estimates[name].values - truth for name in _MODELS}
    return {
        "sampled domains": (n > 0).sum(axis=1),
        "unsampled domains": (n == 0).sum(axis=1),
        "domains with more than one boat": (n > 1).sum(axis=1),
        "unit variance": within,
        "unit variance by OLS": within,
        "domain variance": between,
        "domain variance over unit variance": between / within,
        "slope under nested error": fit["slope[income]"],
        "slope by OLS": (x * y).sum(axis=1) / (x * x).sum(axis=1),
        "ratio under nested error": y_left / x_left,
        "plain ratio": y.sum(axis=1) / x.sum(axis=1),
        "true variance": np.nanvar(truth, axis=1),
        **{name: np.nanmean(error**2, axis=1) for name, error in errors.items()},
    }


def _printed_numbers(fits: pd.DataFrame) -> Iterator[Row]:
    """Each against the central 95% of single samples. The stand-in's scales were set by them."""
    for item, printed in published(_STUDY).itertuples(index=False):
        own = fits[item]
        yield number(f"Boats: {item}", printed, own.median(), *central(own), "calibration")


def _claims_on_fits(fits: pd.DataFrame) -> Iterator[Row]:
    slopes = fits[["slope under nested error", "slope by OLS"]].to_numpy()
    ratios = fits[["ratio under nested error", "plain ratio"]].to_numpy()
    by_estimator = np.abs(ratios - slopes).sum(axis=1)
    by_variances = np.ptp(ratios, axis=1) + np.ptp(slopes, axis=1)
    item = "Boats: ratio or regression matters more than the variance structure (ratio of gaps)"
    yield finding(item, np.median(by_estimator / by_variances), *ABOVE)
    for name, shown in _MODELS.items():
        item = f"Boats: {shown} accounts for the sampled domains' variation (share; built in)"
        explained = 1 - fits[name].mean() / fits["true variance"].mean()
        yield finding(item, explained, 0.9, 1, "calibration")


def _claims_on_errors(rmse: xr.DataArray, built_in: bool) -> Iterator[Row]:
    """The findings that compare RMSEs. Those that a stand-in was made to show are calibration."""
    place = "Boats" if built_in else "Boats, counter-scenario"
    sampled, unsampled = (rmse.sel(group=group).to_series() for group in ("sampled", "unsampled"))
    item = f"{place}: survey regression is practically the EBLUP (RMSE ratio; built in)"
    ratio = sampled["survey_regression"] / sampled["nested_error"]
    yield finding(item, ratio, *ALIKE, "calibration")
    role: Role = "calibration" if built_in else "prediction"
    note = "RMSE ratio; built in" if built_in else "RMSE ratio"
    item = f"{place}: LINARE beats nested error in unsampled domains ({note})"
    yield finding(item, unsampled["linare"] / unsampled["nested_error"], *BELOW, role)
    item = f"{place}: LINARE and nested error are alike in sampled domains (RMSE ratio)"
    yield finding(item, sampled["linare"] / sampled["nested_error"], *ALIKE)
    for group, errors in ("sampled", sampled), ("unsampled", unsampled):
        by_power = errors[list(boat_figures.POWERS)]
        item = f"{place}: r has very little effect in {group} domains (largest RMSE over least)"
        yield finding(item, by_power.max() / by_power.min(), 1, ALIKE[1])
