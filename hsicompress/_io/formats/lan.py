"""ERDAS 7 .lan and .gis: a header of 128 bytes, then samples interleaved by line."""

import math
import struct
from pathlib import Path

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._core.metadata import Metadata
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.store import StoreCube

_HEADER_BYTES = 128
_TYPES = {0: "u1", 2: "i2"}  # 1 is two samples to a byte


def open_lan(path: Path) -> StoreCube:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    # The format does not state its byte order; the wrong one makes these numbers huge.
    order = min("<>", key=lambda order: _layout(header, order))
    packing, _, (rows, bands, columns) = _layout(header, order)
    if packing not in _TYPES:
        raise DataError(f"{path} has packed or unknown samples. Save it with 8 or 16 bits.")
    store = RawStore(path, _HEADER_BYTES, (rows, bands, columns), np.dtype(order + _TYPES[packing]))
    if store.spare >= 512:  # less pads a record
        name_left_out(path, [f"its last {store.spare} bytes, which its header does not describe"])
    x, y, width, height = struct.unpack_from(f"{order}4f", header, 112)  # at a pixel's centre
    transform = (x - width / 2, width, 0.0, y + height / 2, 0.0, -height)
    is_mapped = width and height and all(map(math.isfinite, transform))
    metadata = Metadata(interleave="bil", transform=transform if is_mapped else None)
    return StoreCube(store, (1, 0, 2), metadata, path, [path])


def _layout(header: bytes, order: str) -> tuple[int, float, tuple[int, int, int]]:
    """Return a header's packing, number of samples and (line, band, column) shape."""
    packing, bands = struct.unpack_from(f"{order}2H", header, 6)
    kind = "I" if header.startswith(b"HEAD74") else "f"  # older files count in floats
    sides = struct.unpack_from(f"{order}2{kind}", header, 16)
    columns, rows = (int(side) if math.isfinite(side) and side > 0 else 0 for side in sides)
    return packing, rows * bands * columns or math.inf, (rows, bands, columns)
