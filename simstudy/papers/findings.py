"""Studies beyond the papers: the ensemble study, their open questions, and a real population."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers import california
from simstudy.papers.fidelity import Row
from simstudy.papers.output import Output

_RHO = "Correlation within areas, rho"
_BANDS = "Bands and bars are 1.96 Monte Carlo errors each way."
_LABELS = {
    "range_bias": "Relative bias of the range",
    "range_rmse": "Relative root MSE of the range",
    "range_rmse_diff": "Relative root MSE, less CEB's",
    "rmse_change": "Change in RMSE",
    "root_asde_change": "Change in root ASDE",
    "root_asde": "Root ASDE of the rates",
    "coverage": "Coverage",
    "collapsed": "Surveys with under half the true sd",
}


def reproduce(output: Output) -> list[Row]:
    """A table and figures for each question. Nothing here is published, so there are no rows."""
    ensemble = _averaged(output.study("ensemble"))
    ranges = output.study("findings_range")
    rare = _with_collapses(output.study("findings_rare"))
    covariates = _with_changes(output.study("findings_covariates"), "logit_normal")
    changes = ["rmse_change", "root_asde_change"]
    tables = {
        "ensemble": _table(ensemble, [*changes, "range_bias", "coverage"]),
        "range": _table(ranges, ["range_bias", "range_rmse", "range_rmse_diff"]),
        "rare": _table(rare, ["zeros", "range_bias", "collapsed", "boundary_rate", "coverage"]),
        "covariates": _table(covariates, ["root_asde", "rmse", *changes]),
    }
    for name, table in tables.items():
        output.table(f"findings_{name}", table)
    output.figure("findings_tradeoff", _tradeoff_figure(ensemble))
    output.figure("findings_ensemble", _ensemble_figure(ensemble))
    output.figure("findings_range", _range_figure(ranges))
    output.figure("findings_rare", _rare_figure(rare))
    output.figure("findings_covariates", _covariates_figure(covariates))
    california.draw(output)
    return []


def relative_change(
    cube: xr.Dataset, measure: str, reference: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """A measure over the reference estimator's, less 1, with its error by the delta method.

    The covariance of the two follows from their errors and that of their paired difference.
    """
    base = cube.sel(estimator=reference, drop=True)
    ratio = cube[measure] / base[measure]
    own, theirs = cube[f"{measure}_mcse"] ** 2, base[f"{measure}_mcse"] ** 2
    covariance = (own + theirs - cube[f"{measure}_diff_mcse"] ** 2) / 2
    variance = (own - 2 * ratio * covariance + ratio**2 * theirs).clip(min=0)
    return ratio - 1, variance**0.5 / abs(base[measure])


def _with_changes(cube: xr.Dataset, reference: str) -> xr.Dataset:
    for measure in "rmse", "root_asde":
        change, error = relative_change(cube, measure, reference)
        cube = cube.assign({f"{measure}_change": change, f"{measure}_change_mcse": error})
    return cube


def _averaged(cube: xr.Dataset) -> xr.Dataset:
    """Means over the families and the numbers of areas, whose cells are independent."""
    cube, over = _with_changes(cube, "beta_binomial"), ["superpopulation", "areas"]
    errors = cube[[name for name in cube if str(name).endswith("_mcse")]]
    return cube.mean(over).assign((errors**2).sum(over) ** 0.5 / errors.count(over))


def _with_collapses(cube: xr.Dataset) -> xr.Dataset:
    """Add the share of areas with no successes, and of surveys that halve the true sd."""
    collapsed, replicates = cube["dispersion_bias_draws"] < 0.5**2 - 1, ["population", "sample"]
    direct = cube.sel(estimator="direct", drop=True)
    return cube.assign(
        zeros=direct["degenerate_share"],
        zeros_mcse=direct["degenerate_share_mcse"],
        collapsed=collapsed.mean(replicates),
        collapsed_mcse=collapsed.std(replicates, ddof=1) / cube["replicates"] ** 0.5,
    )


def _table(cube: xr.Dataset, measures: Sequence[str]) -> pd.DataFrame:
    columns = [name for measure in measures for name in (measure, f"{measure}_mcse")]
    return cube[columns].to_dataframe().reset_index()


def _curves(
    ax: Axes, cube: xr.Dataset, x: str, measure: str, drawn_as: Mapping[str, str] | None = None
) -> None:
    """A curve for each estimator. `drawn_as` gives some the colour of another name."""
    names = {str(name): str(name) for name in cube["estimator"].values} | dict(drawn_as or {})
    looks = style.looks(names.values())
    for name, alias in names.items():
        one = cube.sel(estimator=name)
        look = looks[alias]._asdict()
        style.curve(ax, one[x], one[measure], one[f"{measure}_mcse"], name, **look)
    ax.set_ylabel(_LABELS[measure])
    style.percent(ax.yaxis)


def _tradeoff_figure(cube: xr.Dataset) -> Figure:
    title = "What each method pays in RMSE for a truer distribution"
    fig, axes = style.figure(cube.sizes["n"], cube.sizes["rho"], title=title, panel=(2.7, 2.3))
    looks = style.looks(cube["estimator"].values)
    for (row, column), ax in np.ndenumerate(axes):
        cell = cube.isel(n=row, rho=column)
        for name in [name for name in looks if name != "direct"]:
            one = cell.sel(estimator=name)
            x, y = (float(one[f"{measure}_change"]) for measure in ("rmse", "root_asde"))
            dx, dy = (style.BAND * float(one[f"{m}_change_mcse"]) for m in ("rmse", "root_asde"))
            shade, marker = looks[name].color, looks[name].marker
            ax.errorbar(x, y, dy, dx, "none", ecolor=shade, elinewidth=0.8)
            ax.plot(x, y, marker, color=shade, markerfacecolor="none", markersize=7, label=name)
        ax.set_title(f"rho = {float(cell['rho']):g}, n = {int(cell['n'])}")
        style.reference(ax, 0.0)
        style.reference(ax, 0.0, vertical=True)
        style.percent(ax.xaxis)
        style.percent(ax.yaxis)
    for ax in axes[-1]:
        ax.set_xlabel(_LABELS["rmse_change"])
    for ax in axes[:, 0]:
        ax.set_ylabel(_LABELS["root_asde_change"])
    style.legend(fig)
    style.footnote(
        fig,
        "Changes from the beta-binomial's posterior means, averaged over three families and three "
        f"numbers of areas. Lower left is better. Direct estimates are left out. {_BANDS}",
    )
    return fig


def _ensemble_figure(cube: xr.Dataset) -> Figure:
    title = "The range, and the coverage of 95% intervals"
    fig, axes = style.figure(2, cube.sizes["n"], title=title, sharex=True, sharey="row")
    borrowers = ["ceb", "st", "simultaneous", "constrained_bayes", "triple_goal"]
    cube = cube.assign(coverage=cube["coverage"].drop_sel(estimator=borrowers))
    for (top, bottom), n in zip(axes.T, cube["n"].values, strict=True):
        for ax, measure, ideal in (top, "range_bias", 0.0), (bottom, "coverage", 0.95):
            _curves(ax, cube.sel(n=n), "rho", measure)
            style.reference(ax, ideal)
            ax.label_outer()
        top.set(title=f"n = {n}", ylim=(-0.7, 0.7))
        bottom.set_xlabel(_RHO)
        style.logarithmic(bottom.xaxis)
    style.legend(fig)
    style.footnote(
        fig,
        "Averaged over three families and three numbers of areas. The bias is cut at 70%. The "
        f"rules have the intervals of beta_binomial, and ceb and st those of eb. {_BANDS}",
    )
    return fig


def _range_figure(cube: xr.Dataset) -> Figure:
    fig, axes = style.figure(1, 3, title=cube.attrs["title"], sharex=True)
    models = {f"ghosh_{model}": model for model in ("logit_normal", "hierarchical_bayes")}
    for ax, measure in zip(axes[0], ("range_bias", "range_rmse", "range_rmse_diff"), strict=True):
        _curves(ax, cube, "rho", measure, models)
        style.reference(ax, 0.0)
        ax.set_xlabel(_RHO)
        style.logarithmic(ax.xaxis)
    style.legend(fig)
    style.footnote(fig, f"50 areas with n = 30, and a mean of 0.5. {_BANDS}")
    return fig


def _rare_figure(cube: xr.Dataset) -> Figure:
    fig, axes = style.figure(1, 3, title=cube.attrs["title"], sharex=True)
    ideals = {"range_bias": 0.0, "collapsed": 0.0, "coverage": 0.9}
    models = {"simultaneous_hierarchical": "hierarchical_bayes"}
    for ax, (measure, ideal) in zip(axes[0], ideals.items(), strict=True):
        _curves(ax, cube.drop_sel(estimator="direct"), "zeros", measure, models)
        style.reference(ax, ideal)
        style.percent(ax.xaxis)
        ax.set_xlabel("Areas with no successes")
    style.legend(fig)
    style.footnote(fig, f"432 areas, 21,676 persons, and 90% intervals. {_BANDS}")
    return fig


def _covariates_figure(cube: xr.Dataset) -> Figure:
    rows, columns = cube.sizes["n"], cube.sizes["superpopulation"]
    fig, axes = style.figure(rows, columns, title=cube.attrs["title"], sharex=True, sharey=True)
    for (row, column), ax in np.ndenumerate(axes):
        cell = cube.isel(n=row, superpopulation=column)
        _curves(ax, cell, "explained", "root_asde")
        ax.set_title(f"True family {cell['superpopulation'].item()}, n = {int(cell['n'])}")
        ax.set_xlabel("Share that the covariate explains")
        ax.label_outer()
    ax.set_ylim(bottom=0)
    style.legend(fig)
    style.footnote(fig, f"The three rules use the model logit_normal, unless named. {_BANDS}")
    return fig
