"""A batch of values over areas, as measures see both the estimates and the truth."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from simstudy.core.data.arrays import Array, FrozenMapping, dense, read_only, spread


class ActsAsArray(NDArrayOperatorsMixin):
    """Stands for its `values` in arithmetic, in indexing and in NumPy's functions."""

    values: Any

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        def plain(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(item.values if isinstance(item, ActsAsArray) else item for item in items)

        if "out" in options:
            options["out"] = plain(options["out"])
        return getattr(ufunc, method)(*plain(inputs), **options)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]


class Ensemble(ActsAsArray):
    """Values shaped (replicate, area). It acts as that array in arithmetic and NumPy's functions.

    Its summaries are computed once, however many measures ask. A subclass may know a shorter way
    to them than through the values. The truth has `hidden`: the population's arrays of that
    name, for the same replicates and areas.
    """

    shape: tuple[int, ...]
    hidden: Mapping[str, Array] = FrozenMapping()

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
    def average(self) -> Array:
        """The mean over areas in each replicate."""
        return read_only(self._average())

    @cached_property
    def ordered(self) -> "Ensemble":
        """The ensemble of each replicate's values in rising order."""
        return self._ordered()

    @cached_property
    def sorted(self) -> Array:
        """Each replicate's values in rising order."""
        return self.ordered._rows

    def c_ordered(self) -> "Ensemble":
        """The same, with values that are C-ordered, as a user's code may assume."""
        return _COrdered(self)

    @cached_property
    def ranks(self) -> Array:
        """Each area's mid-rank, from 1."""
        return read_only(self._ranks())

    def squared_errors(self, truth: "Ensemble") -> "Ensemble":
        """(self - truth)^2. Their average over areas needs no array of them."""
        return Deferred(
            lambda: np.square(self - truth),
            self.shape,
            average=lambda: self._mean_squared_error(truth),
        )

    def scaled(self, factor: Array, about: Array) -> "Ensemble":
        """about + factor (self - about), where each replicate has its own, and factor >= 0."""
        return Linear(self, factor, about * (1 - factor))

    def as_line(self) -> tuple[Array, Array, Array]:
        """For kernels: columns, which each replicate's slope and offset turn into the values."""
        return self.columns, dense(np.ones(len(self))), dense(np.zeros(len(self)))

    def as_runs(self) -> tuple[Array, int]:
        """For kernels: columns, and how many replicates in a row each of them stands for."""
        return self.columns, 1

    @cached_property
    def columns(self) -> Array:
        """For kernels: the values as a dense (area, replicate) array."""
        return dense(self.values.T)

    @cached_property
    def _rows(self) -> Array:
        return dense(self.values)

    def _error_moments(self, truth: "Ensemble") -> Array:
        known = vars(self).setdefault("_compared", {})
        if id(truth) not in known:  # Holding the truth keeps its id from being reused.
            known[id(truth)] = truth, self._compare(*truth.as_runs())
        return known[id(truth)][1]

    def _compare(self, truth: Array, times: int) -> Array:
        from simstudy.numerics.comparing import error_moments

        return error_moments(self.columns, truth, times)

    def _mean_squared_error(self, truth: "Ensemble") -> Array:
        return self._error_moments(truth)[0]

    def _values(self) -> Array:
        raise NotImplementedError

    def _range(self) -> Array:
        from simstudy.numerics.rows import row_range

        return row_range(self.values.reshape(self.shape[0], -1))

    def _dispersion(self) -> Array:
        return self.values.var(axis=1)

    def _average(self) -> Array:
        return self.values.mean(axis=1)

    def _ordered(self) -> "Ensemble":
        from simstudy.numerics.sorting import suits

        if suits(self.shape) and self.is_finite:
            return _Sorted(self.columns)
        values = self.values.copy(order="C")
        values.sort(axis=1)
        return Ensemble(values)

    def _ranks(self) -> Array:
        from simstudy.numerics.rows import mid_ranks

        return mid_ranks(self.values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self.values, name)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.values!r})"


class _COrdered(Ensemble):
    """Another ensemble, whose summaries it shares."""

    def __init__(self, base: Ensemble) -> None:
        self._base, self.shape, self.hidden = base, base.shape, base.hidden

    def _values(self) -> Array:
        return self._base._rows

    def _range(self) -> Array:
        return self._base.range

    def _dispersion(self) -> Array:
        return self._base.dispersion

    def _ordered(self) -> Ensemble:
        return self._base.ordered

    def _ranks(self) -> Array:
        return self._base.ranks


