"""Single instructions that numba does not offer to kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from hsicompress._jit import deferred, intrinsic

types = deferred("numba", "types")
_BIT, _BYTE, _INT, _WORD = (ir.IntType(bits) for bits in (1, 8, 32, 64))

# Constants go through this too: numba would compile a function anew for each literal it is given.
integer: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def emit_address(context: Any, builder: Any, array: Any, index: Any, span: int = 1) -> Any:
    """Emit the address of array.flat[index]. With NUMBA_BOUNDSCHECK, check `span` elements."""
    if context.enable_boundscheck:
        from numba.core.cgutils import do_boundscheck

        for end in (index, builder.add(index, index.type(span - 1))):
            do_boundscheck(context, builder, end, array.nitems)
    return builder.gep(array.data, [index])


def emit_element(context: Any, builder: Any, signature: Any, args: Any, span: int = 1) -> Any:
    """Emit the address of an element, for an intrinsic that starts with (array, index)."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return emit_address(context, builder, array, index, span)


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """Read array.flat[index], without the test for a negative index. Integers widen to int64."""
    result = types.int64 if isinstance(array.dtype, types.Integer) else array.dtype

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(emit_element(context, builder, signature, args))
        return context.cast(builder, value, array.dtype, result)

    return result(array, index), generate


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write array.flat[index], without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        narrowed = context.cast(builder, args[2], value, array.dtype)
        builder.store(narrowed, emit_element(context, builder, signature, args))

    return types.none(array, index, value), generate


@intrinsic
def word_at(_: Any, data: Any, index: Any) -> Any:
    """Read eight bytes from `index` on. Every processor that numba runs on is little-endian."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = emit_element(context, builder, signature, args, 8)
        return builder.load(builder.bitcast(pointer, _WORD.as_pointer()), align=1, typ=_WORD)

    return types.int64(data, index), generate


@intrinsic
def put_word(_: Any, data: Any, index: Any, word: Any) -> Any:
    """Write eight bytes from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = emit_element(context, builder, signature, args, 8)
        builder.store(args[2], builder.bitcast(pointer, _WORD.as_pointer()), align=1)

    return types.none(data, index, types.int64), generate


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """Return int.bit_length of a value that is not negative."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(_WORD(64), builder.ctlz(args[0], _BIT(0)))

    return types.int64(types.int64), generate


@intrinsic
def bit_count(_: Any, value: Any) -> Any:
    """Count the bits that are set."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """Return the upper 64 bits of an unsigned product."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def select(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen if condition else other`, with no jump for the processor to guess at."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = builder.select(*args)
        result.set_metadata("unpredictable", builder.module.add_metadata([]))
        return result

    return types.int64(types.boolean, types.int64, types.int64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch array.flat[index] into the cache. The index may lie past the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), _BYTE.as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.none(array, types.int64), generate
