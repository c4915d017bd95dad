"""The form that a user asks of a table: its rows, columns, units and digits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from simstudy.core.errors import InputError, name_some, refuse_unknown, suggest
from simstudy.display import cube as cubes

_MOST_DECIMALS = 15


@dataclass(frozen=True)
class TableForm:
    """How to set out a cube's measures.

    Attributes:
        rows, columns: keys, outermost first. Each is a coordinate, "measure" or "level".
        throughout: the dimensions that have one value, and are left to a note.
        headings: what the table calls each measure.
        levels: the levels that a key tells apart, by measure.
        percent: the measures in per cent.
        decimals: by measure. The others have as many as their errors support.
        errors: whether to show the Monte Carlo errors.
    """

    rows: list[str]
    columns: list[str]
    throughout: list[str]
    headings: dict[str, str]
    levels: dict[str, float]
    percent: list[str]
    decimals: dict[str, int]
    errors: bool


def table_form(
    cube: xr.Dataset,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    percent: bool = False,
    in_percent: Sequence[str] | None = None,
    digits: Sequence[str] | None = None,
    errors: bool = True,
) -> TableForm:
    """Check the options of `show` against a cube, and fill in what they leave open."""
    if cubes.excluded(cube).all():
        raise InputError("All these cells are excluded from the grid. Choose others with --where.")
    names = cubes.with_differences(cube)
    down, across, throughout = _placed(cube, _items("--rows", rows), _items("--columns", columns))
    by_level = "level" in down + across and "level" not in cube.coords
    levels = cubes.levels(cube, names) if by_level else {}
    headings = _headings(cube, levels)
    if "measure" not in down + across:
        across.insert(len(across) if len(set(headings.values())) > 1 else 0, "measure")
    fractions = [name for name in names if percent and cubes.is_fraction(cube, name)]
    if percent and not fractions:
        raise InputError(
            f"--percent changes nothing: none of {name_some(names)} is known to be a fraction. "
            "Leave it out, or name measures with --in-percent."
        )
    for name in _items("--in-percent", in_percent):
        fractions += _meant(cube, "--in-percent", name)
    fractions = [name for name in names if name in fractions]
    decimals = _decimals(cube, _items("--digits", digits))
    return TableForm(down, across, throughout, headings, levels, fractions, decimals, errors)


def _items(flag: str, given: Sequence[str] | None) -> list[str]:
    items = [item.strip() for text in given or () for item in text.split(",")]
    if "" in items:
        raise InputError(f"{flag} has an empty item. Put one comma between each two.")
    return items


def _placed(
    cube: xr.Dataset, rows: list[str], columns: list[str]
) -> tuple[list[str], list[str], list[str]]:
    """The keys of the rows and of the columns, and the dimensions that need neither."""
    used = [str(dim) for name in cubes.with_differences(cube) for dim in cube[name].dims]
    dims = {dim: cubes.keys(cube, dim) for dim in sorted(used, key=lambda dim: dim == "estimator")}
    if "measure" in cube.coords:
        raise InputError(
            "The grid has a key named 'measure', which in a table stands for the measures. "
            "Write it with its part's name, as in mine.measure, and run the study again."
        )
    known = {*dims, *(key for keys in dims.values() for key in keys), "measure", "level"}
    refuse_unknown(rows + columns, known, "These measures have no axis '{}' for rows or columns.")
    # A zipped dimension such as rho_n has no labels of its own, so it stands for its keys.
    rows, columns = (
        [
            key
            for item in side
            for key in ([item] if item in cube.coords else dims.get(item, [item]))
        ]
        for side in (rows, columns)
    )
    named = rows + columns
    if twice := [key for key, count in Counter(named).items() if count > 1]:
        raise InputError(f"'{twice[0]}' is named twice. Give it once, in --rows or in --columns.")
    throughout = []
    for dim, keys in dims.items():
        rest = [key for key in keys if key not in named]
        if leader := next((key for key in keys if key in named), None):
            side = rows if leader in rows else columns
            side[side.index(leader) + 1 : side.index(leader) + 1] = rest
        elif named and cube.sizes[dim] == 1:
            throughout.append(dim)
        else:
            rows += rest
    return rows, columns, throughout


def _headings(cube: xr.Dataset, levels: dict[str, float]) -> dict[str, str]:
    """Measures that differ only in their level share a heading, which names their part."""
    headings = {name: name for name in cubes.with_differences(cube)}
    for name in levels:
        summary = cube[cubes.base(cube, name)].attrs.get("over_areas")
        words = [cubes.use(cube, name), summary, "diff" * cubes.is_difference(cube, name)]
        headings[name] = "_".join(filter(None, words))
    places = {name: (headings[name], levels.get(name), cube[name].dims) for name in headings}
    # Entries that differ in some other option would fall on one cell, so they keep their names.
    clashing = {place[0] for place, count in Counter(places.values()).items() if count > 1}
    return {name: name if heading in clashing else heading for name, heading in headings.items()}


def _meant(cube: xr.Dataset, flag: str, word: str) -> list[str]:
    """The measures that have this name or use this part, and their paired differences."""
    aliases = {
        n: {n, cubes.base(cube, n), cubes.use(cube, n)} for n in cubes.with_differences(cube)
    }
    if found := [name for name in aliases if word in aliases[name]]:
        return found
    choices = set().union(*aliases.values())
    raise InputError(f"{flag} names '{word}', which is not in the table. {suggest(word, choices)}")


def _decimals(cube: xr.Dataset, items: list[str]) -> dict[str, int]:
    given: dict[str, int] = {}
    for item in items:
        word, equals, number = (part.strip() for part in item.rpartition("="))
        if not number.isdecimal() or int(number) > _MOST_DECIMALS or (equals and not word):
            raise InputError(
                f"--digits {item} is no number of decimals. Give a whole number from 0 to "
                f"{_MOST_DECIMALS}, as in --digits 2 or --digits rmse=3."
            )
        if given.setdefault(word, int(number)) != int(number):
            raise InputError(f"--digits has two numbers for {word or 'all measures'}. Give one.")
        if word:
            _meant(cube, "--digits", word)
    decimals = {}
    for name in cubes.with_differences(cube):
        nearest_first = name, cubes.base(cube, name), cubes.use(cube, name), ""
        if found := [given[word] for word in nearest_first if word in given]:
            decimals[name] = found[0]
    return decimals
