"""Packets: the bytes that `encode` returns, which are also a chunk of the Zarr codec.

A packet holds the same tile streams as a file does, but no report, no metadata and no spare copy.
docs/format/packets.md specifies it.
"""

import math
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsicompress._container.versions import FORMAT_VERSION, VERSIONS, decoder_of
from hsicompress._core import limits
from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    byte_planes,
    deflate,
    inflate,
    read_byte_planes,
    sized,
    varint,
)
from hsicompress._core.errors import DataError
from hsicompress._core.plan import LARGEST_TILE_SIDE, MAX_TILE_SAMPLES, Grid, Plan

SIGNATURE = b"HSC"
MOST_AXES = 32
MOST_PARAMETER_BYTES = 16 << 20
TYPES = {
    np.dtype(order + code).str
    for order in "<>"
    for code in ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8")
}


class ArrayLayout(NamedTuple):
    """How an array of any rank is seen as a cube."""

    dtype: np.dtype
    shape: tuple[int, ...]
    band_axis: int | None
    kept: tuple[int, ...]  # the corner that is coded; all else is `padding`
    padding: bytes  # one sample, or nothing

    @property
    def cube_shape(self) -> tuple[int, int, int]:
        """Bands, lines and columns. The last other axis is x; the rest run on as lines."""
        sides = list(self.kept)
        bands = 1 if self.band_axis is None else sides.pop(self.band_axis)
        return bands, math.prod(sides[:-1]), math.prod(sides[-1:])

    @property
    def cube_dtype(self) -> np.dtype:
        """The type that is coded. Booleans and half floats are coded as their bits."""
        as_bits = self.dtype.str[1:] in ("b1", "f2")
        return np.dtype(f"u{self.dtype.itemsize}") if as_bits else self.dtype.newbyteorder("=")

    def to_cube(self, array: np.ndarray) -> np.ndarray:
        corner = np.asarray(array[tuple(map(slice, self.kept))])  # rank 0 gives a scalar
        if self.band_axis is not None:
            corner = np.moveaxis(corner, self.band_axis, 0)
        native = corner.astype(self.dtype.newbyteorder("="), copy=False)
        return native.view(self.cube_dtype).reshape(self.cube_shape)

    def to_array(self, cube: np.ndarray) -> np.ndarray:
        sides, corner = list(self.kept), cube.view(self.dtype.newbyteorder("="))
        if self.band_axis is None:
            corner = corner.reshape(sides)
        else:
            bands = sides.pop(self.band_axis)
            corner = np.moveaxis(corner.reshape(bands, *sides), 0, self.band_axis)
        if self.kept == self.shape:
            return np.asarray(corner, self.dtype, order="C")
        array = np.full(self.shape, np.frombuffer(self.padding, self.dtype), self.dtype)
        array[tuple(map(slice, self.kept))] = corner
        return array


