"""Attachments: named files stored beside the cube, with a checksum for each of their blocks."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from hsicompress._container.preamble import damaged
from hsicompress._container.sources.interface import ByteRange, ByteSource
from hsicompress._core.errors import DataError

BLOCK_BYTES = 1 << 18


class DamagedAttachment(DataError):
    """The error for a block of an attachment that fails its checksum."""


class Attachment(ByteSource):
    """One attachment's bytes. Each block is checked as it is read."""

    def __init__(self, name: str, stored: ByteSource, size: int, checksums: np.ndarray) -> None:
        self.name, self.size, self.files = f"{name} in {stored.name}", size, stored.files
        self._own_name, self._stored, self._checksums = name, stored, checksums
        self._last = 0, b""  # a checked block and its start: small reads come in runs

    def _read(self, start: int, count: int) -> bytes:
        first, blocks = self._last
        if not first <= start <= first + len(blocks) - count:
            numbers = range(start // BLOCK_BYTES, -(-(start + count) // BLOCK_BYTES))
            first, blocks = numbers.start * BLOCK_BYTES, self._checked(numbers)
            last = numbers[-1] * BLOCK_BYTES
            self._last = last, blocks[last - first :]
        return blocks[start - first : start - first + count]

    def unchecked(self) -> ByteSource:
        return self._stored

    def _checked(self, numbers: range) -> bytes:
        first = numbers.start * BLOCK_BYTES
        blocks = self._stored.read(first, len(numbers) * BLOCK_BYTES)
        for number in numbers:
            start, stop = number * BLOCK_BYTES, min((number + 1) * BLOCK_BYTES, self.size)
            block = memoryview(blocks)[start - first : stop - first]
            if len(block) != stop - start or zlib.crc32(block) != self._checksums[number]:
                cause = f"bytes {start}:{stop} of its attachment {self._own_name} are changed"
                raise DamagedAttachment(*damaged(self._stored.name, cause).args)
        return blocks


def attachments_in(
    stored: ByteSource, sizes: Mapping[str, int], checksums: np.ndarray
) -> dict[str, ByteSource]:
    found: dict[str, ByteSource] = {}
    start = block = 0
    for name, size in sizes.items():
        count = -(-size // BLOCK_BYTES)
        own = checksums[block : block + count]
        if size < 0 or own.shape != (count,):
            raise ValueError("its attachments do not match their checksums")
        found[name] = Attachment(name, ByteRange(stored, start, size), size, own)
        start, block = start + size, block + count
    return found


def copy_attachments(
    paths: Mapping[str, Path], output: IO[bytes]
) -> tuple[dict[str, int], np.ndarray]:
    """Write the files end to end. Return their sizes, and the checksums of all their blocks."""
    sizes, checksums = dict.fromkeys(paths, 0), []
    for name, path in paths.items():
        for block in _blocks(Path(path)):
            output.write(block)
            sizes[name] += len(block)
            checksums.append(zlib.crc32(block))
    return sizes, np.array(checksums, np.uint32)


def _blocks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while block := file.read(BLOCK_BYTES):
                yield block
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}. Check the file.") from error
