"""From the keywords of `simstudy.estimate` to the tables that they describe."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from simstudy.core.errors import InputError, name_some, suggest, warn
from simstudy.io import numerals
from simstudy.io.cells import cell_text, counted, key, position_in, split
from simstudy.io.conditions import Where, conditions_of, rows_where
from simstudy.io.given import ERRORS, ROLES, Given
from simstudy.io.marks import flags_for
from simstudy.io.reading import Reading, Source, Table, load
from simstudy.io.row_keys import ROW_NUMBER, by_name, keyed, row_names
from simstudy.io.settings import check_flag, check_share
from simstudy.io.totals import check_totals, without_rows

log = logging.getLogger(__name__)

Names: TypeAlias = str | Iterable[str]

_FLAGS = ("--drop", "--where", "--missing")


def gather(
    data: Source,
    *,
    frame: "Source | None" = None,
    tables: Mapping[str, Source] | None = None,
    columns: Mapping[str, str] | None = None,
    x: Names = (),
    classes: Names = (),
    auxiliary: Names = (),
    by: Literal["area", "cell"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    drop: Names = (),
    where: Where = None,
    missing: Names = (),
    ignore: Names = (),
    given_level: float | None = None,
    drop_nameless: bool | None = None,
    **roles: Any,
) -> Given:
    """Read the tables. The keywords are those of `simstudy.estimate`.

    `drop_nameless` leaves out the rows without an area, and is None where the user has no flag
    --drop-incomplete. A Table is taken as it is, since it has been through this.
    """
    if keyword := min(roles.keys() - {*ROLES, *ERRORS, "z"}, default=None):
        raise InputError(
            f"There is no keyword '{keyword}'. {suggest(keyword, (*ROLES, *ERRORS))} "
            f'A method\'s option goes in its text, as in "NAME:{keyword}=VALUE".'
        )
    check_flag("by", by, by in (None, "area", "cell"), "area or cell")
    errors = _errors([role for role in ERRORS if roles.get(role) is not None], given_level)
    chosen = {**(columns or {}), **{role: c for role, c in roles.items() if c is not None}}
    parts = _names(chosen.pop("area", None))
    named = {role: str(column) for role, column in chosen.items() if column is not None}
    # As in R, factor(region) says that a column's numbers are only labels.
    marked = {c: match[1] for c in _names(x) if (match := re.fullmatch(r"factor\((.+)\)", c))}
    lists = {"x": tuple(marked.get(c, c) for c in _names(x)), "ignored": _names(ignore)}
    lists |= {"classes": _names(classes), "auxiliary": _names(auxiliary)}
    conditions = conditions_of(where)
    marks = tuple(map(cell_text, _names(missing)))
    reading = Reading(encoding, delimiter, decimal, drop=_names(drop), missing=marks)

    def read(source: Source, name: str, **place: Any) -> Table:
        if isinstance(source, Table):
            return source
        wanted = [*parts[1:], *_expected(named), *(c.column for c in conditions)]
        return load(source, replace(reading, **place), name, (*parts, "area")[0], wanted)

    survey = read(data, "the data", sheet=sheet, header_row=header_row)
    further = {name: read(table, f"the table '{name}'") for name, table in (tables or {}).items()}
    population = None if frame is None else read(frame, "the frame")

    # Positions count in the data. The other tables are joined to them by name.
    listed = [*parts, *named.values(), *(c for some in lists.values() for c in some)]
    survey, names = by_name(survey, [*listed, *(c.column for c in conditions)])
    named = {role: names.get(column, column) for role, column in named.items()}
    lists = {flag: tuple(names.get(c, c) for c in some) for flag, some in lists.items()}
    conditions = [replace(c, column=names.get(c.column, c.column)) for c in conditions]
    is_made = len(parts) != 1 or position_in(parts[0]) is not None
    parts = tuple(dict.fromkeys(names.get(part, part) for part in parts))
    if not parts and not survey.has("area") and (column := row_names(survey)):
        parts = (column,)
    if parts:
        named["area"] = " + ".join(parts)
    groupings = [named.get(role, role) for role in ("area", "category")]
    factors = {key(names.get(column, column)) for column in marked.values()}
    keys = {*map(key, (*parts, *groupings))}
    labels = {column: own for column, own in survey.value_labels.items() if column in keys}

    def settled(table: Table, source: Any) -> Table:
        if table is source:
            return table
        is_data = table is survey
        table = replace(
            table,
            factors=table.factors | factors,
            sizes=frozenset({key(named.get("size", "size"))}),
            value_labels=labels | dict(table.value_labels),
            flags=(*_FLAGS, *["--drop-incomplete"] * (is_data and drop_nameless is not None)),
        )
        if own := parts if is_data or not is_made else _key_of(table, parts):
            table = keyed(table, own, groupings[0])
        table = without_rows(table, groupings, reading.drop or ())
        table = rows_where(table, conditions, is_data)
        if is_data and drop_nameless:
            table = _with_areas(table)
        idle = {*map(key, lists["ignored"])}
        check_totals(table, groupings, [c for c in _expected(named) if key(c) not in idle])
        return table

    given = Given(
        settled(survey, data),
        None if population is None else settled(population, frame),
        {name: settled(table, (tables or {})[name]) for name, table in further.items()},
        named,
        by=by,
        errors=errors,
        given_level=given_level,
        x=lists["x"],
        classes=lists["classes"],
        auxiliary=lists["auxiliary"],
        ignored=lists["ignored"],
    )
    _check_all_found(given, reading)
    given.refuse_two_roles()
    return given


def _names(names: Any) -> tuple[str, ...]:
    alone = isinstance(names, str) or not isinstance(names, Iterable)
    return () if names is None else tuple(dict.fromkeys(map(str, [names] if alone else names)))


def _expected(named: Mapping[str, str]) -> list[str]:
    return [named.get(role, role) for role in dict.fromkeys((*ROLES, *named)) if role != "area"]


def _errors(roles: list[str], level: Any) -> tuple[str, ...]:
    """The roles of the columns that give the estimates' errors, in one form."""
    flags = " and ".join(f"--{role}" for role in roles)
    if roles in (["lower"], ["upper"]):
        raise InputError("--lower and --upper go together. Give both.")
    if len(roles) > 1 and roles != ["lower", "upper"]:
        raise InputError(f"{flags} give the errors in more than one form. Keep one.")
    if not {"moe", "lower"} & {*roles}:
        if level is not None:
            raise InputError(
                "--given-level is the level of --moe, or of --lower and --upper. Give those, or "
                "leave it out; --level sets that of the new intervals."
            )
    elif level is None:
        raise InputError(
            f"The confidence level of {flags} is needed. Give --given-level 0.9 for the American "
            "Community Survey, and for most others --given-level 0.95."
        )
    else:
        check_share("given-level", level)
    return tuple(roles) or ("se",)


