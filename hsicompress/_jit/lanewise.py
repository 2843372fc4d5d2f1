"""More explicit SIMD, for kernels that follow a separate plane or stream in each lane."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hsicompress._jit import intrinsic
from hsicompress._jit.lanes import Lanes, _spread

_INDEX = ir.IntType(32)


@intrinsic
def where_negative(_: Any, test: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where integer `test` is below zero, and `other` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.icmp_signed("<", args[0], args[0].type(None))
        return builder.select(below, _spread(context, builder, args[1], chosen, other), args[2])

    return other(test, chosen, other), generate


@intrinsic
def less_than(_: Any, first: Any, second: Any) -> Any:
    """-1 in the integer lanes where `first` is less than `second`, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.icmp_signed("<", args[0], _spread(context, builder, args[1], second, first))
        return builder.sext(below, args[0].type)

    return first(first, second), generate


@intrinsic
def magnitudes_of(_: Any, lanes: Any) -> Any:
    """The absolute values of integer lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.icmp_signed("<", args[0], args[0].type(None))
        return builder.select(below, builder.neg(args[0]), args[0])

    return lanes(lanes), generate


@intrinsic
def cast(_: Any, lanes: Any, dtype: Any) -> Any:
    """Lanes as another NumPy type: floats are truncated, and integers wrap."""
    source, target = lanes.dtype, Lanes(dtype.instance_type, lanes.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(source, types.Float):
            convert = builder.fptosi
        elif isinstance(target.dtype, types.Float):
            convert = builder.sitofp
        elif target.dtype.bitwidth < source.bitwidth:
            convert = builder.trunc
        else:
            convert = builder.sext if source.signed else builder.zext
        return convert(args[0], context.get_value_type(target))

    return target(lanes, dtype), generate


@intrinsic
def bits_as(_: Any, lanes: Any, dtype: Any) -> Any:
    """The same bits, read as lanes of another NumPy type."""
    count = lanes.count * lanes.dtype.bitwidth // dtype.instance_type.bitwidth
    target = Lanes(dtype.instance_type, count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return target(lanes, dtype), generate


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """array.flat[index] for the int32 index in each lane, which is never negative."""
    result = Lanes(array.dtype, indices.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Plain loads: the processors' own gathers are no quicker, and on some far slower.
        table = context.make_array(array)(context, builder, args[0])
        found = context.get_value_type(result)(None)
        for lane in map(_INDEX, range(indices.count)):
            index = builder.zext(builder.extract_element(args[1], lane), cgutils.intp_t)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, table.nitems)
            value = builder.load(builder.gep(table.data, [index]))
            found = builder.insert_element(found, value, lane)
        return found

    return result(array, indices), generate


@intrinsic
def count_below(_: Any, lanes: Any, bound: Any) -> Any:
    """How many signed lanes are less than a scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.icmp_signed("<", args[0], _spread(context, builder, args[1], bound, lanes))
        bits = builder.bitcast(below, ir.IntType(lanes.count))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(lanes, bound), generate


@intrinsic
def shifted_down(_: Any, lanes: Any, bits: Any) -> Any:
    """`lanes >> bits` for lanes that are not negative. AVX2 has no signed shift for int64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.lshr(args[0], _spread(context, builder, args[1], bits, lanes))

    return lanes(lanes, bits), generate
