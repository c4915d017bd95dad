"""Arrays whose elements each stand for a run of equal ones, such as a population's samples."""

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.jit import kernel


@kernel
def repeated(values: Floats, times: int, start: int, room: Floats) -> Floats:
    """A block of np.repeat(values, times) from `start`, as long as `room`, which may hold it."""
    if times == 1:
        return values[start : start + len(room)]
    source, low, high = start // times, 0, times - start % times
    while low < len(room):
        value = values[source]
        for k in range(np.uint64(low), np.uint64(min(high, len(room)))):
            room[k] = value
        source, low, high = source + 1, high, high + times
    return room
