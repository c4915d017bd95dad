"""Which columns and rows of the data the chosen methods can use."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.parts.options import Bound
from simstudy.io.cells import counted, emptied
from simstudy.io.given import DESIGN, Given
from simstudy.io.labels import group_codes, lacks_group
from simstudy.io.table import Table
from simstudy.userdata.inputs.by_area import at_an_end, sample_sizes
from simstudy.userdata.inputs.by_unit import design_weights
from simstudy.userdata.inputs.frame import area_sizes, refuse_overfull
from simstudy.userdata.inputs.survey_design import design_roles
from simstudy.userdata.inputs.survey_kind import COUNTS, ESTIMATES, UNITS, has_cells

log = logging.getLogger(__name__)


def optional_roles(given: Given, kind: str | None, methods: Sequence[Bound]) -> dict[str, bool]:
    """The optional columns that are there, and whether each is named or some method uses it."""
    needs = {need.name for method in methods for need in method.all_needs}
    by_cell = given.by == "cell" or any(method.part.takes == "category" for method in methods)
    if kind == UNITS:
        by_cell = by_cell or given.frame_by_cell
        weighs = not methods or any(m.declares("weights") is not False for m in methods)
        roles = {"weight": weighs, **dict.fromkeys(design_roles(given), weighs), "size": True}
    else:
        by_cell = by_cell or (kind is not None and has_cells(given))
        roles = {"n": by_cell or "n" in needs} if kind == ESTIMATES else {}
        roles["size"] = kind != ESTIMATES or by_cell or "size" in needs
    roles = {"category": True, **roles} if by_cell else roles
    there = (r for r in roles if given.has(r, given.role_holder(r) if r == "size" else None))
    return {role: roles[role] or role in given.columns for role in there}


@contextlib.contextmanager
def _offering_ignore(given: Given, role: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}{given.or_ignore(role)}") from None


def readable(given: Given, kind: str, optional: dict[str, bool]) -> Given:
    """Without the optional columns that cannot be read. One that is in use is refused instead."""
    area = given.locate()
    direct = given.numbers("direct", blank=True, quiet=True) if kind == ESTIMATES else area
    for role, in_use in optional.items():
        table = given.role_holder(role) if role == "size" else given.data
        try:
            if role == "category":
                table.codes(given.require(role))
            elif role == "weight":
                design_weights(given)
            elif role in DESIGN:
                group_codes(table, given.require(role))
            elif role == "n":
                sample_sizes(given, direct)
            elif kind != UNITS and ("category" in optional or len(np.unique(area)) < len(area)):
                given.numbers(role, table, least=0)  # A repeated area has a message of its own.
            elif (size := area_sizes(given)) is not None and not in_use and given.has("n"):
                n = np.bincount(area, sample_sizes(given, direct), len(size))
                refuse_overfull(given, area, n, size, "area")
        except InputError as error:
            if in_use:
                raise InputError(f"{error}{given.or_ignore(role)}") from None
            name = table.columns[table.find(role)[0]]
            # The remedy is not needed. Before the cause comes the area, which may be St. Paul.
            *place, problem = str(error).rpartition("'): ")
            cause = "".join(place) + problem.partition(". ")[0]
            warn(f"The column '{name}' is set aside, and not used as `{role}`. {cause}.")
            given = replace(given, ignored=(*given.ignored, role))
    return given


def complete(given: Given, kind: str | None, optional: dict[str, bool], others: list[str]) -> Given:
    """Without the incomplete rows. An area or cell that lacks only its survey stays, unsampled.

    `others` are the further columns that the methods read.
    """
    data, absent = given.data, {}
    roles = [role for role, in_use in optional.items() if in_use and role != "n"]
    for role in ["value"] * (kind == UNITS) + roles:
        if given.has(role) and (role != "size" or given.role_holder(role) is data):
            with _offering_ignore(given, role) if role != "value" else contextlib.nullcontext():
                column = given.require(role)
                if role in DESIGN:
                    absent[column] = lacks_group(data, column)
                else:
                    absent[column] = _absent(data, column, numeric=role != "category")
    for column in others:
        if data.has(column) and (kind == UNITS or given.holder(column) is data):
            absent[column] = _absent(data, column, data.is_numeric(column))
    gone = np.zeros(len(data), bool)
    for column, rows in absent.items():
        if count := np.count_nonzero(rows & ~gone):
            log.info("%s: left out %s without '%s'.", data.name, counted(count, "row"), column)
        gone |= rows
    if gone.all():
        lacking = name_some(column for column, rows in absent.items() if rows.any())
        raise InputError(f"Every row of {data.name} lacks one of {lacking}. Use other columns.")
    if gone.any():
        areas = data.shown(given.column("area"))
        if given.frame is None and (lost := {*areas[gone].tolist()} - {*areas[~gone].tolist()}):
            names = name_some(sorted(lost))
            warn(f"{data.name} has no complete row for {names}, which the output therefore lacks.")
        given = replace(given, data=data.take(~gone))
    return _as_unsampled(given, kind, optional) if kind in (COUNTS, ESTIMATES) else given


def _absent(table: Table, column: str, numeric: bool) -> Array:
    return np.isnan(table.parsed(column).values) if numeric else table.lacks_label(column)


def _as_unsampled(given: Given, kind: str, optional: dict[str, bool]) -> Given:
    data = given.data
    roles = ["y", given.denominator] if kind == COUNTS else ["direct", *given.errors]
    roles += ["n"] * optional.get("n", False)
    if not all(map(given.has, roles)):
        return given  # Reading the data says what to name.
    columns = [given.require(role) for role in roles]
    whole = [kind == COUNTS and role != "exposure" for role in roles]
    values = np.array([data.parsed(c, each).values for c, each in zip(columns, whole, strict=True)])
    has_survey = (values[1] > 0) | (values[0] >= 0) if kind == COUNTS else ~np.isnan(values[0])
    if kind == ESTIMATES:
        values[1 : 1 + len(given.errors), at_an_end(values[0])] = 0  # Their errors may be blank.
    rows = has_survey & np.isnan(values).any(axis=0)
    if not rows.any():
        return given
    lacking = [c for c, own in zip(columns, values, strict=True) if np.isnan(own[rows]).any()]
    said = f"{counted(rows.sum(), 'row')} without {' or '.join(map(repr, lacking))}"
    log.info("%s: left out %s, now taken as unsampled.", data.name, said)
    if kind == COUNTS and columns[0] in lacking:
        given.warn_of_suppressed()
    if kind == ESTIMATES and "n" in optional:
        columns.append(given.require("n"))
    for column in dict.fromkeys(columns):
        data = data.with_column(column, emptied(data.cells[data.require(column)], rows))
    return replace(given, data=data)
