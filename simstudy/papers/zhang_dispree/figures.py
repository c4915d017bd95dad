"""Figures 1 and 2, drawn from their captions, and Table 1 as a picture."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.engine.replay import Replay
from simstudy.numerics.ranks import normal_scores

_ONE = "One realisation of the stand-in for the 448 municipalities of 1990."
_LINES: dict[str, dict[str, Any]] = {
    "Actual": {"color": style.BLACK, "linewidth": 1.8},
    "Normal scores": {"color": style.VERMILION, "linestyle": (0, (1, 1))},
    "Register rates, shifted": {"color": style.SKY},
    "Synthetic, shifted": {"color": style.INDIGO, "linestyle": (0, (3, 3))},
}


def intervals(one: Replay) -> Figure:
    """Figure 1: the true rates within each method's limits."""
    title = "Employment rates and their 95% limits"
    fig, axes = style.figure(1, 2, title=title, sharey=True, panel=(4.3, 3.4))
    order = np.argsort(one.sample.auxiliary["register"][0])
    rank = np.arange(1, len(order) + 1)
    panels = (
        {"dispree_synthetic": "Synthetic", "dispree_area": "Area model"},
        {"dispree_components": "Components model", "dispree_finite_oracle": "Finite population"},
    )
    for ax, methods in zip(axes[0], panels, strict=True):
        ax.plot(rank, one.truth[order], ".", color=style.BLACK, markersize=2.5, label="True rate")
        covered = []
        for method, label in methods.items():
            lower, upper = (end[0, order] for end in one.estimates[method].interval(0.95))
            for end in lower, upper:
                style.curve(ax, rank, end, None, method, label=label, linewidth=0.8)
            inside = (lower <= one.truth[order]) & (one.truth[order] <= upper)
            covered.append(f"{label.lower()} {inside.mean():.1%}")
        ax.set(xlabel="Municipality, by rank of its register rate")
        ax.set_title(f"Covered: {', '.join(covered)}", fontsize=8.5)
    axes[0, 0].set_ylabel("Employment rate")
    style.percent(axes[0, 0].yaxis)
    style.legend(fig)
    style.footnote(fig, f"After Figure 1 of Zhang (2000). {_ONE}")
    return fig


def distributions(one: Replay) -> Figure:
    """Figure 2: distribution functions over the areas, and their approximations."""
    title = "The distribution of the rates over municipalities"
    fig, axes = style.figure(1, 2, title=title, sharey=True, panel=(4.3, 3.4))
    q, p = one.sample.auxiliary["register"][0], one.truth
    synthetic = one.estimates["dispree_synthetic"].values[0]
    shifted = p.mean() + p.std() * (synthetic - synthetic.mean()) / synthetic.std()
    left = {"Actual": q, "Normal scores": q.mean() + q.std() * normal_scores(len(q))}
    right = {
        "Actual": p,
        "Register rates, shifted": one.estimates["dispree_finite_register"].values[0],
        "Synthetic, shifted": shifted,
        "Normal scores": one.estimates["dispree_finite_normal"].values[0],
    }
    for ax, curves, label in zip(axes[0], (left, right), ("Register", "Census"), strict=True):
        for name, values in curves.items():
            ax.ecdf(values, label=name, **{"linewidth": 1.1, **_LINES[name]})
        ax.set(xlabel=f"{label} employment rate", ylim=(-0.01, 1.01))
        style.percent(ax.xaxis)
    axes[0, 0].set_ylabel("Share of municipalities at or below")
    style.legend(fig)
    style.footnote(
        fig,
        f"After Figure 2 of Zhang (2000). {_ONE} The two shifts coincide, because the synthetic "
        "estimate is linear in the register rate.",
    )
    return fig


def sensitivity(table: pd.DataFrame) -> Figure:
    """Table 1: the printed coverages against our bands."""
    title = "Coverage when the assumed dispersion and correlation are wrong"
    fig, axes = style.figure(2, 3, title=title, sharex=True, sharey=True, panel=(2.8, 2.3))
    cells = table.groupby(["item", "row"], sort=False)
    for ax, ((item, r), part) in zip(axes.flat, cells, strict=True):
        model = item.removeprefix("Table 1 ")
        colour = style.colour(f"dispree_{model.split()[0]}")
        x = 100 * part["column"].str.split().str[1].astype(float)
        ax.plot(x, part["ours"], color=colour, label=f"Ours, {model}")
        ax.fill_between(x, part["low"], part["high"], color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, part["published"], "o", color=style.BLACK, markersize=3.5, label="Printed")
        style.reference(ax, 95)
        ax.set_title(f"Assumed {r.replace(' ', ' = ')}")
    for ax in axes[1]:
        ax.set_xlabel("Assumed dispersion, times 100")
    for ax in axes[:, 0]:
        ax.set_ylabel("Coverage (%)")
    style.legend(fig)
    style.footnote(
        fig,
        "Table 1 of Zhang (2000). The true values are 0.235 and r = 0.905. Bands hold the central "
        "95% of the stand-in's realisations.",
    )
    return fig
