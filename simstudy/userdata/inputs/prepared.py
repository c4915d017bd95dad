"""A user's data as a sample, with the way back from its estimates to the rows of the output."""

from collections.abc import Mapping
from dataclasses import dataclass

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import Sample
from simstudy.core.errors import BadValue
from simstudy.io.labels import Labels, crossed


@dataclass(frozen=True)
class Prepared:
    """A batch of one sample, with its areas and categories in sorted order.

    Attributes:
        keys: the output's label columns, such as `area` and `category`, one entry a row.
        positions: each output row's position in the flattened estimates.
        uses_sample: False for methods that need no local sample, so no area is "unsampled".
        unit: the value that stands for 1 in the sample, where units are coded as 0 and 100.
        unpredicted: the areas with a covariate's level that no sampled area has; or None.
        area_rows, unit_rows: where the data have a row for each, its position there; else None.
    """

    sample: Sample
    keys: Mapping[str, Array]
    positions: Array
    uses_sample: bool = True
    unit: float = 1.0
    unpredicted: Array | None = None
    area_rows: Array | None = None
    unit_rows: Array | None = None

    def row_of(self, error: BadValue) -> int | None:
        """The position of the row that a method has refused, if there is one such row."""
        for rows, place in (self.area_rows, error.area), (self.unit_rows, error.unit):
            if rows is not None and place is not None and rows[place] >= 0:
                return int(rows[place])
        return None

    @classmethod
    def by_area(cls, sample: Sample, areas: Labels, uses_sample: bool = True) -> "Prepared":
        """One row an area, in the order of the input."""
        return cls(sample, *crossed(area=areas), uses_sample)

    @classmethod
    def by_cell(cls, sample: Sample, areas: Labels, categories: Labels) -> "Prepared":
        """One row for each category of each area, both in the order of the input."""
        return cls(sample, *crossed(area=areas, category=categories))
