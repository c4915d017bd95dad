"""Steps written in LLVM's vector types, since the compiler does not find these forms itself.

LLVM lowers them to whatever vector instructions the processor has.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe import numbers

LANES, GROUP = 32, 8
WIDTH = 4  # With AVX2, eight such vectors and their comparisons fit the registers.

# A kernel calls an intrinsic without its first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic
trailing_zeros: Any = numbers.trailing_zeros


@intrinsic
def count_below(
    typing: Any, values: Any, start: Any, thresholds: Any, length: Any, counts: Any
) -> Any:
    """For LANES values from `start`, put in `counts` how many thresholds lie below each.

    All three arrays are contiguous int16: signed, since AVX2 compares only those in one step. The
    `length` thresholds rise, and are padded with 32767 to whole GROUPs. Each lane first picks up
    the group that it falls in, at one instruction a threshold, and then counts within that group.
    Returns a mask with a bit set for each value that equals a threshold, or exceeds them all.
    """
    signature = types.int64(values, types.intp, thresholds, types.intp, counts)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # A group must fit the registers, so without AVX-512 the lanes are taken in halves.
        lanes = LANES if "+avx512bw" in context.codegen().magic_tuple()[2] else LANES // 2
        word, size = ir.IntType(16), arguments[3]
        vector = ir.VectorType(word, lanes)
        zeros = ir.Constant(vector, None)

        def address(argument: int, index: Any, offset: int) -> Any:
            array = context.make_array(signature.args[argument])
            data = array(context, builder, arguments[argument]).data
            return builder.gep(data, [builder.add(index, size.type(offset))])

        def splat(scalar: Any) -> Any:
            first = builder.insert_element(zeros, builder.trunc(scalar, word), ir.IntType(32)(0))
            return builder.shuffle_vector(first, zeros, ir.VectorType(ir.IntType(32), lanes)(None))

        def threshold(first: Any, offset: int) -> Any:
            return splat(builder.load(address(2, first, offset)))

        def count(lane: int) -> Any:
            source, target = (
                builder.bitcast(address(k, arguments[1], lane), vector.as_pointer()) for k in (0, 4)
            )
            block = builder.load(source, align=2)
            firsts = [zeros, *(threshold(size.type(0), k) for k in range(GROUP))]
            passed, *group = slots = [cgutils.alloca_once_value(builder, each) for each in firsts]
            step = size.type(GROUP)
            with cgutils.for_range_slice(builder, step, size, step) as (first, _):
                above = builder.icmp_signed(">", block, threshold(first, -1))
                news = [splat(first), *(threshold(first, k) for k in range(GROUP))]
                for slot, new in zip(slots, news, strict=True):
                    builder.store(builder.select(above, new, builder.load(slot)), slot)
            total, doubts = builder.load(passed), []
            for own in map(builder.load, group):
                total = builder.add(
                    total, builder.zext(builder.icmp_signed(">", block, own), vector)
                )
                doubts.append(builder.icmp_signed("==", block, own))
            builder.store(total, target, align=2)
            beyond = builder.icmp_signed("==", total, splat(size))
            mask = builder.bitcast(functools.reduce(builder.or_, doubts, beyond), ir.IntType(lanes))
            return builder.shl(builder.zext(mask, size.type), size.type(lane))

        return functools.reduce(builder.or_, map(count, range(0, LANES, lanes)))

    return signature, generate


class _Vector(types.Type):
    """WIDTH doubles that a kernel holds in registers."""


_VECTOR, _DOUBLES = _Vector("Vector"), ir.VectorType(ir.DoubleType(), WIDTH)
extending.register_model(_Vector)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _DOUBLES)
)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _DOUBLES.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """WIDTH values of a contiguous array, from a position counted along all its axes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _VECTOR), generate


@intrinsic
def ordered(typing: Any, first: Any, second: Any) -> Any:
    """The smaller and the larger of two vectors, in each lane. Neither may hold NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = [builder.select(builder.fcmp_ordered(way, *arguments), *arguments) for way in "<>"]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(_VECTOR, 2)(_VECTOR, _VECTOR), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A vector with one value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_DOUBLES(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _VECTOR(types.float64), generate


@intrinsic
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    """Begin to bring what `load` would read into the cache. Any position is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, word = _address(context, builder, signature, arguments), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.void(array, types.intp), generate


def _arithmetic(instruction: str) -> Any:
    @intrinsic
    def operation(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _VECTOR(_VECTOR, _VECTOR), generate

    return lambda a, b: (lambda a, b: operation(a, b)) if a == b == _VECTOR else None


for _sign, _instruction in (operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"):
    extending.overload(_sign)(_arithmetic(_instruction))
