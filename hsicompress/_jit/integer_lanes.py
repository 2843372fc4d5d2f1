"""More operations on lanes, for coders that work in integers.

A mask is integer lanes too: below zero for yes. A scalar may stand for any operand but the first.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hsicompress._jit import intrinsic
from hsicompress._jit.lanes import Lanes, _pick, _spread, shuffler

_BYTE, _WORD, _INT, _LONG = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_WORDS = 8  # that one shuffle of bytes can rearrange
_SWAPPED = [0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7, 12, 13, 14, 15]


def _binary(emit: Callable[[Any, Any, Any], Any], purpose: str) -> Any:
    def operation(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, args[0], _spread(context, builder, args[1], second, first))

        return first(first, second), generate

    operation.__doc__ = purpose
    return intrinsic(operation)


def _converter(dtype: Any, emit: Callable[[Any, Any, Any, Any], Any], purpose: str) -> Any:
    def convert(_: Any, lanes: Any) -> Any:
        result = Lanes(dtype, lanes.count)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, args[0], context.get_value_type(result), lanes.dtype)

        return result(lanes), generate

    convert.__doc__ = purpose
    return intrinsic(convert)


greater = _binary(lambda ir, a, b: ir.select(ir.icmp_signed(">", a, b), a, b), "The greater.")
shift_down = _binary(lambda ir, a, b: ir.lshr(a, b), "Shift right, as if unsigned.")
either = _binary(lambda ir, a, b: ir.or_(a, b), "Bitwise or.")
below = _binary(lambda ir, a, b: ir.sext(ir.icmp_signed("<", a, b), a.type), "The mask of a < b.")
as_int32 = _converter(
    types.int32,
    lambda ir, a, to, of: (ir.sext if of.signed else ir.zext)(a, to),
    "Widen narrower integers.",
)
as_int16 = _converter(types.int16, lambda ir, a, to, _: ir.trunc(a, to), "The low 16 bits.")
as_float32 = _converter(types.float32, lambda ir, a, to, _: ir.sitofp(a, to), "From int32.")
truncated = _converter(types.int32, lambda ir, a, to, _: ir.fptosi(a, to), "From float32.")


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Sixteen int32 lanes of one value."""
    lanes = Lanes(types.int32, 16)
    return lanes(value), lambda context, ir, _, args: _spread(context, ir, args[0], value, lanes)


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """Lanes of one value, of the same type and number as others."""
    return like(like, value), lambda context, ir, _, args: _spread(
        context, ir, args[1], value, like
    )


@intrinsic
def choose(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` where the mask is set, else `no`. Only `no` may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.icmp_signed("<", args[0], args[0].type(None))
        return builder.select(chosen, args[1], _spread(context, builder, args[2], no, yes))

    return yes(mask, yes, no), generate


@intrinsic
def lane_sum(_: Any, lanes: Any) -> Any:
    """The sum of all lanes, in their own type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        add = builder.fadd if isinstance(lanes.dtype, types.Float) else builder.add
        value, count = args[0], lanes.count
        while count := count // 2:
            halves = (list(range(start, start + count)) for start in (0, count))
            value = add(*(_pick(builder, value, half) for half in halves))
        return builder.extract_element(value, _INT(0))

    return lanes.dtype(lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch array.flat[index] into the cache. The index may lie past the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), _BYTE.as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.none(array, types.int64), generate


@intrinsic
def pair_products(_: Any, first: Any, second: Any, weights: Any) -> Any:
    """first * w0 + second * w1 as int32, for 16 int16 lanes; w0 is the low half of `weights`.

    The result has its middle quarters swapped, as x86's multiply-add leaves them: see `in_order`.
    """
    count = len(_SWAPPED)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [lane + side for lane in _SWAPPED for side in (0, count)]
        pairs = builder.shuffle_vector(args[0], args[1], ir.VectorType(_INT, 2 * count)(order))
        factors = _spread(context, builder, args[2], weights, signature.return_type)
        wide = ir.VectorType(_INT, 2 * count)
        products = builder.mul(
            builder.sext(pairs, wide), builder.sext(builder.bitcast(factors, pairs.type), wide)
        )
        halves = (_pick(builder, products, list(range(n, 2 * count, 2))) for n in (0, 1))
        return builder.add(*halves)

    return Lanes(types.int32, count)(first, second, weights), generate


in_order = shuffler(_SWAPPED)


def _rearranged(builder: Any, order: Callable[[int], list[int]], mask: Any, words: Any) -> Any:
    """Eight words in the order that `order` gives for the mask's bits: one shuffle of bytes."""
    kind, row = ir.VectorType(_BYTE, 2 * _WORDS), ir.ArrayType(_BYTE, 2 * _WORDS)
    table = builder.module.globals.get(order.__name__)
    if table is None:
        rows = [row([2 * word + n for word in order(bits) for n in (0, 1)]) for bits in range(256)]
        table = cgutils.global_constant(
            builder.module, order.__name__, ir.ArrayType(row, 256)(rows)
        )
    bits = builder.bitcast(builder.icmp_signed("<", mask, mask.type(None)), _BYTE)
    address = builder.gep(table, [_INT(0), builder.zext(bits, _LONG)])
    places = builder.load(builder.bitcast(address, kind.as_pointer()), align=1, typ=kind)
    source, result = builder.bitcast(words, kind), kind(None)
    for lane in map(_INT, range(kind.count)):
        picked = builder.extract_element(source, builder.extract_element(places, lane))
        result = builder.insert_element(result, picked, lane)
    return builder.bitcast(result, words.type)


def _ranks(mask: int) -> list[int]:
    return [(mask & ((1 << lane) - 1)).bit_count() for lane in range(_WORDS)]


def _set_lanes_last(mask: int) -> list[int]:
    return sorted(range(_WORDS), key=lambda lane: mask >> lane & 1)


@intrinsic
def expand_words(_: Any, words: Any, mask: Any) -> Any:
    """Eight uint16 lanes, dealt in turn to the set lanes of a mask. The others hold anything."""
    return words(words, mask), lambda _, ir, __, args: _rearranged(ir, _ranks, args[1], args[0])


@intrinsic
def compress_words(_: Any, lanes: Any, mask: Any) -> Any:
    """The low 16 bits of eight int32 lanes, with those of the mask's set lanes last, in turn."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.trunc(args[0], ir.VectorType(_WORD, _WORDS))
        return _rearranged(builder, _set_lanes_last, args[1], words)

    return Lanes(types.uint16, _WORDS)(lanes, mask), generate
