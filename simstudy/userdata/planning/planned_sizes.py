"""The sample and population sizes of a plan, by area and category."""

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError
from simstudy.core.limits import MAX_SAMPLE_SIZE
from simstudy.io.given import Given
from simstudy.io.labels import refuse_repeats
from simstudy.userdata.planning.assumptions import Assumptions

_LARGEST = 1e15


def planned_sizes(
    given: Given, assumed: Assumptions, fraction: float | None, composition: bool
) -> tuple[Array, Array | None]:
    """n and the population sizes, each (area, category). An expected n need not be whole."""
    data, area = given.data, given.locate()
    n, size = _by_row(given, fraction)
    if given.has("category"):
        category = assumed.categories.locate(data, given.column("category"), assumed.source)
        refuse_repeats(data, area * len(assumed.categories) + category, "cell")
    else:
        refuse_repeats(data, area, "area", ", or add the column 'category'")

    def by_cell(column: str, values: Array) -> Array:
        cells = np.zeros((len(given.areas), len(assumed.categories)))
        if composition:
            name = given.column(next(c for c in (column, "fraction", "size", "n") if given.has(c)))
            cells[:] = given.by_area(data, name, values)[:, None]
        elif given.has("category"):
            cells[area, category] = values
        else:
            cells[area] = values[:, None] * _shares(assumed)
        return cells

    sizes = None if size is None else by_cell("size", size)
    return by_cell("n", n), sizes


def _by_row(given: Given, fraction: float | None) -> tuple[Array, Array | None]:
    """Any two of n, size and fraction give the third. --fraction overrules the columns."""
    data, taken = given.data, None if fraction is None else np.full(len(given.data), fraction)
    size = given.numbers("size", least=0, most=_LARGEST) if given.has("size") else None
    if taken is None and given.has("fraction") and (size is None or not given.has("n")):
        taken = given.numbers("fraction", least=0, most=1)
    if taken is not None and size is not None:
        return taken * size, size
    if not given.has("n"):
        raise InputError(
            f"{data.name} needs sample sizes: the column 'n', or else 'size' with the column "
            "'fraction' or with --fraction. Add them."
        )
    n = given.numbers("n", least=0, most=MAX_SAMPLE_SIZE)
    if taken is not None:
        data.refuse(
            (n == 0) | (n > taken * _LARGEST),
            "n and the fraction give no population size, as one is zero. Give the size instead.",
        )
        return n, n / taken
    if size is not None:
        data.refuse(n > size, "the sample is larger than its population. Correct one of them.")
    return n, size


def _shares(assumed: Assumptions) -> Array:
    if assumed.shares is not None:
        return assumed.shares
    if len(assumed.categories) > 1:
        raise InputError(
            "Rates need a sample size for each category. Give the sizes a row for each area and "
            f"'category', or give {assumed.source} the column 'share': each category's share of "
            "an area. For shares that sum to one, give --kind composition."
        )
    return np.ones(1)
