"""Samples of units."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.arrays import spread
from simstudy.core.batch import Field, batch_shape, fit_shapes
from simstudy.core.sample import Sample


class UnitSample(Sample):
    """Samples of units.

    Attributes:
        value: the study variable, (replicate, unit).
        area: the position of each unit's area, (replicate, unit). Where replicates differ in
            length, -1 marks the places that hold no unit.
        weight: the design weights, (replicate, unit); or None if all are equal.
        unit_x: unit covariates, (replicate, unit, covariate), without an intercept; or None.
        category: the position of each unit's post-stratum, (replicate, unit); or None.
        size: the areas' population sizes, (replicate, area); or None.
        cell_size: population sizes by (replicate, area, category); or None.
        x: the covariates' population means, (replicate, area, covariate); or None.

    It also takes `x_names`, `known`, `auxiliary`, `labels` and `categories`.
    """

    value = Field()
    area = Field()
    weight = Field()
    unit_x = Field()
    category = Field()
    cell_size = Field()

    def __init__(
        self,
        *,
        value: ArrayLike,
        area: ArrayLike,
        areas: int,
        weight: ArrayLike | None = None,
        unit_x: ArrayLike | None = None,
        category: ArrayLike | None = None,
        size: ArrayLike | None = None,
        cell_size: ArrayLike | None = None,
        **context: Any,
    ) -> None:
        units = batch_shape("value", value, ("replicate", "unit"))
        shape = (units[0], areas)
        arrays = fit_shapes(units, value=value, area=area, weight=weight, category=category)
        arrays |= fit_shapes(shape, size=size)
        if unit_x is not None:
            arrays["unit_x"] = spread("unit_x", unit_x, (*units, np.shape(unit_x)[-1]))
        if cell_size is not None:
            arrays["cell_size"] = spread("cell_size", cell_size, (*shape, np.shape(cell_size)[-1]))
        super().__init__(shape, arrays, **context)

    def by_unit(self) -> "UnitSample":
        """The sample itself."""
        return self
