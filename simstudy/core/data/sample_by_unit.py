"""Samples of units."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.data.arrays import Array, FrozenMapping, compact, repeat_rows, spread
from simstudy.core.data.batch import Field, batch_shape, fit_shapes
from simstudy.core.data.effective_sizes import effective_sizes
from simstudy.core.data.kinds import COUNTS, ESTIMATES, DataKind
from simstudy.core.data.population import Population
from simstudy.core.data.sample import AreaSample, Sample
from simstudy.core.data.sample_by_category import POOLED, CategorySample
from simstudy.core.errors import ContractError, InputError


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
        binary: whether the study variable is 0 or 1, so that its sums are counts. In a study the
            population settles this, and not the values that a sample happens to hold.

    It also takes `x_names`, `known`, `auxiliary`, `labels` and `categories`.
    """

    value = Field()
    area = Field()
    weight = Field()
    unit_x = Field()
    category = Field()
    cell_size = Field()
    binary: bool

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
        binary: bool | None = None,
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
        if cell_size is not None and size is None:
            arrays["size"] = spread("size", compact(arrays["cell_size"]).sum(axis=2), shape)
        super().__init__(shape, arrays, **context)
        _check_positions("area", self.area, areas)
        self._set(binary=_is_binary(self.value, self.area) if binary is None else binary)

    @property
    def kind(self) -> DataKind:
        """What the units' sums are."""
        return COUNTS if self.binary else ESTIMATES

    def by_unit(self) -> "UnitSample":
        """The sample itself."""
        return self

    def by_area(self) -> AreaSample:
        """Each area's design-weighted mean, with its estimated variance.

        The variance has the finite-population correction where `size` is known. One unit gives
        none, unless it is the whole area. The counts `y` of a binary variable are unweighted,
        and `effective_n` goes with its weighted rate.
        """
        return self.cached(_by_area)

    def by_category(self) -> CategorySample:
        """The same for each post-stratum of each area."""
        if self.category is None:
            raise InputError(
                "It needs post-strata, but these units have no category. "
                "Name the column that holds it, or use an estimator that needs none."
            )
        return self.cached(_by_category)

    def informed(self, population: Population) -> Self:
        """The sample, with its populations' sizes and means of covariates. No true value."""
        sample = super().informed(population)
        times = len(self) // len(population)
        frame = {name: repeat_rows(array, times) for name, array in frame_of(population).items()}
        units = population.units
        return sample.changed(
            arrays=FrozenMapping({**frame, **sample.arrays}),
            x_names=sample.x_names
            or tuple(f"x{k + 1}" for k in range(frame["x"].shape[2] if "x" in frame else 0)),
            binary=self.binary if units is None else is_binary(population),
        )


def _is_binary(value: Array, area: Array) -> bool:
    start = (value[:1, :64], area[:1, :64])  # Most variables are ruled out at a glance.
    return all(((y == 0) | (y == 1) | (a < 0)).all() for y, a in (start, (value, area)))


def is_binary(population: Population) -> bool:
    """Whether all units of a population have the value 0 or 1."""
    units = population.units
    assert units is not None
    return population.remember("binary", lambda: _is_binary(units.value, units.area))


def _check_positions(name: str, positions: Array, count: int) -> None:
    positions = compact(positions)
    whole = positions.dtype.kind in "iu"
    if not whole or (positions.size and (positions.min() < -1 or positions.max() >= count)):
        raise ContractError(f"`{name}` must hold positions: whole numbers from 0 to {count - 1}.")


def _cells(area: Array, category: Array, categories: int) -> Array:
    """The position of each unit's cell, area by area."""
    area, category = compact(area).astype(np.int64, copy=False), compact(category)
    _check_positions("category", np.where(area < 0, 0, category), categories)
    return np.where(area < 0, -1, area * categories + category)


def frame_of(population: Population) -> dict[str, Array]:
    """A population's `size`, `cell_size` and `x`. Those not given are counted from its units."""
    return population.cached(_frame)


