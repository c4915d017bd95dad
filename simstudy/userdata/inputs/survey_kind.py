"""The kind of a user's data, which is known by their columns."""

from simstudy.core.errors import InputError, name_some
from simstudy.io.given import Given

COUNTS, ESTIMATES, UNITS = "counts", "direct estimates", "units"


def needed_roles(given: Given) -> dict[str, tuple[str, ...]]:
    """For each kind, the columns that it cannot do without."""
    counts = given.denominator, "y"
    return {COUNTS: counts, ESTIMATES: ("direct", *given.errors), UNITS: ("value",)}


def likely_kinds(given: Given) -> list[str]:
    """Those that the user's flags point to, or else those whose columns are there."""
    needs = needed_roles(given)
    own = needs | {COUNTS: ("y", *{"exposure"} & given.columns.keys()), UNITS: ("value", "weight")}
    named = [kind for kind, roles in own.items() if given.columns.keys() & roles]
    whole = [kind for kind, roles in needs.items() if all(map(given.has, roles))]
    return named or whole or [kind for kind, roles in own.items() if any(map(given.has, roles))]


def kind_of(given: Given) -> str:
    """The first of them."""
    if kinds := likely_kinds(given):
        return kinds[0]
    raise InputError(
        f"{given.data.name} has the columns {name_some(given.data.columns, 12)}. It needs 'n' and "
        "'y' (counts), 'direct' and 'se' (direct estimates), or 'value' (units); or 'exposure' and "
        "'y' (events). Rename its columns, or name them with flags such as --y COLUMN."
    )


def has_cells(given: Given) -> bool:
    """With one row an area, a column that happens to be called `category` is just another.

    So it is beside estimates without `n`, which no method takes by cell.
    """
    if not given.has("category") or "category" in given.columns:
        return given.has("category")
    if given.denominator == "exposure" or (given.by_estimates and not given.has("n")):
        return False
    return len(set(given.locate().tolist())) < len(given.data)
