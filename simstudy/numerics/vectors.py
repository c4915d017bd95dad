"""One loop written in LLVM's vector types, since the compiler does not find this form itself.

LLVM lowers it to whatever vector instructions the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe import numbers

LANES = 32

# A kernel calls an intrinsic without its first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic
trailing_zeros: Any = numbers.trailing_zeros


@intrinsic
def count_below(
    typing: Any, values: Any, start: Any, thresholds: Any, length: Any, counts: Any
) -> Any:
    """For LANES values from `start`, put in `counts` how many thresholds lie below each.

    All three arrays are contiguous uint16. Returns a mask with a bit set for each value that
    equals one of the first `length` thresholds, or exceeds them all.
    """
    signature = types.int64(values, types.intp, thresholds, types.intp, counts)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(16)
        vector = ir.VectorType(word, LANES)
        zeros = ir.Constant(vector, None)

        def address(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])
            return builder.gep(array(context, builder, arguments[argument]).data, [index])

        def splat(scalar: Any) -> Any:
            first = builder.insert_element(zeros, scalar, ir.IntType(32)(0))
            lanes = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
            return builder.shuffle_vector(first, zeros, lanes)

        def as_vector(argument: int) -> Any:
            return builder.bitcast(address(argument, arguments[1]), vector.as_pointer())

        block = builder.load(as_vector(0), align=2)
        count = cgutils.alloca_once_value(builder, zeros)
        nearest = cgutils.alloca_once_value(builder, builder.not_(zeros))
        with cgutils.for_range(builder, arguments[3]) as loop:
            threshold = splat(builder.load(address(2, loop.index)))
            above = builder.zext(builder.icmp_unsigned(">", block, threshold), vector)
            builder.store(builder.add(builder.load(count), above), count)
            gap, least = builder.xor(block, threshold), builder.load(nearest)
            smaller = builder.icmp_unsigned("<", gap, least)
            builder.store(builder.select(smaller, gap, least), nearest)
        total = builder.load(count)
        builder.store(total, as_vector(4), align=2)
        tied = builder.icmp_unsigned("==", builder.load(nearest), zeros)
        beyond = builder.icmp_unsigned("==", total, splat(builder.trunc(arguments[3], word)))
        mask = builder.bitcast(builder.or_(tied, beyond), ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    return signature, generate
