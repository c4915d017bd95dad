"""What the methods that update a census need, and how a user's tables give it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simstudy import InputError, Need
from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import Sample
from simstudy.core.limits import MAX_VALUE
from simstudy.core.parts.needs import Options, Supplied

if TYPE_CHECKING:
    from simstudy.io.given import Given
    from simstudy.io.table import Table

_AXES = ("area", "category", "outcome")


class _OldTable(Need):
    def read(self, given: "Given", options: Options, into: Supplied) -> None:
        """The data are the old table: `area`, `category`, `outcome` and `count`.

        The table `margins` has the current `count` by `category` and `outcome`, and a frame has the
        current `size` by `area`, and perhaps `category`. Without groups, leave out `category`.
        """
        from simstudy.io.labels import Labels
        from simstudy.io.need_tables import places

        if (margins := given.table("margins")) is None:
            raise InputError(
                "It needs the current national counts by category and outcome. Give that file "
                "with --table margins=FILE."
            )
        groups = ["category"] if given.has("category") or given.has("category", margins) else []
        cells = {r: Labels.of(margins, given.require(r, margins)) for r in (*groups, "outcome")}
        labels = {"area": given.areas, **cells}
        homes = dict.fromkeys(cells, margins.name) | {"area": given.home.name}

        def tabulated(table: "Table", role: str, *by: str) -> Array:
            """Its numbers by area, category and outcome; an axis that it lacks has length 1."""
            place, shape = places(given, table, {axis: labels[axis] for axis in by}, homes)
            values = given.numbers(role, table, least=0, most=MAX_VALUE)
            full = [len(labels[axis]) if axis in by else 1 for axis in _AXES]
            return np.bincount(place, values, np.prod(shape)).reshape(full)

        outcome = ["outcome"] if given.has("outcome") or "outcome" in given.columns else []
        into.auxiliary[self.name] = tabulated(given.data, "count", "area", *groups, *outcome)[None]
        into.auxiliary["national_margin"] = tabulated(margins, "count", *cells)
        if (frame := given.frame) is not None:
            own = groups if given.has("category", frame) else []
            into.auxiliary["local_margin"] = tabulated(frame, "size", "area", *own)[None, ..., 0]
        into.known |= {
            "outcomes": cells["outcome"].names,
            "groups": groups and cells["category"].names,
        }
        into.cells = {"outcome": cells["outcome"]} if given.by == "area" else cells


class _Indicators(Need):
    def of(self, sample: Sample) -> None:
        """Their names are known only once the estimator has its options."""

    def read(self, given: "Given", options: Options, into: Supplied) -> None:
        """A column for each indicator and time. The sample version also has `direct`."""
        by_sample = options["version"] == "sample"
        headers = (c.strip().lower() for t in (given.data, given.home) for c in t.columns)
        censuses = {given.columns.get(role, role).lower() for role in ("y0", "y1")}
        if not options["indicators"]:
            given.used.add("--x")
        found = {*headers, *given.columns} - censuses
        for name in indicator_names(options["indicators"] or given.x, found):
            for time in range(by_sample, 3):
                given.require(role := f"{name}{time}", given.role_holder(role))
                series(role).read(given, options, into)
        if by_sample:
            into.survey["direct"] = given.numbers("direct", blank=True, least=0, most=MAX_VALUE)


def series(name: str) -> Need:
    """A census or an indicator at one time."""
    return Need(name, "each area's total, which cannot be negative", check=lambda v: v >= 0)


def indicator_names(named: str | Sequence[str], columns: Iterable[str]) -> list[str]:
    """The indicators that were named, or else each NAME for which NAME1 and NAME2 are there."""
    if named:
        return [named] if isinstance(named, str) else list(named)
    there = set(columns)
    found = [c[:-1] for c in there - {"y2"} if c.endswith("2") and f"{c[:-1]}1" in there]
    if not found:
        raise InputError(
            "It needs an indicator from a register. Give its values at the two censuses and now, "
            "in columns such as births0, births1 and births2."
        )
    return sorted(found)


OLD_TABLE = _OldTable(
    "old_table",
    "the counts of the last census",
    _AXES,
    fill=0,
    remedy="Use the superpopulation 'old_census', or 'file' with `old`.",
)
MARGINS = [
    Need("national_margin", "the current counts", _AXES[1:], fill=0, optional=True),
    Need("local_margin", "the current sizes", _AXES[:2], fill=0, optional=True),
]
TOTAL = Need(
    "national_total",
    "the current national total",
    (),
    when=lambda options: options["total"] is None,
    remedy="Give total=NUMBER, or 1 for shares.",
)
SERIES = [
    replace(series("y0"), when=lambda options: options["version"] == "census"),
    series("y1"),
    _Indicators(
        "indicators",
        "NAME0, NAME1 and NAME2 for each",
        when=lambda options: options["version"] != "unchanged",
    ),
]
REGISTER_RATE = Need("register", "each area's register rate, 0 or more", check=lambda z: z >= 0)
