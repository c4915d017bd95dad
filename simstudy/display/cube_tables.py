"""A cube as tables: at full precision for programs, and rounded for people."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.display import cube as cubes
from simstudy.display.digits import span, supported, with_error
from simstudy.io.writers import Format, escape_latex, escape_markdown, printable, render

KEY = "Monte Carlo standard errors are in brackets. A blank is a measure that has no value."
_NOISE = "what Monte Carlo noise alone would give, if the measure were truly zero in every area"


def long_form(cube: xr.Dataset, measures: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """Measures of one shape with their errors and counts, and the names of the label columns."""
    first = cube[measures[0]]
    dims = sorted(map(str, first.dims), key=lambda dim: dim == "estimator")
    shape = {dim: first.sizes[dim] for dim in dims}

    def flat(array: xr.DataArray) -> np.ndarray:
        return array.variable.set_dims(shape).values.ravel()

    labels = [key for dim in dims for key in cubes.keys(cube, dim)]
    columns = {key: flat(cube[key]) for key in labels}
    for name in measures:
        columns |= {name: flat(cube[name]), f"{name}_mcse": flat(cubes.mcse(cube, name))}
        if noise := cubes.noise(cube, name):
            columns[noise] = flat(cube[noise])
    for name in "replicates", *cubes.troubles(cube):
        if name in cube:
            columns[name] = flat(cube[name].fillna(0)).astype(np.int64)
    return pd.DataFrame(columns)[~flat(cubes.excluded(cube))].reset_index(drop=True), labels


def full(cube: xr.Dataset) -> pd.DataFrame:
    """Every number, with a row for each cell and estimator and the cube's names as columns.

    Measures with an axis of their own, such as `probability`, follow in rows of their own.
    """
    groups = cubes.by_dimensions(cube, cubes.with_differences(cube))
    parts = [long_form(cube, group) for group in groups]
    labels = list(dict.fromkeys(key for _, keys in parts for key in keys))
    # As objects, whole-number labels stay whole where other rows leave them blank.
    partial = [key for key in labels if not all(key in keys for _, keys in parts)]
    frames = [frame.astype({k: object for k in partial if k in frame}) for frame, _ in parts]
    table = pd.concat(frames, ignore_index=True)
    counts = [name for name in ("replicates", *cubes.troubles(cube)) if name in table]
    return table[[*labels, *(c for c in table if c not in labels + counts), *counts]]


def rounded(
    cube: xr.Dataset, measures: Sequence[str], most: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Measures of one shape as text, and the values behind the text, to sort by.

    A count appears only where it tells something: `replicates` if it varies, the others if
    any is above zero.
    """
    frame, labels = long_form(cube, measures)
    counts = [name for name in cubes.troubles(cube) if frame[name].any()]
    if "replicates" in frame and frame["replicates"].nunique() > 1:
        counts.insert(0, "replicates")
    frame = frame.iloc[:most]
    words = {key: [cubes.text(value) for value in frame[key].tolist()] for key in labels}
    for name in measures:
        errors = frame[f"{name}_mcse"].tolist()
        words[name] = list(map(with_error, frame[name].tolist(), errors))
        if noise := cubes.noise(cube, name):
            words[noise] = [digits for digits, _ in map(supported, frame[noise].tolist(), errors)]
    words |= {name: [str(count) for count in frame[name].tolist()] for name in counts}
    return pd.DataFrame(words, dtype=object), frame[list(words)]


def noise_columns(cube: xr.Dataset) -> list[str]:
    """The note that explains the columns of noise, where there are any."""
    some = any(cubes.noise(cube, name) for name in cubes.with_differences(cube))
    return [f"A column that ends in _noise is {_NOISE}."] if some else []


def noise_ranges(cube: xr.Dataset, percent: Collection[str]) -> list[str]:
    """A note on the size of the noise, for a table or figure that does not print each value."""
    ranges = [
        f"{words} for {name}"
        for name in cubes.with_differences(cube)
        if (noise := cubes.noise(cube, name)) and (words := span(cube[noise], name in percent))
    ]
    return [f"The noise is {_NOISE}: {'; '.join(ranges)}."] if ranges else []


def notes(cube: xr.Dataset) -> list[str]:
    """The sentences that belong under a cube's tables, however those are laid out."""
    said = []
    if "replicates" in cube:
        drawn = np.unique((cube["replicates"] + cube["failures"]).values)
        if len(drawn := drawn[drawn > 0]) == 1:
            said.append(f"Replicates drawn in each cell: {int(drawn[0]):,}.")
    if any(cubes.is_difference(cube, name) for name in cubes.with_differences(cube)):
        base = cubes.attribute(cube, "scenario", {}).get("reference") or "the reference"
        said.append(f"A column that ends in _diff is the paired difference from {base}.")
    return said + cubes.caveats(cube)


def document(cube: xr.Dataset, format: Format) -> str:
    """The title, a rounded table for each shape of measure, and the notes."""
    groups = cubes.by_dimensions(cube, cubes.with_differences(cube))
    tables = [render(rounded(cube, group)[0], format) for group in groups]
    return framed(cube, tables, [KEY, *noise_columns(cube), *notes(cube)], format)


def framed(cube: xr.Dataset, tables: Sequence[str], said: Sequence[str], format: Format) -> str:
    """Tables between the cube's title and some notes."""
    title, said = printable(cubes.title(cube)), [printable(note) for note in said]
    if format == "latex":
        title, said = f"% {escape_latex(title)}", [f"% {escape_latex(note)}" for note in said]
    elif format == "markdown":
        title, said = f"## {escape_markdown(title)}", list(map(escape_markdown, said))
    return "\n".join([title + "\n", *tables, *said]) + "\n"
