"""A loop written in LLVM's vector types, since the compiler does not find this form itself.

LLVM lowers it to whatever vector instructions the processor has.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe import numbers

LANES, GROUP = 32, 8

# A kernel calls an intrinsic without its first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic
trailing_zeros: Any = numbers.trailing_zeros


@intrinsic
def count_below(
    typing: Any, values: Any, start: Any, thresholds: Any, length: Any, counts: Any
) -> Any:
    """For LANES values from `start`, put in `counts` how many thresholds lie below each.

    All three arrays are contiguous uint16. The `length` thresholds rise, and are padded with 65535
    to whole GROUPs. Each lane first picks up the group that it falls in, at one instruction a
    threshold, and then counts within that group. Returns a mask with a bit set for each value
    that equals a threshold, or exceeds them all.
    """
    signature = types.int64(values, types.intp, thresholds, types.intp, counts)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, size = ir.IntType(16), arguments[3]
        vector = ir.VectorType(word, LANES)
        zeros = ir.Constant(vector, None)

        def address(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])
            return builder.gep(array(context, builder, arguments[argument]).data, [index])

        def splat(scalar: Any) -> Any:
            first = builder.insert_element(zeros, builder.trunc(scalar, word), ir.IntType(32)(0))
            lanes = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
            return builder.shuffle_vector(first, zeros, lanes)

        def threshold(first: Any, offset: int) -> Any:
            return splat(builder.load(address(2, builder.add(first, size.type(offset)))))

        def as_vector(argument: int) -> Any:
            return builder.bitcast(address(argument, arguments[1]), vector.as_pointer())

        block = builder.load(as_vector(0), align=2)
        passed = cgutils.alloca_once_value(builder, zeros)
        group = [
            cgutils.alloca_once_value(builder, threshold(size.type(0), k)) for k in range(GROUP)
        ]
        step = size.type(GROUP)
        with cgutils.for_range_slice(builder, step, size, step) as (first, _):
            above = builder.icmp_unsigned(">", block, threshold(first, -1))
            news = [splat(first), *(threshold(first, k) for k in range(GROUP))]
            for slot, new in zip([passed, *group], news, strict=True):
                builder.store(builder.select(above, new, builder.load(slot)), slot)
        total, doubts = builder.load(passed), []
        for own in map(builder.load, group):
            total = builder.add(total, builder.zext(builder.icmp_unsigned(">", block, own), vector))
            doubts.append(builder.icmp_unsigned("==", block, own))
        builder.store(total, as_vector(4), align=2)
        beyond = builder.icmp_unsigned("==", total, splat(size))
        mask = builder.bitcast(functools.reduce(builder.or_, doubts, beyond), ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    return signature, generate
