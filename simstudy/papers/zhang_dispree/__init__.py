"""Zhang (2000): dispersion preserving estimation, on a stand-in for the census of 1990."""

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.core.arrays import Array
from simstudy.engine.replay import ReplayedBatch, replay, replays
from simstudy.numerics.ranks import normal_scores
from simstudy.papers.bands import Draws, bands, fidelity_rows, joined, printed_figures
from simstudy.papers.fidelity import Row, finding
from simstudy.papers.output import Output
from simstudy.papers.zhang_dispree import figures
from simstudy.papers.zhang_dispree.algebra import algebraic_rows

_METHODS = {
    "sampling_only": "Synthetic with sampling errors only",
    "dispree_synthetic": "Synthetic",
    "dispree_area": "Area model",
    "dispree_components": "Components model",
}
_MODELS = ("dispree_area", "dispree_components")


def reproduce(output: Output) -> list[Row]:
    """Table 1, Figures 1 and 2, and the figures and findings of the census example."""
    census, grid, finite = (
        output.study(f"zhang_dispree_{name}") for name in ("census", "table1", "finite")
    )
    printed = printed_figures("zhang_dispree")
    tables = {}
    for errors in "normal", "student_t":
        example = joined(map(_example, replays(census, {"errors": errors})))
        tables[errors] = bands(example, printed), bands(_table1(grid.sel(errors=errors)), printed)
    example_bands, table1 = tables["normal"]
    output.table("zhang_dispree_example", example_bands)
    output.table("zhang_dispree_table1", table1)
    # The heavy tails were chosen after the misses were seen, so they get no fidelity rows.
    output.table("zhang_dispree_heavy_tails", pd.concat(tables["student_t"]))

    one, limits = replay(census, {"errors": "normal"}), replay(finite)
    output.figure("zhang_dispree_figure1", figures.intervals(limits))
    output.figure("zhang_dispree_figure2", figures.distributions(limits))
    output.figure("zhang_dispree_sensitivity", figures.sensitivity(table1))

    fitted = (example_bands["item"] == "Census") | example_bands["column"].isin(
        ["dispersion", "sd"]
    )
    return [
        *algebraic_rows(printed, one.population),
        *fidelity_rows(example_bands[fitted], "calibration"),
        *fidelity_rows(example_bands[~fitted], "prediction"),
        *fidelity_rows(table1, "prediction"),
        *_findings(census.sel(errors="normal"), grid.sel(errors="normal"), example_bands),
        *_finite_findings(finite),
    ]


def _example(batch: ReplayedBatch) -> Draws:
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


def _table1(grid: xr.Dataset) -> Draws:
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


def _findings(census: xr.Dataset, grid: xr.Dataset, example: pd.DataFrame) -> list[Row]:
    """What the paper says in words. Each band is our reading of those words."""
    cover, length = (census[name].to_series() for name in ("coverage", "interval_length"))
    lost = -100 * census["dispersion_bias"].to_series()
    table = 100 * grid["coverage"]
    apart = float(abs(table.diff("estimator")).max())
    cautious = float(table.sel({"estimators.r": 0.875}).min())
    moved = example.set_index("column").loc["areas ranked unlike the register", "ours"]
    shorter = length["dispree_area"] / length["dispree_synthetic"]
    return [
        finding(
            "Both models lose about 20% of the dispersion", lost[_MODELS[1]], 15, 25, "calibration"
        ),
        finding("The area model's intervals are shorter (ratio)", shorter, 0, 1, "calibration"),
        finding("Sampling errors alone cover far below 95%", 100 * cover["sampling_only"], 0, 50),
        finding(
            "Synthetic DISPREE covers more than 95%", 100 * cover["dispree_synthetic"], 95, 100
        ),
        finding("Both models cover alike in Table 1 (largest gap, points)", apart, 0, 1),
        finding("A cautious r guards against too small a dispersion (%)", cautious, 95, 100),
        finding(
            "The components model ranks areas as the register does (% that differ)", moved, 0, 0
        ),
    ]


def _finite_findings(finite: xr.Dataset) -> list[Row]:
    cover = 100 * finite["coverage"].to_series()
    rmse, asde = (finite[name].to_series() for name in ("rmse", "root_asde"))
    model, oracle = "dispree_components", "dispree_finite_oracle"
    rows = [
        finding(
            "Finite DISPREE keeps the distribution (root ASDE)", asde[oracle], 0, 1e-12, "exact"
        ),
        finding(
            "Finite DISPREE barely changes coverage (points)", cover[oracle] - cover[model], -1, 1
        ),
        finding(
            "Finite DISPREE barely changes the errors (ratio)",
            rmse[oracle] / rmse[model],
            0.95,
            1.05,
        ),
    ]
    for source in "normal", "register":
        gap = cover[f"dispree_finite_{source}"] - cover[oracle]
        rows.append(
            finding(f"Targets from '{source}' cover like the true ones (points)", gap, -1, 1)
        )
    return rows
