"""From the keywords of `simstudy.estimate` to the tables that they describe."""

import logging
import typing
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from simstudy.core.data.sample_by_unit import Lonely
from simstudy.core.errors import InputError, name_some, suggest, warn
from simstudy.core.parts.targeting import Target
from simstudy.io import numerals
from simstudy.io.cells import cell_text, counted, key, split
from simstudy.io.choices import Choices, Names, listed
from simstudy.io.conditions import Where, rows_where
from simstudy.io.given import DESIGN, ERRORS, ROLES, Given
from simstudy.io.marks import flags_for
from simstudy.io.reading import Reading, Source, Table, load
from simstudy.io.settings import check_flag, check_share
from simstudy.io.totals import check_totals, without_rows

log = logging.getLogger(__name__)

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
    lonely: str | None = None,
    target: Target | None = None,
    drop_nameless: bool | None = None,
    **roles: Any,
) -> Given:
    """Read the tables. The keywords are those of `simstudy.estimate`.

    `drop_nameless` leaves out the rows without an area, and is None where the user has no flag
    --drop-incomplete. A Table is taken as it is, since it has been through this.
    """
    if keyword := min(roles.keys() - {*ROLES, *DESIGN, *ERRORS, "z"}, default=None):
        raise InputError(
            f"There is no keyword '{keyword}'. {suggest(keyword, (*ROLES, *DESIGN, *ERRORS))} "
            f'A method\'s option goes in its text, as in "NAME:{keyword}=VALUE".'
        )
    check_flag("by", by, by in (None, "area", "cell"), "area or cell")
    rules = (None, "fail", *typing.get_args(Lonely))
    check_flag("lonely", lonely, lonely in rules, "fail, certainty, adjust or average")
    errors = _errors([role for role in ERRORS if roles.get(role) is not None], given_level)
    named = {**(columns or {}), **{role: c for role, c in roles.items() if c is not None}}
    choices = Choices.of(named, x, classes, auxiliary, ignore, where)
    marks = listed(missing, cell_text)
    reading = Reading(encoding, delimiter, decimal, drop=listed(drop), missing=marks)

    def read(source: Source, name: str, **place: Any) -> Table:
        area = (*choices.parts, "area")[0]
        return load(source, replace(reading, **place), name, area, choices.wanted)

    def further(source: Source, name: str, is_frame: bool = False) -> Table:
        if isinstance(source, Table):
            return source
        table = choices.marked(read(source, name), survey, _FLAGS)
        return _rows_in_use(choices.joined(table, is_frame), choices, reading)

    place = {"sheet": sheet, "header_row": header_row}
    survey = data if isinstance(data, Table) else read(data, "the data", **place)
    survey, choices = choices.settled(survey)
    if not isinstance(data, Table):
        flags = (*_FLAGS, *["--drop-incomplete"] * (drop_nameless is not None))
        survey = choices.keyed(choices.marked(survey, survey, flags))
        survey = replace(survey, whole=survey)
        survey = _rows_in_use(survey, choices, reading, True, bool(drop_nameless))
    given = Given(
        survey,
        None if frame is None else further(frame, "the frame", is_frame=True),
        {name: further(source, f"the table '{name}'") for name, source in (tables or {}).items()},
        choices.columns,
        choices.x,
        choices.classes,
        choices.auxiliary,
        by,
        errors=errors,
        given_level=given_level,
        ignored=choices.ignored,
        lonely=lonely,
        target=target,
    )
    _check_all_found(given, reading)
    given.refuse_two_roles()
    return given


def _rows_in_use(
    table: Table,
    choices: Choices,
    reading: Reading,
    is_data: bool = False,
    drop_nameless: bool = False,
) -> Table:
    table = without_rows(table, choices.groupings, reading.drop or ())
    table = rows_where(table, choices.conditions, is_data)
    table = _with_areas(table) if drop_nameless else table
    idle = {*map(key, choices.ignored)}
    check_totals(table, choices.groupings, [c for c in choices.expected if key(c) not in idle])
    return table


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
        longer = text[np.strings.startswith(text, mark.partition(".")[0] or mark)].tolist()
        if (stored == number).any() or any(
            cell == mark or numerals.parse(cell.replace(",", "."), ".") == number
            for cell in {*longer}
        ):
            return True
    return False
