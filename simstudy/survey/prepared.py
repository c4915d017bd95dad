"""A user's data as a sample, with the way back from its estimates to the rows of the output."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.sample import Sample
from simstudy.survey.given import Labels


@dataclass(frozen=True)
class Prepared:
    """A batch of one sample, with its areas and categories in sorted order.

    Attributes:
        keys: the output's label columns, such as `area` and `category`, one entry a row.
        positions: each output row's position in the flattened estimates.
        uses_sample: False for methods that need no local sample, so no area is "unsampled".
    """

    sample: Sample
    keys: Mapping[str, Array]
    positions: Array
    uses_sample: bool = True

    @classmethod
    def by_area(cls, sample: Sample, areas: Labels, uses_sample: bool = True) -> "Prepared":
        """One row an area, in the order of the input."""
        return cls(sample, {"area": _named(areas, areas.order)}, areas.order, uses_sample)

    @classmethod
    def by_cell(
        cls, sample: Sample, areas: Labels, categories: Labels, uses_sample: bool = True
    ) -> "Prepared":
        """One row for each category of each area, both in the order of the input."""
        area = np.repeat(areas.order, len(categories))
        category = np.tile(categories.order, len(areas))
        keys = {"area": _named(areas, area), "category": _named(categories, category)}
        return cls(sample, keys, area * len(categories) + category, uses_sample)


def _named(labels: Labels, positions: Array) -> Array:
    return np.asarray(np.array(labels.names, dtype=object)[positions])
