"""Explicit SIMD for kernels: a value of several lanes, which LLVM maps to any processor.

The coders work on short rows, where the compiler's own vectoriser gives up. Lanes take the
operators + - * / & | ^ << >>, with each other or with a scalar on the right; integers wrap.
Functions have NumPy's names where NumPy has them. A mask is integer lanes: below zero for yes.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from hsicompress._jit import deferred, intrinsic
from hsicompress._jit.scalars import emit_address, emit_element

types, Lanes = deferred("numba", "types"), deferred("hsicompress._jit.lane_type", "Lanes")

LANES = 16  # of the values that most kernels work on
_BYTE, _WORD, _INT, _LONG = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_WORDS = 8  # that one shuffle of bytes can rearrange
_MIDDLE_SWAPPED = [0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7, 12, 13, 14, 15]


def _pick(builder: Any, order: list[int], first: Any, second: Any = None) -> Any:
    """Emit the lanes at these places in one value, or in two laid end to end."""
    return builder.shuffle_vector(first, second or first, ir.VectorType(_INT, len(order))(order))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: Any) -> Any:
    """Emit a scalar in every lane. Lanes stay as they are."""
    if isinstance(kind, Lanes):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(context.get_value_type(lanes)(None), scalar, _INT(0))
    return _pick(builder, [0] * lanes.count, first)


def _is_negative(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, value.type(None))


# Memory. Indices count through a C-ordered array as if it were flat.


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: Any) -> Any:
    pointer = emit_element(context, builder, signature, args, lanes.count)
    return builder.bitcast(pointer, context.get_value_type(lanes).as_pointer())


def _loader(count: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        """Read lanes from array.flat[index:]."""
        lanes = Lanes(array.dtype, count)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, lanes)
            return builder.load(address, align=1, typ=context.get_value_type(lanes))

        return lanes(array, index), generate

    return load


load8, load16, load32 = _loader(8), _loader(16), _loader(32)


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write lanes to array.flat[index:]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, lanes), align=1)

    return (types.none(array, index, lanes), generate) if array.dtype == lanes.dtype else None


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """Read array.flat[index] for the int32 index in each lane, which is never negative."""
    result = Lanes(array.dtype, indices.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Plain loads: the processors' own gathers are no quicker, and on some far slower.
        table = context.make_array(array)(context, builder, args[0])
        found = context.get_value_type(result)(None)
        for lane in map(_INT, range(indices.count)):
            index = builder.zext(builder.extract_element(args[1], lane), table.nitems.type)
            value = builder.load(emit_address(context, builder, table, index))
            found = builder.insert_element(found, value, lane)
        return found

    return result(array, indices), generate


# Constants and conversions.


@intrinsic
def zeros_like(_: Any, lanes: Any) -> Any:
    """Return lanes of the same type, all zero."""
    return lanes(lanes), lambda context, *_: context.get_value_type(lanes)(None)


@intrinsic
def full_like(_: Any, lanes: Any, value: Any) -> Any:
    """Return lanes of the same type, all of one value."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[1], value, lanes)

    return lanes(lanes, value), generate


@intrinsic
def full16(_: Any, value: Any) -> Any:
    """Return sixteen int32 lanes of one value."""
    lanes = Lanes(types.int32, LANES)
    return lanes(value), lambda context, ir, _, args: _broadcast(context, ir, args[0], value, lanes)


def _converter(name: str) -> Any:
    @intrinsic
    def convert(_: Any, lanes: Any) -> Any:
        """Convert lanes to another type: floats are truncated, and integers wrap."""
        source, dtype = lanes.dtype, getattr(types, name)
        target = Lanes(dtype, lanes.count)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if isinstance(source, types.Float):
                emit = builder.fptosi
            elif isinstance(dtype, types.Float):
                emit = builder.sitofp
            elif dtype.bitwidth < source.bitwidth:
                emit = builder.trunc
            else:
                emit = builder.sext if source.signed else builder.zext
            return emit(args[0], context.get_value_type(target))

        return target(lanes), generate

    return convert


as_int16, as_int32, as_int64, as_uint32, as_float32 = map(
    _converter, ("int16", "int32", "int64", "uint32", "float32")
)


