"""Figure 1, and Tables 2 and 4 as a picture."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.engine.replay import Replay
from simstudy.papers.zhang_simultaneous.tables import LABELS, RATES

LEVEL = 0.9


def intervals(drawn: Replay) -> Figure:
    """Figure 1: one realisation, with the areas in the order of their estimates."""
    fig, axes = style.figure(title="Employment rates of 432 municipalities", panel=(7.6, 4.0))
    ax, simultaneous = axes[0, 0], drawn.estimates["simultaneous"]
    order = np.argsort(simultaneous.values[0])
    rank = np.arange(1, len(order) + 1)
    ax.plot(rank, drawn.truth[order], "s", color=style.BLACK, markersize=2, label="True rate")
    for end in simultaneous.interval(LEVEL):
        look = {"color": style.GREY, "linewidth": 0.6, "linestyle": "--", "zorder": 1.8}
        ax.plot(rank, end[0, order], label=f"{LEVEL:.0%} interval", **look)
    for name, dashes in ("simultaneous", "-"), ("beta_binomial", (0, (1, 1))):
        values, label = drawn.estimates[name].values[0, order], LABELS[name].capitalize()
        style.curve(ax, rank, values, None, name, label=label, linestyle=dashes, linewidth=2.2)
    ax.set(xlabel="Rank of the estimate", ylabel="Employment rate", xlim=(-4, len(order) + 5))
    style.percent(ax.yaxis)
    style.legend(fig)
    style.footnote(
        fig,
        "Figure 1 of Zhang (2003), on the first realisation of a stand-in. The Norwegian register "
        "data are not public.",
    )
    return fig


def bands(table2: pd.DataFrame, table4: pd.DataFrame) -> Figure:
    """The printed errors and coverages, each on its band."""
    fig, axes = style.figure(2, 3, title="Zhang's Tables 2 and 4, against the stand-in")
    for row, rate in zip(axes, RATES, strict=True):
        for ax, measure in zip(row, ("root ASE", "root ASDE"), strict=False):
            errors = table2[(table2["item"] == f"Table 2 {rate}") & (table2["row"] == measure)]
            _on_bands(ax, errors, list(errors["column"]), 0.0)
            ax.set(title=f"{rate.capitalize()}: {measure}", xlabel=f"{measure} (log scale)")
            style.logarithmic(ax.xaxis)
        coverage = table4[(table4["item"] == f"Table 4 {rate}") & (table4["row"] == "posterior")]
        nominal = coverage["column"].astype(float)
        _on_bands(row[2], coverage, [f"{100 * p:g}% quantile" for p in nominal], nominal)
        style.reference(row[2], 0.0, vertical=True)
        style.percent(row[2].xaxis)
        row[2].set(title=f"{rate.capitalize()}: posterior", xlabel="Coverage less nominal")
    style.legend(fig)
    style.footnote(fig, "After Zhang (2003). Bands include the rounding of the printed figures.")
    return fig


def _on_bands(ax: Axes, cells: pd.DataFrame, names: list[str], origin: pd.Series | float) -> None:
    low, high, ours, printed = (cells[key] - origin for key in ("low", "high", "ours", "published"))
    place = np.arange(len(cells))
    ax.hlines(place, low, high, style.SKY, linewidth=6, label="Central 95% of realisations")
    ax.plot(ours, place, "|", color=style.BLUE, markersize=10, label="Their mean")
    ax.plot(printed, place, "o", color=style.BLACK, markersize=3.5, label="Printed")
    ax.set_yticks(place, names)
    ax.invert_yaxis()
