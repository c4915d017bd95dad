"""What tables, plots and reports need to know of a cube, and how to pick a part of one."""

import contextlib
import json
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from simstudy.core.errors import InputError, name_some, refuse_unknown, suggest
from simstudy.core.parts.built_in import definitions
from simstudy.io.notes import sentences
from simstudy.io.toml_text import inline

_TROUBLES = ("failures", "not_converged", "undefined_intervals", "negative_mse")
_NOTED = {
    "undefined_intervals": "Replicates with missing or crossed intervals",
    "negative_mse": "Replicates in which an MSE came out negative",
    "boundary_fits": "Fits at a boundary, such as a variance of zero",
}
# The values of these keys are names that need no "key =" in front.
NAMED = ("estimator", "superpopulation", "design")


def attribute(cube: xr.Dataset, name: str, default: Any) -> Any:
    """An attribute that is stored as JSON; `default` if it is missing or damaged."""
    try:
        value = json.loads(cube.attrs[name])
    except (KeyError, TypeError, ValueError):
        return default
    return value if isinstance(value, type(default)) else default


def title(cube: xr.Dataset) -> str:
    """The study's title, or else the name of its scenario."""
    return str(cube.attrs.get("title") or cube.attrs.get("source") or "Simulation study")


def measures(cube: xr.Dataset) -> list[str]:
    """The measures, in the order of the scenario."""
    listed = [name for name in attribute(cube, "measures", []) if name in cube]
    found = (str(name) for name in cube.data_vars if f"{name}_mcse" in cube)
    return listed or [name for name in found if not is_difference(cube, name)]


def troubles(cube: xr.Dataset) -> list[str]:
    """The names of its counts of what went wrong."""
    return [name for name in _TROUBLES if _is_count(cube, name)]


def _is_count(cube: xr.Dataset, name: str) -> bool:
    return name in cube.data_vars and name not in attribute(cube, "measures", [])


def is_difference(cube: xr.Dataset, measure: str) -> bool:
    """Whether a variable holds paired differences from the reference estimator."""
    return measure.endswith("_diff") and measure.removesuffix("_diff") in cube


def with_differences(cube: xr.Dataset) -> list[str]:
    """The measures, each followed by its paired differences where there are any."""
    names = (name for measure in measures(cube) for name in (measure, f"{measure}_diff"))
    return [name for name in dict.fromkeys(names) if name in cube]


def by_dimensions(cube: xr.Dataset, names: Iterable[str]) -> list[list[str]]:
    """Measures in groups that have the same dimensions, the simplest first."""
    groups: dict[tuple[Any, ...], list[str]] = {}
    for name in names:
        groups.setdefault(cube[name].dims, []).append(name)
    return [groups[dims] for dims in sorted(groups, key=len)]


def mcse(cube: xr.Dataset, measure: str) -> xr.DataArray:
    """A measure's Monte Carlo standard errors; NaN if the cube has none."""
    name = f"{measure}_mcse"
    return cube[name] if name in cube else xr.full_like(cube[measure], np.nan, dtype=float)


def noise(cube: xr.Dataset, measure: str) -> str | None:
    """The variable that holds what Monte Carlo noise alone would give a summary, if any does."""
    name = f"{measure}_noise"
    return name if name in cube and f"{name}_mcse" not in cube else None


def long_name(cube: xr.Dataset, measure: str) -> str:
    """A measure's name in words."""
    return str(cube[measure].attrs.get("long_name") or measure).rstrip(".")


def label(cube: xr.Dataset, measure: str) -> str:
    """What an axis calls a measure: its name in words, where that is short enough."""
    words = long_name(cube, measure)
    return words if len(words) <= 50 else measure


def ideal(cube: xr.Dataset, measure: str) -> float | str | None:
    """A measure's best value: a number, the name of the axis that it should equal, or None."""
    value = 0.0 if is_difference(cube, measure) else cube[measure].attrs.get("ideal")
    return value if value is None or isinstance(value, str) else float(value)


def base(cube: xr.Dataset, measure: str) -> str:
    """The measure itself, or the one of which it holds the paired differences."""
    return measure.removesuffix("_diff") if is_difference(cube, measure) else measure


def use(cube: xr.Dataset, measure: str) -> str:
    """The name of the part that computes a measure, whatever the scenario calls the measure."""
    name = base(cube, measure)
    entries = attribute(cube, "scenario", {}).get("measures", [])
    uses = {entry.get("name"): entry.get("use") for entry in entries if isinstance(entry, dict)}
    return str(cube[name].attrs.get("use") or uses.get(name) or name)


