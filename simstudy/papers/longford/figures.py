"""The paper prints no figures. These show its gains, its validation and its misprinted order."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers.longford.statistics import SHRINKAGE

_TITLES = {"rates": "Rates by age and sex", "ages": "Shares by age and sex", "sectors": "Sectors"}
_GAIN_TABLES = {"rates": "Table 3 relative gain", "sectors": "Table 6 relative gain"}
_WINE = style.colour(SHRINKAGE)
_BANDS = "Bars hold the central 95% of the stand-in's realisations."


def gain_by_size(gains: Mapping[str, pd.DataFrame], table: pd.DataFrame) -> Figure:
    """The relative gain in each sampled area, against its residents."""
    title = "The share of the direct standard error that shrinkage saves"
    fig, axes = style.figure(1, 3, title=title, sharey=True, panel=(3.1, 3.2))
    for ax, (study, areas) in zip(axes[0], gains.items(), strict=True):
        categories = areas.drop(columns=["residents", "one_in", "univariate"])
        for one_in, part in areas.groupby("one_in"):
            x, own = part["residents"], categories.loc[part.index]
            ax.plot(x, own, color="#BBBBBB", linewidth=0.6, label="Each category")
            ax.plot(x, own.mean(axis=1), color=_WINE, linewidth=2, label="Their mean")
            ax.plot(x, part["univariate"], "--", color=style.TEAL, label="Mean, if univariate")
            cells = table[table["item"] == _GAIN_TABLES.get(study)]
            printed = cells.loc[cells["column"] == f"1:{one_in:.0f} median", "published"]
            if len(printed) and printed.notna().all():
                dot = {"color": style.BLACK, "markersize": 4, "label": "Mean of printed medians"}
                ax.plot(x.median(), printed.mean(), "o", **dot)
        ax.set(title=_TITLES[study], xlabel="Residents")
        style.logarithmic(ax.xaxis)
        ax.set_xticks([1e4, 3e4, 1e5, 3e5], ["10,000", "30,000", "100,000", "300,000"])
    axes[0, 0].set(ylabel="Relative gain (%)", ylim=(0, None))
    style.legend(fig)
    style.footnote(
        fig,
        "The 166 sampled municipalities of the stand-in for Longford (2001), averaged over "
        "realisations. The curves jump where the sampling fraction falls: 1 in 5, 7, 10 and 12.",
    )
    return fig


def validation(table: pd.DataFrame) -> Figure:
    """How shrinkage fares on samples of a third from the enumerated areas."""
    title = "Validation on the 282 enumerated municipalities"
    fig, axes = style.figure(2, 3, title=title, sharex="col", sharey="row", panel=(3.5, 2.5))
    for (top, bottom), (study, text) in zip(axes.T, _TITLES.items(), strict=True):
        columns = dict(list(table[table["item"] == f"Validation of {study}"].groupby("column")))
        _bars(top, columns["closer"], 0, _WINE, "Shrinkage")
        _bars(bottom, columns["direct discrepancy"], -0.15, style.colour("direct"), "Direct")
        _bars(bottom, columns["shrinkage discrepancy"], 0.15, _WINE, "Shrinkage")
        style.reference(top, 50)
        top.set_title(text)
        bottom.set_xticks(range(len(columns["closer"])), columns["closer"]["row"], fontsize=8)
    style.logarithmic(axes[1, 0].yaxis)
    axes[0, 0].set_ylabel("Shrinkage is closer (% of cells)")
    axes[1, 0].set_ylabel("Mean discrepancy (points)")
    style.legend(fig)
    style.footnote(
        fig, f"After Longford (2001). The discrepancy is (estimate - true)² / true. {_BANDS}"
    )
    return fig


def order(table: pd.DataFrame) -> Figure:
    """The actual and the claimed mean squared errors, in the corrected and the printed order."""
    title = "What the printed order of the matrix product costs"
    fig, axes = style.figure(1, 3, title=title, sharey=True, panel=(2.9, 2.8))
    for ax, (study, text) in zip(axes[0], _TITLES.items(), strict=True):
        columns = dict(list(table[table["item"] == f"Relative MSE of {study}"].groupby("column")))
        _bars(ax, columns["actual"], -0.1, _WINE, "Actual")
        _bars(ax, columns["claimed"], 0.1, style.GREY, "Claimed by the standard errors")
        style.reference(ax, 1)
        ax.set_xticks(range(3), ["Corrected", "Univariate", "As printed"])
        ax.set(title=text, xlim=(-0.5, 2.5))
    style.logarithmic(axes[0, 0].yaxis)
    axes[0, 0].set_ylabel("MSE over that of direct estimates")
    style.legend(fig)
    style.footnote(fig, f"Above the line, shrinking is worse than not shrinking. {_BANDS}")
    return fig


def _bars(ax: Axes, rows: pd.DataFrame, offset: float, colour: str, label: str) -> None:
    x = np.arange(len(rows)) + offset
    ax.vlines(x, rows["low"], rows["high"], color=colour, linewidth=1.2)
    ax.plot(x, rows["ours"], "o", color=colour, markersize=3.5, label=label)
    if rows["published"].notna().any():
        ax.plot(x, rows["published"], "x", color=style.BLACK, markersize=6, label="Printed")
