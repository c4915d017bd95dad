"""Nested-loop plots (Rücker and Schwarzer 2014): every cell of a grid along one axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from simstudy.display import layout, style
from simstudy.display.curves import ERRORS, legend_entries, lollipops
from simstudy.display.layout import Block

MOST_CELLS = 1200


def nested_loops(cube: xr.Dataset, measures: Sequence[str], x: str | None = None) -> Block:
    """A strip for each measure, over steps that show each dimension's value.

    The longest dimension, or `x`, is the innermost loop.
    """
    dims = layout.varying(cube, measures[0])
    if not dims:
        return lollipops(cube, measures)
    dims.sort(key=lambda dim: (dim == x, cube.sizes[dim], layout.is_numeric(cube, dim)))
    cube, notes = layout.thinned(cube, dims, MOST_CELLS)
    looks, cells = layout.looks(cube), layout.count(cube, dims)
    heights = [2.1] * len(measures) + [0.42 * len(dims)]
    inner = cube.sizes[dims[-1]]

    def broken(steps: np.ndarray) -> np.ndarray:
        """Both ends of each step, with a gap after each turn of the innermost loop."""
        turns = steps.reshape(-1, 2 * inner)
        return np.pad(turns, ((0, 0), (0, 1)), constant_values=np.nan).ravel()

    edges = broken(np.repeat(np.arange(cells + 1.0), 2)[1:-1])

    def draw(part: Any) -> None:
        axes = style.panels(part, len(heights), 1, height_ratios=heights)[:, 0]
        for ax, measure in zip(axes, measures, strict=False):
            values, errors = layout.values_at(cube, measure, {}, ["estimator", *dims])
            for (name, look), y, error in zip(looks.items(), values, errors, strict=True):
                steps = broken(np.repeat(y, 2)), broken(np.repeat(error, 2))
                style.curve(ax, edges, *steps, name, color=look.color, ls=look.linestyle, lw=1.1)
            if (noise := layout.noise_at(cube, measure, {}, ["estimator", *dims])) is not None:
                for look, y in zip(looks.values(), noise, strict=True):
                    style.noise(ax, edges, broken(np.repeat(y, 2)), look.color)
            if np.isnan(values).all():
                layout.say_empty(ax, cube, {})
            ax.set_ylabel(style.wrapped(layout.scale_values([ax], cube, measure), 24, 4))
            for start in range(0, cells, 2 * (span := cells // cube.sizes[dims[0]])):
                ax.axvspan(start, start + span, color="#F4F4F4", zorder=0, linewidth=0)
        _ladder(axes[-1], cube, dims)
        for ax in axes:
            ax.set(xlim=(0, cells), xticks=[])

    width = float(np.clip(cells / 12, 8, 14))
    entries = legend_entries(looks, marker="")
    return Block(width, sum(heights) + 0.3, draw, [ERRORS, *notes], entries)


def _ladder(ax: Axes, cube: xr.Dataset, dims: Sequence[str]) -> None:
    """A staircase for each dimension, which climbs through its values in order."""
    shape = [cube.sizes[dim] for dim in dims]
    for level, (dim, index) in enumerate(zip(dims, np.indices(shape), strict=True)):
        steps = -level + 0.4 * index.ravel() / max(shape[level] - 1, 1)
        ax.stairs(steps, baseline=None, color=style.GREY, linewidth=0.9)
        words = f"{layout.axis_label(cube, dim)}: {layout.listed(cube, dim, 10)}"
        ax.text(0, 0.48 - level, style.wrapped(words, 110, 1), fontsize=8.5, va="bottom")
    ax.set_ylim(0.9 - len(dims), 1)
    ax.set_axis_off()
