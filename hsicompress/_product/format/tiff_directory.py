"""The few tags of a TIFF image that say where its strips or tiles are (TIFF 6.0, and BigTIFF).

GDAL tells neither where these lists lie in the file nor how wide their numbers are.
"""

import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

WIDTH, HEIGHT, BITS, COMPRESSION, SAMPLES, ROWS_PER_STRIP = 256, 257, 258, 259, 277, 278
PLANAR, PREDICTOR, TILE_WIDTH, TILE_HEIGHT, SAMPLE_FORMAT = 284, 317, 322, 323, 339
STRIP_LISTS, TILE_LISTS = (273, 279), (324, 325)  # offsets and byte counts
_TYPES = {1: "u1", 3: "u2", 4: "u4", 13: "u4", 16: "u8", 18: "u8"}
_KINDS = {1: "u", 2: "i", 3: "f", 4: "u"}
_BIG_TIFF, _MOST_TAGS, _MOST_VALUES = 43, 4096, 1 << 22


class TagValues(NamedTuple):
    offset: int
    dtype: np.dtype
    length: int


class Directory:
    """One image. Its chunks are listed in the C order of its (band, y, x) array."""

    def __init__(self, file: IO[bytes], offset: int) -> None:
        self.file = file
        self.order, pointer, counter = _dialect(file)
        entry = struct.Struct(f"{self.order}HH{pointer}{pointer}")
        width = struct.calcsize(f"<{pointer}")
        count = min(_number(file, offset, self.order + counter), _MOST_TAGS)
        start, self.tags = file.tell(), {}
        for index, (tag, kind, length, at) in enumerate(
            entry.iter_unpack(file.read(count * entry.size))
        ):
            if kind in _TYPES and length <= _MOST_VALUES:
                dtype = np.dtype(self.order + _TYPES[kind])
                is_inline = length * dtype.itemsize <= width
                at = start + (index + 1) * entry.size - width if is_inline else at
                self.tags[tag] = TagValues(at, dtype, length)
        self.shape = self.value(SAMPLES, 1), self.value(HEIGHT), self.value(WIDTH)
        self.is_tiled = TILE_WIDTH in self.tags
        self.lists = TILE_LISTS if self.is_tiled else STRIP_LISTS
        if not set(self.lists) <= self.tags.keys():
            raise ValueError("it has too many strips or tiles")
        strip = min(self.value(ROWS_PER_STRIP, self.shape[1]), self.shape[1])
        together = self.shape[0] if self.value(PLANAR, 1) == 1 else 1
        self.chunk = together, self.value(TILE_HEIGHT, strip), self.value(TILE_WIDTH, self.shape[2])
        self.counts = [-(-side // n) for side, n in zip(self.shape, self.chunk, strict=True)]
        if (bits := self.value(BITS, 1)) not in (8, 16, 32, 64):
            raise ValueError(f"its samples are packed in {bits} bits")
        self.dtype = np.dtype(f"{self.order}{_KINDS[self.value(SAMPLE_FORMAT, 1)]}{bits // 8}")

    def value(self, tag: int, default: int = 0) -> int:
        return int(self._values(tag)[0]) if tag in self.tags else default

    def ranges(self) -> np.ndarray:
        """The (start, stop) of each chunk. They are equal for a chunk that was never written."""
        offsets, sizes = (self._values(tag) for tag in self.lists)
        return np.stack([offsets, offsets + sizes * (offsets > 0)], 1)

    def set_ranges(self, ranges: np.ndarray) -> None:
        for tag, values in zip(
            self.lists, (ranges[:, 0], ranges[:, 1] - ranges[:, 0]), strict=True
        ):
            if values.max() > np.iinfo(self.tags[tag].dtype).max:
                raise ValueError("its new strips or tiles are too large for its lists")
            self.file.seek(self.tags[tag].offset)
            self.file.write(values.astype(self.tags[tag].dtype).tobytes())

    def _values(self, tag: int) -> np.ndarray:
        offset, dtype, length = self.tags[tag]
        self.file.seek(offset)
        return np.frombuffer(self.file.read(length * dtype.itemsize), dtype, length).astype(
            np.int64
        )


def directory_offsets(file: IO[bytes]) -> Iterator[int]:
    """The chain of images. In a damaged file it may have no end."""
    order, pointer, counter = _dialect(file)
    width = struct.calcsize(f"<{pointer}")
    offset = _number(file, width, order + pointer)
    while offset:
        yield offset
        entries = _number(file, offset, order + counter) * (4 + 2 * width)
        offset = _number(file, file.tell() + entries, order + pointer)


def _dialect(file: IO[bytes]) -> tuple[str, str, str]:
    """In struct's codes: the byte order, a pointer, and a directory's count of tags."""
    file.seek(0)
    order = "<" if file.read(2) == b"II" else ">"
    return (order, "Q", "Q") if _number(file, 2, f"{order}H") == _BIG_TIFF else (order, "I", "H")


def _number(file: IO[bytes], offset: int, code: str) -> int:
    file.seek(offset)
    return int(struct.unpack(code, file.read(struct.calcsize(code)))[0])
