"""What a compressed file holds besides its streams, and the limits that readers check."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hsicompress._container.sources.interface import ByteSource
from hsicompress._core import limits
from hsicompress._core.metadata import Metadata
from hsicompress._core.plan import LARGEST_TILE_SIDE, MAX_TILE_SAMPLES, Grid, Plan

DTYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
DTYPES += ["float32", "float64"]


@dataclass
class Contents:
    """The tables of a compressed file: its plan, metadata, report and index of streams."""

    plan: Plan
    metadata: Metadata
    settings: dict[str, Any]  # the options it was made with
    status: np.ndarray
    measures: dict[str, np.ndarray]  # float64 by band, for the report
    # (tile, stream):
    sizes: np.ndarray
    checksums: np.ndarray
    # As JSON holds it: where the file came from, its run's warnings, digests.
    record: dict[str, Any] = field(default_factory=dict)


class Guarded(NamedTuple):
    """A range of a file that only `verify` reads, with the checksum that it should have."""

    what: str  # for a message
    data: ByteSource
    checksum: int


@dataclass
class Opened:
    """What the reader of a format version finds in a file."""

    version: int
    contents: Contents
    side_bytes: int  # what decoding needs besides the streams, as it is stored
    streams: ByteSource  # end to end, in the index's order
    guarded: list[Guarded]
    faults: list[str]  # damage that was met and got round
    notes: list[str] = field(default_factory=list)  # harmless changes by other programs
    attachments: dict[str, ByteSource] = field(default_factory=dict)
    copies: dict[str, bytes] = field(default_factory=dict)  # the intact parts under copies/
    has_report: bool = True  # if not, the lost measures are NaN


def checked_grid(
    shape: Sequence[int], tile: Sequence[int], dtype_name: str, name: str
) -> tuple[Grid, np.dtype]:
    """The grid of tiles and the sample type that a file claims. ValueError if impossible."""
    bands, height, width = (int(side) for side in shape)
    if dtype_name not in DTYPES:
        raise ValueError("its dtype is unknown")
    dtype = np.dtype(dtype_name)
    limits.check_shape((bands, height, width), dtype.itemsize, name)
    rows, columns = (int(side) for side in tile)
    sides_fit = 1 <= min(rows, columns) <= max(rows, columns) <= LARGEST_TILE_SIDE
    if not sides_fit or bands * rows * columns > MAX_TILE_SAMPLES:
        raise ValueError("its tiles have an impossible size")
    return Grid((bands, height, width), (rows, columns)), dtype


def check_structure_size(size: int) -> None:
    """Raise ValueError if a file claims more bytes of tables than may be read into memory."""
    if size > limits.MAX_STRUCTURE_BYTES:
        limit = limits.MAX_STRUCTURE_BYTES >> 20
        raise ValueError(f"its structure is past the limit of {limit} MiB")
