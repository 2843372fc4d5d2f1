"""A check that an ERDAS Imagine file is whole. GDAL reads the missing part of one as zeros."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from hsicompress._io.samples.flat import check_size

_HEADER_POINTER, _ROOT_POINTER = 16, 8
_NODE = struct.Struct("<6I64s32s")  # next, previous, parent, child, data, its size, name, type
_BLOCK_COUNT, _BLOCK_TABLE = 14, 22  # within the data of an Edms_State
_BLOCK = np.dtype([("file", "<u2"), ("at", "<u4"), ("size", "<u4"), ("valid", "<u2"), ("", "<u2")])


def check_is_whole(files: Sequence[Path], shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse a truncated ERDAS image. A large one has its samples in an .ige among `files`."""
    for file in files:
        if file.suffix.lower() == ".ige":
            blocks = [-(-side // 64) * 64 for side in shape[1:]]
            check_size(file, shape[0] * math.prod(blocks) * dtype.itemsize)
    with files[0].open("rb") as source:
        check_size(files[0], _last_byte(source))


def _last_byte(file: IO[bytes]) -> int:
    """Return where the last node of the file's tree, or the last block of samples, ends."""
    waiting = [_pointer(file, _pointer(file, _HEADER_POINTER) + _ROOT_POINTER)]
    seen, end = {0}, 0
    while waiting:
        if (at := waiting.pop()) in seen:
            continue
        seen.add(at)
        following, _, _, child, data, size, _, kind = _NODE.unpack(_read(file, at, _NODE.size))
        waiting += [following, child]
        end = max(end, data + size)
        if kind.startswith(b"Edms_State\0"):
            length = min(_pointer(file, data + _BLOCK_COUNT) * _BLOCK.itemsize, size)
            blocks = np.frombuffer(_read(file, data + _BLOCK_TABLE, length), _BLOCK)
            ends = blocks["at"].astype(np.int64) + blocks["size"]
            end = max(end, int(ends[blocks["valid"] > 0].max(initial=0)))
    return end


def _pointer(file: IO[bytes], offset: int) -> int:
    return int.from_bytes(_read(file, offset, 4), "little")


def _read(file: IO[bytes], offset: int, size: int) -> bytes:
    if offset + size > file.seek(0, 2):
        raise EOFError("its tree of contents ends early")
    file.seek(offset)
    return file.read(size)
