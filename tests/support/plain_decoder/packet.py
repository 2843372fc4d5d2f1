"""The bytes of `encode`, which are also a Zarr chunk."""

import math
import zlib
from itertools import product

import numpy as np

from plain_decoder.container import decode_tile
from plain_decoder.pieces import Bytes, inflated


def decode_packet(data):
    assert data[:3] == b"HSC"
    assert zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
    body = Bytes(data[4:-4])
    dtype, rank, axis = np.dtype(body.read(3).decode()), body.varint(), body.varint() - 1
    shape, corner = ([body.varint() for _ in range(rank)] for _ in range(2))
    padding = body.sized() or bytes(dtype.itemsize)
    array = np.frombuffer(padding * math.prod(shape), dtype).reshape(shape).copy()
    if 0 not in corner:
        view = array[(*map(slice, corner), ...)]
        view = np.moveaxis(view, axis, 0) if axis >= 0 else view[None]
        bands, *sides = view.shape
        code = dtype.str[1:].replace("b1", "u1").replace("f2", "u2")
        cube = np.zeros((bands, math.prod(sides[:-1]), math.prod(sides[-1:])), code)
        decode_cube(body, cube, data[3])
        view[...] = cube.view(dtype.str[1:]).reshape(view.shape)
    assert not body.read()
    return array


def decode_cube(body, cube, version):
    head, plan = inflated(body.sized()), {}
    attrs = {name: head.sized() for name in ("mode", "coder", "transform")}
    rows, columns = head.varint(), head.varint()
    attrs |= {"format_version": version, "dtype": cube.dtype.name.encode()}
    for _ in range(head.varint()):
        name, dtype = head.sized().decode(), np.dtype(head.read(3).decode())
        sides = [head.varint() for _ in range(head.varint())]
        values = b"".join(head.columns(math.prod(sides), dtype.itemsize))
        plan[name] = np.frombuffer(values, dtype).reshape(sides)
    streams = 1 + math.ceil(len(cube) / group_size(attrs, len(cube)))
    corners = list(product(range(0, cube.shape[1], rows), range(0, cube.shape[2], columns)))
    index = [[body.varint() for _ in range(streams)] for _ in corners]
    for (y, x), sizes in zip(corners, index, strict=True):
        tile = cube[:, y : y + rows, x : x + columns]
        decode_tile([body.read(size) for size in sizes], tile, plan, attrs)


def group_size(attrs, bands):
    return {b"band": 1, b"spectral": bands}.get(attrs["mode"], 16)
