"""Blocks, from docs/format/predictive-modes.md."""

import struct

import numpy as np

from plain_decoder.levels import decode_levels
from plain_decoder.pieces import Bytes, inflated, unfold


def decode_tile(streams, tile, plan, attrs):
    assert (attrs["coder"], attrs["mode"]) == (b"predictive", b"lossless")
    tile[:] = decode_streams(streams, 16, tile.shape, tile.dtype, attrs["format_version"])


def decode_block(data, shape, dtype, version=3):
    data = Bytes(data)
    return decode_streams([data.sized(), data.read()], shape[0], shape, dtype, version)


def decode_streams(streams, group_size, shape, dtype, version=3):
    head, dtype, pixels = Bytes(streams[0]), np.dtype(dtype), shape[1] * shape[2]
    method, groups = head.read(1)[0], list(map(Bytes, streams[1:]))
    if method in (0, 4):
        coded = shape if method == 0 else (shape[0], shape[1] // 2, 2 * shape[2])
        keys = predicted(head, groups, group_size, coded, dtype, version)
        return samples_of(keys, dtype).reshape(shape)
    values, unsigned = [], np.dtype(f"u{dtype.itemsize}")
    for first, group in zip(range(0, shape[0], group_size), groups, strict=True):
        data = group if method == 2 else inflated(group.read())
        numbers = planes(data, min(group_size, shape[0] - first) * pixels, unsigned)
        values.append(numbers.cumsum(dtype=unsigned) if method == 3 else numbers)
    return np.concatenate(values).view(dtype).reshape(shape)


def bits(data, count):
    return np.unpackbits(np.frombuffer(data.read(-(-count // 8)), "u1"))[:count] == 1


def planes(data, count, dtype):
    return np.frombuffer(b"".join(data.columns(count, dtype.itemsize)), dtype)


def key_type(dtype):
    return np.dtype(f"u{max(dtype.itemsize, 2)}")


def wrapped(numbers, dtype):
    return np.array([number % 2**64 for number in numbers], "u8").astype(dtype)


def flip_negative(keys):
    sign = 1 << 8 * keys.itemsize - 1
    return np.where(keys >= sign, keys ^ (sign - 1), keys)


def samples_of(keys, dtype):
    return flip_negative(keys).view(dtype) if dtype.kind == "f" else keys.astype(dtype)


def predicted(head, groups, group_size, shape, dtype, version):
    count, pixels, kind = shape[0], shape[1] * shape[2], key_type(dtype)
    table = inflated(head.sized())
    scalings = np.array(list(table.read(count)))
    steps, lows = np.zeros((2, count), kind)
    steps[scalings == 1] = planes(table, sum(scalings == 1), kind)
    lows[scalings <= 1] = planes(table, sum(scalings <= 1), kind)
    copies, distances = np.zeros(pixels, bool), []
    if data := head.sized():
        data = inflated(data)
        copies = bits(data, pixels)
        distances = data.shuffled(sum(copies))
    keys = np.repeat(lows[:, None], pixels, 1)
    ordinary = ~lay_exceptions(head, keys) & ~copies
    live = np.flatnonzero(scalings)
    extras = {band: Bytes(groups[band // group_size].sized()) for band in live[scalings[live] > 1]}
    if len(live):
        words = Bytes(b"".join(group.read() for group in groups))
        all_levels = decode_levels(head, words, ordinary[live].reshape(-1, *shape[1:]), version)
        for band, levels in zip(live, all_levels.reshape(-1, pixels), strict=True):
            levels = levels[ordinary[band]]
            if scalings[band] == 1:
                keys[band, ordinary[band]] = lows[band] + steps[band] * levels.astype(kind)
            else:
                scaling = {2: wide, 3: lattice, 4: floats}[scalings[band]]
                keys[band, ordinary[band]] = scaling(levels.tolist(), extras[band], dtype)
    for pixel, distance in zip(np.flatnonzero(copies), distances, strict=True):
        keys[:, pixel] = keys[:, pixel - distance]
    return keys


def lay_exceptions(head, keys):
    """Write their keys, and return where they are."""
    masks, last = np.zeros(keys.shape, bool), False
    if data := head.sized():
        data = inflated(data)
        bands = np.flatnonzero(bits(data, len(keys)))
        for band, differs in zip(bands, bits(data, len(bands)), strict=True):
            masks[band] = last = last ^ bits(data, keys.shape[1]) if differs else last
        runs = inflated(head.sized())
        lengths = np.array(runs.shuffled(runs.varint())) + 1
        keys[masks] = np.repeat(planes(runs, len(lengths), keys.dtype), lengths)
    return masks


def wide_numbers(levels, extra):
    first, step, count = extra.varint(), extra.varint(), extra.varint()
    low = sum((bits(extra, len(levels)).astype(int) << bit for bit in range(count)), 0)
    low = np.broadcast_to(low, len(levels)).tolist()
    return [first + step * ((level << count) + b) for level, b in zip(levels, low, strict=True)]


def wide(levels, extra, dtype):
    return wrapped(wide_numbers(levels, extra), key_type(dtype))


def lattice(levels, extra, dtype):
    gain, offset, divisor = (
        struct.unpack("<d", extra.read(8))[0] if given else default
        for given, default in zip(bits(extra, 3), (1.0, 0.0, 1.0), strict=True)
    )
    corrections, kind = extra.sized(), key_type(dtype)
    numbers = wrapped(wide_numbers(levels, extra), "i8").tolist()
    values = [(number * gain + offset) / divisor for number in numbers]
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            keys = flip_negative(np.array(values).astype(dtype).view(kind))
    else:
        keys = wrapped([min(max(round(v), -(2**62)), 2**62) for v in values], dtype).astype(kind)
    if corrections:
        distinct = sorted(set(numbers))
        table = dict(zip(distinct, inflated(corrections).shuffled(len(distinct)), strict=True))
        keys += wrapped(map(table.get, numbers), kind)
    return keys


def floats(levels, extra, dtype):
    unused, repeating = divmod(extra.varint(), 2)
    top, lowest, mantissa = extra.varint(), unfold(extra.varint()), np.finfo(dtype).nmant - unused
    data, position, patterns = extra.read(), 0, []
    for level in levels:
        steps = lowest + level
        whole = steps if steps >= 0 else -1 - steps
        if whole > 0 or top <= mantissa:
            count = min(max(mantissa + 1 - whole.bit_length(), 0), top - 1)
        else:
            count = ((top - mantissa << mantissa) - 1).bit_length()
        nearby = int.from_bytes(data[position // 8 : position // 8 + 9], "little")
        size, position = nearby >> position % 8 & (1 << count) - 1, position + count
        if whole > 0:
            size += (whole << count) + (top - count - 1 << mantissa)
        below = (1 << unused) - 1 if repeating and size % 2 else 0
        patterns.append((size << unused) + below + ((steps < 0) << 8 * dtype.itemsize - 1))
    return flip_negative(wrapped(patterns, key_type(dtype)))
