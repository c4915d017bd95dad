"""Random bits inside a kernel: Doty-Humphrey's SFC64, the generator of numpy.random.SFC64."""

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.jit import kernel

Words = NDArray[np.uint64]


@kernel
def fill(state: Words, out: Words, count: int) -> None:
    """Put the next `count` words into `out`. The state is four words, and is advanced."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for k in range(count):
        word = a + b + counter
        counter += np.uint64(1)
        a = b ^ (b >> np.uint64(11))
        b = c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        out[k] = word
    state[0], state[1], state[2], state[3] = a, b, c, counter
