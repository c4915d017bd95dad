"""A batch as the columns of R's data frames, in the form that R's `readRDS` reads.

A column has `values`, with the replicates one after another, or just one if all share it; its
`length` in one replicate; and for a factor its `levels`.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array, compact
from simstudy.core.data.sample import AreaSample, Sample
from simstudy.core.data.sample_by_unit import UnitSample
from simstudy.core.errors import ContractError

Frame = dict[str, dict[str, Any]]

_BY_AREA = ("direct", "variance", "n", "y", "size")
_TAKEN = ("area", *_BY_AREA, "value", "weight", "category", "stratum", "cluster")
# R's codes for its types, and the flags that go with them.
_SYMBOL, _PAIR, _TEXT, _LOGICAL, _REAL, _TEXTS, _LIST, _NULL = 1, 2, 9, 10, 14, 16, 19, 254
_ATTRIBUTES, _TAG, _UTF8 = 1 << 9, 1 << 10, 1 << 15


def area_frame(sample: AreaSample, labels: list[str]) -> Frame:
    """A row for each area."""
    frame = {"area": _column(np.arange(1, sample.areas + 1)[None], labels)}
    arrays = {name: getattr(sample, name) for name in (*_BY_AREA, "exposure")}
    frame |= {name: _column(array) for name, array in arrays.items() if array is not None}
    return frame | _covariates(sample, sample.x)


def unit_frame(sample: UnitSample, labels: list[str]) -> Frame:
    """A row for each unit, and rows with the area 0 where a replicate is shorter than others."""
    weight = np.ones(sample.value[:1].shape) if sample.weight is None else sample.weight
    frame = {"area": _column(compact(sample.area) + 1, labels), "value": _column(sample.value)}
    frame["weight"] = _column(weight)
    for name, levels in ("category", sample.categories), ("stratum", None), ("cluster", None):
        if name in sample.arrays:
            frame[name] = _column(compact(sample.arrays[name]) + 1, levels)
    return frame | _covariates(sample, sample.unit_x)


def _column(batch: Array, levels: Sequence[str] | None = None) -> dict[str, Any]:
    return {"values": compact(batch), "length": batch.shape[1], "levels": levels}


def _covariates(sample: Sample, x: Array | None) -> Frame:
    frame: Frame = {}
    for k, values in enumerate(() if x is None else np.moveaxis(x, 2, 0)):
        name = sample.x_names[k] if sample.x_names else f"x{k + 1}"
        while name in (*_TAKEN, *frame, *sample.arrays.keys() & {"exposure"}):
            name = f"x_{name}"
        frame[name] = _column(values)
    return frame


def serialised(value: Any) -> Iterator[bytes]:
    """Version 2 of R's binary format. Arrays become flat, and tables named lists."""
    yield b"X\n" + _integers(2, 0x30000, 0x20300)
    yield from _item(value)


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)


def _text(text: str) -> bytes:
    data = text.replace("\0", " ").encode(errors="replace")  # R's strings cannot hold a NUL.
    return _integers(_TEXT | _UTF8, len(data)) + data


def _item(value: Any) -> Iterator[bytes]:
    if value is None:
        yield _integers(_NULL)
    elif isinstance(value, np.ndarray):
        yield _integers(_REAL, value.size) + value.astype(">f8").tobytes()
    elif isinstance(value, Mapping):
        yield _integers(_LIST | _ATTRIBUTES, len(value))
        for item in value.values():
            yield from _item(item)
        yield _integers(_PAIR | _TAG, _SYMBOL) + _text("names")
        yield _integers(_TEXTS, len(value)) + b"".join(_text(str(key)) for key in value)
        yield _integers(_NULL)
    else:
        yield from _vector(value if isinstance(value, list | tuple) else [value], value)


def _vector(items: Sequence[Any], given: Any) -> Iterator[bytes]:
    """A vector if the items are of one kind, and else a list."""
    truths = [isinstance(item, bool | np.bool_) for item in items]
    if not any(truths) and all(isinstance(item, int | float | np.number) for item in items):
        yield from _item(np.array(items, dtype=float))
    elif all(truths):
        yield _integers(_LOGICAL, len(items), *map(int, items))
    elif all(isinstance(item, str) for item in items):
        yield _integers(_TEXTS, len(items)) + b"".join(map(_text, items))
    elif items is given:
        yield _integers(_LIST, len(items))
        for item in items:
            yield from _item(item)
    else:
        raise ContractError(
            f"arguments: R cannot be given the {type(given).__name__} {given}. Give numbers, text, "
            "true or false, or lists and tables of these."
        )
