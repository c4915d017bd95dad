"""A cube as a table for a paper, in the form that its user chose."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from simstudy.display import cube as cubes
from simstudy.display import cube_tables
from simstudy.display.digits import fixed, span, supported
from simstudy.display.table_form import TableForm
from simstudy.io.wide_tables import Labels, WideTable, render_wide, write_wide
from simstudy.io.writers import Format, render

_FOR_PROGRAMS = ("csv", "tsv")


def document(cube: xr.Dataset, form: TableForm, format: Format) -> tuple[str, list[str]]:
    """The text to write, and the notes for which its format has no place."""
    names, notes = cubes.with_differences(cube), _notes(cube, form, format)
    if format in _FOR_PROGRAMS:
        return render(_flat(_table(cube, names, form, format)), format), notes
    groups = cubes.by_dimensions(cube, names)
    tables = [render_wide(_table(cube, group, form, format), format) for group in groups]
    return cube_tables.framed(cube, tables, notes, format), []


def write_workbook(cube: xr.Dataset, form: TableForm, path: Path) -> None:
    """Write one table of all the measures, with the title and the notes below it."""
    table = _table(cube, cubes.with_differences(cube), form, "xlsx")
    write_wide(table, [cubes.title(cube), *_notes(cube, form, "xlsx")], path)


def _entries(
    cube: xr.Dataset, name: str, form: TableForm, format: Format
) -> Iterator[tuple[dict[str, Any], tuple[str, str]]]:
    """Each cell of a measure: the value of each of its keys, and its value and error as text."""
    frame, keys = cube_tables.long_form(cube, [name])
    scale, unit = (100, " (%)") if name in form.percent else (1, "")
    variables = {"": name}
    if format in _FOR_PROGRAMS and (noise := cubes.noise(cube, name)):
        variables["_noise"] = noise
    level = {"level": form.levels[name]} if name in form.levels else {}
    errors = (scale * frame[f"{name}_mcse"]).tolist()
    for suffix, variable in variables.items():
        own = {"measure": form.headings[name] + suffix + unit, **level}
        values = (scale * frame[variable]).tolist()
        for place, value, error in zip(frame[keys].to_dict("records"), values, errors, strict=True):
            if name in form.decimals:
                pair = fixed(value, error, form.decimals[name])
            elif format in _FOR_PROGRAMS:
                pair = _in_full(value), _in_full(error)
            else:
                pair = supported(value, error)
            shown = pair[1] if form.errors and not suffix else ""
            yield place | own, (_signed(pair[0], format), _signed(shown, format))


def _in_full(number: float) -> str:
    return "" if math.isnan(number) else str(number + 0.0)


def _signed(number: str, format: Format) -> str:
    return number.replace("-", "\N{MINUS SIGN}") if format == "latex" else number


def _table(cube: xr.Dataset, names: Sequence[str], form: TableForm, format: Format) -> WideTable:
    entries = [entry for name in names for entry in _entries(cube, name, form, format)]
    # Each key's values in order. A measure that lacks the key comes first, with a blank label.
    ranks: dict[str, dict[Any, int]] = {}
    for key in form.rows + form.columns:
        if found := [place[key] for place, _ in entries if key in place]:
            values = cube[key].values.tolist() if key in cube.coords else found
            ranks[key] = {value: rank for rank, value in enumerate(dict.fromkeys([None, *values]))}
    down, across = ([key for key in side if key in ranks] for side in (form.rows, form.columns))
    cells = {
        tuple(tuple(ranks[key][place.get(key)] for key in side) for side in (down, across)): pair
        for place, pair in entries
    }
    rows, columns = (sorted({index[side] for index in cells}) for side in (0, 1))

    def label(key: str, value: Any) -> str:
        if value is None:
            return ""
        if key == "level" and form.levels and form.percent and format not in _FOR_PROGRAMS:
            words = f"{100 * value:.10g}%"
        else:
            words = value if isinstance(value, str) else _signed(cubes.text(value), format)
        bare = key in (*down, *cubes.NAMED, "measure", "group")
        return words if bare else f"{key} = {words}"

    texts = {key: [label(key, value) for value in ranks[key]] for key in ranks}

    def labels(side: list[str], index: tuple[int, ...]) -> Labels:
        return tuple(texts[key][rank] for key, rank in zip(side, index, strict=True))

    return WideTable(
        tuple(down),
        [labels(down, row) for row in rows],
        {
            labels(across, column) or ("value",): [cells.get((r, column), ("", "")) for r in rows]
            for column in columns
        },
    )


def _flat(table: WideTable) -> pd.DataFrame:
    """For programs: one line of headings, and the errors in columns of their own."""
    columns = list(zip(table.keys, table.labels(), strict=True))
    for (path, cells), width in zip(table.columns.items(), table.widths(), strict=True):
        name, (values, errors) = " ".join(filter(None, path)), map(list, zip(*cells, strict=True))
        columns += [(name, values), (f"{name} mcse", errors)][:width]
    names, body = zip(*columns, strict=True)
    return pd.DataFrame(zip(*body, strict=True), columns=list(names))


def _notes(cube: xr.Dataset, form: TableForm, format: Format) -> list[str]:
    said = [cube_tables.KEY] if form.errors and format not in _FOR_PROGRAMS else []
    if not form.errors:
        sizes = [
            f"{words} for {name}"
            for name in cubes.with_differences(cube)
            if (words := span(cubes.mcse(cube, name), name in form.percent))
        ]
        said += [f"Monte Carlo standard errors, not shown: {'; '.join(sizes)}."] if sizes else []
    if form.throughout:
        said.append(f"Throughout: {cubes.describe(cube, dict.fromkeys(form.throughout, 0))}.")
    said += cube_tables.noise_ranges(cube, form.percent)
    # The plain table has a column for this count.
    if "not_converged" in cube:
        counts = cube["not_converged"].sum(cubes.grid(cube)).to_series()
        if some := [f"{name} {int(count):,}" for name, count in counts.items() if count]:
            said.append(f"Fits that did not converge: {'; '.join(some)}.")
    return said + cube_tables.notes(cube)
