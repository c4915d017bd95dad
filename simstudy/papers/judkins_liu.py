"""Judkins and Liu (2000): the range of direct, Bayes and constrained estimates across states."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers.fidelity import Role, Row, finding, number
from simstudy.papers.output import Output, published
from simstudy.survey.estimation import estimate

_LABELS = {"direct": "Direct", "eb": "EB", "ceb": "CEB", "st": "ST"}
_SMALL_RHO = 0.015  # Below it, the paper finds n = 30 too small.
_POINTS = 0.25  # What the rounding of Table 2's inputs does to its EB and CEB columns.


def reproduce(output: Output) -> list[Row]:
    """Figures 1 and 2, Tables 1 and 2, and the findings."""
    by_rho, by_n = output.study("judkins_liu_rho"), output.study("judkins_liu_n")
    title = "The range of 50 state estimates"
    first = _figure(by_rho, "rho", "Correlation within states, rho", f"{title}, at n = 30")
    output.figure("judkins_liu_figure1", first)
    second = _figure(by_n, "n", "Sample size of a state, n", f"{title}, at rho = 0.005")
    output.figure("judkins_liu_figure2", second)
    dispersion, states = _table1(output.study("judkins_liu_table1")), _table2()
    output.table("judkins_liu_table1", dispersion)
    output.table("judkins_liu_table2", states)
    output.figure("judkins_liu_states", _states_figure(states))
    return [
        *_table1_rows(dispersion),
        *_table2_rows(states),
        *_rho_findings(by_rho),
        *_n_findings(by_n),
    ]


def _variant(name: str, known: bool) -> str:
    return f"{name}_known" if known and name != "direct" else name


def _figure(cube: xr.Dataset, axis: str, label: str, title: str) -> Figure:
    fig, axes = style.figure(2, 2, title=title, sharex=True, sharey="row", panel=(4.0, 2.8))
    measures = {"range_bias": "Relative bias", "range_rmse": "Relative root MSE"}
    for row, (measure, text) in zip(axes, measures.items(), strict=True):
        for ax, known in zip(row, (False, True), strict=True):
            for name, shown in _LABELS.items():
                one = cube.sel(estimator=_variant(name, known))
                curve = cube[axis], one[measure], one[f"{measure}_mcse"]
                # ST lies almost on CEB, which shows through its dashes.
                dashes = (0, (3, 3)) if name == "st" else "-"
                style.curve(ax, *curve, name, label=shown, linewidth=0.9, linestyle=dashes)
            style.percent(ax.yaxis)
            ax.set_xlim(0, float(cube[axis].max()))
        row[0].set_ylabel(f"{text} of the range")
    for (top, bottom), kind in zip(axes.T, ("estimated", "known"), strict=True):
        style.reference(top, 0.0)
        top.set(title=f"Variances {kind}", ylim=(-0.6, 1.0))
        bottom.set(xlabel=label, ylim=(0.0, 1.0))
    style.legend(fig)
    style.footnote(
        fig,
        "Axes are cut at -60% and 100%, as in Judkins and Liu (2000). Each of the 500 points has "
        "100 populations of 200 samples; bands are 1.96 Monte Carlo errors each way.",
    )
    return fig


def _table1(cube: xr.Dataset) -> pd.DataFrame:
    """The excess variance of direct estimates in per cent: printed, by formula and simulated."""
    table = published("judkins_liu_table1").rename(columns={"percent": "published"})
    table["formula"] = 100 * (1 - table["rho"]) / (table["n"] * table["rho"])
    cells = cube.sel(estimator="direct", n=table["n"].to_xarray(), rho=table["rho"].to_xarray())
    table["simulated"] = 100 * cells["dispersion_bias"].to_numpy()
    table["simulated_mcse"] = 100 * cells["dispersion_bias_mcse"].to_numpy()
    return table


def _around(item: str, printed: float, ours: float, half: float, role: Role = "exact") -> Row:
    return number(item, printed, ours, ours - half, ours + half, role)


def _table1_rows(table: pd.DataFrame) -> Iterator[Row]:
    rounding = 0.5 + 1e-9
    for cell in table.itertuples():
        item = f"Table 1, n = {cell.n}, rho = {cell.rho}"
        yield _around(f"{item}: formula", cell.published, cell.formula, rounding)
        half = rounding + 3 * cell.simulated_mcse
        yield _around(f"{item}: simulated", cell.published, cell.simulated, half, "prediction")


def _table2() -> pd.DataFrame:
    """The states' printed columns, and our response biases in per cent of unemployment."""
    table = published("judkins_liu_table2")
    estimates = estimate(table[["area", "direct", "se", "n"]], ["direct", "eb", "ceb"])
    for method, rows in estimates.groupby("method"):
        ours = table["area"].map(rows.set_index("area")["estimate"])
        table[f"our_relative_{method}"] = 100 * ours / table["unemployment"]
    return table


def _rounding(bias: Any, unemployment: Any) -> Any:
    """How far the rounding of both inputs and of the result can move 100 bias / unemployment."""
    return 100 * ((abs(bias) + 5e-5) / (unemployment - 5e-4) - abs(bias) / unemployment) + 0.05


