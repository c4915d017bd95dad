"""Heat maps: a measure over two dimensions, in a panel for each estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize, TwoSlopeNorm

from simstudy.display import cube as cubes
from simstudy.display import layout, style
from simstudy.display.curves import MOST_PANELS
from simstudy.display.digits import supported
from simstudy.display.layout import Block


def heatmaps(cube: xr.Dataset, measures: Sequence[str], x: str | None = None) -> Block:
    """The two longest dimensions as a map. With fewer, the estimators are its rows."""
    dims = layout.varying(cube, measures[0])
    longest = sorted(dims, key=lambda dim: (dim != x, -cube.sizes[dim]))
    plane = longest[1::-1] if len(dims) > 1 else ["estimator", *dims]
    facets = [dim for dim in dims if dim not in plane]
    estimators = [] if "estimator" in plane else ["estimator"]
    room = MOST_PANELS // (len(measures) * layout.count(cube, estimators))
    cube, notes = layout.thinned(cube, facets, room)
    facets += estimators
    places = layout.positions(cube, facets)
    rows, columns = layout.grid_shape(cube, facets, len(measures))
    width = 3.0 if len(places) > 1 else 4.8
    height = max(2.7, 1 + 0.2 * cube.sizes["estimator"] * (not estimators))

    def draw(part: Any) -> None:
        sets = layout.panel_grid(part, len(measures), len(places), columns)
        for measure, axes in zip(measures, sets, strict=True):
            colours, norm = _colour_scale(cube[measure].values, cubes.ideal(cube, measure))
            fraction = cubes.is_fraction(cube, measure)
            for index, (ax, place) in enumerate(zip(axes, places, strict=True)):
                values, errors = (
                    array.reshape(len(array), -1)
                    for array in layout.values_at(cube, measure, place, plane)
                )
                image = ax.imshow(
                    values, colours, norm, aspect="auto", interpolation="nearest", origin="lower"
                )
                if values.shape[0] <= 4 * height and values.shape[1] <= 2 * width:
                    _write_values(ax, values, errors, image.to_rgba(values), fraction)
                ax.grid(visible=False)
                ax.set(xticks=[], yticks=[])
                if index % columns == 0:
                    layout.name_ticks(ax.yaxis, layout.value_labels(cube, plane[0]), height - 0.9)
                    ax.set_ylabel(style.wrapped(layout.axis_label(cube, plane[0]), 26))
                if dims:
                    layout.name_ticks(ax.xaxis, layout.value_labels(cube, plane[1]), width / 1.7)
                    ax.set_xlabel(style.wrapped(layout.axis_label(cube, plane[1]), 34))
                if not estimators:
                    ax.invert_yaxis()
                layout.entitle(ax, cube, place, width)
            bar = part.colorbar(image, ax=axes, aspect=18 * -(-len(places) // columns), pad=0.02)
            bar.ax.set_yscale("linear")
            bar.set_label(style.wrapped(cubes.label(cube, measure), 28), fontsize=9)
            bar.ax.tick_params(labelsize=8.5)
            if fraction:
                style.percent(bar.ax.yaxis)

    largest = [
        f"{_written(error, error / 10, cubes.is_fraction(cube, name))} for {name}"
        for name in measures
        if (error := float(cubes.mcse(cube, name).fillna(0).max())) > 0
    ]
    if largest:
        notes.insert(0, f"The largest Monte Carlo standard error is {', '.join(largest)}.")
    if any(cube[name].isnull().any() for name in measures):
        notes.append("Grey cells have no value.")
    return Block(columns * width + 1.2, rows * height, draw, notes)


def _colour_scale(values: np.ndarray, best: float | str | None) -> tuple[Colormap, Normalize]:
    """Colours that diverge from the ideal value, where there are values on both sides of it."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    if isinstance(best, float) and low < best < high:
        # Each side has its own slope, but a side that is only noise must stay pale.
        least = max(best - low, high - best) / 5
        norm = TwoSlopeNorm(best, min(low, best - least), max(high, best + least))
        return colormaps["RdBu_r"].with_extremes(bad="#BBBBBB"), norm
    pad = 0.0 if high > low else abs(low) / 20 or 0.05
    return colormaps["viridis"].with_extremes(bad="#BBBBBB"), Normalize(low - pad, high + pad)


def _written(value: float, error: float, fraction: bool) -> str:
    scale = 100 if fraction else 1
    return supported(scale * value, scale * error)[0] + "%" * fraction


def _write_values(
    ax: Axes, values: np.ndarray, errors: np.ndarray, colours: np.ndarray, fraction: bool
) -> None:
    for row, column in zip(*np.nonzero(~np.isnan(values)), strict=True):
        value = values[row, column]
        # A cell has room for three digits, even where the error would support more.
        digits = _written(value, np.fmax(errors[row, column], abs(value) / 50), fraction)
        ink = "black" if colours[row, column, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
        ax.text(column, row, digits, ha="center", va="center", size=7, color=ink)
