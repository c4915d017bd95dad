"""Sharing a measure's dimensions between an axis and panels, and what all panels have in common."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from simstudy.display import cube as cubes
from simstudy.display import style

Position = dict[str, int]


@dataclass(frozen=True)
class Block:
    """A rectangle of panels. A figure is a stack of them.

    Attributes:
        width, height: in inches.
        draw: fills a subfigure.
        notes: what the figure must say of this block.
        legend: the entries that it needs in the figure's legend.
    """

    width: float
    height: float
    draw: Callable[[Any], None]
    notes: list[str]
    legend: dict[str, Any] = field(default_factory=dict)


def looks(cube: xr.Dataset) -> dict[str, style.Look]:
    """How each of a cube's estimators is drawn."""
    return style.looks(cube["estimator"].values, cubes.attribute(cube, "colours", {}))


def varying(cube: xr.Dataset, measure: str) -> list[str]:
    """A measure's dimensions with more than one value, other than the estimator."""
    sizes = cube[measure].sizes
    return [str(dim) for dim in sizes if dim != "estimator" and sizes[dim] > 1]


def count(cube: xr.Dataset, dims: Sequence[str]) -> int:
    """The number of combinations of some dimensions' values."""
    return math.prod(cube.sizes[dim] for dim in dims)


def is_numeric(cube: xr.Dataset, dim: str) -> bool:
    """Whether a dimension's values are places on a line, not names."""
    names = dim in ("area", "category", "group") or cubes.keys(cube, dim)[0] != dim
    return cube[dim].dtype.kind in "iuf" and not names


def is_geometric(values: np.ndarray) -> bool:
    """Whether values lie more evenly on a log scale than on a linear one, and span enough."""
    values = np.sort(values.astype(float))
    if len(values) < 3 or values[0] <= 0 or values[-1] < 8 * values[0]:
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.std() / ratios.mean() < steps.std() / steps.mean())