class _Sorted(Ensemble):
    """Finite columns in rising order. Comparing them with the truth needs no sorted array."""

    def __init__(self, unsorted: Array) -> None:
        self._unsorted, self.shape = unsorted, unsorted.shape[::-1]

    def _values(self) -> Array:
        from simstudy.numerics.sorting import sort_columns

        return sort_columns(self._unsorted).T

    def _compare(self, truth: Array, times: int) -> Array:
        from simstudy.numerics.sorting import sorted_error_moments

        return sorted_error_moments(self._unsorted, truth, times)


class Deferred(Ensemble):
    """Values that are computed only if someone asks, with a shorter way to some summary."""

    def __init__(
        self,
        compute: Callable[[], ArrayLike],
        shape: tuple[int, ...],
        *,
        range: Callable[[], Array] | None = None,
        average: Callable[[], Array] | None = None,
    ) -> None:
        self._compute, self.shape = compute, shape
        self._short_range, self._short_average = range, average

    def _values(self) -> Array:
        return np.asarray(self._compute(), dtype=float)

    def _range(self) -> Array:
        return (self._short_range or super()._range)()

    def _average(self) -> Array:
        return (self._short_average or super()._average)()


class Repeated(Ensemble):
    """Each row of another ensemble `times` times: the truth, for each sample of a population."""

    def __init__(self, base: Ensemble, times: int) -> None:
        self._base, self._times = base, times
        self.shape = (len(base) * times, *base.shape[1:])

    def as_runs(self) -> tuple[Array, int]:
        """The base's columns, unless the runs are so short that kernels read a copy faster."""
        return (self._base.columns, self._times) if self._times >= 8 else super().as_runs()

    @cached_property
    def _rows(self) -> Array:
        return read_only(self._repeat(self._base._rows))

    def _repeat(self, rows: Array) -> Array:
        if self._times == 1:
            return rows
        if rows.flags.c_contiguous:
            return np.repeat(rows, self._times, axis=0)
        return np.repeat(rows.T, self._times, axis=-1).T  # Replicates stay innermost in memory.

    def _values(self) -> Array:
        return self._repeat(self._base.values)

    def _range(self) -> Array:
        return self._repeat(self._base.range)

    def _dispersion(self) -> Array:
        return self._repeat(self._base.dispersion)

    def _ordered(self) -> Ensemble:
        return Repeated(self._base.ordered, self._times)

    def _ranks(self) -> Array:
        return self._repeat(self._base.ranks)


class Linear(Ensemble):
    """slope base + offset, where each replicate has its own offset and its own slope >= 0.

    It keeps the base's order, so all such ensembles share one sort and one pass over the truth.
    """

    def __init__(self, base: Ensemble, slope: Array, offset: Array) -> None:
        self._base, self._slope, self._offset = base, slope, offset  # A slope may be shared.
        self.shape = base.shape

    def scaled(self, factor: Array, about: Array) -> Ensemble:
        """As for any ensemble, and linear in the same base."""
        return Linear(self._base, factor * self._slope, about + factor * (self._offset - about))

    def as_line(self) -> tuple[Array, Array, Array]:
        """The base's columns, the slopes and the offsets."""
        return self._base.columns, *self._terms

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        return dense(spread("slope", self._slope, self.shape[:1])), dense(self._offset)

    @cached_property
    def _rows(self) -> Array:
        return dense(self._through(self._base._rows))

    def _through(self, base: Array) -> Array:
        values = base * self._slope[:, None]
        values += self._offset[:, None]
        return values

    def _values(self) -> Array:
        return self._through(self._base.values)

    def _range(self) -> Array:
        return self._slope * self._base.range

    def _dispersion(self) -> Array:
        return self._slope**2 * self._base.dispersion

    def _ordered(self) -> Ensemble:
        return Linear(self._base.ordered, self._slope, self._offset)

    def _mean_squared_error(self, truth: Ensemble) -> Array:
        from simstudy.numerics.comparing import linear_mse

        return linear_mse(self._base._error_moments(truth), *self._terms)
