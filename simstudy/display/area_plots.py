"""Plots of a measure that has a value for each area: as boxes, and against the sample size."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullLocator, SymmetricalLogLocator
from matplotlib.transforms import ScaledTranslation

from simstudy.core.errors import InputError
from simstudy.display import cube as cubes
from simstudy.display import layout, style
from simstudy.display.curves import ERRORS, MOST_PANELS, legend_entries, side_by_side
from simstudy.display.digits import span
from simstudy.display.layout import Block, Position

_BOXES = (
    "A box spans the quartiles over areas, with a line at the median. Whiskers reach the furthest "
    "area within 1.5 box lengths, and areas beyond are points."
)
_MOST_BOXES = 72  # In one panel.
# Each point has its own bar where a panel has no more than this many points, or areas.
_FEW_POINTS, _FEW_AREAS = 120, 30
_CLASSES = 10


def boxes(cube: xr.Dataset, measures: Sequence[str], x: str | None = None) -> Block:
    """A box over areas for each estimator: in rows, or side by side at each value of `x`."""
    if x == "area":
        raise InputError("A box holds all the areas. Leave out --x area, or use --kind curves.")
    dims = [dim for dim in layout.varying(cube, measures[0]) if dim != "area"]
    along, facets = [dim for dim in dims if dim == x], [dim for dim in dims if dim != x]
    cube, cut = layout.thinned(cube, along, max(_MOST_BOXES // cube.sizes["estimator"], 2))
    cube, notes = layout.thinned(cube, facets, MOST_PANELS // len(measures))
    notes = [_BOXES, *_typical_errors(cube, measures), *_lacking(cube, measures), *cut, *notes]
    # The errors are not drawn, so the scale leaves no room for them.
    cube = cube.drop_vars([f"{name}_mcse" for name in measures], errors="ignore")
    looks = layout.looks(cube)
    rows, columns = layout.grid_shape(cube, facets, len(measures))
    names = [style.wrapped(name, 30, 1) for name in looks]

    def lying(ax: Axes, measure: str, place: Position) -> None:
        values, _ = layout.values_at(cube, measure, place, ["estimator", "area"])
        for row, (look, areas) in enumerate(zip(looks.values(), values, strict=True)):
            _box(ax, areas, row, 0.62, look._replace(linestyle="-"), upright=False)
        layout.mark_own_ideal(ax, cube, measure, place, vertical=True)
        ax.set_yticks(range(len(names)), names)
        ax.set_ylim(len(names) - 0.4, -0.6)
        ax.grid(visible=False, axis="y")

    def upright(ax: Axes, measure: str, place: Position) -> None:
        values, _ = layout.values_at(cube, measure, place, ["estimator", *along, "area"])
        at = side_by_side(len(looks), values.shape[1], step=1)
        for look, centres, sets in zip(looks.values(), at, values, strict=True):
            for centre, areas in zip(centres, sets, strict=True):
                _box(ax, areas, centre, 0.56 / len(looks), look, upright=True)
        if cubes.ideal(cube, measure) == x:
            centres = np.arange(len(at[0]))
            ax.hlines(cube[x], centres - 0.45, centres + 0.45, color="#444444", linewidth=0.8)
        else:
            layout.mark_own_ideal(ax, cube, measure, place)
        layout.name_ticks(ax.xaxis, layout.value_labels(cube, along[0]), width - 0.6)
        ax.set_xlim(-0.5, len(at[0]) - 0.5)
        ax.grid(visible=False, axis="x")

    if not along:
        width, height = 4.8 if columns == 1 else 2.9, 0.27 * len(looks) + (1.3 if facets else 1.0)
        draw = _drawing(cube, measures, facets, columns, (width, height), lying)
        margin = 0.3 + 0.07 * max(map(len, names))
        return Block(columns * width + margin, rows * height, draw, notes)
    width = max(3.0, 0.8 + 0.17 * len(looks) * layout.count(cube, along))
    if columns > (fit := max(1, int(14 / width))):
        columns = fit
        panels = layout.count(cube, facets)
        rows = len(measures) * -(-panels // fit) if panels > 1 else -(-len(measures) // fit)
    width, height = max(width, 6.0 / columns), 3.0
    label = layout.axis_label(cube, along[0])
    draw = _drawing(cube, measures, facets, columns, (width, height), upright, label)
    entries = {name: Patch(**_fill(look)) for name, look in looks.items()}
    return Block(columns * width + 0.4, rows * height, draw, notes, entries)


def _fill(look: style.Look) -> dict[str, Any]:
    """Estimators that share a colour differ in the dashes of their boxes, as of their curves."""
    return {"fc": to_rgba(look.color, 0.3), "ec": look.color, "ls": look.linestyle, "lw": 1}


def _box(
    ax: Axes, values: np.ndarray, at: float, width: float, look: style.Look, upright: bool
) -> None:
    if np.isnan(values).all():
        return
    (box,) = boxplot_stats(values[~np.isnan(values)])
    low, high, far, colour = box["q1"], box["q3"], box["fliers"], look.color
    sides, turn = [at - width / 2, at + width / 2], 1 if upright else -1
    ax.fill(*(np.repeat(sides, 2), [low, high, high, low])[::turn], **_fill(look))
    whiskers = [box["whislo"], low, np.nan, high, box["whishi"]]
    ax.plot(*([at] * 5, whiskers)[::turn], color=colour, linewidth=1)
    ax.plot(*(sides, [box["med"]] * 2)[::turn], color=colour, lw=2, solid_capstyle="butt")
    faint = 0.8 if len(far) <= 20 else 0.3
    ax.plot(*([at] * len(far), far)[::turn], "o", color=colour, ms=3, mew=0, alpha=faint)


def against_size(cube: xr.Dataset, measures: Sequence[str], x: str | None = None) -> Block:
    """A point for each area and estimator, at the area's mean sample size."""
    if x is not None:
        raise InputError("A size plot has the sample size along its panels. Leave out --x.")
    if "area_n" not in cube or "area_n_mcse" in cube or cube["area_n"].isnull().all():
        raise InputError(
            "A size plot needs the areas' sample sizes, and the cube has none. If the design has "
            "sizes, run the scenario again; if not, give it n, or use --kind box."
        )
    facets = [dim for dim in layout.varying(cube, measures[0]) if dim != "area"]
    cube, notes = layout.thinned(cube, facets, MOST_PANELS // len(measures))
    cube = cube.assign({name: cube[name].where(cube["area_n"].notnull()) for name in measures})
    looks = layout.looks(cube)
    points = max(int(cube[name].count(["estimator", "area"]).max()) for name in measures)
    crowd = points if points > max(_FEW_POINTS, _FEW_AREAS * len(looks)) else 0
    rows, columns = layout.grid_shape(cube, facets, len(measures))
    width = {1: 6.4, 2: 4.4, 3: 3.6}.get(columns, 3.0)
    height = 4.0 if rows * columns == 1 else 3.1 if rows <= 3 else 2.5

    def panel(ax: Axes, measure: str, place: Position) -> None:
        values, errors = layout.values_at(cube, measure, place, ["estimator", "area"])
        own = {dim: index for dim, index in place.items() if dim in cube["area_n"].dims}
        sizes, _ = layout.values_at(cube, "area_n", own, ["area"])
        _size_scale(ax, cube["area_n"].values)
        _areas(ax, sizes, values, style.BAND * errors, looks, crowd)
        layout.mark_own_ideal(ax, cube, measure, place)

    said = [f"Each point is an area, moved a little sideways to part the estimators. {ERRORS}"]
    if "group" in cube.coords and {"sampled", "unsampled"} & set(np.ravel(cube["group"].values)):
        said.append("A size is the mean over all replicates, whether or not they sample the area.")
    if crowd:
        said.append(
            f"Lines join the medians of up to {_CLASSES} classes of size, and a bar there has "
            "the median error of one area in the class."
        )
    draw = _drawing(cube, measures, facets, columns, (width, height), panel, "Mean sample size")
    entries = legend_entries(looks, **({} if crowd else {"linestyle": ""}))
    notes = [*said, *_lacking(cube, measures), *notes]
    return Block(columns * width + 0.4, rows * height, draw, notes, entries)


def _size_scale(ax: Axes, sizes: np.ndarray) -> None:
    """Logarithmic where sizes span a factor of ten, but linear below 1, so that 0 has a place."""
    low, high = np.nanmin(sizes), np.nanmax(sizes)
    if high < 10 * max(low, 1):
        pad = 0.06 * (high - low) or 1
        ax.set_xlim(low - pad, high + pad)
        return
    pad = (high / max(low, 1)) ** 0.06
    if low >= 1:
        ax.set_xlim(low / pad, high * pad)
        style.logarithmic(ax.xaxis)
        return
    ax.set_xscale("symlog", linthresh=1, linscale=0.4)
    ax.set_xlim(-0.4, high * pad)
    steps = [1.0] if high > 3000 else [1.0, 3.0]
    ax.xaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=steps))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _areas(
    ax: Axes,
    sizes: np.ndarray,
    values: np.ndarray,
    halves: np.ndarray,
    looks: dict[str, style.Look],
    crowd: int,
) -> None:
    """Points with bars. A crowd of points, if `crowd` counts one, is faint behind its medians."""
    few = not crowd
    dots: dict[str, Any] = {"ms": 4 if few else 2.8, "mew": 0, "rasterized": crowd > 2000}
    dots["alpha"] = 0.9 if few else float(np.clip(12 / crowd**0.5, 0.12, 0.55))
    inches = side_by_side(len(looks), 1, step=0.15)[:, 0] / 5
    for look, shift, y, half in zip(looks.values(), inches, values, halves, strict=True):
        moved = ax.transData + ScaledTranslation(shift, 0, ax.figure.dpi_scale_trans)
        x, y, half = (each[~np.isnan(y)] for each in (sizes, y, half))
        ax.plot(x, y, ls="", color=look.color, marker=look.marker, transform=moved, **dots)
        if not few and len(x):
            x, y, half = _class_medians(x, y, half)
            ax.plot(x, y, **look._asdict(), ms=4, lw=1.5, transform=moved, zorder=3)
        bars: dict[str, Any] = {"alpha": 0.45} if few else {"zorder": 3}
        style.bars(ax, x, y, half, color=look.color, transform=moved, **bars)


