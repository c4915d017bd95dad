"""Reading a user's survey for some methods, and saying what was read."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from simstudy.core.data.kinds import EVENTS
from simstudy.core.errors import InputError, warn
from simstudy.core.parts.census import Census
from simstudy.core.parts.options import Bound
from simstudy.io.cells import counted, printable
from simstudy.io.gathering import gather
from simstudy.io.given import DESIGN, Given
from simstudy.io.reading import Source, Table
from simstudy.userdata.inputs.error_forms import warn_if_estimates
from simstudy.userdata.inputs.frame import check_frame
from simstudy.userdata.inputs.survey_kind import (
    COUNTS,
    ESTIMATES,
    UNITS,
    likely_kinds,
    needed_roles,
)
from simstudy.userdata.inputs.usable import complete, optional_roles, readable

log = logging.getLogger(__name__)

_FOUND_BY_NAME = {"weight": "design weight", "stratum": "stratum", "cluster": "sampled cluster"}


def read_survey(
    data: Source, methods: Iterable[Bound] = (), *, drop_incomplete: bool = False, **inputs: Any
) -> Given:
    """The tables, with the rows and columns that these methods can use; without any, that all can.

    It takes the keywords of `estimate` that describe the data. To read the result's `data` again,
    give its `keywords`: nothing is then checked or said a second time.
    """
    given, methods = gather(data, drop_nameless=bool(drop_incomplete), **inputs), list(methods)
    given.require("area")
    if isinstance(data, Table):
        return given
    # Looking at a column here is not yet using it.
    used, given = given.used, _for_methods(replace(given, used=set()), methods)
    kind = _kind_for(given, methods)
    if given.target and kind not in (None, UNITS):
        raise InputError(
            f"The {given.target} is a function of an area's units, but {given.data.name} holds "
            f"{kind}. Give a row for each unit, with its `value`, or leave out --target."
        )
    if kind is not None:
        check_frame(given)
        _refuse_outcome_as_covariate(given, kind)
    optional = optional_roles(given, kind, methods)
    if drop_incomplete:
        given = complete(given, kind, optional, _further_columns(given, methods))
    if kind is not None and all(map(given.has, needed_roles(given)[kind])):
        given = readable(given, kind, optional)
        kept = [role for role, in_use in optional.items() if in_use or role not in given.ignored]
        _say(given, kind, kept)
        if kind == UNITS:
            warn_if_estimates(given)
        elif given.has("n"):
            _warn_of_capital_n(given)
    elif kind is None and methods and all("none" in (m.part.data or ()) for m in methods):
        _say(given, "data", list(optional))
    return replace(given, used=used)


def _for_methods(given: Given, methods: Sequence[Bound]) -> Given:
    """With the exposure or the census that some method needs."""
    parts = [each.part for method in methods for each in (method, method.model) if each]
    if any(part.data == (EVENTS.name,) for part in parts) and given.denominator != "exposure":
        if given.has("n") or not given.has("exposure"):
            raise InputError(
                f"{given.data.name}: a Poisson model needs {EVENTS.words}. Name the column of "
                "person-years or expected counts with --exposure COLUMN."
            )
        given = replace(given, columns={**given.columns, "exposure": "exposure"})
    needs = [need for method in methods for need in method.all_needs if isinstance(need, Census)]
    if not needs or (census := given.tables.get(needs[0].name)) is None:
        return given
    # The census gives the areas' sizes. A survey's own `size` is more likely a household's.
    idle = ["size"] * (given.frame is None or not given.has("size", given.frame))
    return replace(given, census=census, ignored=(*given.ignored, *idle))


def _kind_for(given: Given, methods: Sequence[Bound]) -> str | None:
    """None where no method takes a survey, or where the columns do not tell."""
    surveyed = [method for method in methods if "none" not in (method.part.data or ())]
    if methods and not surveyed:
        return None
    if any(method.part.takes == "unit" for method in surveyed):
        return UNITS
    return next(iter(likely_kinds(given)), None)


def _refuse_outcome_as_covariate(given: Given, kind: str) -> None:
    role = {COUNTS: "y", ESTIMATES: "direct", UNITS: "value"}[kind]
    for column in given.x if given.has(role) else ():
        same = given.data.find(column) == given.data.find(given.column(role))
        if same and (kind == UNITS or given.holder(column) is given.data):
            raise InputError(
                f"{given.data.name}: '{column}' is the column for --{role}, and one column cannot "
                "have two roles. Leave it out of --x."
            )


def _further_columns(given: Given, methods: Sequence[Bound]) -> list[str]:
    needs = [n for m in methods for n in m.all_needs if n.is_column and n.name not in given.roles]
    roles = [need.value_columns[0] for need in needs if not need.optional and need.name != "x"]
    roles += [role for role in given.columns if role not in (*given.roles, *DESIGN)]
    return [*given.x, *given.classes, *map(given.column, roles)]


def _say(given: Given, kind: str, optional: list[str]) -> None:
    data = given.data
    what = "events" if kind == COUNTS and given.denominator == "exposure" else kind
    what += " by category" * ("category" in optional)
    areas = data.codes(given.column("area"))[0]
    rows = f"{counted(len(data), 'row')} in {counted(len(areas), 'area')}"
    log.info("%s: %s, %s.", data.name, what, rows)
    roles = ["area", *needed_roles(given).get(kind, ()), *optional]
    roles += [role for role in given.columns if role not in (*given.roles, *DESIGN)]

    def place(role: str, table: Table, column: str) -> str:
        found = table.find(column)
        name = table.columns[found[0]] if found else column
        return f"{role} = '{name}'" + f" in {table.name}" * (table is not data)

    said = []
    for role in roles:
        own = role in (*given.roles, *DESIGN) and role != "size"
        table = data if own else given.role_holder(role)
        said.append(place(role, table, given.column(role)))
    home = given.home if given.census is None else given.census
    own_first = [data, home] if given.census is not None else [home, data]
    said += [place("x", next((t for t in own_first if t.has(c)), data), c) for c in given.x]
    level = f"; given at the level {given.given_level:g}" if given.given_level else ""
    log.info("  Columns: %s%s.", printable(", ".join(said)), level)
    if "NA" in areas and max(map(len, areas)) > 3:  # Among codes it is Namibia.
        log.info("  'NA' is an area's name. If it means none, give --drop NA.")
    for role, words in _FOUND_BY_NAME.items():
        if role in optional and role not in given.columns:
            log.info("  '%s' is used as the %s.%s", data.header(role), words, given.or_ignore(role))
    if kind == COUNTS and likely_kinds(given)[1:2] == [ESTIMATES] and "y" not in given.columns:
        log.info("  It is using the counts. To use `direct`, give --direct direct.")


def _warn_of_capital_n(given: Given) -> None:
    """In sampling, N is the population. Beside other capitals it is only a style of header."""
    data = given.data
    if "n" in given.columns or given.has("size", given.role_holder("size")):
        return
    if data.header("n") == "N" and any(role in data.columns for role in ("y", "direct")):
        warn(
            f"{data.name}: 'N' is used as the sample size. If it is the population size, give "
            "--size N, with --n COLUMN for the sample's; if not, --n N says so."
        )
