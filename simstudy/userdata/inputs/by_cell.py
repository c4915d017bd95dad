"""Data with one row for each area and category: rates, compositions and post-strata."""

from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.parts.options import Bound
from simstudy.io.conditions import Condition
from simstudy.io.given import Given
from simstudy.io.labels import Labels, refuse_repeats
from simstudy.userdata.inputs.by_area import believing_errors, placed, read_estimates, with_sizes
from simstudy.userdata.inputs.frame import (
    area_covariates,
    area_sizes,
    cell_positions,
    context,
    repeat_remedy,
)
from simstudy.userdata.inputs.prepared import Prepared


def counts_by_category(given: Given, method: Bound | None = None) -> Prepared:
    """Counts, or direct estimates, by cell."""
    home = given.home if given.frame_by_cell else given.data
    categories = given.categories()
    shape = (len(given.areas), len(categories))
    cell = cell_positions(given, given.data, categories, home)
    refuse_repeats(given.data, cell, "cell", lambda: repeat_remedy(given, cell, by_cell=True))
    if given.by_estimates:
        column = given.column("category")
        one = Condition(given.data.address(given.data.require(column)), given.data.cell(column, 0))
        given.data.require(
            given.column("n"),
            f"Estimates by category need it: name it with --n COLUMN. Or take one category at a "
            f"time, with {one} in place of --category.",
        )
        rows = read_estimates(given)
    else:
        rows = given.counts()
    composition = method is not None and method.options.get("kind") == "composition"
    if composition:
        arrays = _composition(given, rows, cell, shape)
    else:
        sizes = cell_sizes(given, categories)
        arrays = with_sizes(given, placed(rows, cell, shape), sizes, cell, "cell")
        if method is None or method.part.takes != "category":  # Those work from n alone.
            arrays = believing_errors(given, arrays, cell)
    by_cell = composition or wants_cells(given, method, usually=True)
    sample = CategorySample(
        **arrays,
        composition=composition,
        by_cell=by_cell,
        categories=categories.names,
        **area_covariates(given),
        **context(given),
    )
    if by_cell:
        return Prepared.by_cell(sample, given.areas, categories)
    return Prepared.by_area(sample, given.areas)


def wants_cells(given: Given, method: Bound | None, usually: bool) -> bool:
    """Whether estimates are wanted for each cell, and not for each area."""
    if given.by is not None:
        return given.by == "cell"
    if method is None or method.part.post_strata:
        return False
    return usually or method.part.takes == "category"


def cell_sizes(given: Given, categories: Labels) -> Array | None:
    """The population sizes by area and category, if they are given. A cell with no row is empty."""
    table = given.home if given.frame_by_cell and given.has("size", given.home) else given.data
    if not given.has("size", table):
        if given.has("size", given.home):
            raise InputError(
                f"{given.home.name} has the sizes of areas, but those of cells are needed. Give it "
                f"one row for each area and '{given.column('category')}'."
            )
        return None
    sizes = np.zeros((len(given.areas), len(categories)))
    sizes.flat[cell_positions(given, table, categories, table)] = given.numbers(
        "size", table, least=0
    )
    if len(absent := np.setdiff1d(np.arange(len(sizes)), given.locate(table))):
        warn(
            f"{table.name} has no sizes for {name_some(given.areas.names[i] for i in absent)}. "
            "They are taken as zero."
        )
    return sizes


def _composition(
    given: Given, rows: dict[str, Array], cell: Array, shape: tuple[int, int]
) -> dict[str, Any]:
    """Counts that share out each area's sample. A category with no row has none of it."""
    data, area = given.data, given.locate()
    given.require("y")
    first = np.zeros(shape[0], dtype=np.int64)
    first[area[::-1]] = np.arange(len(area))[::-1]
    name = given.column("n")
    data.refuse(
        rows["n"] != rows["n"][first[area]],
        lambda row: (
            f"'{name}' differs from that in row {data.rows[first[area[row]]]}. In a composition "
            "it is the sample size of the whole area: repeat that in each of its rows."
        ),
    )
    n = placed({"n": rows["n"]}, area, shape[:1])["n"]
    y = placed({"y": rows["y"]}, cell, shape)["y"]
    total = y.sum(axis=1)
    data.refuse(
        (total != n)[area] & (first[area] == np.arange(len(area))),
        lambda row: (
            f"the area's counts add up to {total[area[row]]}, but '{name}' is {n[area[row]]}. "
            "In a composition they must agree: add the missing category, or correct the counts."
        ),
    )
    by_area = given.frame_by_cell and given.has("size", given.home)
    size = given.area_numbers(given.column("size"), least=0) if by_area else area_sizes(given)
    arrays = with_sizes(given, {"n": n}, size, area, "area")
    return {"y": y} | {key: None if v is None else v[:, None] for key, v in arrays.items()}
