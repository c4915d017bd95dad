"""Random bits inside a kernel: Doty-Humphrey's SFC64, the generator of numpy.random.SFC64."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from simstudy.numerics.dense import Floats
from simstudy.numerics.elementary import inlined
from simstudy.numerics.jit import kernel
from simstudy.numerics.vectors import intrinsic

Words = NDArray[np.uint64]

GENERATORS = 8
_BITS_OF_ONE = np.float64(1).view(np.uint64)


def seeded_abreast(rng: np.random.Generator) -> Words:
    """The states of GENERATORS generators, seeded from `rng`."""
    return rng.integers(2**64, size=(4, GENERATORS), dtype=np.uint64)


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


@intrinsic
def fill_abreast(typing: Any, states: Any, out: Any, steps: Any) -> Any:
    """`fill` for GENERATORS generators in one vector: each step puts a word of each into `out`.

    `states` is (4, GENERATORS). Both arrays are contiguous.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.IntType(64), GENERATORS)

        def row(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])
            data = array(context, builder, arguments[argument]).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])

        def each(number: int) -> Any:
            return ir.Constant(vector, [number] * GENERATORS)

        homes = [row(0, ir.IntType(32)(k)) for k in range(4)]
        slots = [cgutils.alloca_once_value(builder, builder.load(h, align=8)) for h in homes]
        with cgutils.for_range(builder, arguments[2]) as loop:
            a, b, c, counter = map(builder.load, slots)
            word = builder.add(builder.add(a, b), counter)
            rotated = builder.or_(builder.shl(c, each(24)), builder.lshr(c, each(40)))
            following = (
                builder.xor(b, builder.lshr(b, each(11))),
                builder.add(c, builder.shl(c, each(3))),
                builder.add(rotated, word),
                builder.add(counter, each(1)),
            )
            for slot, value in zip(slots, following, strict=True):
                builder.store(value, slot)
            builder.store(word, row(1, loop.index), align=8)
        for slot, home in zip(slots, homes, strict=True):
            builder.store(builder.load(slot), home, align=8)

    return types.void(states, out, types.intp), generate


@inlined
def fill_uniform(states: Words, out: Floats) -> None:
    """Uniforms (k + 1/2) / 2^52, so that neither u nor 1 - u is zero or rounded.

    The length of `out` is a multiple of GENERATORS.
    """
    fill_abreast(states, out, len(out) // GENERATORS)
    for k in range(len(out)):
        bits = np.float64(out[k]).view(np.uint64) >> np.uint64(12) | _BITS_OF_ONE
        out[k] = np.uint64(bits).view(np.float64) - (1 - 2.0**-53)
