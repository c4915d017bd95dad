"""The paper's figures in each realisation of the stand-in."""

import numpy as np
import xarray as xr

from simstudy.core.data.arrays import Array
from simstudy.engine.replay import ReplayedBatch
from simstudy.numerics.ranks import normal_scores
from simstudy.papers.bands import Draws

_METHODS = {
    "sampling_only": "Synthetic with sampling errors only",
    "dispree_synthetic": "Synthetic",
    "dispree_area": "Area model",
    "dispree_components": "Components model",
}
_MODELS = ("dispree_area", "dispree_components")


def example(batch: ReplayedBatch) -> Draws:
    """The figures of the census example, in each realisation."""
    p, q = batch.truth, batch.sample.auxiliary["register"]
    survey = batch.estimates["dispree_synthetic"].parameters
    covariance = (p * q).mean(axis=1) - p.mean(axis=1) * q.mean(axis=1)
    components = batch.estimates["dispree_components"]
    assert components.se is not None
    draws = {
        ("Census", "", "municipalities"): np.full(len(p), p.shape[1]),
        ("Census", "", "register dispersion"): q.var(axis=1),
        ("Census", "", "dispersion"): p.var(axis=1),
        ("Census", "", "correlation over areas"): covariance / (p.std(axis=1) * q.std(axis=1)),
        ("Census", "", "p1"): survey["p1"],
        ("Census", "", "p2"): survey["p2"],
        ("Components model", "", "dispersion"): components.dispersion,
        ("Components model", "", "sd"): components.se.mean(axis=1),
        ("Components model", "", "areas ranked unlike the register"): (
            100 * (components.values.argsort(axis=1) != q.argsort(axis=1)).mean(axis=1)
        ),
    }
    for method, item in _METHODS.items():
        estimate = batch.estimates[method]
        lower, upper = estimate.interval(0.95)
        draws[item, "", "coverage"] = 100 * ((lower <= p) & (p <= upper)).mean(axis=1)
        if method != "sampling_only":
            draws |= _extremes(item, "", estimate.values - p)
    register, true = np.sort(q, axis=1), np.sort(p, axis=1)
    errors = np.hstack([approximation - true for approximation in _approximations(register, true)])
    draws |= _extremes(
        "Figure 2", "register rates", _approximations(register, register)[0] - register
    )
    return draws | _extremes("Figure 2", "true rates", errors)


def _approximations(register: Array, values: Array) -> list[Array]:
    """Normal scores and the sorted register rates, each moved to the moments of `values`."""
    shifted = (register - register.mean(axis=1, keepdims=True)) / register.std(axis=1)[:, None]
    mean, sd = values.mean(axis=1, keepdims=True), values.std(axis=1, keepdims=True)
    return [mean + sd * scores for scores in (normal_scores(values.shape[1]), shifted)]


def _extremes(item: str, row: str, errors: Array) -> Draws:
    return {
        (item, row, "lowest error"): 100 * errors.min(axis=1),
        (item, row, "highest error"): 100 * errors.max(axis=1),
    }


def table1(grid: xr.Dataset) -> Draws:
    """The coverage in per cent, under each assumed dispersion and correlation."""
    draws = {}
    for method in _MODELS:
        for r in grid["estimators.r"].to_numpy():
            for dispersion in grid["estimators.dispersion"].to_numpy():
                cell = {"estimator": method, "estimators.r": r, "estimators.dispersion": dispersion}
                key = (
                    f"Table 1 {_METHODS[method].lower()}",
                    f"r {r:g}",
                    f"dispersion {dispersion:g}",
                )
                draws[key] = 100 * grid["coverage_draws"].sel(cell).to_numpy().ravel()
    return draws
