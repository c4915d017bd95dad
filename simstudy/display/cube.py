"""What tables, plots and reports need to know of a cube, and how to pick a part of one."""

import contextlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from simstudy.core.errors import InputError, name_some, refuse_unknown, suggest
from simstudy.core.parts.built_in import definitions
from simstudy.io.notes import sentences

TROUBLES = ("failures", "not_converged", "undefined_intervals")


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


def is_fraction(cube: xr.Dataset, measure: str) -> bool:
    """Whether a measure, under whatever name, reads best in per cent."""
    name = use = measure.removesuffix("_diff")
    for entry in attribute(cube, "scenario", {}).get("measures", []):
        if isinstance(entry, dict) and entry.get("name") == name:
            use = entry.get("use", name)
    built_in = any(each.settings.get("percent") for each in definitions("measure", use))
    return built_in or name in attribute(cube, "percent", [])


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
    named = ("estimator", "superpopulation", "design")
    return ", ".join(
        ("" if key in named else f"{key} = ") + short(cube[key].values[index])
        for dim, index in position.items()
        for key in keys(cube, dim)
    )


def caveats(cube: xr.Dataset, brief: bool = False) -> list[str]:
    """What a reader must know before trusting this cube. `brief` leaves out expected blanks."""
    scenario, notes = attribute(cube, "scenario", {}), []
    if selection := cube.attrs.get("selection"):
        notes.append(f"Selected: {selection}.")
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
    if "undefined_intervals" in cube and not brief:
        faulty = cube["undefined_intervals"].sum(grid(cube)).values
        pairs = zip(cube["estimator"].values, faulty, strict=True)
        if some := [f"{name} {int(count):,}" for name, count in pairs if count]:
            notes.append(f"Replicates with missing or crossed intervals: {'; '.join(some)}.")
    return notes + sentences(n for n in _blanks(cube) if not (brief and n.get("expected")))


def _blanks(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The notes on those NaN that are in this part of the cube."""
    shown = {name + suffix for name in with_differences(cube) for suffix in ("", "_mcse")}
    for note in attribute(cube, "notes", []):
        with contextlib.suppress(KeyError, TypeError):  # It is left out, or the note is damaged.
            values = cube[note["variable"]].sel(estimator=note["estimator"])
            if note["reason"] and note["variable"] in shown and not np.isfinite(values).all():
                yield note


def select(cube: xr.Dataset, names: Iterable[str] = (), where: Iterable[str] = ()) -> xr.Dataset:
    """Some measures, in the cells that meet conditions such as "n=30,100" or "rho=0.01..0.05"."""
    names, where = list(dict.fromkeys(names)), list(where)
    refuse_unknown(names, with_differences(cube), "The cube has no measure '{}'.")
    for condition in where:
        key, equals, wanted = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"--where {condition} has no value. Write KEY=VALUE, as in n=30.")
        if key not in (axes := [str(k) for k, coord in cube.coords.items() if coord.ndim == 1]):
            raise InputError(f"The cube has no axis '{key}'. {suggest(key, axes)}")
        cube = cube.isel({cube[key].dims[0]: _positions(key, cube[key].values, wanted)})
    changes = {"measures": json.dumps(names)} if names else {}
    unasked = [f"{name}_diff" for name in names if f"{name}_diff" not in names]
    cube = cube.drop_vars(unasked, errors="ignore")
    return cube.assign_attrs(changes | ({"selection": "; ".join(where)} if where else {}))


def _positions(key: str, values: np.ndarray, wanted: str) -> np.ndarray:
    labels = np.array([text(value) for value in values])
    if wanted in labels:  # A label may itself hold a comma.
        return np.flatnonzero(labels == wanted)
    found = np.zeros(len(values), dtype=bool)
    for item in (part.strip() for part in wanted.split(",")):
        matches = labels == item
        if values.dtype.kind in "iuf" and not matches.any():
            matches = _numbers_matching(values, item)
        if not matches.any():
            have = name_some(dict.fromkeys(labels), 12)
            raise InputError(f"No cell has {key} = {item}. Choose from {have}.")
        found |= matches
    return np.flatnonzero(found)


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
