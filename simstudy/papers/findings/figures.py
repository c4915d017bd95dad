"""The figures of the ensemble study and of the open questions."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers.plotting import ERROR_BANDS, ERROR_BARS, measure_curve

_RHO = "Correlation within areas, rho"
_LABELS = {
    "range_bias": "Relative bias of the range",
    "range_rmse": "Relative root MSE of the range",
    "range_rmse_diff": "Relative root MSE, less CEB's",
    "rmse_change": "Change in RMSE",
    "root_asde_change": "Change in root ASDE",
    "root_asde": "Root ASDE of the rates",
    "coverage": "Coverage",
    "collapsed": "Surveys that halve the true sd",
}


def _curves(
    ax: Axes, cube: xr.Dataset, x: str, measure: str, drawn_as: Mapping[str, str] | None = None
) -> None:
    """A curve for each estimator. `drawn_as` gives some the colour of another name."""
    names = {str(name): str(name) for name in cube["estimator"].values} | dict(drawn_as or {})
    looks = style.looks(names.values())
    for name, alias in names.items():
        measure_curve(ax, cube, x, measure, name, **looks[alias]._asdict())
    ax.set_ylabel(_LABELS[measure])
    style.percent(ax.yaxis)


def tradeoff(cube: xr.Dataset) -> Figure:
    """The change in root ASDE against that in RMSE, for each n and rho."""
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
        f"numbers of areas. Lower left is better. Direct estimates are left out. {ERROR_BARS}",
    )
    return fig


def range_and_coverage(cube: xr.Dataset) -> Figure:
    """The ensemble study's other two measures."""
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
        "rules have the intervals of beta_binomial, which lies behind logit_normal, and ceb and st "
        f"those of eb. {ERROR_BANDS}",
    )
    return fig


def adjusted_models(cube: xr.Dataset) -> Figure:
    """The range from Ghosh's adjustment of two models, and from CEB."""
    fig, axes = style.figure(1, 3, title=cube.attrs["title"], sharex=True)
    models = {f"ghosh_{model}": model for model in ("logit_normal", "hierarchical_bayes")}
    for ax, measure in zip(axes[0], ("range_bias", "range_rmse", "range_rmse_diff"), strict=True):
        _curves(ax, cube, "rho", measure, models)
        style.reference(ax, 0.0)
        ax.set_xlabel(_RHO)
        style.logarithmic(ax.xaxis)
    style.legend(fig)
    style.footnote(fig, f"50 areas with n = 30, and a mean of 0.5. {ERROR_BANDS}")
    return fig


def rare_events(cube: xr.Dataset) -> Figure:
    """Spread and coverage against the share of areas with no successes."""
    fig, axes = style.figure(1, 3, title=cube.attrs["title"], sharex=True)
    ideals = {"range_bias": 0.0, "collapsed": 0.0, "coverage": 0.9}
    models = {"simultaneous_hierarchical": "hierarchical_bayes"}
    for ax, (measure, ideal) in zip(axes[0], ideals.items(), strict=True):
        _curves(ax, cube.drop_sel(estimator="direct"), "zeros", measure, models)
        style.reference(ax, ideal)
        style.percent(ax.xaxis)
        ax.set_xlabel("Areas with no successes")
    style.legend(fig)
    style.footnote(fig, f"432 areas, 21,676 persons, and 90% intervals. {ERROR_BANDS}")
    return fig


def covariates(cube: xr.Dataset) -> Figure:
    """Root ASDE against the share that a covariate explains."""
    rows, columns = cube.sizes["n"], cube.sizes["superpopulation"]
    fig, axes = style.figure(rows, columns, title=cube.attrs["title"], sharex=True, sharey=True)
    for (row, column), ax in np.ndenumerate(axes):
        cell = cube.isel(n=row, superpopulation=column)
        _curves(ax, cell, "explained", "root_asde")
        style.percent(ax.xaxis)
        ax.set_title(f"True family {cell['superpopulation'].item()}, n = {int(cell['n'])}")
        ax.set_xlabel("Share that the covariate explains")
        ax.label_outer()
    ax.set_ylim(bottom=0)
    style.legend(fig)
    style.footnote(fig, f"The three rules use the model logit_normal, unless named. {ERROR_BANDS}")
    return fig
