"""Telling our files from others by a few bytes at either end, without the HDF5 library."""

import os
import re
from collections.abc import Mapping
from typing import Any

from hsicompress._container import preamble
from hsicompress._container.preamble import MARK, BatchIdentity, Preamble, Recognised, damaged
from hsicompress._container.sources import is_file_object, is_url, open_bytes
from hsicompress._container.sources.interface import PIECE_BYTES, ByteSource
from hsicompress._container.versions import FORMAT_VERSION, too_new
from hsicompress._core.errors import DataError, HsicompressError

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_OBJECT = b"OHDR"
SEARCHED_BYTES = 64 << 10


def is_container(source: Any, storage_options: Mapping[str, Any] | None = None) -> bool:
    """Whether a source is one of our files, even a damaged one. Never raises.

    A URL is fetched only if it has .h5 in it: xarray asks this of every URL.
    """
    if is_url(source) and ".h5" not in source.lower():
        return False
    if not isinstance(source, str | os.PathLike) and not is_file_object(source):
        return False
    try:
        file = open_bytes(source, storage_options)
        named = file.read(0, len(preamble.NAME)) == preamble.NAME
        return named or _last_preamble(file) is not None or _is_marked_hdf5(file)
    except HsicompressError:
        return False


def read_identity(source: Any) -> BatchIdentity | None:
    """The digests that `batch` wrote into a file, damaged or not; None if they are lost."""
    found = read_preamble(source)
    return found.identity if found else None


def read_preamble(source: Any) -> Preamble | None:
    """A file's preamble, from any copy that is left; None if there is none."""
    try:
        file = open_bytes(source)
        found = recognise(file).preamble
        if found is None:
            from hsicompress._container.layout.recovery import repacked_preamble

            found = repacked_preamble(file)
    except HsicompressError:
        return None
    return found


def recognise(file: ByteSource) -> Recognised:
    """Find a file's preamble. DataError unless it is ours, in a version that we read."""
    block = file.read(0, preamble.SIZE)
    named, fault = block.startswith(preamble.NAME), "its first block fails its checksum"
    if first := Preamble.unpack(block):
        found = Recognised(first)
    elif last := _last_preamble(file):
        found = Recognised(last, fault)
    elif _is_marked_hdf5(file):
        found = Recognised(None, fault if named else None)
    elif not named:
        raise DataError(
            f"{file.name} is not an hsicompress file, or its start is damaged. "
            "Give a file that `hsicompress compress` wrote."
            + ("" if file.files else " Other formats are read only from a local path.")
        )
    elif len(block) < preamble.SIZE:
        raise damaged(file.name, f"it is cut short, at {len(block)} bytes")
    elif (claimed := int.from_bytes(block[16:20], "little")) > FORMAT_VERSION:
        raise too_new(file.name, f"{claimed}, or is damaged")
    else:
        raise damaged(file.name, fault)
    if found.preamble and found.preamble.version > FORMAT_VERSION:
        raise too_new(file.name, found.preamble.version)
    return found


def _last_preamble(file: ByteSource) -> Preamble | None:
    """Find the preamble's copy, which ended the file until h5py, perhaps, appended to it.

    It must lie where it says, or a tar file of containers would pass for one.
    """
    start = file.read(0, SEARCHED_BYTES // 2)
    # Another format's file is given up quickly. A blank start before HDF5 structure may be ours.
    blank = not any(start[: preamble.SIZE]) and HDF5_OBJECT in start and HDF5_SIGNATURE not in start
    step = PIECE_BYTES if blank else SEARCHED_BYTES
    for stop in range(file.size, 0, -step)[: None if blank else 1]:
        first = max(stop - step, 0)
        piece = file.read(first, step + preamble.SIZE)
        for match in re.finditer(re.escape(preamble.SIGNATURE), piece):
            found = Preamble.unpack(piece[match.start() : match.start() + preamble.SIZE])
            if found and found.file_bytes == first + match.start() + preamble.SIZE:
                return found
    return None


def _is_marked_hdf5(file: ByteSource) -> bool:
    """Whether this is HDF5 with our root attribute, as a file of ours is after h5repack.

    HDF5 begins at 0, 512, 1024 and so on, and h5repack puts the root's attributes first.
    """
    start = 0
    while start < file.size and file.read(start, len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
        start = max(2 * start, 512)
    structure = file.read(start, SEARCHED_BYTES)
    mark = structure.find(MARK.encode() + b"\0")
    # After our signature it would be the mark of a container that this file holds as data.
    return mark >= 0 and preamble.SIGNATURE not in structure[:mark]