def level(cube: xr.Dataset, measure: str) -> float | None:
    """The level of the intervals that a measure scores; None for any other measure."""
    value = cube[base(cube, measure)].attrs.get("level")
    return None if value is None else float(value)


def is_fraction(cube: xr.Dataset, measure: str) -> bool:
    """Whether a measure, under whatever name, reads best in per cent."""
    parts = definitions("measure", use(cube, measure))
    built_in = any(each.settings.get("percent") for each in parts)
    own = attribute(cube, "percent", [])
    return built_in or base(cube, measure) in own or use(cube, measure) in own


def grid(cube: xr.Dataset) -> list[str]:
    """The dimensions of the grid."""
    dims = cube["replicates"].dims if "replicates" in cube else ()
    return [str(dim) for dim in dims if dim != "estimator"]


def excluded(cube: xr.Dataset) -> xr.DataArray:
    """Over the grid: whether a cell was left out of the study."""
    if "replicates" not in cube or "failures" not in cube:
        return xr.DataArray(False)
    none = (cube["replicates"].fillna(0) + cube["failures"].fillna(0)) == 0
    return none.all("estimator")


def keys(cube: xr.Dataset, dim: str) -> list[str]:
    """The coordinates that describe a dimension: its own, and those zipped with it."""
    others = [str(k) for k, coord in cube.coords.items() if coord.dims == (dim,) and k != dim]
    return others if others and dim not in cube.coords else [dim, *others]


def text(value: Any) -> str:
    """A coordinate as a scenario would give it."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)


def short(value: Any) -> str:
    """A coordinate, with no more digits than a label needs."""
    if isinstance(value, float | np.floating) and abs(float(value)) < 1000:
        return f"{value:.4g}"
    return text(value)


def describe(cube: xr.Dataset, position: dict[str, int]) -> str:
    """A position in words, such as "rho = 0.05, n = 30"."""
    return ", ".join(
        ("" if key in NAMED else f"{key} = ") + short(cube[key].values[index])
        for dim, index in position.items()
        for key in keys(cube, dim)
    )


def brief_entry(entry: Any, on_grid: Any = ()) -> str:
    """A part's entry in a scenario, in brief, without the options that the grid sets."""
    if not isinstance(entry, dict):
        return str(entry)
    hidden = {"use", "name", *on_grid}
    options = [f"{k} = {inline(v)}" for k, v in entry.items() if k not in hidden and v is not None]
    use, name = entry.get("use", ""), entry.get("name", entry.get("use", ""))
    words = [textwrap.shorten(option[:200], 90, placeholder=" …") for option in options]
    details = [use] * (name != use and bool(use)) + words
    return f"{name} ({', '.join(details)})" if details else str(name)


def caveats(cube: xr.Dataset, brief: bool = False) -> list[str]:
    """What a reader must know before trusting this cube. `brief` leaves out expected blanks."""
    scenario, notes = attribute(cube, "scenario", {}), []
    if selection := cube.attrs.get("selection"):
        notes.append(f"Selected: {selection}.")
    if (target := scenario.get("target")) and "target" not in (scenario.get("grid") or {}):
        notes.append(f"The target is {brief_entry(target, scenario.get('grid') or ())}.")
    if scenario.get("streams") == "shared":
        notes.append(
            "Random streams are shared between cells, so a whole curve shares one error and "
            "looks smoother than it is certain."
        )
    if scenario.get("populations") == 1:
        notes.append("Monte Carlo errors are conditional on one population in each cell.")
    if count := int(excluded(cube).sum()):
        notes.append(f"Excluded from the grid: {count:,} of {excluded(cube).size:,} cells.")
    if "failures" in cube and "replicates" in cube:
        failed = cube["failures"].sum(grid(cube)).values
        drawn = failed + cube["replicates"].sum(grid(cube)).values
        counts = zip(cube["estimator"].values, failed, drawn, strict=True)
        if some := [f"{name} {int(f):,} of {int(d):,}" for name, f, d in counts if f]:
            notes.append(f"Failed replicates are left out: {'; '.join(some)}.")
    for key, words in _NOTED.items():
        if _is_count(cube, key) and not brief:
            pairs = zip(cube["estimator"].values, cube[key].sum(grid(cube)).values, strict=True)
            if some := [f"{name} {int(count):,}" for name, count in pairs if count]:
                notes.append(f"{words}: {'; '.join(some)}.")
    return notes + sentences(n for n in _blanks(cube) if not (brief and n.get("expected")))


