"""Samples by area and category."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.arrays import Array, fold, repeat_rows
from simstudy.core.batch import Field, batch_shape, fit_shapes
from simstudy.core.errors import ContractError, InputError
from simstudy.core.sample import AreaSample, Derived, Sample


class CategorySample(Sample):
    """Samples by area and category. Every array is (replicate, area, category).

    Attributes:
        y: the numbers of successes, or None if the data are not counts.
        n: the cells' sample sizes. In a composition, the area's.
        direct: the cells' direct estimates; NaN in an empty cell.
        variance: their estimated sampling variances, or None.
        size: the cells' population sizes, or None. In a composition, the area's.
        weight: the cells' summed design weights, or None if all units weigh the same.
        fraction: the sampling fractions, in a sample without replacement; or None.
        composition: whether an area's counts share out its sample, so that they sum to `n`.
        by_cell: whether estimates are wanted for each cell. If not, they are wanted for each
            area, and the categories are post-strata.

    It also takes `x`, `x_names`, `known`, `auxiliary`, `labels` and `categories`.
    """

    y = Field()
    n = Field()
    variance = Field()
    weight = Field()
    fraction = Field()
    composition: bool

    def __init__(
        self,
        *,
        n: ArrayLike,
        y: ArrayLike | None = None,
        direct: ArrayLike | None = None,
        variance: ArrayLike | None = None,
        size: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        fraction: ArrayLike | None = None,
        composition: bool = False,
        by_cell: bool = False,
        **context: Any,
    ) -> None:
        data = direct if y is None else y
        if data is None:
            raise ContractError("A CategorySample needs `y` or `direct`.")
        shape = batch_shape("direct" if y is None else "y", data, ("replicate", "area", "category"))
        arrays = fit_shapes(
            shape,
            y=y,
            n=n,
            direct=direct,
            variance=variance,
            size=size,
            weight=weight,
            fraction=fraction,
        )
        super().__init__(shape, arrays, **context)
        self._set(composition=composition, by_cell=by_cell or composition)

    @Derived
    def direct(self) -> Array:
        return self.y / self.n

    @property
    def target_n(self) -> Array | None:
        """The sample size behind each wanted estimate."""
        return self.n if self.by_cell else self.by_area().n

    def by_category(self) -> "CategorySample":
        """The sample itself."""
        return self

    def by_area(self) -> AreaSample:
        """The sample with each area's categories pooled."""
        return self.cached(_pooled)

    def per_category(self) -> AreaSample:
        """Each category as an area sample of its own, with rows as `arrays.fold` orders them."""
        return self.cached(_folded)


def _pooled(sample: CategorySample) -> AreaSample:
    if sample.composition:
        raise InputError("A composition's shares cannot be pooled. Estimate them by category.")
    n = sample.n.sum(axis=2)
    size = None if sample.size is None else sample.size.sum(axis=2)
    y = None if sample.y is None else sample.y.sum(axis=2)
    direct = fraction = None
    with np.errstate(divide="ignore", invalid="ignore"):
        if sample.weight is not None or y is None:
            weight = sample.n if sample.weight is None else sample.weight
            direct = np.nansum(weight * sample.direct, axis=2) / weight.sum(axis=2)
        if sample.fraction is not None and size is not None:
            fraction = n / size
    return AreaSample(direct, n=n, y=y, size=size, fraction=fraction, **sample.context())


def _folded(sample: CategorySample) -> AreaSample:
    categories = sample.shape[2]
    names = ("y", "n", "direct", "variance", "size", "fraction")
    arrays: dict[str, Any] = {
        name: fold(sample.arrays[name]) for name in names if name in sample.arrays
    }
    context: dict[str, Any] = sample.context() | {
        "x": None if sample.x is None else repeat_rows(sample.x, categories),
        "auxiliary": {name: repeat_rows(v, categories) for name, v in sample.auxiliary.items()},
    }
    return AreaSample(**arrays, **context)
