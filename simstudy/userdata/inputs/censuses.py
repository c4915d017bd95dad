"""The inputs of the methods that update a census: old tables, margins and indicators."""

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import AreaSample
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.errors import InputError
from simstudy.core.parts.options import Bound
from simstudy.io.given import Given, Labels, crossed, refuse_repeats
from simstudy.io.reading import Table
from simstudy.methods.census_update.symptomatic import indicator_names
from simstudy.userdata.inputs import builder
from simstudy.userdata.inputs.by_area import LARGEST
from simstudy.userdata.inputs.by_cell import MOST_CELLS
from simstudy.userdata.inputs.frame import check_frame
from simstudy.userdata.inputs.prepared import Prepared


@builder("symptomatic")
def censuses_and_indicators(given: Given, method: Bound) -> Prepared:
    """A row an area: y0 and y1, each indicator at times 0, 1 and 2, and perhaps `direct`."""
    check_frame(given)
    area, version = given.locate(), method.options["version"]
    refuse_repeats(given.data, area, "area")
    needed = ["y0", "y1"] if version == "census" else ["y1"]
    if version != "unchanged":
        headers = (c.strip().lower() for t in (given.data, given.home) for c in t.columns)
        censuses = {given.column(role).lower() for role in ("y0", "y1")}
        found = {*headers, *given.columns} - censuses
        names = indicator_names(method.options["indicators"] or given.x, found)
        needed += [f"{n}{time}" for n in names for time in range(version == "sample", 3)]
    auxiliary = {}
    for role in needed:
        table = given.role_holder(role)
        values = given.numbers(role, table, least=0, most=LARGEST)
        auxiliary[role] = given.by_area(table, given.column(role), values)[None]
    direct = np.full(len(given.areas), np.nan)
    if version == "sample":
        direct[area] = given.numbers("direct", blank=True, least=0, most=LARGEST)
    sample = AreaSample(direct, auxiliary=auxiliary, labels=given.areas.names)
    return Prepared.by_area(sample, given.areas, uses_sample=False)


@builder("spree")
def old_table_and_margins(given: Given, method: Bound) -> Prepared:
    """The data are the old table: `area`, `category`, `outcome` and `count`.

    The table `margins` has the current `count` by `category` and `outcome`, and a frame has the
    current `size` by `area`, and perhaps `category`. Without groups, leave out `category`.
    """
    data, frame = given.data, given.frame
    margins = given.table("margins", "the current national counts by category and outcome")
    roles = ["category"] if given.has("category") or given.has("category", margins) else []
    labels = {r: Labels.of(margins, given.require(r, margins)) for r in (*roles, "outcome")}
    labels = {"area": given.areas, **labels}
    if np.prod([float(len(each)) for each in labels.values()]) > MOST_CELLS:
        raise InputError(f"The table would have over {MOST_CELLS:,} cells. Merge some labels.")

    def tabulated(table: Table, column: str, *by: str) -> Array:
        """A table's numbers by area, category and outcome; an axis that it lacks has length 1."""
        shape = [len(labels[r]) if r in by else 1 for r in ("area", "category", "outcome")]
        place = np.zeros(len(table), np.int64)
        for role in by:
            home = given.home.name if role == "area" else margins.name
            place *= len(labels[role])
            place += labels[role].locate(table, given.require(role, table), home)
        refuse_repeats(table, place, "area" if by == ("area",) else "cell")
        values = given.numbers(column, table, least=0, most=LARGEST)
        return np.bincount(place, values, np.prod(shape)).reshape(shape)

    outcome = ["outcome"] if given.has("outcome") or "outcome" in given.columns else []
    auxiliary = {
        "old_table": tabulated(data, "count", "area", *roles, *outcome)[None],
        "national_margin": tabulated(margins, "count", *roles, "outcome"),
    }
    if frame is not None:
        own = roles if given.has("category", frame) else []
        auxiliary["local_margin"] = tabulated(frame, "size", "area", *own)[None, ..., 0]
    known = {"outcomes": labels["outcome"].names, "groups": roles and labels["category"].names}
    if given.by == "area":
        labels.pop("category", None)
    shape = [len(each) for each in labels.values()]
    nobody = np.zeros((shape[0], int(np.prod(shape[1:]))), np.int64)
    sample = CategorySample(
        y=nobody, n=nobody, by_cell=True, auxiliary=auxiliary, known=known, labels=given.areas.names
    )
    return Prepared(sample, *crossed(**labels), uses_sample=False)
