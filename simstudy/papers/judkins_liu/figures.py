"""Figures 1 and 2, and Table 2 as a picture."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers.judkins_liu.tables import LABELS
from simstudy.papers.plotting import ERROR_BANDS, measure_curve


def variant(name: str, known: bool) -> str:
    """An estimator's name in the cubes, with known or with estimated variances."""
    return f"{name}_known" if known and name != "direct" else name


def ranges(cube: xr.Dataset, axis: str, label: str, fixed: str) -> Figure:
    """The bias and root MSE of the range along one axis, with the other `fixed`."""
    title = f"The range of 50 state estimates, at {fixed}"
    fig, axes = style.figure(2, 2, title=title, sharex=True, sharey="row", panel=(4.0, 2.8))
    measures = {"range_bias": "Relative bias", "range_rmse": "Relative root MSE"}
    for row, (measure, text) in zip(axes, measures.items(), strict=True):
        for ax, known in zip(row, (False, True), strict=True):
            for name, shown in LABELS.items():
                # ST lies almost on CEB, which shows through its dashes.
                dashes = (0, (3, 3)) if name == "st" else "-"
                line = {"label": shown, "linewidth": 0.9, "linestyle": dashes}
                measure_curve(ax, cube, axis, measure, variant(name, known), **line)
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
        f"100 populations of 200 samples. {ERROR_BANDS}",
    )
    return fig


def states(table: pd.DataFrame) -> Figure:
    """Each state's three estimates, joined by a line."""
    fig, axes = style.figure(title="Response bias in 51 states, 1978 to 1981", panel=(6.0, 3.0))
    ax, methods = axes[0, 0], ["direct", "ceb", "eb"]
    values = table[[f"our_relative_{method}" for method in methods]].to_numpy().T
    ax.plot(values, range(3), color=style.GREY, linewidth=0.4, alpha=0.6)
    for level, (method, row) in enumerate(zip(methods, values, strict=True)):
        ax.plot(row, np.full(len(row), level), "o", color=style.colour(method), markersize=4)
    spans = zip(methods, np.ptp(values, axis=1), strict=True)
    ax.set_yticks(range(3), [f"{LABELS[method]}\nrange {r:.1f}" for method, r in spans])
    ax.set(xlabel="Response bias (per cent of the unemployment rate)", ylim=(2.3, -0.3))
    return fig
