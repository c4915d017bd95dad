"""Standard errors from the forms in which they are published: variances, margins and limits."""

import re
from statistics import NormalDist

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, warn
from simstudy.core.limits import MAX_VALUE
from simstudy.io.cells import counted, texts
from simstudy.io.conditions import narrowing
from simstudy.io.given import Given
from simstudy.io.marks import PLUS_MINUS, flags_for
from simstudy.io.table import Table

# What a column's name suggests. The first that fits counts: a relative standard error is none.
_NAMES = {
    "relative": r"cv|rse|relative (se|st[a-z]+|error)|coefficient of variation",
    "se": r"se|sem|stderr|st(d|andard) ?err(or)?s?",
    "lower": r"lower|^low$|low (ci|conf[a-z]*)|lcl|lci|ci l(ow)?",
    "upper": r"upper|^high$|high (ci|conf[a-z]*)|ucl|uci|ci (u|upp|high)",
    "moe": r"moe|margins?|half ?width|[a-z]+ \d+ .*\d{3} p?m",
    "variance": r"var(?! \d)|variances?|vardir|mse",
}
_WORDS = {
    "relative": "a relative error",
    "se": "a standard error",
    "lower": "a confidence limit",
    "upper": "a confidence limit",
    "moe": "a margin of error",
    "variance": "a variance",
}
# Limits are far from symmetric if one arm is this many times as long as the other.
_LOPSIDED = 1.5
_GLANCE_COLUMNS = 100


def standard_errors(given: Given, direct: Array) -> Array:
    """By row; NaN where there is none."""
    data, (role, *_) = given.data, given.errors
    if role == "se" and not data.has(given.column("se")) and (flags := _likely_errors(data)):
        raise InputError(
            f"{data.name} has no standard errors, in a column 'se'. Name it with --se COLUMN, or "
            f"say how the errors are given, as in {flags}."
        )
    least = -MAX_VALUE if role == "lower" else 0
    columns = [given.numbers(r, blank=True, least=least, most=MAX_VALUE) for r in given.errors]
    _refuse_one_percent(given)
    data.once("form of the errors", lambda: _check_form(given, direct, columns))
    if given.given_level is None:
        return columns[0] if role == "se" else np.sqrt(columns[0])
    margin = columns[0] if role == "moe" else (columns[1] - columns[0]) / 2
    return np.asarray(margin / NormalDist().inv_cdf((1 + given.given_level) / 2))


def _refuse_one_percent(given: Given) -> None:
    read = [given.data.parsed(given.column(role)) for role in ("direct", *given.errors)]
    signed = [each.column for each in read if each.percent]
    bare = [each.column for each in read if not each.percent and (np.abs(each.values) > 0).any()]
    # A workbook may show only one column of fractions as per cent, which does no harm.
    if not signed:
        signed = [each.column for each in read if each.is_shown_as_percent]
        bare = [
            each.column
            for each in read
            if not each.is_shown_as_percent and (np.abs(each.values) > 1).any()
        ]
    if signed and bare:
        raise InputError(
            f"{given.data.name}: '{signed[0]}' has % signs, which divide it by 100, but "
            f"'{bare[0]}' has none, so their units are in doubt. Write both with the sign, or "
            "both without it. A relative error must first be multiplied by its estimate."
        )


def _check_form(given: Given, direct: Array, columns: list[Array]) -> None:
    data, role = given.data, given.errors[0]
    if role == "lower":
        _check_limits(given, direct, *columns)
        return
    column = given.column(role)
    form = _form_of(data, index := data.require(column))
    if form not in (None, role):
        remedy = {
            "relative": "multiply it by the estimate first",
            **dict.fromkeys(("lower", "upper"), "give both limits, with --lower and --upper"),
        }.get(str(form), f"give {_flags(data, {str(form): index})} in place of --{role}")
        warn(
            f"{data.name}: '{column}' is used as {_WORDS[role]}, but looks like "
            f"{_WORDS[str(form)]}. If it is one, {remedy}."
        )


