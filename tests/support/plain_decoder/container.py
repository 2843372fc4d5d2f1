"""The file and its tiles."""

import json
import struct
import zlib
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from plain_decoder import near_lossless, predictive_modes, transform_modes
from plain_decoder.pieces import Bytes


def decode(path, from_spare=False):
    return decode_cube(*read(path, from_spare)[:3])


def decode_cube(attrs, plan, tiles):
    cube, (rows, columns) = np.zeros(attrs["shape"], attrs["dtype"].decode()), attrs["tile"]
    corners = product(range(0, cube.shape[1], rows), range(0, cube.shape[2], columns))
    for (y, x), streams in zip(corners, tiles, strict=True):
        decode_tile(streams, cube[:, y : y + rows, x : x + columns], plan, attrs)
    return cube


def read(file, from_spare=False):
    """The attributes, parameters, streams by tile and attachments of a path or bytes."""
    data = file if isinstance(file, bytes) else Path(file).read_bytes()
    block = data[-512:] if from_spare else data[:512]
    assert zlib.crc32(block[:508]) == int.from_bytes(block[508:], "little")
    version, _, start, size, checksum = struct.unpack_from("<IQQQI", block, 16)
    assert from_spare or checksum == zlib.crc32(data[512:start])
    attrs, plan, sizes = (
        through_hdf5(data) if version == 1 else by_manifest(data, block, from_spare)
    )
    streams, rest = Bytes(data[start : start + size]), Bytes(data[start + size :])
    tiles = [list(map(streams.read, row)) for row in plan["stream_sizes"].tolist()]
    assert [list(map(zlib.crc32, tile)) for tile in tiles] == plan["stream_crc32"].tolist()
    return attrs, plan, tiles, {name: rest.read(size) for name, size in sizes.items()}


def through_hdf5(data):
    with h5py.File(Bytes(data)) as file:
        return dict(file.attrs), {name: v[()] for name, v in file["decoding"].items()}, {}


def by_manifest(data, block, from_spare):
    """The attributes, the parameters and the attachments' sizes, from either copy of the tables."""
    streams_start, streams_size = struct.unpack_from("<QQ", block, 28)
    start, size, checksum, attachments_size = struct.unpack_from("<QQIQ", block, 144)
    text = data[start : start + size].rstrip(b" ")
    if from_spare:
        spare = data[streams_start + streams_size + attachments_size :]
        text, data = zlib.decompressobj().decompress(spare).split(b"\n", 1)
    assert zlib.crc32(text) == checksum
    manifest, plan, position = json.loads(text), {}, 0
    for name, (dtype, shape, checksum, filters, start, size) in manifest["parts"].items():
        if not name.startswith("decoding/"):
            break
        values = data[position if from_spare else start :][:size]
        position += size
        if filters != "raw":
            values = zlib.decompress(values)
        if filters == "shuffle+deflate":
            width = np.dtype(dtype).itemsize
            values = b"".join(Bytes(values).columns(len(values) // width, width))
        assert zlib.crc32(values) == checksum
        plan[name.removeprefix("decoding/")] = np.frombuffer(values, dtype).reshape(shape)
    attrs = manifest["attributes"].items()
    attrs = {name: v.encode() if isinstance(v, str) else v for name, v in attrs}
    return attrs, plan, manifest["attachments"]


def decode_tile(streams, tile, plan, attrs):
    """Fill `tile`, which has all bands."""
    if attrs["coder"] == b"predictive":
        mode = near_lossless if attrs["mode"] == b"near-lossless" else predictive_modes
        mode.decode_tile(streams, tile, plan, attrs)
        return
    transform_modes.decode_tile(streams, tile, plan, attrs)
