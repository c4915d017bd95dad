"""What the frame, or the data, say of the population: sizes, covariates and groupings."""

from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError
from simstudy.io.conditions import narrowing
from simstudy.io.given import Given
from simstudy.io.labels import Labels, indicators, refuse_repeats
from simstudy.io.marks import flags_for
from simstudy.io.reading import Table
from simstudy.io.row_keys import JOIN


def check_frame(given: Given) -> None:
    """Refuse a frame that repeats an area or a cell."""
    if given.frame is None:
        return
    area = given.locate(given.frame)
    if given.frame_by_cell:
        levels, category = given.frame.codes(given.column("category"))
        refuse_repeats(given.frame, area * len(levels) + category, "cell")
    else:
        named = given.columns.get("category")
        remedy = f"give it the column '{named}'" if named else "name its categories with --category"
        refuse_repeats(given.frame, area, "area", f", or {remedy}")


def repeat_remedy(given: Given, codes: Array, by_cell: bool = False) -> str:
    """The flags that would leave the data with one row for each code, as the end of a sentence."""
    data = given.data
    roles = [role for role in given.roles if given.has(role) and (by_cell or role != "category")]
    used = [given.columns.get(role, role) for role in roles]
    if "--where" not in data.flags or not (conditions := narrowing(data, codes, used)):
        return "" if by_cell else ", or name its categories with --category"
    remedy = f". To choose among its rows, give {' '.join(map(str, conditions))}"
    if len(conditions) == 1:
        column = conditions[0].column
        parts = flags_for("--area", [column, *given.column("area").split(JOIN)])
        remedy += f". If '{column}' is a part of the area's name, give {parts}"
        if given.has("n") and not by_cell:
            remedy += f". If it has categories, give {flags_for('--category', [column])}"
    return remedy


def area_sizes(given: Given) -> Array | None:
    """Each area's population size, if there is a column for it."""
    if given.frame_by_cell and given.has("size", given.frame):
        sizes = given.numbers("size", given.frame, least=0)
        return np.bincount(given.locate(given.frame), sizes, len(given.areas))
    if given.has("size", table := given.role_holder("size")):
        return given.by_area(table, given.column("size"), given.numbers("size", table, least=0))
    return None


def sampling_fraction(n: Array, size: Array) -> Array:
    """n over the population size; zero in an empty area or cell."""
    return np.asarray(n / np.where(size > 0, size, 1))


def cell_positions(given: Given, table: Table, categories: Labels, home: Table) -> Array:
    """Each row's position in the flat table of areas by categories."""
    category = categories.locate(table, given.require("category", table), home.name)
    return np.asarray(given.locate(table) * len(categories) + category)


def refuse_overfull(given: Given, place: Array, n: Array, size: Array, what: str) -> None:
    """Refuse a sample larger than its area or cell. `place` is each data row's place in both."""
    n, size = n.ravel()[place], size.ravel()[place]
    over = n > size
    if over.any():
        # Name each area or cell once, however many units it has.
        over &= np.isin(np.arange(len(place)), np.unique(place, return_index=True)[1])
    given.data.refuse(
        over,
        lambda row: (
            f"the {what}'s sample, {n[row]:,.0f}, is larger than its population size, "
            f"{size[row]:,.10g}. Correct one of them.{given.or_ignore('size')}"
        ),
    )


def covariate(table: Table, column: str) -> tuple[list[str], Array]:
    """A covariate by row. Text becomes an indicator for each level but the first."""
    if table.is_numeric(column):
        return [column], table.numbers(column)[:, None]
    levels, codes = table.codes(column)
    if len(levels) == 1:
        raise InputError(
            f"{table.name}: '{column}' is '{levels[0]}' in every row, so it explains nothing. "
            "Leave it out of --x."
        )
    names, values = indicators(column, levels, codes)
    return names[1:], values[:, 1:]


def area_means(given: Given, table: Table, column: str, values: Array) -> Array:
    """A covariate by area. Where the table has cells, it is their mean, weighted by size."""
    area, areas = given.locate(table), len(given.areas)
    by_cell = given.has("category", table) and given.has("size", table) and len(table) > areas
    if by_cell and len(np.unique(area)) == areas:
        size = given.numbers("size", table, least=0)
        # A fixed order of summing keeps the last digit the same, whatever the order of the rows.
        order = np.argsort(table.codes(given.column("category"))[1], kind="stable")
        weight = np.where(np.bincount(area, size)[area] > 0, size, 1.0)[order]
        totals = [np.bincount(area[order], weight * x) for x in values[order].T]
        return np.asarray(np.column_stack(totals) / np.bincount(area[order], weight)[:, None])
    return np.column_stack([given.by_area(table, column, x) for x in values.T])


def area_covariates(given: Given) -> dict[str, Any]:
    """The keywords `x` and `x_names` of a sample, from --x."""
    names, blocks = [], []
    for column in given.x:
        table = given.holder(column)
        block_names, values = covariate(table, column)
        names += block_names
        blocks.append(area_means(given, table, column, values))
    return {"x": np.hstack(blocks)[None], "x_names": names} if blocks else {}


def context(given: Given) -> dict[str, Any]:
    """A sample's `labels`, and what --z, --classes, --auxiliary and a method's needs give it."""
    auxiliary = {}
    for column in given.auxiliary:
        if given.holder(column).is_numeric(column):
            auxiliary[column] = given.area_numbers(column, blank=True)
        else:
            auxiliary[column] = given.area_codes(column)[1]
    if "z" in given.columns:
        column = given.column("z")
        table = given.holder(column)
        table.refuse(table.numbers(column) <= 0, f"'{column}' must be positive. Correct it.")
        auxiliary["z"] = given.area_numbers(column)
    if given.classes:
        blocks = [indicators(column, *given.area_codes(column))[1] for column in given.classes]
        auxiliary["classes"] = np.hstack(blocks)
    return {
        "labels": given.areas.names,
        "auxiliary": {k: values[None] for k, values in auxiliary.items()}
        | given.supplied.auxiliary,
        "known": given.supplied.known,
    }