def _check_limits(given: Given, direct: Array, lower: Array, upper: Array) -> None:
    data, (low, high) = given.data, map(given.column, given.errors)
    below, above, rounding = direct - lower, upper - direct, _last_place(direct, lower, upper)
    data.refuse(lower > upper, f"'{low}' is above '{high}'. Swap --lower and --upper.")
    data.refuse(
        np.minimum(below, above) < -rounding,
        f"'{given.column('direct')}' is not between '{low}' and '{high}'. Check that --lower and "
        "--upper name its own limits, in its own unit.",
    )
    lopsided = np.maximum(below, above) - rounding > _LOPSIDED * np.minimum(below, above)
    if lopsided.any():
        warn(
            f"{data.where(int(lopsided.argmax()))}: the limits are far from symmetric about the "
            f"estimate, in {counted(lopsided.sum(), 'row')}. They are taken as normal, so the "
            "standard errors are rough. If you have the counts, give those."
        )


def _last_place(*columns: Array) -> float:
    """The unit of the last decimal in the most rounded column, with room for binary fractions."""

    def unit(values: Array) -> float:
        values = values[~np.isnan(values)]
        fits = (k for k in range(12) if np.allclose(values, values.round(k), rtol=1e-7, atol=0))
        return 10.0 ** -next(fits, 300)

    return 1.001 * max(map(unit, columns))


def _form_of(table: Table, index: int) -> str | None:
    if any(map(PLUS_MINUS.match, texts(table.cells[index][:20]).tolist())):
        return "moe"
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", table.columns[index])).lower()
    return next((form for form, name in _NAMES.items() if re.search(rf"\b({name})\b", words)), None)


def _flags(table: Table, columns: dict[str, int]) -> str:
    flags = [flags_for(f"--{role}", [table.address(index)]) for role, index in columns.items()]
    if columns.keys() & {"moe", "lower"}:
        stated = re.search(r"(?<!\d)(90|95|99)(?!\d)", table.columns[[*columns.values()][-1]])
        level = int(stated[1]) if stated else 90 if "moe" in columns else 95
        flags.append(f"--given-level {level / 100}")
    return " ".join(flags)


def _error_columns(table: Table) -> dict[str, int]:
    """The first column of each form, as far as the names tell."""
    found: dict[str, int] = {}
    for index in range(min(len(table.columns), _GLANCE_COLUMNS)):
        if form := _form_of(table, index):
            found.setdefault(form, index)
    return found


def _likely_errors(table: Table) -> str:
    found = _error_columns(table)
    for roles in ("se",), ("variance",), ("moe",), ("lower", "upper"):
        if found.keys() >= {*roles}:
            return _flags(table, {role: found[role] for role in roles})
    return ""


def warn_if_estimates(given: Given) -> None:
    """Agencies call an estimate `Value`, and such a table would be averaged as if it had units."""
    data, column = given.data, given.column("value")
    found, value = _error_columns(data), data.require(column)
    if found.keys() >= {"lower", "upper"} and _brackets(data, found, column):
        roles = ["lower", "upper"]
    else:
        # A column of a large survey of units may well be called `se`, so it takes more than that.
        named = [
            f
            for f in ("se", "moe")
            if found.get(f, value) != value and "value" not in given.columns
        ]
        roles = [] if given.has("weight") else named[:1]
    alone = 3 < len(data) == len(np.unique(given.locate()))
    if roles or alone:
        flags = _flags(data, {"direct": value} | {role: found[role] for role in roles})
        used = [data.area, *(data.address(i) for i in (value, *found.values()))]
        flags = " ".join([flags, *map(str, narrowing(data, given.locate(), used))])
        cause = f"has '{data.columns[found[roles[0]]]}'" if roles else "has one row for each area"
        flags += " in place of --value" * ("value" in given.columns)
        warn(
            f"{data.name} is read as units, and '{column}' is averaged in each area. But it "
            f"{cause}, and looks like a table of estimates. If it is one, give {flags}"
            f"{'' if roles else ', and their errors'}."
        )


def _brackets(table: Table, found: dict[str, int], column: str) -> bool:
    try:
        lower, upper = (table.parsed(table.address(found[f])).values for f in ("lower", "upper"))
        value = table.parsed(column).values
    except InputError:
        return False
    return bool(((lower < value) & (value < upper)).sum() > 0.5 * len(table))
