"""The report of a cube: one HTML page that needs nothing else."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from simstudy.display import cube as cubes
from simstudy.display import cube_tables, layout, page, zips
from simstudy.display.plots import OVER_AREAS, per_area, plot
from simstudy.io.toml_text import inline, to_toml

# Past these, a browser would be slow and nobody would read on.
_MOST_ROWS, _MOST_ROWS_IN_ALL, _MOST_SCENARIO = 4000, 16_000, 200_000


@dataclass(frozen=True)
class Section:
    """What a page shows of one measure."""

    name: str
    words: str
    pictures: list[page.Picture]
    table: page.SortableTable


def report(cube: xr.Dataset, name: str = "CUBE.nc", kinds: tuple[str, ...] = ()) -> str:
    """The page for a cube that is stored as `name`, with plots of the given kinds."""
    scenario = cubes.attribute(cube, "scenario", {})
    # The folder is the author's own. Without it, files are found beside the saved scenario.
    portable = {
        key: v
        for key, v in scenario.items()
        if key not in ("folder", "origin") and v not in ([], {})
    }
    text = to_toml(portable) if portable else ""
    return page.fill(
        "report.html",
        title=cubes.title(cube),
        notes=cubes.caveats(cube),
        design=list(design(cube)),
        sections=sections(cube, kinds),
        troubles=troubles(cube),
        messages=cubes.attribute(cube, "failure_messages", []),
        command=shlex.quote(cube.attrs.get("source") or "scenario.toml"),
        scenario=text if len(text) <= _MOST_SCENARIO else "",
        cube_name=inline(name),
        versions=cubes.attribute(cube, "versions", {}),
    )


def sections(cube: xr.Dataset, kinds: tuple[str, ...] = ()) -> list[Section]:
    """Figures and a table for each measure."""
    names, general = cubes.measures(cube), set(cubes.caveats(cube))
    names = [name for name in names if name not in {f"{other}_diff" for other in names}]
    most = max(min(_MOST_ROWS, _MOST_ROWS_IN_ALL // max(len(names), 1)), 200)
    for kind in set(kinds) & set(OVER_AREAS):
        per_area(cube, kind)
    made = []
    for name in names:
        one = cubes.select(cube, [key for key in (name, f"{name}_diff") if key in cube])
        words = cubes.long_name(cube, name)
        pictures = []
        suited = [kind for kind in kinds if kind not in OVER_AREAS or "area" in cube[name].dims]
        for kind in suited or _kinds(one, name):
            figure, notes = plot(one, kind, bare=True)
            # The warning about shared streams belongs with every figure; the rest, at the top.
            own = [note for note in notes if note not in general or "streams" in note]
            pictures.append(page.picture(figure, f"Plot of {name}: {words}", own))
        made.append(Section(name, words, pictures, _table(one, most)))
    return made


def _kinds(cube: xr.Dataset, measure: str) -> list[str]:
    """The plot that suits a measure best, and a zip plot where one tells about intervals."""
    if cube[measure].isnull().all():
        return []
    kept = f"{measure}_draws" in cube and measure != zips.ENDS[1]
    return ["auto", *["zip"] * kept]


def _table(cube: xr.Dataset, most: int) -> page.SortableTable:
    names = cubes.with_differences(cube)
    dims, rows = layout.varying(cube, names[0]), cube[names[0]].size
    fewer, cut = layout.thinned(cube, dims, most // cube.sizes["estimator"])
    note = " ".join([cube_tables.KEY, *cube_tables.noise_columns(cube)])
    if cut:
        note += f" {cut[0]} `simstudy show` prints all {rows:,} rows."
    return page.table(*cube_tables.rounded(fewer, names), note)


def troubles(cube: xr.Dataset) -> page.SortableTable | None:
    """Each estimator's counts of failures and the like, over all cells; None if all are zero."""
    present = cubes.troubles(cube)
    if not any(cube[name].any() for name in present):
        return None
    counts = {n: cube[n].sum(cubes.grid(cube)).values.astype(int) for n in ("replicates", *present)}
    values = pd.DataFrame({"estimator": cube["estimator"].values, **counts})
    words = values.assign(**{name: values[name].map("{:,}".format) for name in counts})
    note = "Replicates over all cells. One that failed is left out, and never drawn again."
    return page.table(words, values, note)


def design(cube: xr.Dataset) -> Iterator[tuple[str, str]]:
    """The study's design, as headings and their text."""
    scenario = cubes.attribute(cube, "scenario", {})
    grid = scenario.get("grid") or {}
    for kind in "superpopulation", "design", "target":
        if scenario.get(kind) is not None:
            words = cubes.brief_entry(scenario[kind], grid)
            yield kind.capitalize(), f"{words}, varied in the grid" if kind in grid else words
    for dim in cubes.grid(cube):
        size = f" ({cube.sizes[dim]:,} values)" if cube.sizes[dim] > 12 else ""
        yield f"Grid: {layout.axis_label(cube, dim)}", layout.listed(cube, dim, 12) + size
    estimators = scenario.get("estimators") or cube["estimator"].values
    yield "Estimators", ", ".join(map(cubes.brief_entry, estimators))
    if "group" in cube.dims:
        yield "Groups of areas", layout.listed(cube, "group", 12)
    if {"populations", "samples"} <= scenario.keys():
        sizes = f"{scenario['populations']:,} \N{MULTIPLICATION SIGN} {scenario['samples']:,}"
        yield "Replicates in each cell", f"{sizes} (populations, and samples from each)"
    for key, words in ("level", "Level of intervals"), ("reference", "Reference"), ("seed", "Seed"):
        if scenario.get(key) is not None:
            yield words, str(scenario[key])
