"""Zip plots (Morris, White and Crowther 2019): kept replicates, ranked by how far they miss."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simstudy.display import cube as cubes
from simstudy.display import layout, style
from simstudy.display.layout import Block, Position

ENDS = ("lower_error", "upper_error")
MOST_PANELS = 24
_LINES = 400


def has_intervals(cube: xr.Dataset) -> bool:
    """Whether the cube has the ends of each area's interval in each replicate."""
    return all(f"{end}_draws" in cube and "area" in cube[end].dims for end in ENDS)


def _draws(cube: xr.Dataset, measure: str, place: Position) -> np.ndarray:
    return cube[f"{measure}_draws"].variable.isel(place).values.astype(float).ravel()


def _spaced(order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As many of the ranked items as a panel can show, and the centile of each."""
    picks = np.unique(np.linspace(0, len(order) - 1, min(len(order), _LINES)).round()).astype(int)
    return order[picks], (picks + 0.5) / max(len(order), 1)


def _block(
    cube: xr.Dataset,
    measure: str,
    labels: tuple[str, str],
    panel: Callable[[Axes, xr.Dataset, Position], None],
) -> Block:
    facets = [dim for dim in layout.varying(cube, measure) if dim != "area"]
    cube, notes = layout.thinned(cube, facets, MOST_PANELS // cube.sizes["estimator"])
    facets.append("estimator")
    places = layout.positions(cube, facets)
    rows, columns = layout.grid_shape(cube, facets, 1)

    def draw(part: Any) -> None:
        (axes,) = layout.panel_grid(part, 1, len(places), columns)
        for ax, place in zip(axes, places, strict=True):
            panel(ax, cube, place)
        ends = [ax.dataLim.intervalx for ax in axes if ax.collections]
        low, high = (np.min(ends), np.max(ends)) if ends else (0, 1)
        pad = 0.05 * (high - low) or 0.05
        for index, (ax, place) in enumerate(zip(axes, places, strict=True)):
            if not ax.collections:
                layout.say_empty(ax, cube, place)
            layout.entitle(ax, cube, place, 2.7)
            ax.set(xlim=(low - pad, high + pad), ylim=(0, 1))
            style.percent(ax.yaxis)
            ax.tick_params(labelleft=index % columns == 0)
            if index % columns == 0:
                ax.set_ylabel(labels[1])
            if index + columns >= len(places):
                ax.set_xlabel(style.wrapped(labels[0], 32))

    return Block(columns * 2.7 + 0.5, rows * 2.8, draw, notes)


def intervals(cube: xr.Dataset) -> Block:
    """Intervals about their true values. Those that miss should start at the line of `level`."""
    level = cubes.attribute(cube, "scenario", {}).get("level", 0.95)

    def panel(ax: Axes, cube: xr.Dataset, place: Position) -> None:
        lower, upper = (_draws(cube, end, place) for end in ENDS)
        lower, upper = (end[np.isfinite(lower + upper)] for end in (lower, upper))
        if not len(lower):
            return
        with np.errstate(divide="ignore", invalid="ignore"):
            # Above one exactly when the interval misses.
            miss = np.nan_to_num(np.abs(upper + lower) / (upper - lower))
        shown, centiles = _spaced(np.argsort(miss, kind="stable"))
        colours = np.where(miss[shown] > 1, style.VERMILION, style.SKY).tolist()
        ax.hlines(centiles, lower[shown], upper[shown], colors=colours, linewidth=0.6)
        points = lower[shown] == upper[shown]
        ax.plot(lower[shown][points], centiles[points], ".", color=style.VERMILION, markersize=2)
        style.reference(ax, 0, vertical=True)
        ax.axhline(level, color=style.BLACK, linewidth=0.8, linestyle="--")
        covered = f"{np.mean(miss <= 1):.1%} cover"
        ax.text(0.98, 0.02, covered, transform=ax.transAxes, ha="right", fontsize=8)

    block = _block(cube, ENDS[0], ("interval less true value", "centile of the miss"), panel)
    block.notes.insert(
        0,
        "Intervals of all areas and replicates are ranked by the distance of their middle from "
        f"the true value, in half-widths. A panel draws up to {_LINES}, evenly spaced in rank.",
    )
    block.legend.update(
        {
            "covers": Line2D([], [], color=style.SKY),
            "misses": Line2D([], [], color=style.VERMILION),
            f"stated level, {100 * level:g}%": Line2D([], [], color=style.BLACK, ls="--", lw=0.8),
        }
    )
    return block


def replicates(cube: xr.Dataset, measure: str) -> Block:
    """A measure in single replicates, each as a line from the ideal value, or from the mean."""
    looks = list(layout.looks(cube).values())
    best = cubes.ideal(cube, measure)

    def panel(ax: Axes, cube: xr.Dataset, place: Position) -> None:
        values = _draws(cube, measure, place)
        if not len(values := values[np.isfinite(values)]):
            return
        centre = best if isinstance(best, float) else values.mean()
        shown, centiles = _spaced(np.argsort(np.abs(values - centre), kind="stable"))
        colour = looks[place["estimator"]].color
        ax.hlines(centiles, centre, values[shown], colors=colour, linewidth=0.6)
        style.reference(ax, centre, vertical=True)
        if cubes.is_fraction(cube, measure):
            style.percent(ax.xaxis)

    block = _block(cube, measure, (f"{measure} in one replicate", "centile of distance"), panel)
    block.notes.insert(
        0,
        "Replicates are ranked by their distance from the vertical line: the ideal value, or "
        f"else the mean. A panel draws up to {_LINES}, evenly spaced in rank.",
    )
    return block


def zips(cube: xr.Dataset, measures: Sequence[str]) -> list[Block]:
    """The intervals themselves, if they were kept and asked for; else each measure's replicates."""
    if has_intervals(cube) and set(ENDS) & set(measures):
        return [intervals(cube)]
    return [replicates(cube, measure) for measure in measures]
