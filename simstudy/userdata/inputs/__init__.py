"""From a user's tables to the sample that a method takes.

Most methods take one of the usual kinds of data, which is known by its columns. A method with
inputs of its own has a module in this package with a builder:

    @builder("spree")
    def old_table_and_margins(given: Given, method: Bound) -> Prepared: ...
"""

import functools
import logging
import pkgutil
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import TypeAlias

from simstudy.core.errors import InputError, name_some
from simstudy.core.parts.options import Bound
from simstudy.io.given import Given
from simstudy.userdata.inputs.by_area import counts, direct_estimates
from simstudy.userdata.inputs.by_cell import counts_by_category
from simstudy.userdata.inputs.by_unit import units
from simstudy.userdata.inputs.frame import check_frame
from simstudy.userdata.inputs.prepared import Prepared

Builder: TypeAlias = Callable[[Given, Bound], Prepared]

log = logging.getLogger(__name__)
_builders: dict[str, Builder] = {}

# Each kind of data: the columns that it needs, and those that no other kind has.
_KINDS = {
    "counts": (("n", "y"), ("y",)),
    "direct estimates": (("direct", "se"), ("direct", "se")),
    "units": (("value",), ("value", "weight")),
}


def builder(*methods: str) -> Callable[[Builder], Builder]:
    """Register the function that builds the sample for the methods with these names."""

    def register(build: Builder) -> Builder:
        _builders.update(dict.fromkeys(methods, build))
        return build

    return register


@functools.cache
def _import_builders() -> None:
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")


def prepare(given: Given, method: Bound) -> Prepared:
    """The sample that a method takes."""
    _import_builders()
    given = replace(given, auxiliary=(*given.auxiliary, *_columns_in_options(given, method)))
    return _builders.get(method.part.name, usual)(given, method)


def _columns_in_options(given: Given, method: Bound) -> list[str]:
    """An option that is free text may name a column, which the method finds in `auxiliary`."""
    return [
        value
        for option, value in method.options.items()
        if isinstance(value, str)
        and repr(value) not in str(method.part.annotation(option))
        and (given.data.has(value) or given.home.has(value))
    ]


def usual(given: Given, method: Bound | None = None) -> Prepared:
    """The sample for counts, counts by category, direct estimates or units."""
    given.require("area")
    takes = "area" if method is None else method.part.takes
    kind = "units" if takes == "unit" else _kind(given)
    check_frame(given)
    if kind == "units":
        return units(given, method)
    if takes == "category" or _has_cells(given):
        return counts_by_category(given, method)
    return counts(given) if kind == "counts" else direct_estimates(given)


def _has_cells(given: Given) -> bool:
    """With one row an area, a column that happens to be called `category` is just another."""
    if not given.has("category"):
        return False
    return "category" in given.columns or len(set(given.locate().tolist())) < len(given.data)


def _kind(given: Given) -> str:
    named = [kind for kind, (_, own) in _KINDS.items() if given.columns.keys() & own]
    whole = [kind for kind, (needs, _) in _KINDS.items() if all(map(given.has, needs))]
    partial = [kind for kind, (_, own) in _KINDS.items() if any(map(given.has, own))]
    if not named and whole[:2] == ["counts", "direct estimates"]:
        log.info("%s: using the counts. To use `direct`, give --direct direct.", given.data.name)
    if kinds := named or whole or partial:
        return kinds[0]
    raise InputError(
        f"{given.data.name} has the columns {name_some(given.data.columns, 12)}. It needs 'n' and "
        "'y' (counts), 'direct' and 'se' (direct estimates), or 'value' (units). Rename its "
        "columns, or name them with flags such as --y COLUMN."
    )
