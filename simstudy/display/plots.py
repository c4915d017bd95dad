"""A figure of any cube: choosing the kind of plot, and stacking its blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simstudy.core.errors import InputError, name_some, suggest
from simstudy.display import cube as cubes
from simstudy.display import cube_tables, layout, style, zips
from simstudy.display.area_plots import against_size, boxes
from simstudy.display.curves import MOST_PANELS, best_x, curves, lollipops
from simstudy.display.heatmap import heatmaps
from simstudy.display.layout import Block
from simstudy.display.nested_loop import nested_loops

_KINDS = {
    "curves": curves,
    "heatmap": heatmaps,
    "lollipop": lollipops,
    "nested-loop": nested_loops,
    "box": boxes,
    "size": against_size,
}
OVER_AREAS = ("box", "size")
KINDS = ("auto", *_KINDS, "zip")
_FEW_AREAS = 8


class Plot(NamedTuple):
    """A figure, and the notes that its reader needs."""

    figure: Figure
    notes: list[str]


def best_kind(cube: xr.Dataset, measures: Sequence[str], x: str | None = None) -> str:
    """The kind of plot that shows most of some measures of one shape, most legibly."""
    dims = layout.varying(cube, measures[0])
    if not dims:
        return "lollipop"
    if "area" in dims and cube.sizes["area"] > _FEW_AREAS and x != "area":
        return "box"
    along = x if x in dims else best_x(cube, dims)
    cells = layout.count(cube, dims)
    panels = len(measures) * cells // cube.sizes[along]
    if x in dims or (panels <= 30 and cube.sizes[along] > 2):
        long = [dim for dim in dims if layout.is_numeric(cube, dim) and cube.sizes[dim] >= 10]
        return "heatmap" if len(long) > 1 and x is None else "curves"
    if panels <= 30:
        # Past a few estimators, points can be told apart only by the names beside them.
        room = 12 if cube.sizes["estimator"] <= 6 else MOST_PANELS
        return "lollipop" if len(measures) * cells <= room else "curves"
    if sum(cube.sizes[dim] >= 8 for dim in dims) > 1:
        return "heatmap"
    crowded = panels > MOST_PANELS and cube.sizes[along] <= 30
    return "nested-loop" if cells <= 300 or crowded else "curves"


def plot(cube: xr.Dataset, kind: str = "auto", x: str | None = None, bare: bool = False) -> Plot:
    """A figure of all the cube's measures.

    Args:
        kind: one of `KINDS`.
        x: the dimension to put along the panels.
        bare: leave out the title and the notes, for a page that prints them itself.
    """
    if kind not in KINDS:
        raise InputError(f"There is no kind of plot '{kind}'. {suggest(kind, KINDS)}")
    measures, left_out = cubes.with_differences(cube), []
    if kind in OVER_AREAS:
        left_out = [name for name in measures if "area" not in cube[name].dims]
        cube = cubes.select(cube, measures := per_area(cube, kind))
    x = x if x is None else _dimension(cube, measures, x)
    empty = [name for name in measures if cube[name].isnull().all()]
    shown = [name for name in measures if name not in empty] or measures
    if kind == "zip":
        blocks = zips.zips(cube, _kept(cube, shown))
    else:
        blocks = [_block(cube, group, kind, x) for group in cubes.by_dimensions(cube, shown)]
    notes = [note for block in blocks for note in block.notes]
    single = {str(d): 0 for name in shown for d, size in cube[name].sizes.items() if size == 1}
    if single.keys() - {"estimator"}:
        single.pop("estimator", None)
        notes.insert(0, f"Throughout: {cubes.describe(cube, single)}.")
    notes += _gaps(cube, shown, empty)
    if left_out:
        notes.append(f"Not kept per area, and so left out: {', '.join(left_out)}.")
    notes += cube_tables.noise_ranges(cube, [n for n in shown if cubes.is_fraction(cube, n)])
    notes = list(dict.fromkeys(notes + cubes.caveats(cube, brief=True)))
    return Plot(_stacked(blocks, "" if bare else cubes.title(cube), [] if bare else notes), notes)


def _block(cube: xr.Dataset, measures: Sequence[str], kind: str, x: str | None) -> Block:
    kind = best_kind(cube, measures, x) if kind == "auto" else kind
    block = _KINDS[kind](cube, measures, x)
    if kind != "heatmap" and any(cubes.noise(cube, name) for name in measures):
        block.notes.append("Faint marks or dotted lines show the noise.")
    if block.legend and kind not in OVER_AREAS:
        block.notes.extend(_hidden(cube, measures))
    return block


def _hidden(cube: xr.Dataset, measures: Sequence[str]) -> list[str]:
    """Notes on the estimators that lie so close together that one may hide another."""
    together: dict[str, list[str]] = {}
    for name in measures:
        values = cube[name].transpose("estimator", ...).values.reshape(cube.sizes["estimator"], -1)
        left = [i for i, row in enumerate(values) if np.isfinite(row).any()]
        near = 0.002 * np.ptp(values[np.isfinite(values)]) if left else 0
        while left:
            close = np.isclose(values[left], values[left[0]], 0, near, equal_nan=True).all(axis=1)
            group, left = np.compress(close, left), list(np.compress(~close, left))
            if len(group) > 1:
                together.setdefault(", ".join(cube["estimator"].values[group]), []).append(name)
    return [f"In {' and '.join(names)}, these coincide: {who}." for who, names in together.items()]


def _dimension(cube: xr.Dataset, measures: Sequence[str], key: str) -> str:
    dims = {k: d for m in measures for d in layout.varying(cube, m) for k in cubes.keys(cube, d)}
    if key not in dims:
        raise InputError(f"--x {key} is not an axis with several values. {suggest(key, dims)}")
    return dims[key]


def per_area(cube: xr.Dataset, kind: str) -> list[str]:
    """The measures that a plot over areas can show. Refuses a cube that has none."""
    names = cubes.with_differences(cube)
    if found := [name for name in names if "area" in cube[name].dims]:
        return found
    raise InputError(
        f"A {kind} plot needs a value for each area, and there is none of {name_some(names)}. "
        'Choose another measure or kind, or add one such as { use = "rmse", per_area = true } '
        "to the scenario and run it again."
    )


def _kept(cube: xr.Dataset, measures: Sequence[str]) -> list[str]:
    if kept := [name for name in measures if f"{name}_draws" in cube]:
        return kept
    raise InputError(
        'A zip plot needs single replicates. Add keep = "replicates" to the scenario and run it '
        "again, or choose another kind."
    )


def _gaps(cube: xr.Dataset, shown: Sequence[str], empty: Sequence[str]) -> list[str]:
    """Notes on the measures and estimators that have nothing to draw."""
    notes = [f"No estimator has a value of {', '.join(empty)}."] if empty else []
    lacking: dict[str, list[str]] = {}
    for name in (name for name in shown if name not in empty):
        none = cube[name].isnull().all([dim for dim in cube[name].dims if dim != "estimator"])
        if none.any():
            lacking.setdefault(", ".join(cube["estimator"].values[none.values]), []).append(name)
    return notes + [f"No {' or '.join(names)} for {who}." for who, names in lacking.items()]


def _stacked(blocks: Sequence[Block], title: str, notes: Sequence[str]) -> Figure:
    width = max(6.0, *(block.width for block in blocks))
    heights = [block.height for block in blocks]
    entries = {name: handle for block in blocks for name, handle in block.legend.items()}
    fig = style.canvas(width, sum(heights) + 0.4 * bool(title) + 0.3 * bool(entries), title)
    parts = fig.subfigures(len(blocks), 1, squeeze=False, height_ratios=heights)[:, 0]
    for block, part in zip(blocks, parts, strict=True):
        block.draw(part)
    style.legend(fig, entries)
    style.footnote(fig, " ".join(notes))
    return fig