def _frame(population: Population) -> dict[str, Array]:
    from simstudy.core.data.domains import domain_sums

    frame = {k: v for k, v in population.arrays.items() if k in ("size", "cell_size", "x")}
    units, areas = population.units, population.areas
    if units is None:
        return frame
    _check_positions("area", units.area, areas)
    if population.by_cell and "size" in frame:
        frame["cell_size"] = frame.pop("size")
    if "size" not in frame:
        frame["size"] = domain_sums(units.area, areas)
    if "cell_size" not in frame and units.category is not None:
        categories = len(population.categories or range(units.category.max() + 1))
        cells = _cells(units.area, units.category, categories)
        frame["cell_size"] = domain_sums(cells, areas * categories).reshape(-1, areas, categories)
    if "x" not in frame and units.x is not None:
        totals = [domain_sums(units.area, areas, x) for x in np.moveaxis(units.x, 2, 0)]
        with np.errstate(invalid="ignore"):
            frame["x"] = np.stack(totals, axis=2) / domain_sums(units.area, areas)[..., None]
    return {k: spread(k, v, (len(population), *v.shape[1:])) for k, v in frame.items()}


def _summary(
    sample: UnitSample, domain: Array, size: Array | None, shape: tuple[int, ...]
) -> dict[str, Any]:
    """The arrays of a coarser sample, whose areas or cells are the domains."""
    from simstudy.core.data.domains import domain_means

    weight = np.ones((1, domain.shape[1])) if sample.weight is None else compact(sample.weight)
    sizes = np.full((1, *shape[1:]), np.inf) if size is None else compact(size)
    found = domain_means(sample.value, domain, weight, sizes)
    n = found.n[:1] if len(domain) == 1 else found.n
    effective_n = None
    if sample.binary and sample.weight is not None:
        effective_n = _effective_sizes(sample, domain, found.n, found.mean, found.n == sizes)
    return {
        "n": n,
        "y": found.total.astype(np.int64) if sample.binary else None,
        "direct": found.mean,
        "variance": found.variance,
        "size": size,
        "weight": None if sample.weight is None else found.weight,
        "fraction": None if size is None else n / np.maximum(sizes, 1),
        "effective_n": effective_n,
        "from_units": True,
    }


def _effective_sizes(
    sample: UnitSample, domain: Array, n: Array, rate: Array, counted: Array
) -> Array | None:
    """None if the units of each domain all weigh the same."""
    from simstudy.core.data.domains import domain_sums

    def sums(terms: Array) -> Array:
        return domain_sums(domain, n[0].size, terms).reshape(-1, *n.shape[1:])

    w = np.where(domain < 0, 0.0, compact(sample.weight))
    w = w / w.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        total = sums(w)
        s2 = np.where(counted, np.nan, sums(w * w) / total**2)
        if not (n * s2 > 1 + 1e-9).any():
            return None
        s3, s2y = sums(w * w * w) / total**3, sums(w * w * sample.value) / total**2
    return effective_sizes(n, rate, s2, s3, s2y)


def _by_area(sample: UnitSample) -> AreaSample:
    arrays = _summary(sample, compact(sample.area), sample.size, sample.shape)
    context = sample.context()
    if (weight := arrays.pop("weight")) is not None:
        context["auxiliary"] = {**sample.auxiliary, "weight": weight}
    if sample.binary and arrays["effective_n"] is None:
        del arrays["direct"], arrays["variance"]  # They are plain counts.
    return AreaSample(**arrays, **context)


def _by_category(sample: UnitSample) -> CategorySample:
    if sample.cell_size is not None:
        categories = sample.cell_size.shape[2]
    else:
        categories = len(sample.categories or range(sample.category.max() + 1))
    cells = _cells(sample.area, sample.category, categories)
    arrays = _summary(sample, cells, sample.cell_size, (*sample.shape, categories))
    result = CategorySample(**arrays, by_cell=sample.by_cell, **sample.context())
    # The units know how weights vary within a cell, which pooling the cells would miss.
    result.remember(POOLED, sample.by_area)
    return result
