"""Reading a scenario and checking its top-level keys."""

import codecs
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from simstudy.core.errors import InputError, suggest
from simstudy.core.limits import MAX_SCENARIO_BYTES
from simstudy.core.parts.options import as_table
from simstudy.io.places import folder_at

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]
# The parts that decide the replicates of a cell.
DRAWN = ("superpopulation", "design", "target")


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Count = Annotated[int, BeforeValidator(_whole), Field(ge=1, le=10**12)]
Entry = Any  # A part's name or table; `options.bind` checks it.


class Scenario(BaseModel):
    """A study as the user wrote it."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    title: str = ""
    seed: Annotated[int, Field(ge=0)]
    populations: Count
    samples: Count
    plugins: list[str] = []
    depends: list[str] | None = None
    tables: dict[str, str] | None = None
    estimators: Annotated[list[Entry], Field(min_length=1)]
    measures: Annotated[list[Entry], Field(min_length=1)]
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    superpopulation: Entry = {}
    design: Entry = {}
    target: Entry = None
    grid: dict[str, Any] = {}
    groups: Annotated[list[Entry], Field(min_length=1)] | None = None
    reference: str | None = None
    keep: Literal["replicates"] | None = None
    streams: Literal["independent", "shared", "by_position"] = "independent"
    precision: dict[str, Annotated[float, Field(gt=0)]] = {}
    max_populations: Count | None = None
    folder: str | None = None
    origin: str | None = None
    # Whether it has neither a file nor a `folder`, so that the working folder stands in.
    _adrift: bool = False


def read_scenario(source: ScenarioSource, overrides: Mapping[str, Any]) -> Scenario:
    """A scenario from a TOML file or a dict, with dotted keys overridden. `folder` is absolute."""
    if isinstance(source, Mapping):
        table, home = _plain(source), Path()
    else:
        table, home = _read_toml(Path(source)), Path(source).parent
    for key, value in overrides.items():
        _override(table, key, _plain(value))
    for key in "zip", "exclude":
        if key in table and isinstance(table.setdefault("grid", {}), dict):
            table["grid"][key] = table.pop(key)
    try:
        scenario = Scenario.model_validate(table)
    except ValidationError as error:
        raise InputError(_explain(error, table)) from None
    scenario._adrift = isinstance(source, Mapping) and scenario.folder is None
    known = folder_at(scenario.origin, scenario.folder)
    given = home / Path(scenario.folder or "").expanduser()
    scenario.folder = str(known or given.resolve())
    return scenario


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    """KEY=VALUE pairs from the command line. A value is TOML, or else plain text."""
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{setting}' has no value. Write KEY=VALUE, as in populations=500.")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            parsed[key.strip()] = text
    return parsed


def _plain(value: Any) -> Any:
    """A copy made of the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if callable(value) and hasattr(value, "__name__"):
        return value.__name__
    return str(value) if isinstance(value, os.PathLike) else value


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SCENARIO_BYTES + 1)
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_SCENARIO_BYTES:
        raise InputError("The file is larger than 1 MB. Put long lists in a data file or a plugin.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}. Mend that place.") from None


def _override(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A bare parameter is found in the grid, or in the part that has it."""
    head, _, rest = key.partition(".")
    grid = table["grid"] if isinstance(table.get("grid"), dict) else {}
    if head == "grid" and rest:
        table["grid"] = grid | {rest: value}
    elif key in grid:
        grid[key] = value
    elif head in DRAWN and rest:
        set_nested(table, key, value)
        grid.pop(rest, None)
    elif head in Scenario.model_fields and not (head == "estimators" and rest):
        set_nested(table, key, value)
    elif rest and isinstance(table.get("estimators"), list):
        entries = table["estimators"] = [as_table("estimator", e) for e in table["estimators"]]
        named = [entry for entry in entries if entry.get("name", entry["use"]) == head]
        if head == "estimators":
            table["grid"] = grid | {key: [value]}
        elif not named:
            names = [
                *(entry.get("name", entry["use"]) for entry in entries),
                *Scenario.model_fields,
            ]
            raise InputError(f"--set {key}: there is no '{head}'. {suggest(head, names)}")
        for entry in named:
            set_nested(entry, rest, value)
    else:
        parts = [table.get(kind) for kind in DRAWN]
        owners = [part for part in parts if isinstance(part, dict) and key in part]
        if len(owners) != 1:
            raise InputError(
                f"--set {key}: the scenario has no such single key. Write superpopulation.{key} "
                f"or design.{key} for a parameter. {suggest(key, [*Scenario.model_fields, *grid])}"
            )
        owners[0][key] = value


def set_nested(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, copying each table on the way. A part's name there becomes its table."""
    *path, last = key.split(".")
    for step in path:
        inner = table.get(step)
        inner = {"use": inner} if isinstance(inner, str) else inner
        table[step] = dict(inner) if isinstance(inner, dict) else {}
        table = table[step]
    table[last] = value


def misplaced(key: str) -> str:
    """A hint for a top-level key that TOML has put into the table above it."""
    if key not in Scenario.model_fields:
        return ""
    return f" '{key}' is a top-level key: move it above the first [table]."


def _explain(error: ValidationError, table: Mapping[str, Any]) -> str:
    details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    detail = details[0]
    key = ".".join(str(step) for step in detail["loc"])
    if detail["type"] == "extra_forbidden":
        return f"There is no key '{key}'. {suggest(key, Scenario.model_fields)}"
    if detail["type"] == "missing":
        inside = any(isinstance(inner, dict) and key in inner for inner in table.values())
        return f"The key '{key}' is missing." + (misplaced(key) if inside else f" Add {key} = ...")
    reason = detail["msg"].replace("Input should", "It should").replace(" after validation", "")
    return f"{key} = {detail['input']!r:.60} is not allowed. {reason}."
