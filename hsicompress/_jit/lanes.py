"""Explicit SIMD for kernels: a value of several lanes, which LLVM maps to any processor.

The coders work on short rows, where the compiler's own vectoriser gives up. Lanes add, subtract,
multiply, divide, mask and shift with each other and with scalars; integers wrap.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hsicompress._jit import intrinsic

_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _pick(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(order))(order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(context.get_value_type(lanes)(None), scalar, _INDEX(0))
    return _pick(builder, first, [0] * lanes.count)


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: Lanes) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(lanes.count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    pointer = builder.gep(array.data, [index])
    return builder.bitcast(pointer, context.get_value_type(lanes).as_pointer())


def _loader(count: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        lanes = Lanes(array.dtype, count)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, lanes)
            return builder.load(address, align=1, typ=context.get_value_type(lanes))

        return lanes(array, index), generate

    return load


# load(array, index) and store(array, index, lanes) count through a C-ordered array as if flat.
load4, load8, load16, load32 = _loader(4), _loader(8), _loader(16), _loader(32)


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write lanes to array.flat[index:]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, lanes), align=1)

    return (types.none(array, index, lanes), generate) if array.dtype == lanes.dtype else None


def shuffler(order: list[int]) -> Any:
    """Make the function that rearranges lanes in this order."""

    @intrinsic
    def shuffle(_: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _pick(builder, args[0], order)

        return Lanes(lanes.dtype, len(order))(lanes), generate

    return shuffle


def pair_shuffler(order: list[int]) -> Any:
    """Make the function that picks lanes in this order from two values laid end to end."""

    @intrinsic
    def shuffle(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.shuffle_vector(*args, ir.VectorType(_INDEX, len(order))(order))

        return first(first, second), generate

    return shuffle


@intrinsic
def concatenate(_: Any, first: Any, second: Any) -> Any:
    """The lanes of one value and then of another."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = list(range(2 * first.count))
        return builder.shuffle_vector(*args, ir.VectorType(_INDEX, len(order))(order))

    return Lanes(first.dtype, 2 * first.count)(first, second), generate


@intrinsic
def zeros_like(_: Any, lanes: Any) -> Any:
    """Lanes of the same type, all zero."""
    return lanes(lanes), lambda context, *_: context.get_value_type(lanes)(None)


@intrinsic
def sign_bits(_: Any, lanes: Any) -> Any:
    """A bit for each integer lane that is below zero, lane 0 lowest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.icmp_signed("<", args[0], args[0].type(None))
        return builder.zext(builder.bitcast(below, ir.IntType(lanes.count)), ir.IntType(64))

    return types.int64(lanes), generate


@intrinsic
def count_at_most(_: Any, lanes: Any, bound: Any) -> Any:
    """How many unsigned lanes are no larger than a scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        marks = builder.icmp_unsigned(
            "<=", args[0], _spread(context, builder, args[1], bound, lanes)
        )
        bits = builder.bitcast(marks, ir.IntType(lanes.count))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(lanes, bound), generate


@intrinsic
def truncated_abs(_: Any, lanes: Any) -> Any:
    """The absolute values of float32 lanes, rounded down to int32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = builder.fptosi(args[0], ir.VectorType(_INDEX, lanes.count))
        return builder.select(
            builder.icmp_signed("<", whole, whole.type(None)), builder.neg(whole), whole
        )

    return Lanes(types.int32, lanes.count)(lanes), generate


@intrinsic
def approximate_log2(_: Any, lanes: Any) -> Any:
    """log2 of positive float32 lanes, straight between powers of two, read from their bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        bits = builder.sitofp(builder.bitcast(args[0], ir.VectorType(_INDEX, lanes.count)), kind)
        scaled = builder.fmul(bits, kind([2.0**-23] * lanes.count))
        return builder.fsub(scaled, kind([127.0] * lanes.count))

    return lanes(lanes), generate


@intrinsic
def quarter_octaves(_: Any, lanes: Any) -> Any:
    """Four times the exponent of int32 lanes in 1..2**24, plus the two bits after the first."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        floats = builder.sitofp(args[0], ir.VectorType(ir.FloatType(), lanes.count))
        top = builder.lshr(builder.bitcast(floats, kind), kind([21] * lanes.count))
        return builder.sub(top, kind([4 * 127] * lanes.count))

    return lanes(lanes), generate


def minimum(a: Any, b: Any) -> Any:
    """The lesser in each lane. Exists in kernels only."""
    raise NotImplementedError


def _define(function: Any, on_floats: Callable | None, on_integers: Callable | None) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Lanes) else None

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Number)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = signature.return_type
        emit = on_floats if isinstance(lanes.dtype, types.Float) else on_integers
        assert emit is not None
        return emit(builder, args[0], _spread(context, builder, args[1], signature.args[1], lanes))


_FUSE = ("contract",)
_define(operator.add, lambda ir, a, b: ir.fadd(a, b, flags=_FUSE), lambda ir, a, b: ir.add(a, b))
_define(operator.sub, lambda ir, a, b: ir.fsub(a, b, flags=_FUSE), lambda ir, a, b: ir.sub(a, b))
_define(operator.mul, lambda ir, a, b: ir.fmul(a, b, flags=_FUSE), lambda ir, a, b: ir.mul(a, b))
_define(operator.truediv, lambda ir, a, b: ir.fdiv(a, b), None)
_define(operator.rshift, None, lambda ir, a, b: ir.ashr(a, b))
_define(operator.lshift, None, lambda ir, a, b: ir.shl(a, b))
_define(operator.and_, None, lambda ir, a, b: ir.and_(a, b))
_define(operator.xor, None, lambda ir, a, b: ir.xor(a, b))
_define(minimum, None, lambda ir, a, b: ir.select(ir.icmp_signed("<", a, b), a, b))