def _class_medians(sizes: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
    """Medians in classes of size that are even on a log scale. Sizes below 1 are one class."""
    edges = np.geomspace(max(sizes.min(), 1), max(sizes.max(), 1), _CLASSES)[1:-1]
    classes = np.where(sizes < 1, -1, np.digitize(sizes, np.sort(edges)))
    members = [classes == each for each in np.unique(classes)]
    return [np.array([np.median(array[m]) for m in members]) for array in (sizes, *others)]


def _drawing(
    cube: xr.Dataset,
    measures: Sequence[str],
    facets: Sequence[str],
    columns: int,
    inches: tuple[float, float],
    panel: Callable[[Axes, str, Position], None],
    x_label: str | None = None,
) -> Callable[[Any], None]:
    """What draws all the panels. Without `x_label`, the measure runs along them."""
    places, (width, height) = layout.positions(cube, facets), inches

    def draw(part: Any) -> None:
        sets = layout.panel_grid(part, len(measures), len(places), columns)
        for measure, axes in zip(measures, sets, strict=True):
            label = layout.scale_values(axes, cube, measure, horizontal=x_label is None)
            for index, (ax, place) in enumerate(zip(axes, places, strict=True)):
                panel(ax, measure, place)
                if not np.isfinite(cube[measure].isel(place)).any():
                    layout.say_empty(ax, cube, place)
                layout.entitle(ax, cube, place, width)
                if index + columns >= len(places):
                    ax.set_xlabel(style.wrapped(x_label or label, int(12 * width), 2))
                if x_label and index % columns == 0:
                    ax.set_ylabel(style.wrapped(label, int(10 * height)))
                else:
                    ax.tick_params(labelleft=(spec := ax.get_subplotspec()) and spec.is_first_col())

    return draw


def _typical_errors(cube: xr.Dataset, measures: Sequence[str]) -> list[str]:
    medians = [
        f"{span(errors.median(), cubes.is_fraction(cube, name))} for {name}"
        for name in measures
        if np.isfinite(errors := cubes.mcse(cube, name)).any()
    ]
    words = "Monte Carlo error widens the boxes: an area's median standard error is"
    return [f"{words} {', '.join(medians)}."] if medians else []


def _lacking(cube: xr.Dataset, measures: Sequence[str]) -> list[str]:
    """Notes that count the areas that are drawn nowhere for an estimator."""
    counted: dict[str, list[str]] = {}
    for name in measures:
        drawn = cube[name].copy(data=np.isfinite(cube[name].values))
        # An area has no value in a group that it is not in, which is no gap.
        drawn = drawn.any("group") if "group" in drawn.dims else drawn
        missing = (~drawn).sum("area").where(~cubes.excluded(cube)).transpose("estimator", ...)
        whose: dict[str, list[str]] = {}
        for estimator, counts in zip(cube["estimator"].values, missing.values, strict=True):
            most = int(np.nan_to_num(counts).max())
            if most and drawn.sel(estimator=estimator).any():
                words = f"{'up to ' * bool(np.nanmin(counts) < most)}{most:,}"
                whose.setdefault(f"{words} of {cube.sizes['area']:,}", []).append(str(estimator))
        for words, estimators in whose.items():
            who = "each estimator" if len(estimators) == len(missing) > 1 else ", ".join(estimators)
            counted.setdefault(name, []).append(f"{words} for {who}")
    grouped = " in these groups" * ("group" in cube.dims)
    alike: dict[str, list[str]] = {}
    for name, counts in counted.items():
        alike.setdefault("; ".join(counts), []).append(name)
    return [f"Areas with no {' or '.join(n)}{grouped}: {words}." for words, n in alike.items()]
