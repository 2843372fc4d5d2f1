"""Where a compressed file came from, and what its run warned of."""

import os
from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from zlib_ng.zlib_ng import crc32

from hsicompress._core.cube import Cube
from hsicompress._core.errors import recorded_warnings, warn
from hsicompress._core.metadata import lossy_compressions
from hsicompress._core.version import VERSION
from hsicompress._io.files.signatures import ZARR_METADATA

MOST_WARNINGS, LONGEST_WARNING = 100, 2000
SOURCE_DIGEST = "source_digest"  # its key in the record of a file that has no SHA-256
_DIGEST_FACTOR = 0x100000001B3  # odd, so that no change to one tile's checksum is lost


def tile_checksum(block: np.ndarray) -> int:
    """The CRC-32 of a source's tile: little-endian samples in the order band, line, sample."""
    return crc32(np.ascontiguousarray(block, block.dtype.newbyteorder("<")).data)


def with_next_tile(digest: int, checksum: int) -> int:
    """Add a tile's checksum to the digest of the tiles before it."""
    return (digest * _DIGEST_FACTOR + checksum) % (1 << 64)


def source_digest(checksums: Iterable[int]) -> str:
    """The digest of a source's samples, from its tiles' checksums in their order."""
    return f"{reduce(with_next_tile, checksums, 0):016x}"


def warn_if_lossy_before(cube: Cube) -> None:
    if lossy_compressions(cube.metadata.history):
        warn(
            "the source was already compressed with loss, and its noise is no longer the "
            "sensor's. Any new loss comes on top: compress the original instead, if it exists."
        )


def provenance(cube: Cube) -> dict[str, Any]:
    """Record the writer, the source's files and the warnings.

    There is no date and no folder, so that the same source gives the same file anywhere.
    """
    messages = recorded_warnings()
    if (more := len(messages) - MOST_WARNINGS) > 0:
        messages[MOST_WARNINGS:] = [f"{more} more warnings were not stored."]
    return {
        "written_by": f"hsicompress {VERSION}",
        "sources": [{"name": path.name, "bytes": _size(path)} for path in _sources(cube)],
        "warnings": [_without_folders(text, cube)[:LONGEST_WARNING] for text in messages],
    }


def _sources(cube: Cube) -> list[Path]:
    """The cube's files, with a Zarr store in the place of all its chunks."""
    stores = {path.parent for path in cube.files if path.name in ZARR_METADATA}
    tops = (next((f for f in reversed(path.parents) if f in stores), path) for path in cube.files)
    return list(dict.fromkeys(tops))


def _size(path: Path) -> int | None:
    try:
        files = path.rglob("*") if path.is_dir() else [path]  # a Zarr store is a folder
        return sum(file.stat().st_size for file in files if file.is_file()) or None
    except OSError:
        return None


def _without_folders(message: str, cube: Cube) -> str:
    folders = {str(form.parent) for path in cube.files for form in (path, path.absolute())}
    for folder in sorted(folders - {".", os.sep}, key=len, reverse=True):
        message = message.replace(folder + os.sep, "")
    return message