@dataclass
class Packet:
    """An encoded array: how it is seen as a cube, the plan, and each tile's streams."""

    layout: ArrayLayout
    plan: Plan | None  # None if no sample is coded
    tiles: list[list[bytes]]
    version: int = FORMAT_VERSION

    def pack(self) -> bytes:
        layout, plan = self.layout, self.plan
        axis = 0 if layout.band_axis is None else 1 + layout.band_axis
        parts = [SIGNATURE, bytes([self.version]), layout.dtype.str.encode()]
        parts += map(varint, (len(layout.shape), axis, *layout.shape, *layout.kept))
        parts.append(sized(layout.padding))
        if plan is not None:
            streams = [stream for tile in self.tiles for stream in tile]
            parts.append(sized(deflate(_pack_plan(plan))))
            parts += [*(varint(len(stream)) for stream in streams), *streams]
        body = b"".join(parts)
        return body + zlib.crc32(body).to_bytes(4, "little")

    @classmethod
    def unpack(cls, data: bytes) -> "Packet":
        if not data.startswith(SIGNATURE):
            raise DataError(
                "these bytes did not come from `hsicompress.encode`, or their start is damaged. "
                "For a compressed file, use `hsicompress.open`."
            )
        checksum = int.from_bytes(data[-4:], "little")
        if len(data) < 8 or zlib.crc32(memoryview(data)[:-4]) != checksum:
            raise damaged_packet("they fail their checksum")
        reader = Reader(data[len(SIGNATURE) : -4])
        if (version := reader.take(1)[0]) > FORMAT_VERSION:
            raise DataError(f"these bytes have format version {version}. Upgrade hsicompress.")
        if version not in VERSIONS or not VERSIONS[version].has_packets:
            raise damaged_packet(f"no release wrote them with format version {version}")
        try:
            layout, plan, tiles = _read_layout(reader), None, []
            if 0 not in layout.kept:
                head = Reader(inflate(reader.sized(), MOST_PARAMETER_BYTES))
                plan = _read_plan(head, layout, version)
                count, each = math.prod(plan.grid.counts), plan.streams_to_a_tile
                sizes = [[reader.varint() for _ in range(each)] for _ in range(count)]
                tiles = [[reader.take(size) for size in tile] for tile in sizes]
            reader.finish()
        except (BrokenStream, ValueError, KeyError) as error:
            raise damaged_packet(str(error)) from error
        return cls(layout, plan, tiles, version)

    def decode_into(self, cube: np.ndarray, tile: int) -> None:
        """Decode one tile into its place in an array of the layout's `cube_shape`."""
        assert self.plan is not None
        target = cube[(slice(None), *self.plan.grid.bounds(tile))]
        bands, height, width = target.shape
        streams, whole = dict(enumerate(self.tiles[tile])), (slice(0, height), slice(0, width))
        decoder = decoder_of(self.version, self.plan.mode)
        try:
            with np.errstate(all="ignore"):
                target[:] = decoder.decode(
                    self.plan, streams, np.arange(bands), (height, width), whole
                )
        except BrokenStream as error:
            raise damaged_packet(str(error)) from error


def damaged_packet(cause: str) -> DataError:
    return DataError(f"the encoded bytes are damaged: {cause}. Restore them from a copy.")


def _pack_plan(plan: Plan) -> bytes:
    parts = [sized(word.encode()) for word in (plan.mode, plan.coder, plan.transform)]
    parts += map(varint, (*plan.grid.tile, len(plan.parameters)))
    for name, array in plan.parameters.items():
        parts += [sized(name.encode()), array.dtype.newbyteorder("<").str.encode()]
        parts += map(varint, (array.ndim, *array.shape))
        parts.append(byte_planes(array))
    return b"".join(parts)


def _read_type(reader: Reader) -> np.dtype:
    if (name := reader.take(3).decode("latin-1")) not in TYPES:
        raise ValueError("they name an unknown type")
    return np.dtype(name)


def _read_layout(reader: Reader) -> ArrayLayout:
    dtype, rank = _read_type(reader), reader.varint(MOST_AXES)
    axis = reader.varint(rank)
    shape = tuple(reader.varint() for _ in range(rank))
    kept, padding = tuple(reader.varint(side) for side in shape), reader.sized()
    if math.prod(filter(None, shape)) * dtype.itemsize > limits.MAX_CUBE_BYTES:
        raise ValueError("they claim an array past the limit")
    if kept != shape and len(padding) != dtype.itemsize:
        raise ValueError("they lack their padding")
    return ArrayLayout(dtype, shape, axis - 1 if axis else None, kept, padding)


def _read_plan(reader: Reader, layout: ArrayLayout, version: int) -> Plan:
    name, coder, transform = (reader.sized().decode() for _ in range(3))
    shape, dtype, mode = layout.cube_shape, layout.cube_dtype, decoder_of(version, name)
    limits.check_shape(shape, dtype.itemsize, "the encoded array")
    tile = reader.varint(LARGEST_TILE_SIDE), reader.varint(LARGEST_TILE_SIDE)
    if not 0 < shape[0] * tile[0] * tile[1] <= MAX_TILE_SAMPLES:
        raise ValueError("their tiles have an impossible size")
    parameters = {}
    for _ in range(reader.varint()):
        key, kind = reader.sized().decode(), _read_type(reader)
        sides = [reader.varint(MOST_PARAMETER_BYTES) for _ in range(reader.varint(MOST_AXES))]
        parameters[key] = read_byte_planes(reader, math.prod(sides), kind).reshape(sides)
    reader.finish()
    plan = Plan(
        Grid(shape, tile), dtype, name, coder, transform, mode.group_size(shape[0]), parameters
    )
    mode.check_plan(plan)
    return plan
