"""A batch of values over areas, as measures see both the estimates and the truth."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from simstudy.core.arrays import Array, read_only


class Ensemble(NDArrayOperatorsMixin):
    """Values shaped (replicate, area). It acts as that array in arithmetic and NumPy's functions.

    Its summaries are computed once, however many measures ask. A subclass may know a shorter way
    to them than through the values.
    """

    shape: tuple[int, ...]

    def __init__(self, values: ArrayLike) -> None:
        self.values = read_only(values, np.float64)
        self.shape = self.values.shape

    @cached_property
    def values(self) -> Array:
        """The values, as a read-only array."""
        return read_only(self._values())

    @cached_property
    def range(self) -> Array:
        """The range over areas in each replicate. It is finite only if all the values are."""
        return read_only(self._range())

    @cached_property
    def is_finite(self) -> bool:
        """Whether all values are."""
        return bool(np.isfinite(self.range).all())

    @cached_property
    def dispersion(self) -> Array:
        """The variance over areas in each replicate, with the number of areas as divisor."""
        return read_only(self._dispersion())

    @cached_property
    def sorted(self) -> Array:
        """Each replicate's values in rising order."""
        return read_only(self._sorted())

    @cached_property
    def ranks(self) -> Array:
        """Each area's mid-rank, from 1."""
        return read_only(self._ranks())

    def _values(self) -> Array:
        raise NotImplementedError

    def _range(self) -> Array:
        from simstudy.numerics.rows import row_range

        return row_range(self.values.reshape(self.shape[0], -1))

    def _dispersion(self) -> Array:
        return self.values.var(axis=1)

    def _sorted(self) -> Array:
        values = self.values.copy(order="C")
        values.sort(axis=1)
        return values

    def _ranks(self) -> Array:
        from simstudy.numerics.rows import mid_ranks

        return mid_ranks(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        def plain(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(item.values if isinstance(item, Ensemble) else item for item in items)

        if "out" in options:
            options["out"] = plain(options["out"])
        return getattr(ufunc, method)(*plain(inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self.values, name)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.values!r})"


class Deferred(Ensemble):
    """Values whose range is known already, and that are computed only if someone asks."""

    def __init__(self, compute: Callable[[], Array], shape: tuple[int, ...], range: Array) -> None:
        self.compute, self.shape, self.range = compute, shape, read_only(range)

    def _values(self) -> Array:
        return self.compute()


class Repeated(Ensemble):
    """The rows `owners` of another ensemble: the truth, once for each sample of a population."""

    def __init__(self, base: Ensemble, owners: Array) -> None:
        self.base, self.owners = base, owners
        self.shape = (len(owners), *base.shape[1:])

    def _values(self) -> Array:
        return self.base.values[self.owners]

    def _range(self) -> Array:
        return self.base.range[self.owners]

    def _dispersion(self) -> Array:
        return self.base.dispersion[self.owners]

    def _sorted(self) -> Array:
        return self.base.sorted[self.owners]

    def _ranks(self) -> Array:
        return self.base.ranks[self.owners]


class Linear(Ensemble):
    """centre + slope (base - centre). Each replicate has a centre; they may share a slope >= 0."""

    def __init__(self, base: Ensemble, centre: Array, slope: Array) -> None:
        self.base, self.centre, self.slope = base, centre, slope
        self.shape = base.shape

    def _line(self, values: Array) -> Array:
        line = values * self.slope[:, None]
        line += (self.centre * (1 - self.slope))[:, None]
        return line

    def _values(self) -> Array:
        return self._line(self.base.values)

    def _range(self) -> Array:
        return self.slope * self.base.range

    def _dispersion(self) -> Array:
        return self.slope**2 * self.base.dispersion

    def _sorted(self) -> Array:
        return self._line(self.base.sorted)