@intrinsic
def bits_as(_: Any, lanes: Any, dtype: Any) -> Any:
    """Read the same bits as lanes of another NumPy type."""
    count = lanes.count * lanes.dtype.bitwidth // dtype.instance_type.bitwidth
    target = Lanes(dtype.instance_type, count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return target(lanes, dtype), generate


# Arithmetic, lane by lane.


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """Make a function of integer lanes, and of more lanes or a scalar."""

    @intrinsic
    def operation(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, args[0], _broadcast(context, builder, args[1], second, first))

        return first(first, second), generate

    return operation


minimum = _binary(lambda ir, a, b: ir.select(ir.icmp_signed("<", a, b), a, b))
maximum = _binary(lambda ir, a, b: ir.select(ir.icmp_signed(">", a, b), a, b))
# The mask of a < b: -1 or 0.
less = _binary(lambda ir, a, b: ir.sext(ir.icmp_signed("<", a, b), a.type))
# a >> b with zeros shifted in. It is also quicker for int64, where AVX2 has no signed shift.
shift_unsigned = _binary(lambda ir, a, b: ir.lshr(a, b))


@intrinsic
def absolute(_: Any, lanes: Any) -> Any:
    """Return the absolute values of integer lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_is_negative(builder, args[0]), builder.neg(args[0]), args[0])

    return lanes(lanes), generate


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Return `yes` where the mask is set, and `no` elsewhere. Only `no` may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        other = _broadcast(context, builder, args[2], no, yes)
        return builder.select(_is_negative(builder, args[0]), args[1], other)

    return yes(mask, yes, no), generate


@intrinsic
def approximate_log2(_: Any, lanes: Any) -> Any:
    """Return log2 of positive float32 lanes, straight between powers of two, from their bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        bits = builder.sitofp(builder.bitcast(args[0], ir.VectorType(_INT, lanes.count)), kind)
        scaled = builder.fmul(bits, kind([2.0**-23] * lanes.count))
        return builder.fsub(scaled, kind([127.0] * lanes.count))

    return lanes(lanes), generate


@intrinsic
def quarter_octaves(_: Any, lanes: Any) -> Any:
    """Return about 4 log2 of int32 lanes in 1..2**24: the exponent, then the next two bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        floats = builder.sitofp(args[0], ir.VectorType(ir.FloatType(), lanes.count))
        top = builder.lshr(builder.bitcast(floats, kind), kind([21] * lanes.count))
        return builder.sub(top, kind([4 * 127] * lanes.count))

    return lanes(lanes), generate


@intrinsic
def pair_products(_: Any, first: Any, second: Any, weights: Any) -> Any:
    """Return first * w0 + second * w1 in int32, for 16 int16 lanes and `weights` w1 << 16 | w0.

    The result has its middle quarters swapped, as x86's multiply-add leaves them: see `in_order`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [lane + side for lane in _MIDDLE_SWAPPED for side in (0, LANES)]
        pairs = _pick(builder, order, args[0], args[1])
        factors = _broadcast(context, builder, args[2], weights, signature.return_type)
        wide = ir.VectorType(_INT, 2 * LANES)
        products = builder.mul(
            builder.sext(pairs, wide), builder.sext(builder.bitcast(factors, pairs.type), wide)
        )
        return builder.add(*(_pick(builder, [*range(n, 2 * LANES, 2)], products) for n in (0, 1)))

    return Lanes(types.int32, LANES)(first, second, weights), generate


@intrinsic
def neighbour_products(_: Any, first: Any, second: Any) -> Any:
    """Multiply 16 int16 lanes by 16 more, and return the eight int32 sums of neighbours."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        products = builder.mul(*(builder.sext(each, ir.VectorType(_INT, LANES)) for each in args))
        return builder.add(*(_pick(builder, [*range(n, LANES, 2)], products) for n in (0, 1)))

    return Lanes(types.int32, LANES // 2)(first, second), generate


# From lanes to one scalar.


@intrinsic
def sign_bits(_: Any, mask: Any) -> Any:
    """Return an integer with a bit for each set lane of a mask, lane 0 lowest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(_is_negative(builder, args[0]), ir.IntType(mask.count))
        return builder.zext(bits, _LONG)

    return types.int64(mask), generate


@intrinsic
def count_less(_: Any, lanes: Any, bound: Any) -> Any:
    """Count the signed lanes that are less than a scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bounds = _broadcast(context, builder, args[1], bound, lanes)
        bits = builder.bitcast(builder.icmp_signed("<", args[0], bounds), ir.IntType(lanes.count))
        return builder.zext(builder.ctpop(bits), _LONG)

    return types.int64(lanes, bound), generate


@intrinsic
def lane_sum(_: Any, lanes: Any) -> Any:
    """Return the sum of all lanes, in their own type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        add = builder.fadd if isinstance(lanes.dtype, types.Float) else builder.add
        value, count = args[0], lanes.count
        while count := count // 2:
            halves = (list(range(start, start + count)) for start in (0, count))
            value = add(*(_pick(builder, half, value) for half in halves))
        return builder.extract_element(value, _INT(0))

    return lanes.dtype(lanes), generate


# Rearranging lanes.


def shuffler(order: list[int]) -> Any:
    """Make the function that picks the lanes of a value in this order."""

    @intrinsic
    def shuffle(_: Any, lanes: Any) -> Any:
        result = Lanes(lanes.dtype, len(order))
        return result(lanes), lambda context, builder, _, args: _pick(builder, order, *args)

    return shuffle


def pair_shuffler(order: list[int]) -> Any:
    """Make the function that picks lanes in this order from two values laid end to end."""

    @intrinsic
    def shuffle(_: Any, first: Any, second: Any) -> Any:
        result = Lanes(first.dtype, len(order))
        return result(first, second), lambda context, builder, _, args: _pick(builder, order, *args)

    return shuffle


in_order = shuffler(_MIDDLE_SWAPPED)


def _rearranged(builder: Any, order: Callable[[int], list[int]], mask: Any, words: Any) -> Any:
    """Emit eight words in the order that `order` gives for the mask's bits, as one shuffle."""
    kind, row = ir.VectorType(_BYTE, 2 * _WORDS), ir.ArrayType(_BYTE, 2 * _WORDS)
    table = builder.module.globals.get(order.__name__)
    if table is None:
        rows = [row([2 * word + n for word in order(bits) for n in (0, 1)]) for bits in range(256)]
        table = ir.GlobalVariable(builder.module, ir.ArrayType(row, 256), order.__name__)
        table.linkage, table.global_constant = "internal", True
        table.initializer = table.value_type(rows)
    bits = builder.bitcast(_is_negative(builder, mask), _BYTE)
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
    """Deal eight uint16 lanes in turn to the set lanes of a mask. The others hold anything."""
    return words(words, mask), lambda _, ir, __, args: _rearranged(ir, _ranks, args[1], args[0])


@intrinsic
def compress_words(_: Any, lanes: Any, mask: Any) -> Any:
    """Return the low 16 bits of eight int32 lanes, with those of the mask's set lanes last."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.trunc(args[0], ir.VectorType(_WORD, _WORDS))
        return _rearranged(builder, _set_lanes_last, args[1], words)

    return Lanes(types.uint16, _WORDS)(lanes, mask), generate