def _key_of(table: Table, parts: Sequence[str]) -> Sequence[str]:
    """What names the areas of a further table, where the data have no one column for them."""
    if parts and all(position_in(part) is None and table.has(part) for part in parts):
        return parts
    for column in " + ".join(parts) * (len(parts) > 1), "area", row_names(table):
        if column and table.has(column):
            return [column]
    return parts if list(parts) == [ROW_NUMBER] else ()


def _with_areas(table: Table) -> Table:
    if not table.has(table.area) or not (absent := table.lacks_label(table.area)).any():
        return table
    if absent.all():
        raise InputError(f"{table.name} has no area in '{table.area}'. Check --area.")
    log.info("%s: left out %s without '%s'.", table.name, counted(absent.sum(), "row"), table.area)
    return table.take(~absent)


def _check_all_found(given: Given, reading: Reading) -> None:
    """Whatever the user named must be somewhere, even a column whose role is optional."""
    data, every = given.data, [*dict.fromkeys([given.data, given.home]), *given.tables.values()]
    for role in given.columns:
        if not any(given.has(role, table) for table in every):
            given.require(role)
    for column in given.ignored:
        if not any(table.has(column) for table in every):
            data.require(column, "Correct --ignore.")
    if unknown := [
        label for label in reading.drop or () if all(label not in t.dropped for t in every)
    ]:
        raise InputError(
            f"--drop: {data.name} has no area or category {name_some(unknown)}. Correct "
            "the label: case and leading zeros count."
        )
    if absent := [m for m in reading.missing if not any(_has_cell(table, m) for table in every)]:
        flags = flags_for("--missing", absent)
        warn(f"No cell of {data.name} matches {flags}, so it changes nothing.")


def _has_cell(table: Table, mark: str) -> bool:
    if any(mark in labels.values() for labels in table.value_labels.values()):
        return True
    number = numerals.parse(mark, ".")
    for stored, text in map(split, table.cells):
        # The code -9 may be written -9.00.
        longer = text[np.strings.startswith(text, mark)].tolist()
        if (stored == number).any() or any(
            cell == mark or numerals.parse(cell.replace(",", "."), ".") == number
            for cell in {*longer}
        ):
            return True
    return False
