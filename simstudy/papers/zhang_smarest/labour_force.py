"""Employment in municipalities: the models for binary variables, on a stand-in for the survey."""

from collections.abc import Iterator
from math import inf

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import AreaSample
from simstudy.engine.replay import ReplayedBatch, replay, replays
from simstudy.methods.post_strata.synthetic import composite
from simstudy.papers.fidelity import ABOVE, ALIKE, Row, finding, findings
from simstudy.papers.output import Output, scenario, scenario_path, tabulated
from simstudy.papers.zhang_smarest import labour_figures

_LABOUR, _SPREAD, _GAMMA = "zhang_smarest_labour", "zhang_smarest_spread", "estimators.gamma"
_TOTAL = 21_000
# A model is "useful" if it lowers the RMSE of the GLM by 1%.
_USEFUL = (0.0, 0.99)


def reproduce(output: Output) -> list[Row]:
    """The illustrations of over-shrinkage and of the logistic fits, and the comparison of RMSEs."""
    cube, spread = output.study(_LABOUR), _spread()
    table = tabulated(cube, ["rmse", "rmse_diff"], "boundary_rate")
    output.table(_LABOUR, table.dropna(subset="rmse"))
    output.table(_SPREAD, spread.reset_index())
    output.figure(_SPREAD, labour_figures.spread(spread))
    samples = {noise: replay(cube, {"noise": noise, "total": _TOTAL}) for noise in (1, 2)}
    output.figure(f"{_LABOUR}_fits", labour_figures.fits(samples))
    between = samples[1].sample.auxiliary["between_variance"]
    item = "Labour force: post-strata differ in dispersion (largest variance over least; built in)"
    return [
        *_claims_on_weights(cube),
        finding(item, between.max() / between.min(), ALIKE[1], inf, "calibration"),
        *_claims_on_spread(spread),
        *_claims_on_fits(cube["rmse"].sel(group="all", total=_TOTAL)),
    ]


def _ratios(batch: ReplayedBatch) -> Iterator[tuple[tuple[str, str], Array, Array]]:
    """The estimates' variance over areas, as a share of the true one: (replicate, post-stratum)."""
    sample = batch.sample
    for name, estimate in batch.estimates.items():
        fitted = [v for k, v in estimate.parameters.items() if k.startswith("between_variance")]
        for cells, where in ("all", ~np.isnan(batch.truth)), ("sampled", sample.sampled):
            ratio = estimate.values.var(axis=1, where=where) / sample.auxiliary["between_variance"]
            yield (name, cells), ratio, np.column_stack(fitted) == 0


def _spread() -> pd.DataFrame:
    """The mean and median of those ratios over populations and post-strata, by exponent."""
    rows = {}
    for gamma in scenario(_SPREAD)["grid"][_GAMMA]:
        found: dict[tuple[str, str], list[Array]] = {}
        for batch in replays(scenario_path(_SPREAD), {_GAMMA: gamma}):
            for key, ratio, truncated in _ratios(batch):
                found.setdefault(key, []).append(np.stack([ratio, truncated]))
        for key, parts in found.items():
            ratio, truncated = np.concatenate(parts, axis=1)
            mcse = ratio.mean(axis=1).std(ddof=1) / np.sqrt(len(ratio))
            rows[*key, gamma] = ratio.mean(), mcse, np.median(ratio), truncated.mean()
    index = pd.MultiIndex.from_tuples(rows, names=["estimator", "cells", "gamma"])
    columns = ["mean", "mean_mcse", "median", "truncated"]
    return pd.DataFrame(list(rows.values()), index, columns).sort_index()


def _claims_on_weights(cube: xr.Dataset) -> Iterator[Row]:
    # The weights stand for 1 - 1e-6 and 1 + 1e-6 of an area, and for a half of one.
    weight = {"weight": [[1e6 - 1, 1e6 + 1, 5e5]]}
    sample = AreaSample(y=[1, 2, 3], n=5, size=1e6, auxiliary=weight)
    drew, sarndal = (
        composite(sample, w, expansion=True).parameters["weight"][0] for w in ("drew", "sarndal")
    )
    item = "Composite: the two weights coincide at delta = 1 and gamma = 2 (largest difference)"
    yield finding(item, abs(drew - sarndal).max(), 0, 1e-12, "exact")
    item = "Composite: the weight is discontinuous at its cut-off (step across it)"
    yield finding(item, drew[1] - drew[0], 1e-3, 1, "exact")
    rmse = cube["rmse"].sel(group="all", noise=1, total=_TOTAL).to_series()
    item = "Composite: weights by sample size can fail to borrow strength (RMSE over synthetic)"
    yield finding(item, rmse["composite"] / rmse["synthetic"], *ABOVE)


def _claims_on_spread(spread: pd.DataFrame) -> list[Row]:
    known, own = spread["mean"]["shrinkage_known"], spread["mean"]["shrinkage"]
    short = 0, ALIKE[0]
    stated = {
        "the optimal weight over-shrinks": (known["all", 1], short),
        "gamma = 0.5 keeps a known variance in sampled cells": (known["sampled", 0.5], ALIKE),
        "gamma = 0.5 still over-shrinks with an estimated variance": (own["all", 0.5], short),
        "a known variance would mend that": (known["all", 0.5], ALIKE),
    }
    return findings(stated, "Labour force: {} (variance ratio)")


def _claims_on_fits(rmse: xr.DataArray) -> Iterator[Row]:
    relative = rmse / rmse.sel(estimator="glmm_glm")

    def over_glm(estimator: str, noise: int) -> float:
        return float(relative.sel(estimator=estimator, noise=noise))

    item = "Labour force: model (5)'s printed effects harm the population's rate (RMSE over GLM)"
    yield finding(item, over_glm("glmm_area_printed", 1), *ABOVE)
    useful = "model (5) can be useful under overdispersion (Schall's RMSE over GLM"
    item = f"Labour force, doubled noise: {useful}; built in)"
    yield finding(item, over_glm("glmm_area", 2), *_USEFUL, "calibration")
    yield finding(f"Labour force: {useful})", over_glm("glmm_area", 1), *_USEFUL)
    item = f"Labour force, counter-scenario without noise: {useful})"
    yield finding(item, over_glm("glmm_area", 0), *_USEFUL)
