"""The bytes of `encode`, which are also a Zarr chunk."""

import math
import zlib

import numpy as np

from plain_decoder.container import decode_cube
from plain_decoder.pieces import Bytes, inflated


def decode_packet(data):
    attrs, plan, tiles, (array, corner) = read_packet(data)
    if tiles:
        corner[...] = (
            decode_cube(attrs, plan, tiles).view(array.dtype.str[1:]).reshape(corner.shape)
        )
    return array


def read_packet(data):
    """What `read` gives for a file; but last, the padded array and its corner, bands first."""
    assert data[:3] == b"HSC"
    assert zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
    body = Bytes(data[4:-4])
    dtype, rank, axis = np.dtype(body.read(3).decode()), body.varint(), body.varint() - 1
    shape, sides = ([body.varint() for _ in range(rank)] for _ in range(2))
    padding = body.sized() or bytes(dtype.itemsize)
    array = np.frombuffer(padding * math.prod(shape), dtype).reshape(shape).copy()
    corner = array[(*map(slice, sides), ...)]
    corner = np.moveaxis(corner, axis, 0) if axis >= 0 else corner[None]
    bands, *others = corner.shape
    attrs = {
        "format_version": data[3],
        "shape": (bands, math.prod(others[:-1]), math.prod(others[-1:])),
        "dtype": np.dtype(dtype.str[1:].replace("b1", "u1").replace("f2", "u2")).name.encode(),
    }
    plan, tiles = read_cube(body, attrs) if corner.size else ({}, [])
    assert not body.read()
    return attrs, plan, tiles, (array, corner)


def read_cube(body, attrs):
    """Return the parameters and each tile's streams, and complete `attrs`."""
    head, plan, (bands, height, width) = inflated(body.sized()), {}, attrs["shape"]
    attrs |= {name: head.sized() for name in ("mode", "coder", "transform")}
    attrs["tile"] = rows, columns = head.varint(), head.varint()
    for _ in range(head.varint()):
        name, dtype = head.sized().decode(), np.dtype(head.read(3).decode())
        sides = [head.varint() for _ in range(head.varint())]
        values = b"".join(head.columns(math.prod(sides), dtype.itemsize))
        plan[name] = np.frombuffer(values, dtype).reshape(sides)
    streams = 1 + math.ceil(bands / {b"band": 1, b"spectral": bands}.get(attrs["mode"], 16))
    count = math.ceil(height / rows) * math.ceil(width / columns)
    index = [[body.varint() for _ in range(streams)] for _ in range(count)]
    return plan, [list(map(body.read, sizes)) for sizes in index]
