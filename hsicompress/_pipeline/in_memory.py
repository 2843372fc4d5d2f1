"""`encode` and `decode`: an array to bytes and back, with no file."""

import math
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from hsicompress._analysis.noise.table import read_noise_table
from hsicompress._codec.modes import MODES, checked_options
from hsicompress._container.contents import Contents
from hsicompress._container.packet import TYPES, ArrayLayout, Packet
from hsicompress._core.errors import UsageError
from hsicompress._core.metadata import Metadata
from hsicompress._core.options import NoiseTable, Options
from hsicompress._core.plan import Plan
from hsicompress._pipeline.runner import local_runner

ARRAY_OPTIONS = [field.name for field in fields(Options) if field.name != "whole_product"]
BAND_NAMES = ("band", "bands", "wavelength", "wavelengths")


def array_options(**given: Any) -> Options:
    if unknown := given.keys() - set(ARRAY_OPTIONS):
        raise UsageError(
            f"{min(unknown)!r} is no option for an array. Choose from {', '.join(ARRAY_OPTIONS)}."
        )
    if given.get("noise") is not None:
        given["noise"] = _noise_table(given["noise"])
    return checked_options(**given)


def _noise_table(noise: Any) -> NoiseTable:
    """Read known noise from a CSV file, the result of `estimate_noise`, or rows of numbers."""
    if isinstance(noise, str | PathLike):
        return NoiseTable(read_noise_table(noise))
    try:
        if isinstance(noise, Mapping):  # as a Dataset is
            names = ["band", "k", "sigma_a2"] + ["sigma_mu2"] * ("sigma_mu2" in noise)
            noise = np.transpose([np.asarray(noise[name], float) for name in names])
        table = np.array([[*row, 0][:4] if len(row) in (3, 4) else () for row in noise], float)
        table = table[~np.isnan(table[:, 1:3]).all(1)]  # dead bands have no noise
        rows = {int(band): (k, additive, rest) for band, k, additive, rest in table.tolist()}
        usable = np.isfinite(table).all() and list(rows) == table[:, 0].tolist() and min(rows) > 0
    except (TypeError, ValueError, KeyError, IndexError, OverflowError):
        usable = False
    if not usable:
        raise UsageError(
            "cannot read `noise`. Give a CSV file, the result of `estimate_noise`, or rows of "
            "finite (band, k, sigma_a2) with each band, counted from 1, once."
        )
    return NoiseTable(rows)


def check_type(dtype: np.dtype, options: Options) -> None:
    if dtype.str not in TYPES:
        raise UsageError(f"cannot encode {dtype}. Give integers or real floats of up to 64 bits.")
    if dtype.str[1:] in ("b1", "f2") and MODES[options.mode].default_qs is not None:
        raise UsageError(f"{dtype} is encoded without loss only. Leave out `mode`, or convert it.")


def choose_band_axis(rank: int, band_axis: int | None) -> int | None:
    if band_axis is None:
        return rank - 3 if rank >= 3 else None
    if not isinstance(band_axis, Integral) or not -rank <= band_axis < rank:
        raise UsageError(
            f"band_axis is {band_axis!r}, but the array has {rank} axes. Count from 0."
        )
    return int(band_axis) % rank


def encode_array(
    source: Any, options: Options, band_axis: int | None, workers: int | None, padding: Any = None
) -> bytes:
    """Encode an array. `padding` is Zarr's fill value, which no loss adds or removes.

    Far edges that hold nothing else, as those of Zarr's edge chunks do, are not coded.
    """
    from hsicompress._io.opening import open_source
    from hsicompress._pipeline.coding import Compression, study_for
    from hsicompress._pipeline.exact_if_smaller import code_smallest

    if np.ma.is_masked(source):
        raise UsageError("the bytes cannot hold a mask. Give `array.filled(value)`, or `compress`.")
    if band_axis is None:
        dims = getattr(source, "dims", ())
        band_axis = next((axis for axis, name in enumerate(dims) if name in BAND_NAMES), None)
    array = np.asarray(source)
    check_type(array.dtype, options)
    axis = choose_band_axis(array.ndim, band_axis)
    layout = ArrayLayout(array.dtype, array.shape, axis, array.shape, b"")
    if padding is not None:
        layout = _without_padding(layout, array, np.array(padding, array.dtype))
    if 0 in layout.kept:
        return Packet(layout, None, []).pack()
    cube, runner = open_source(layout.to_cube(array), band_axis=0), local_runner(workers)
    if padding is not None and MODES[options.mode].default_qs is not None:
        cube.metadata = Metadata(nodata=np.array(padding, array.dtype).item())
    study = study_for(cube, options, runner, reported=False)
    compression, store = Compression(cube, options, runner, study), _MemoryStore()

    def size_of(contents: Contents) -> int:
        blanks = [list(map(bytes, sizes)) for sizes in contents.sizes.tolist()]
        return len(Packet(layout, contents.plan, blanks).pack())

    contents = code_smallest(compression, store, size_of, measured=False, digested=False)
    return Packet(layout, contents.plan, store.tiles).pack()


class _MemoryStore:
    """Keeps each tile's streams in a list. A packet has one checksum, so `checksums` stays 0."""

    def add(self, tile: int, streams: list[bytes]) -> None:
        self.tiles[tile], self.sizes[tile] = streams, [len(stream) for stream in streams]

    def clear(self, plan: Plan) -> None:
        count = math.prod(plan.grid.counts)
        self.tiles: list[list[bytes]] = [[]] * count
        self.sizes, self.checksums = np.zeros((2, count, plan.streams_to_a_tile), np.uint32)


def _without_padding(layout: ArrayLayout, array: np.ndarray, padding: np.ndarray) -> ArrayLayout:
    bits = f"u{array.itemsize}"
    is_data, kept = array.view(bits) != padding.view(bits), list(array.shape)
    for axis in set(range(array.ndim)) - {layout.band_axis}:  # bands keep their numbers
        others = tuple(other for other in range(array.ndim) if other != axis)
        kept[axis] = int(np.flatnonzero(is_data.any(others)).max(initial=-1)) + 1
    if tuple(kept) == layout.shape:
        return layout
    return layout._replace(kept=tuple(kept), padding=padding.tobytes())


def decode_array(data: bytes, workers: int | None) -> np.ndarray:
    try:
        packet = Packet.unpack(bytes(memoryview(data)))
    except TypeError:
        raise UsageError(
            f"cannot decode a {type(data).__name__}. Give the bytes that `encode` returned."
        ) from None
    layout = packet.layout
    cube = np.empty(layout.cube_shape, layout.cube_dtype)
    task = partial(packet.decode_into, cube)
    local_runner(workers).run("decoding", task, range(len(packet.tiles)), lambda _: None)
    return layout.to_array(cube)
