"""Read-only batches of arrays. The first axis of a batch runs over replicates or populations."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from simstudy.core.errors import ContractError
from simstudy.numerics.dense import dense as dense

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = slice | Array


class FrozenMapping(Mapping[str, Any]):
    """A mapping that cannot be changed, and can be pickled."""

    def __init__(self, items: Mapping[str, Any] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def read_only(values: ArrayLike, dtype: DTypeLike | None = None) -> Array:
    """A view that cannot be written to."""
    view = np.asarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def frozen(value: Any) -> Any:
    """A nest of mappings, lists and arrays in a form that no part can alter."""
    if isinstance(value, Mapping):
        return FrozenMapping({key: frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(frozen(item) for item in value)
    return read_only(value) if isinstance(value, np.ndarray) else value


def spread(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A read-only view of `values` with the given shape, without a copy."""
    array = np.asarray(values)
    if array.shape == shape:
        return read_only(array)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ContractError(
            f"`{name}` has shape {array.shape}, which does not fit {shape}. Give it that shape, "
            "or leave out the leading axes along which it does not vary."
        ) from None


def is_shared(batch: Array) -> bool:
    """Whether all rows of a batch are one row in memory."""
    return len(batch) == 1 or batch.strides[0] == 0


def compact(batch: Array) -> Array:
    """The batch, cut to one row if all its rows are that row. Work on it is done only once."""
    return batch[:1] if is_shared(batch) else batch


def columns_of(batch: Array) -> Array:
    """(replicate, area) -> dense (area, replicate), cut to length 1 where it does not vary."""
    batch = compact(batch)
    return dense(compact(batch.T))


def take_rows(batch: Array, rows: Rows) -> Array:
    """Some rows of a batch. A shared row stays shared."""
    if isinstance(rows, slice):
        return batch[rows]
    if is_shared(batch):
        return np.broadcast_to(batch[:1], (len(rows), *batch.shape[1:]))
    return read_only(batch[rows])


def repeat_rows(batch: Array, times: int) -> Array:
    """Each row `times` times over: from a row a population to a row a replicate."""
    if times == 1:
        return batch
    if is_shared(batch):
        return np.broadcast_to(batch[:1], (len(batch) * times, *batch.shape[1:]))
    return read_only(np.repeat(batch, times, axis=0))


def fold(cells: Array) -> Array:
    """(replicate, area, category) -> (replicate x category, area)."""
    return np.moveaxis(cells, 2, 1).reshape(-1, cells.shape[1])


def unfold(batch: Array, categories: int) -> Array:
    """The inverse of `fold`."""
    return np.moveaxis(batch.reshape(-1, categories, batch.shape[1]), 1, 2)