def _table2_rows(table: pd.DataFrame) -> Iterator[Row]:
    bands = {"direct": _rounding(table["direct"], table["unemployment"])}
    bands |= dict.fromkeys(["eb", "ceb"], pd.Series(_POINTS, table.index))
    for method, printed_range in ("direct", 40.9), ("eb", 14.8), ("ceb", 21.4):
        ours, half, name = table[f"our_relative_{method}"], bands[method], _LABELS[method]
        for k, area in enumerate(table["area"]):
            printed = table[f"relative_{method}"][k]
            yield _around(f"Table 2, {area}: {name}", printed, ours[k], half[k])
        ends = half[ours.idxmin()] + half[ours.idxmax()]
        yield _around(f"Table 2, range: {name}", printed_range, np.ptp(ours), ends)
    yield _around("Table 2, range: response bias", 0.0197, np.ptp(table["direct"]), 1.5e-4)
    yield _around("Table 2, US total: n", 135_433, table["n"].sum(), 0.0)
    for method, printed in ("direct", -7.6), ("eb", -6.9), ("ceb", -6.9):
        # The direct total weighs states by n. The Bayes estimates' centre is their plain mean.
        biases = table[f"our_relative_{method}"] * table["unemployment"] / 100
        bias = float(np.average(biases, weights=table["n"] if method == "direct" else None))
        if method == "direct":
            yield _around("Table 2, US total: response bias", -0.0030, bias, 1e-4)
        item = f"Table 2, US total: {_LABELS[method]}"
        yield _around(item, printed, 100 * bias / 0.04, _rounding(bias, 0.04))


def _states_figure(table: pd.DataFrame) -> Figure:
    fig, axes = style.figure(title="Response bias in 51 states, 1978 to 1981", panel=(6.0, 3.0))
    ax, methods = axes[0, 0], ["direct", "ceb", "eb"]
    values = table[[f"our_relative_{method}" for method in methods]].to_numpy().T
    ax.plot(values, range(3), color=style.GREY, linewidth=0.4, alpha=0.6)
    for level, (method, row) in enumerate(zip(methods, values, strict=True)):
        ax.plot(row, np.full(len(row), level), "o", color=style.colour(method), markersize=4)
    ranges = zip(methods, np.ptp(values, axis=1), strict=True)
    ax.set_yticks(range(3), [f"{_LABELS[method]}\nrange {r:.1f}" for method, r in ranges])
    ax.set(xlabel="Response bias (per cent of the unemployment rate)", ylim=(2.3, -0.3))
    return fig


def _curves(cube: xr.Dataset, measure: str) -> pd.DataFrame:
    """A measure with a column for each estimator."""
    return pd.DataFrame(cube[measure].to_pandas())


def _rho_findings(cube: xr.Dataset) -> Iterator[Row]:
    bias, rmse = _curves(cube, "range_bias"), _curves(cube, "range_rmse")
    small = bias.index < _SMALL_RHO
    low, high = bias[small], bias[~small]
    stated = {
        "direct is always too wide (share of cells)": ((bias["direct"] > 0).mean(), 1, 1),
        "EB is always too narrow (share of cells)": ((bias["eb"] < 0).mean(), 1, 1),
        "CEB does well from rho = 0.015 (largest bias)": (high["ceb"].abs().max(), 0, 0.1),
        "ST does well from rho = 0.015 (largest bias)": (high["st"].abs().max(), 0, 0.1),
        "nothing works well below rho = 0.015 (least root MSE)": (
            rmse.loc[small, list(_LABELS)].min(axis=None),
            0.25,
            inf,
        ),
        "CEB and ST are almost the same from rho = 0.015 (largest gap)": (
            (high["ceb"] - high["st"]).abs().max(),
            0,
            0.02,
        ),
        "Bayes is as biased as EB (mean gap)": (
            (bias["eb_known"] - bias["eb"]).abs().mean(),
            0,
            0.05,
        ),
        "at small rho, known variances set EB and CEB further apart (mean change)": (
            ((low["ceb_known"] - low["eb_known"]) - (low["ceb"] - low["eb"])).mean(),
            0,
            inf,
        ),
        "at small rho, ST moves toward direct (share of CEB's distance)": (
            ((low["st"] - low["ceb"]) / (low["direct"] - low["ceb"])).mean(),
            0.05,
            1,
        ),
    }
    for name in "ceb", "st":
        ratio = (rmse[f"{name}_known"] / rmse[name])[small].mean()
        text = f"at small rho, known variances make {_LABELS[name]} more robust (root MSE ratio)"
        stated[text] = ratio, 0, 1
    return (finding(f"Figure 1: {text}", *figures) for text, figures in stated.items())


def _n_findings(cube: xr.Dataset) -> Iterator[Row]:
    size = _curves(cube, "range_bias").abs()
    for name, shown in _LABELS.items():
        growth = size[name][size.index <= 30].mean() - size[name][size.index >= 500].mean()
        item = f"Figure 2: {shown}'s bias grows as n shrinks (n to 30, less n from 500)"
        yield finding(item, growth, 0, inf)
    for known, kind in (False, "estimated"), (True, "known"):
        direct, eb, ceb, st = (size[_variant(name, known)] for name in _LABELS)
        share = (np.maximum(ceb, st) < np.minimum(direct, eb)).mean()
        item = f"Figure 2: CEB and ST are least biased, variances {kind} (share of cells)"
        yield finding(item, share, 0.95, 1)
