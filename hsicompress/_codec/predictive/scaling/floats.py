"""The scaling of floats: levels a power of two apart, and the mantissa's bits below them.

A level says what the exponent is, and so how many bits follow. Levels are in proportion to the
values, so they predict as integers do. From the exponent `top` up, where floats lie further apart
than the step, each float is one level. Mantissa bits that are 0 throughout are left out.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._core.bytestream import BrokenStream, Reader, folded, unfolded, varint
from hsicompress._jit import inlined, kernel
from hsicompress._jit.scalars import at, bit_length, put, put_word, word_at

LARGEST_LEVEL = 2**16 - 1
_PIECE = 32  # bits that are read or written at once


class FloatFormat(NamedTuple):
    """How a band's floats are split into levels and low bits."""

    sign_bit: int
    unused: int  # low bits of the mantissa
    mantissa: int  # its bits that are left
    top: int  # the biased exponent whose floats are one step apart
    lowest: int  # the signed number of steps of level 0


def unused_bits(samples: np.ndarray) -> tuple[int, bool]:
    """Count the mantissa's low bits that say nothing, and tell if they repeat the bit above.

    Otherwise they are 0. netCDF's BitGroom makes them all 0 and all 1 in turn.
    """
    bits, stop = samples.view(f"u{samples.itemsize}"), 1 << int(np.finfo(samples.dtype).nmant)
    zeros, repeats = (
        _trailing_zeros(int(np.bitwise_or.reduce(some)) | stop) for some in (bits, bits ^ bits >> 1)
    )
    return max(zeros, repeats), repeats > zeros


def _trailing_zeros(number: int) -> int:
    return (number & -number).bit_length() - 1


def split(samples: np.ndarray, ordered: np.ndarray) -> tuple[np.ndarray, bytes]:
    """Split finite floats into levels and extra bytes. `ordered` has at least them, sorted."""
    limits, (unused, repeating) = np.finfo(samples.dtype), unused_bits(samples)
    mantissa, bias = int(limits.nmant) - unused, 1 - int(limits.minexp)
    low, high, tenth = float(ordered[0]), float(ordered[-1]), len(ordered) // 10
    least_step = max((high / 2 - low / 2) / (LARGEST_LEVEL // 2 - 1), 5e-324)
    large = max(abs(float(ordered[tenth])), abs(float(ordered[-1 - tenth])), 5e-324)
    top = max(int(max(np.frexp(least_step)[1] + mantissa, np.frexp(large)[1] - 1)) + bias, 1)
    bits = samples.view(f"i{samples.itemsize}").astype(np.int64)
    steps, data = np.empty(len(samples), np.int64), np.empty(8 * len(samples) + 16, np.uint8)
    while True:  # once, unless some library has made the processor take subnormals for 0
        size = _split(bits, FloatFormat(limits.bits - 1, unused, mantissa, top, 0), steps, data)
        lowest = int(steps.min())
        if int(steps.max()) - lowest <= LARGEST_LEVEL:
            break
        top += 1
    form = varint(2 * unused + repeating) + varint(top) + varint(folded(lowest))
    return (steps - lowest).astype(np.uint16), form + data[:size].tobytes()


def join(levels: np.ndarray, extra: Reader, dtype: np.dtype) -> np.ndarray:
    """Undo `split`."""
    if dtype.kind != "f":
        raise BrokenStream("a band of integers is coded as floats")
    limits = np.finfo(dtype)
    unused, repeating = divmod(extra.varint(2 * limits.nmant + 1), 2)
    mantissa = int(limits.nmant) - unused
    top, lowest = extra.varint(2 * limits.maxexp + mantissa), unfolded(extra.varint(2**64 - 1))
    form, data = FloatFormat(limits.bits - 1, unused, mantissa, max(top, 1), lowest), extra.rest()
    bits = np.empty(len(levels), np.int64)
    if _join(levels, form, np.frombuffer(data + bytes(24), np.uint8), len(data), bits) != len(data):
        raise BrokenStream("a band's low bits do not end where they should")
    if repeating:
        bits |= -(bits >> unused & 1) & (1 << unused) - 1
    return bits.astype(f"i{dtype.itemsize}").view(dtype)


@kernel
def _split(bits: np.ndarray, form: FloatFormat, steps: np.ndarray, data: np.ndarray) -> int:
    """Write each float's signed `steps`, and the bits below them to `data`; return its size."""
    position = pending = 0
    for index in range(len(bits)):
        size = (at(bits, index) & ~(-1 << form.sign_bit)) >> form.unused
        exponent = min(max(size >> form.mantissa, 1), form.top)
        significand = size - (exponent - 1 << form.mantissa)
        whole = significand >> min(form.top - exponent, 63)
        put(steps, index, whole ^ at(bits, index) >> 63)
        count = _bits_below(whole, form)
        while True:
            piece = min(count, _PIECE)
            pending |= (size & (1 << piece) - 1) << (position & 7)
            put_word(data, position >> 3, pending)
            pending >>= (position & 7) + piece & ~7
            position, size, count = position + piece, size >> piece, count - piece
            if not count:
                break
    return position + 7 >> 3


@kernel
def _join(
    levels: np.ndarray, form: FloatFormat, data: np.ndarray, most: int, bits: np.ndarray
) -> int:
    """Write the floats' `bits`; return how many bytes of `data` that took. It stops past `most`."""
    position = 0
    for index in range(len(levels)):
        if position >> 3 > most:
            break
        steps = at(levels, index) + form.lowest
        whole = steps ^ steps >> 63
        count = _bits_below(whole, form)
        first = min(count, _PIECE)
        size = word_at(data, position >> 3) >> (position & 7) & (1 << first) - 1
        if count > first:
            rest = word_at(data, position + first >> 3) >> (position + first & 7)
            size |= (rest & (1 << count - first) - 1) << first
        if whole:
            size += (whole << count) + (form.top - count - 1 << form.mantissa)
        put(bits, index, size << form.unused | (steps >> 63) << form.sign_bit)
        position += count
    return position + 7 >> 3


@inlined
def _bits_below(whole: int, form: FloatFormat) -> int:
    """Count the bits that follow a size of so many whole steps.

    Under one step, the exponent does too.
    """
    if whole or form.top <= form.mantissa:
        return min(max(form.mantissa + 1 - bit_length(whole), 0), form.top - 1)
    return bit_length((form.top - form.mantissa << form.mantissa) - 1)
