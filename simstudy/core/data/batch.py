"""What populations and samples have in common: read-only arrays with one row each."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.data.arrays import (
    Array,
    FrozenMapping,
    Rows,
    compact,
    dense,
    frozen,
    spread,
    take_rows,
)
from simstudy.core.errors import BadValue, ContractError, InputError, name_some

if TYPE_CHECKING:
    from simstudy.core.parts.targeting import Target

T = TypeVar("T")


class Field:
    """An array of a batch, or None where it was not given."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, batch: Any, owner: type | None = None) -> Any:
        return self if batch is None else batch.arrays.get(self.name)


class Batch:
    """Arrays whose first axis has one row for each population or replicate.

    Attributes:
        x: area covariates, (row, area, covariate), without an intercept; or None.
        x_names: the covariates' names.
        known: the superpopulation's parameters, such as `mean` and `variance`.
        auxiliary: other information that estimators may use, such as registers and old tables.
            Each entry has the rows as its first axis; give it length 1 there if rows share it.
        labels, categories: the names of the areas and categories, or None.
        target: what is estimated of each area's units; None for their mean.
    """

    arrays: Mapping[str, Array]
    shape: tuple[int, ...]
    x = Field()
    x_names: tuple[str, ...]
    known: Mapping[str, Any]
    auxiliary: Mapping[str, Array]
    labels: Sequence[str] | None
    categories: Sequence[str] | None
    target: "Target | None" = None
    _cache: dict[Hashable, Any]

    def __init__(
        self,
        shape: tuple[int, ...],
        arrays: Mapping[str, Array],
        *,
        x: ArrayLike | None = None,
        x_names: Sequence[str] = (),
        known: Mapping[str, Any] | None = None,
        auxiliary: Mapping[str, ArrayLike] | None = None,
        labels: Sequence[str] | None = None,
        categories: Sequence[str] | None = None,
        target: "Target | None" = None,
    ) -> None:
        rows, areas = shape[:2]
        if x is not None:
            x = np.asarray(x, dtype=float)
            if x.ndim == 1 or (x.shape == (rows, areas) and rows != areas):
                x = x[..., None]
            arrays = {**arrays, "x": spread("x", x, (rows, areas, x.shape[-1]))}
            x_names = x_names or [f"x{k + 1}" for k in range(x.shape[-1])]
        if labels is not None and len(labels) != areas:
            raise ContractError(f"There are {len(labels)} labels for {areas} areas. Give one each.")
        extra = {
            name: spread(f"auxiliary['{name}']", value, (rows, *np.shape(value)[1:]))
            for name, value in (auxiliary or {}).items()
        }
        self._set(
            shape=shape,
            arrays=FrozenMapping(arrays),
            x_names=tuple(x_names),
            known=known if isinstance(known, FrozenMapping) else frozen(known or {}),
            auxiliary=FrozenMapping(extra),
            labels=None if labels is None else tuple(labels),
            categories=None if categories is None else tuple(categories),
            target=target,
            _cache={},
        )

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} is read-only. Work on a copy of `{name}`.")

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, with {', '.join(self.arrays)})"

    @property
    def areas(self) -> int:
        """The number of areas."""
        return self.shape[1]

    def context(self) -> dict[str, Any]:
        """The keyword arguments that describe the same areas in another kind of batch."""
        names = ("x", "x_names", "known", "auxiliary", "labels", "categories")
        return {name: getattr(self, name) for name in (*names, *["target"] * bool(self.target))}

    def label(self, areas: ArrayLike) -> list[str]:
        """The labels of the areas with these positions, for messages."""
        return [self.labels[i] if self.labels else str(i + 1) for i in np.ravel(areas)]

    def refuse(self, where: Array, message: str) -> None:
        """Raise InputError if `where`, by area or by cell, marks any. The areas replace `{}`."""
        if where.any():
            areas = name_some(self.label(np.unique(np.nonzero(where)[1])))
            raise InputError(message.replace("{}", areas, 1))

    def refuse_values(self, where: Array, message: str) -> None:
        """The same, where the fault lies in an area's own row of the data."""
        try:
            self.refuse(where, message)
        except InputError as error:
            raise BadValue(str(error), area=int(np.nonzero(where)[1].min())) from None

    def cached(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """`function(self, *arguments)`, computed once for this batch, whoever asks."""
        return self.remember((function, *arguments), lambda: function(self, *arguments))

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The result of `compute`, kept under `key` for as long as this batch lives."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def release(self) -> None:
        """Drop what was cached. Cached results refer back to the batch, and would outstay it."""
        for value in self._cache.values():
            if isinstance(value, Batch) and value is not self:
                value.release()
        self._cache.clear()

    def changed(self, **attributes: Any) -> Self:
        """A copy with other attributes, unchecked."""
        other = copy.copy(self)
        other._set(**attributes, _cache={})
        return other

    def c_ordered(self) -> Self:
        """The batch for a user's part, whose code may assume that real numbers are C-ordered.

        Built-in sources draw them with the rows innermost, which suits the kernels.
        """
        moved = {
            name: array
            for name, array in self.arrays.items()
            if name in ("values", "direct", "x") and not compact(array).flags.c_contiguous
        }
        return self.remember("C-ordered", lambda: self._with_dense(moved)) if moved else self

    def _with_dense(self, arrays: Mapping[str, Array]) -> Self:
        copies = {name: dense(array) for name, array in arrays.items()}
        return self.changed(arrays=FrozenMapping({**self.arrays, **copies}))

    def take(self, rows: Rows) -> Self:
        """The batch of some rows: a slice, or an array of positions."""
        count = len(range(len(self))[rows]) if isinstance(rows, slice) else len(rows)
        return self.changed(
            shape=(count, *self.shape[1:]),
            arrays=FrozenMapping({k: take_rows(v, rows) for k, v in self.arrays.items()}),
            auxiliary=FrozenMapping({k: take_rows(v, rows) for k, v in self.auxiliary.items()}),
        )


def fit_shapes(shape: tuple[int, ...], **arrays: ArrayLike | None) -> dict[str, Array]:
    """Those arrays that are given, each spread to `shape`."""
    return {name: spread(name, array, shape) for name, array in arrays.items() if array is not None}


def batch_shape(name: str, values: ArrayLike, axes: Sequence[str]) -> tuple[int, ...]:
    """The shape of a batch with these axes. Without the first axis it is a batch of one."""
    shape = np.shape(values)
    if len(shape) not in (len(axes), len(axes) - 1):
        raise ContractError(f"`{name}` has shape {shape}. Give it the axes ({', '.join(axes)}).")
    return shape if len(shape) == len(axes) else (1, *shape)