def thinned(cube: xr.Dataset, dims: Sequence[str], most: int) -> tuple[xr.Dataset, list[str]]:
    """The cube with at most `most` combinations of `dims`, and a note of what was left out."""
    kept = {dim: cube.sizes[dim] for dim in dims}
    while (total := math.prod(kept.values())) > max(most, 1):
        longest = max(reversed(kept), key=kept.__getitem__)
        others = [size for dim, size in kept.items() if dim != longest]
        enough = most * kept[longest] // total
        kept[longest] = min(kept[longest] - 1, max(enough, *others, 1))
    cuts = []
    for dim, size in kept.items():
        if size < (whole := cube.sizes[dim]):
            places = np.linspace(0, whole - 1, size).round() if size > 1 else [whole // 2]
            cube = cube.isel({dim: np.asarray(places, dtype=int)})
            shown = f" ({listed(cube, dim)})" if size <= 6 else ", evenly spaced"
            cuts.append(f"{size:,} of the {whole:,} values of {dim}{shown}")
    note = f"For lack of room this shows only {'; '.join(cuts)}. Choose others with --where."
    return cube, [note] if cuts else []


def value_labels(cube: xr.Dataset, dim: str) -> list[str]:
    """A short label for each of a dimension's values."""
    columns = [cube[key].values for key in cubes.keys(cube, dim)]
    return [" / ".join(map(cubes.short, values)) for values in zip(*columns, strict=True)]


def axis_label(cube: xr.Dataset, dim: str) -> str:
    """The name that goes with `value_labels`."""
    return " / ".join(cubes.keys(cube, dim))


def listed(cube: xr.Dataset, dim: str, most: int = 6) -> str:
    """A dimension's values, with the middle ones left out if there are many."""
    labels = value_labels(cube, dim)
    return ", ".join(labels if len(labels) <= most else [*labels[:2], "…", labels[-1]])


def positions(cube: xr.Dataset, dims: Sequence[str]) -> list[Position]:
    """Each combination of the dimensions' values. The last dimension varies fastest."""
    ranges = (range(cube.sizes[dim]) for dim in dims)
    return [dict(zip(dims, index, strict=True)) for index in itertools.product(*ranges)]


def columns_for(cube: xr.Dataset, dims: Sequence[str], panels: int) -> int:
    """How many panels to set side by side: a dimension's worth, if that makes a good shape."""
    for start in range(len(dims)):
        if 2 <= (size := count(cube, dims[start:])) <= 5 and panels <= 3 * size * size:
            return size
    return math.ceil(panels / math.ceil(panels / (3 if panels <= 9 else 4 if panels <= 16 else 5)))


def values_at(
    cube: xr.Dataset, measure: str, position: Position, dims: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """A measure and its errors at a position, over `dims`. Any other dimension has one value."""

    def at(array: xr.DataArray) -> np.ndarray:
        part = array.variable.isel(position).transpose(*dims, ...)
        values = part.values.reshape(part.shape[: len(dims)]).astype(float)
        return np.where(np.isfinite(values), values, np.nan)

    return at(cube[measure]), at(cubes.mcse(cube, measure))


def noise_at(
    cube: xr.Dataset, measure: str, position: Position, dims: Sequence[str]
) -> np.ndarray | None:
    """What noise alone would give a measure, shaped as by `values_at`, if the cube says."""
    noise = cubes.noise(cube, measure)
    return values_at(cube, noise, position, dims)[0] if noise else None


def name_ticks(axis: Axis, labels: Sequence[str], room: float) -> None:
    """Label the places 0, 1, ... of an axis that is `room` inches long, or as many as fit."""
    step = math.ceil(len(labels) / max(2, int(room * 5)))
    shown = [style.wrapped(label, 22, 1) for label in labels[::step]]
    crowded = len(shown) * (max(map(len, shown)) + 2) > 14 * room
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    horizontal = axis is axis.axes.xaxis
    axis.set_ticks(range(0, len(labels), step), shown, **(slant if crowded and horizontal else {}))


def say_empty(ax: Axes, cube: xr.Dataset, position: Position) -> None:
    """Say why a panel has nothing in it."""
    left_out = cubes.excluded(cube).isel(position, missing_dims="ignore").all()
    words = "excluded" if left_out else "no values"
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", color=style.GREY)


def mark_own_ideal(
    ax: Axes, cube: xr.Dataset, measure: str, position: Position, *, vertical: bool = False
) -> float | None:
    """A panel's ideal value. It is drawn here if it follows an axis, or else by `scale_values`."""
    best = cubes.ideal(cube, measure)
    if isinstance(best, str) and best in cube.coords:
        best = float(cube[best].values[position.get(best, 0)])
        style.reference(ax, best, vertical=vertical)
    return best if isinstance(best, float) else None


def scale_values(
    axes: Sequence[Axes], cube: xr.Dataset, measure: str, *, horizontal: bool = False
) -> str:
    """Give a measure's panels one scale, and return the label for it.

    Where a few huge values would flatten the rest, the scale is compressed, never cut.
    """
    name, best = "x" if horizontal else "y", cubes.ideal(cube, measure)
    values = cube[measure].values.astype(float).ravel()
    half = style.BAND * np.nan_to_num(cubes.mcse(cube, measure).values.ravel(), posinf=0)
    values, half = values[np.isfinite(values)], half[np.isfinite(values)]
    low, high = ((values - half).min(), (values + half).max()) if len(values) else (0.0, 1.0)
    if isinstance(best, float):
        low, high = min(low, best), max(high, best)
    if (noise := cubes.noise(cube, measure)) and np.isfinite(cube[noise]).any():
        floor = cube[noise].values[np.isfinite(cube[noise].values)]
        low, high = min(low, floor.min()), max(high, floor.max())
    usual = np.quantile(np.abs(values), 0.75) if len(values) > 20 else 0.0
    knee = 10.0 ** round(math.log10(usual)) if 0 < 12 * usual < max(high, -low) else None
    for ax in axes:
        axis = getattr(ax, f"{name}axis")
        if knee:
            getattr(ax, f"set_{name}scale")("asinh", linear_width=knee)
            _compressed_ticks(axis, knee, max(high, -low), horizontal)
        ends = axis.get_transform().transform(np.array([low, high]))
        pad = 0.05 * (ends[1] - ends[0]) or 0.05 * abs(ends[0]) or 0.05
        limits = axis.get_transform().inverted().transform(ends + np.array([-pad, pad]))
        ax.set(**{f"{name}lim": tuple(limits)})
        if cubes.is_fraction(cube, measure):
            style.percent(axis)
        if isinstance(best, float):
            style.reference(ax, best, vertical=horizontal)
    return cubes.label(cube, measure) + (" (compressed scale)" if knee else "")


def _compressed_ticks(axis: Axis, knee: float, largest: float, horizontal: bool) -> None:
    decades = math.ceil(math.log10(largest / knee)) + 1
    if horizontal:  # Labels that stand side by side need more room.
        ticks = [knee * 10.0**power for power in range(decades - 1, 0, -math.ceil(decades / 4))]
    else:
        steps = (1, 3) if decades <= 4 else (1,)
        powers = range(0, decades, math.ceil(decades / 8))
        ticks = [knee * step * 10.0**power for power in powers for step in steps]
        ticks += [knee / 2] if largest < 15 * knee else []
    axis.set_major_locator(FixedLocator(sorted([0, *ticks, *(-tick for tick in ticks)])))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def panel_grid(part: Any, groups: int, panels: int, columns: int) -> list[list[Axes]]:
    """Axes for `groups` sets of `panels` each. Each set starts a row, unless they are single."""
    if panels == 1:
        axes = list(style.panels(part, math.ceil(groups / columns), columns).flat)
        sets = [[ax] for ax in axes[:groups]]
    else:
        each = math.ceil(panels / columns) * columns
        axes = list(style.panels(part, groups * each // columns, columns).flat)
        sets = [axes[start : start + panels] for start in range(0, len(axes), each)]
    for ax in set(axes).difference(*sets):
        ax.remove()
    return sets


def grid_shape(cube: xr.Dataset, facets: Sequence[str], groups: int) -> tuple[int, int]:
    """The rows and columns that `panel_grid` needs."""
    panels = count(cube, facets)
    columns = columns_for(cube, facets, panels if panels > 1 else groups)
    return math.ceil(groups / columns) if panels == 1 else groups * -(-panels // columns), columns


def entitle(ax: Axes, cube: xr.Dataset, position: Position, width: float) -> None:
    """Title a panel that is `width` inches wide with its position."""
    if position:
        # A line may break between two settings, but not inside one.
        words = cubes.describe(cube, position).replace(
            " = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
        )
        ax.set_title(style.wrapped(words, int(12.5 * width)), fontsize=9)
