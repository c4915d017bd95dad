"""Curves with Monte Carlo bands, and lollipop plots: a panel for each measure and setting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simstudy.display import cube as cubes
from simstudy.display import layout, style
from simstudy.display.layout import Block

MOST_PANELS = 48
ERRORS = "Bands and bars reach 1.96 Monte Carlo standard errors each way."


def legend_entries(looks: dict[str, style.Look], **changes: Any) -> dict[str, Line2D]:
    """A legend's sample of each estimator's line."""
    return {
        name: Line2D([], [], **(look._asdict() | changes), markersize=4)
        for name, look in looks.items()
    }


def best_x(cube: xr.Dataset, dims: Sequence[str]) -> str:
    """The dimension to put along a panel: the measure's own, or else the longest numeric one."""

    def merit(dim: str) -> tuple[bool, bool, int]:
        line = layout.is_numeric(cube, dim) and cube.sizes[dim] > 2
        return dim in ("probability", "area"), line or cube.sizes[dim] > 8, cube.sizes[dim]

    return max(dims, key=merit)


def curves(cube: xr.Dataset, measures: Sequence[str], x: str | None = None) -> Block:
    """Each estimator against one dimension: lines if it is numeric, and points if it is named."""
    dims = layout.varying(cube, measures[0])
    if not dims:
        return lollipops(cube, measures)
    along = x if x in dims else best_x(cube, dims)
    facets = [dim for dim in dims if dim != along]
    cube, notes = layout.thinned(cube, facets, MOST_PANELS // len(measures))
    numeric = layout.is_numeric(cube, along)
    if numeric:
        cube = cube.sortby(along)
    looks = layout.looks(cube)
    places = layout.positions(cube, facets)
    rows, columns = layout.grid_shape(cube, facets, len(measures))
    width = {1: 6.4, 2: 4.2, 3: 3.4}.get(columns, 2.8)
    height = 3.8 if rows * columns == 1 else 2.9 if rows <= 3 else 2.3

    def draw(part: Any) -> None:
        sets = layout.panel_grid(part, len(measures), len(places), columns)
        for measure, axes in zip(measures, sets, strict=True):
            for index, (ax, place) in enumerate(zip(axes, places, strict=True)):
                values, errors = layout.values_at(cube, measure, place, ["estimator", along])
                noise = layout.noise_at(cube, measure, place, ["estimator", along])
                if numeric:
                    _lines(ax, cube[along].values, values, errors, looks)
                    if cubes.ideal(cube, measure) == along:
                        ax.plot(cube[along], cube[along], color="#444444", linewidth=0.8)
                else:
                    _points(ax, values, errors, looks)
                    layout.name_ticks(ax.xaxis, layout.value_labels(cube, along), width - 0.6)
                if noise is not None:
                    at = (
                        [cube[along].values] * len(looks) if numeric else side_by_side(*noise.shape)
                    )
                    for look, x, y in zip(looks.values(), at, noise, strict=True):
                        style.noise(ax, x, y, look.color, "" if numeric else "_")
                if np.isnan(values).all():
                    layout.say_empty(ax, cube, place)
                layout.entitle(ax, cube, place, width)
                if index + columns >= len(places):
                    ax.set_xlabel(style.wrapped(_x_label(cube, along), int(12 * width), 2))
            label = layout.scale_values(axes, cube, measure)
            for index, ax in enumerate(axes):
                if index % columns:
                    ax.tick_params(labelleft=False)
                else:
                    ax.set_ylabel(style.wrapped(label, int(10 * height)))

    changes = {} if numeric else {"linestyle": ""}
    if numeric and cube.sizes[along] > 30:
        changes = {"marker": ""}
    entries = legend_entries(looks, **changes)
    return Block(columns * width + 0.4, rows * height, draw, [ERRORS, *notes], entries)


def _x_label(cube: xr.Dataset, dim: str) -> str:
    if not layout.is_numeric(cube, dim):
        return layout.axis_label(cube, dim)
    ends = cube.isel({dim: [0, -1]})
    zipped = [
        f"{key} from {' to '.join(map(cubes.short, ends[key].values))}"
        for key in cubes.keys(cube, dim)[1:]
    ]
    return f"{dim} (with {', '.join(zipped)})" if zipped else dim


def _lines(
    ax: Axes, x: np.ndarray, values: np.ndarray, errors: np.ndarray, looks: dict[str, style.Look]
) -> None:
    for (name, look), y, error in zip(looks.items(), values, errors, strict=True):
        present = np.pad(~np.isnan(y), 1)
        # A point between two gaps has no line or band to show it.
        alone = present[1:-1] & ~present[:-2] & ~present[2:]
        marked = list(alone | (len(x) <= 30))
        thickness = 1.5 if len(x) <= 100 else 1.0
        style.curve(ax, x, y, error, name, **look._asdict(), markevery=marked, lw=thickness)
        if alone.any():
            ax.errorbar(x[alone], y[alone], style.BAND * error[alone], fmt="none", c=look.color)
    if layout.is_geometric(x):
        ax.set_xlim(x[0] / (x[-1] / x[0]) ** 0.04, x[-1] * (x[-1] / x[0]) ** 0.04)
        style.logarithmic(ax.xaxis)
        if len(x) <= 5 and np.diff(np.log(x)).min() > np.log(x[-1] / x[0]) / 6:
            ax.set_xticks(x, list(map(cubes.short, x)))
            ax.minorticks_off()
    else:
        ax.set_xlim(x[0] - 0.04 * (x[-1] - x[0]), x[-1] + 0.04 * (x[-1] - x[0]))
        ax.locator_params(axis="x", integer=x.dtype.kind in "iu")


def side_by_side(estimators: int, places: int, step: float = 0.12) -> np.ndarray:
    """Where each estimator stands at each of the places 0, 1, ..., at most `step` from the next."""
    shifts = (np.arange(estimators) - (estimators - 1) / 2) * min(0.7 / estimators, step)
    return np.arange(places) + shifts[:, None]


def _points(ax: Axes, values: np.ndarray, errors: np.ndarray, looks: dict[str, style.Look]) -> None:
    estimators, places = values.shape
    few, many = places * estimators <= 120, places > 2000
    at = side_by_side(estimators, places)
    for look, x, y, half in zip(looks.values(), at, values, style.BAND * errors, strict=True):
        drawn: dict[str, Any] = {"color": look.color, "rasterized": many}
        style.bars(ax, x, y, half, alpha=1 if few else 0.3, **drawn)
        ax.plot(x, y, linestyle="", marker=look.marker, markersize=4 if few else 2, **drawn)
    ax.set_xlim(-0.5 - 0.01 * places, 1.01 * places - 0.5)
    ax.grid(visible=False, axis="x")


def lollipops(cube: xr.Dataset, measures: Sequence[str], x: str | None = None) -> Block:
    """A stick for each estimator, from the ideal value to its own."""
    facets = layout.varying(cube, measures[0])
    cube, notes = layout.thinned(cube, facets, MOST_PANELS // len(measures))
    looks = layout.looks(cube)
    places = layout.positions(cube, facets)
    rows, columns = layout.grid_shape(cube, facets, len(measures))
    width = 4.4 if columns == 1 else 2.9
    names = [style.wrapped(name, 30, 1) for name in looks]

    def draw(part: Any) -> None:
        sets = layout.panel_grid(part, len(measures), len(places), columns)
        for measure, axes in zip(measures, sets, strict=True):
            label = layout.scale_values(axes, cube, measure, horizontal=True)
            for ax, place in zip(axes, places, strict=True):
                values, errors = layout.values_at(cube, measure, place, ["estimator"])
                best = layout.mark_own_ideal(ax, cube, measure, place, vertical=True)
                _sticks(ax, values, errors, looks, best)
                if (noise := layout.noise_at(cube, measure, place, ["estimator"])) is not None:
                    for row, look in enumerate(looks.values()):
                        style.noise(ax, noise[row], row, look.color, "|")
                if np.isnan(values).all():
                    layout.say_empty(ax, cube, place)
                layout.entitle(ax, cube, place, width)
                ax.set_xlabel(style.wrapped(label, int(12 * width), 2))
                ax.set_yticks(range(len(names)), names)
                ax.tick_params(labelleft=(spec := ax.get_subplotspec()) and spec.is_first_col())

    height = 0.22 * len(looks) + (1.3 if facets else 1.0)
    margin = 0.3 + 0.07 * max(map(len, names))
    return Block(columns * width + margin, rows * height, draw, [ERRORS, *notes])


def _sticks(
    ax: Axes,
    values: np.ndarray,
    errors: np.ndarray,
    looks: dict[str, style.Look],
    best: float | None,
) -> None:
    rows, colours = np.arange(len(looks)), [look.color for look in looks.values()]
    if best is not None:
        ax.hlines(rows, best, values, colors=colours, linewidth=1)
    half = style.BAND * errors
    ax.hlines(rows, values - half, values + half, colors=colours, linewidth=7, alpha=0.3)
    ax.scatter(values, rows, c=colours, s=22, zorder=3)
    ax.set_ylim(len(looks) - 0.4, -0.6)
    ax.grid(visible=False, axis="y")
