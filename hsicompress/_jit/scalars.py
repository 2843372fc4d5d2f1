"""Single instructions that numba does not offer to kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from hsicompress._jit import intrinsic

_WORD = ir.IntType(64)

# Constants go through this too: numba would compile a function anew for each literal it is given.
integer: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def _element(context: Any, builder: Any, signature: Any, args: Any, span: int = 1) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(span - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.gep(array.data, [index])


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without the test for a negative index. Integers widen to int64."""
    result = types.int64 if isinstance(array.dtype, types.Integer) else array.dtype

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_element(context, builder, signature, args))
        return context.cast(builder, value, array.dtype, result)

    return result(array, index), generate


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array.flat[index] = value, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        narrowed = context.cast(builder, args[2], value, array.dtype)
        builder.store(narrowed, _element(context, builder, signature, args))

    return types.none(array, index, value), generate


@intrinsic
def word_at(_: Any, data: Any, index: Any) -> Any:
    """The eight bytes from `index` on. Every processor that numba runs on is little-endian."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _element(context, builder, signature, args, 8)
        return builder.load(builder.bitcast(pointer, _WORD.as_pointer()), align=1, typ=_WORD)

    return types.int64(data, index), generate


@intrinsic
def put_word(_: Any, data: Any, index: Any, word: Any) -> Any:
    """Write eight bytes from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _element(context, builder, signature, args, 8)
        builder.store(args[2], builder.bitcast(pointer, _WORD.as_pointer()), align=1)

    return types.none(data, index, types.int64), generate


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """As int.bit_length, for a value that is not negative."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(_WORD(64), builder.ctlz(args[0], cgutils.false_bit))

    return types.int64(types.int64), generate


@intrinsic
def bit_count(_: Any, value: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of an unsigned product."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def either(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen if condition else other`, with no jump for the processor to guess at."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = builder.select(*args)
        result.set_metadata("unpredictable", builder.module.add_metadata([]))
        return result

    return types.int64(types.boolean, types.int64, types.int64), generate