def _blanks(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The notes on those NaN that are in this part of the cube."""
    shown = {name + suffix for name in with_differences(cube) for suffix in ("", "_mcse")}
    for note in attribute(cube, "notes", []):
        with contextlib.suppress(KeyError, TypeError):  # It is left out, or the note is damaged.
            values = cube[note["variable"]].sel(estimator=note["estimator"])
            if note["reason"] and note["variable"] in shown and not np.isfinite(values).all():
                yield note


def select(
    cube: xr.Dataset,
    names: Iterable[str] = (),
    where: Iterable[str] = (),
    ordered: bool = False,
    by_level: bool = False,
) -> xr.Dataset:
    """Some measures, in the cells that meet conditions such as "n=30,100" or "rho=0.01..0.05".

    A part's name that no measure has stands for all the measures that use the part. With
    `ordered`, an axis takes the order of its condition's values. With `by_level`, or a condition
    on the level, a part's name stands for its measures of intervals even if one has that name.
    """
    where = list(where)
    by_level |= any(condition.partition("=")[0].strip() == "level" for condition in where)
    names = _entries(cube, list(names), by_level)
    for condition in where:
        key, equals, wanted = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"--where {condition} has no value. Write KEY=VALUE, as in n=30.")
        if key == "level" and key not in cube.coords:
            names = _at_levels(cube, names or with_differences(cube), wanted, ordered)
            continue
        if key not in (axes := [str(k) for k, coord in cube.coords.items() if coord.ndim == 1]):
            raise InputError(f"The cube has no axis '{key}'. {suggest(key, axes)}")
        cube = cube.isel({cube[key].dims[0]: _positions(key, cube[key].values, wanted, ordered)})
    changes = {"measures": json.dumps(names)} if names else {}
    unasked = [f"{name}_diff" for name in names if f"{name}_diff" not in names]
    cube = cube.drop_vars(unasked, errors="ignore")
    return cube.assign_attrs(changes | ({"selection": "; ".join(where)} if where else {}))


def _entries(cube: xr.Dataset, names: list[str], by_level: bool) -> list[str]:
    meanings: dict[str, list[str]] = {}
    for name in measures(cube):
        meanings.setdefault(use(cube, name), []).append(name)
    for name in with_differences(cube):
        if not (by_level and name in meanings and level(cube, name)):
            meanings[name] = [name]
    refuse_unknown(names, meanings, "The cube has no measure '{}'.")
    return list(dict.fromkeys(entry for name in names for entry in meanings[name]))


def levels(cube: xr.Dataset, names: Iterable[str]) -> dict[str, float]:
    """The level of each of these measures that has one. Refuses them if none has."""
    if found := {name: at for name in names if (at := level(cube, name)) is not None}:
        return found
    raise InputError(
        "None of these measures has a level. Leave level out, or choose a measure of intervals, "
        "such as coverage. If the cube has one, run its scenario again to record the level."
    )


def _at_levels(cube: xr.Dataset, names: list[str], wanted: str, ordered: bool) -> list[str]:
    """The measures of intervals at the wanted levels, and all the other measures."""
    found = levels(cube, names)
    places = _positions("level", np.array(list(found.values())), wanted, ordered)
    kept = [list(found)[place] for place in places]
    turn = iter(kept)
    return [next(turn) if n in found else n for n in names if n in kept or n not in found]


def _positions(key: str, values: np.ndarray, wanted: str, ordered: bool) -> np.ndarray:
    labels = np.array([text(value) for value in values])
    found: list[int] = []
    parts, most = wanted.split(","), 1 + max((label.count(",") for label in labels), default=0)
    while parts:  # A label may itself hold a comma, so the longest comes first.
        fits = (k for k in range(most, 1, -1) if ",".join(parts[:k]).strip() in labels)
        count = next(fits, 1)
        item, parts = ",".join(parts[:count]).strip(), parts[count:]
        matches = labels == item
        if values.dtype.kind in "iuf" and not matches.any():
            matches = _numbers_matching(values, item)
        if not matches.any():
            have = name_some(dict.fromkeys(labels), 12)
            raise InputError(f"No cell has {key} = {item}. Choose from {have}.")
        found.extend(np.flatnonzero(matches))
    return np.array(list(dict.fromkeys(found))) if ordered else np.unique(found)


def _numbers_matching(values: np.ndarray, item: str) -> np.ndarray:
    """Where the values lie in a range LOW..HIGH, or equal a number as a label prints it."""
    low, dots, high = item.partition("..")
    try:
        if dots:
            return (values >= float(low or "-inf")) & (values <= float(high or "inf"))
        if (equal := np.isclose(values, float(item), rtol=1e-11, atol=0)).any():
            return equal
        return np.array([float(short(value)) == float(item) for value in values])
    except ValueError:
        return np.zeros(len(values), dtype=bool)
