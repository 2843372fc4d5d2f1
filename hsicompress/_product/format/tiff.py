"""Finding the samples in a TIFF, and writing compressed strips or tiles back into it.

GDAL compresses them, but never rewrites the file itself, which would change its tags. The new
chunks go into the room that the old ones left, and only the two lists of their places change.
"""

import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import rasterio

from hsicompress._io.formats.gdal.dataset import GdalStore
from hsicompress._io.formats.gdal.tiff.fields import open_tiff
from hsicompress._product.format.arrays import (
    MAX_PIECES,
    Box,
    StoredArray,
    View,
    box_at,
    chunk_blocks,
    merged,
    one_block,
)

_NONE, _BY_PIXEL = 1, 1  # values of the tags Compression and PlanarConfiguration
_LOSSLESS = {
    5: "LZW",
    8: "DEFLATE",
    32946: "DEFLATE",
    32773: "PACKBITS",
    34925: "LZMA",
    50000: "ZSTD",
}
_BATCH_BYTES = 8 << 20
_GROWTH = 1.5  # LZW's, on noise
# GDAL's cloud-optimised files say so at their start, and put 4 bytes on each side of a tile.
_FRAMED, _FRAME_BYTES = b"BLOCK_LEADER=SIZE_AS_UINT4\nBLOCK_TRAILER=LAST_4_BYTES_REPEATED", 4


class _Page:
    """One image of a TIFF. Its chunks (strips or tiles) are in the C order of (band, y, x)."""

    def __init__(self, file: IO[bytes], page: Any) -> None:
        self.file, self.order, self.is_tiled = file, page.parent.byteorder, page.is_tiled
        self.compression, self.predictor = int(page.compression), int(page.predictor)
        self.is_mask = page.is_mask
        if page.bitspersample not in (8, 16, 32, 64) and not page.is_mask:
            raise ValueError(f"its samples are packed in {page.bitspersample} bits")
        self.dtype = page.dtype.newbyteorder(self.order)
        self.shape = bands, height, width = page.samplesperpixel, page.imagelength, page.imagewidth
        together = bands if page.planarconfig == _BY_PIXEL else 1
        strip = min(page.rowsperstrip, height), width
        self.chunk = together, *((page.tilelength, page.tilewidth) if page.is_tiled else strip)
        self.counts = [-(-side // n) for side, n in zip(self.shape, self.chunk, strict=True)]
        kind = "Tile" if page.is_tiled else "Strip"
        self.lists = page.tags[f"{kind}Offsets"], page.tags[f"{kind}ByteCounts"]
        self.list_types = [np.dtype(self.order + tag.dataformat[-1]) for tag in self.lists]

    def ranges(self) -> np.ndarray:
        """The (start, stop) of each chunk. They are equal for a chunk that was never written."""
        offsets, sizes = (np.array(tag.value, np.int64, ndmin=1) for tag in self.lists)
        return np.stack([offsets, offsets + sizes * (offsets > 0)], 1)

    def set_ranges(self, ranges: np.ndarray) -> None:
        columns = ranges[:, 0], ranges[:, 1] - ranges[:, 0]
        for tag, dtype, values in zip(self.lists, self.list_types, columns, strict=True):
            if values.max() > np.iinfo(dtype).max:
                raise ValueError("its new strips or tiles are too large for its lists")
            self.file.seek(tag.valueoffset)
            self.file.write(values.astype(dtype).tobytes())


def _pages(file: IO[bytes], numbers: Iterable[int]) -> list[_Page]:
    """Parse these images as plain TIFF, whatever microscope they claim to come from."""
    with open_tiff(file, offset=0, is_lsm=False, is_ndpi=False, is_scanimage=False) as tiff:
        return [_Page(file, tiff.pages[number]) for number in numbers]


def locate(path: Path, pages: Sequence[int], views: Sequence[View]) -> list[StoredArray]:
    """Find the samples of these pages, counted from 0. A view is of a page's (band, y, x) array."""
    with path.open("rb") as file:
        return list(map(_locate, _pages(file, pages), pages, views))


def _locate(image: _Page, page: int, view: View) -> StoredArray:
    file = image.file
    shape, chunk, dtype, ranges = image.shape, image.chunk, image.dtype, image.ranges()
    if image.compression == _NONE:
        return _locate_raw(image, ranges, view)
    if image.compression not in _LOSSLESS:
        raise ValueError(f"it uses TIFF's compression {image.compression}")
    if len(ranges) > MAX_PIECES:
        raise ValueError("it has too many strips or tiles")
    needs = _GROWTH * file.seek(0, 2), _GROWTH * math.prod(chunk) * dtype.itemsize + 256
    if any(n > np.iinfo(kind).max for n, kind in zip(needs, image.list_types, strict=True)):
        raise ValueError("its lists of strips or tiles might not hold the new ones")
    packed, flat = _taken(ranges, _frame_bytes(file)), one_block(0, shape, dtype)
    return StoredArray(shape, dtype, view, flat, "tiff", str(page), packed, chunk)


def _locate_raw(image: _Page, ranges: np.ndarray, view: View) -> StoredArray:
    """Find uncompressed samples. Strips of one band that adjoin in the file make one block."""
    is_written, follows = ranges[:, 1] > ranges[:, 0], np.zeros(len(ranges), bool)
    if not image.is_tiled:
        step = math.prod(image.chunk) * image.dtype.itemsize
        follows[1:] = (np.diff(ranges[:, 0]) == step) & is_written[1:] & is_written[:-1]
        follows[:: image.counts[1]] = False
    firsts = np.flatnonzero(~follows)
    if len(firsts) > MAX_PIECES:
        raise ValueError("it has too many strips or tiles")
    order = [1, 2, 0] if image.chunk[0] > 1 else [0, 1, 2]
    shape, chunk = (tuple(sides[axis] for axis in order) for sides in (image.shape, image.chunk))
    corners = (np.transpose(np.unravel_index(firsts, image.counts)) * image.chunk)[:, order]
    blocks = chunk_blocks(ranges[firsts, 0], corners, chunk, shape, image.dtype)
    y, lines = order.index(1), np.diff(firsts, append=len(ranges)) * image.chunk[1]
    blocks[:, 6 + y] = np.minimum(lines, shape[y] - corners[:, y])
    view = tuple(view[axis] for axis in order)
    unit = chunk if image.is_tiled else (1, 1, 1)
    return StoredArray(shape, image.dtype, view, blocks[is_written[firsts]], chunk=unit)


def read(path: Path, array: StoredArray, box: Box) -> np.ndarray:
    page = f"GTIFF_DIR:{int(array.name) + 1}:{path}"
    return GdalStore(page, "GTiff", array.shape, array.dtype).take(box)


def refill(
    path: Path,
    array: StoredArray,
    chunks: Sequence[int],
    take: Callable[[Box], np.ndarray],
    workers: int,
) -> None:
    """Write the strips or tiles with these numbers, whose samples `take` gives."""
    with path.open("r+b") as file:
        (image,), frame = _pages(file, [int(array.name)]), _frame_bytes(file)
        old, numbers = image.ranges(), np.array(chunks)
        mask = _interleaved_mask(file, int(array.name), old, frame)
        masks = mask.ranges() if mask else np.zeros_like(old)
        followers = {int(number): _framed(file, masks[number], frame) for number in numbers}
        new, room = np.zeros_like(old), _Room(file, _taken(np.vstack([old, masks[numbers]]), frame))
        starts, stops = old[numbers].T
        numbers = numbers[np.lexsort((starts, starts == stops))]
        samples = (take(box_at(int(number), image.chunk, image.shape)) for number in numbers)
        for number, content in zip(numbers, _encoded(image, samples, workers), strict=True):
            size = len(content)
            if frame:
                content = size.to_bytes(frame, "little") + content + content[-frame:]
            start = room.put(content + followers[number]) + frame
            new[number] = start, start + size
            if followers[number]:
                masks[number] += start + len(content) - masks[number, 0]
        image.set_ranges(new)
        if mask:
            mask.set_ranges(masks)
        room.trim()


def _interleaved_mask(file: IO[bytes], page: int, tiles: np.ndarray, frame: int) -> _Page | None:
    """Return the mask whose tiles each follow the image's, as a cloud-optimised file promises.

    They must then move with the image's tiles, whose sizes change.
    """
    with suppress(IndexError):  # there is no further page
        (mask,) = _pages(file, [page + 1]) if frame else (None,)
        if mask and mask.is_mask and (ranges := mask.ranges()).shape == tiles.shape:
            both = (ranges[:, 1] > ranges[:, 0]) & (tiles[:, 1] > tiles[:, 0])
            return mask if (ranges[both, 0] == tiles[both, 1] + 2 * frame).all() else None
    return None


def _framed(file: IO[bytes], span: np.ndarray, frame: int) -> bytes:
    """Read a chunk with the bytes on each side of it; nothing, if it was never written."""
    start, stop = span
    if start == stop:
        return b""
    file.seek(start - frame)
    return file.read(stop - start + 2 * frame)


def _taken(ranges: np.ndarray, frame: int) -> np.ndarray:
    return merged(np.add(ranges[ranges[:, 1] > ranges[:, 0]], [-frame, frame]))


def _frame_bytes(file: IO[bytes]) -> int:
    file.seek(0)
    return _FRAME_BYTES if _FRAMED in file.read(256) else 0


class _Room:
    """The space for new chunks: the old chunks' holes in order, and then the file's end.

    Chunks of the old sizes get the old places.
    """

    def __init__(self, file: IO[bytes], holes: np.ndarray) -> None:
        self.file, self.end = file, file.seek(0, 2)
        self.holes = holes.tolist()[::-1]
        if self.holes and self.holes[0][1] == self.end:
            self.end = self.holes.pop(0)[0]

    def put(self, content: bytes) -> int:
        while self.holes and self.holes[-1][1] - self.holes[-1][0] < len(content):
            if len(self.holes) > 1 and self.holes[-2][1] - self.holes[-2][0] < len(content):
                break  # one large chunk must not use up the holes of those that follow
            self.holes.pop()
        if self.holes and self.holes[-1][1] - self.holes[-1][0] >= len(content):
            start = self.holes[-1][0]
            self.holes[-1][0] += len(content)
        else:
            start, self.end = self.end, self.end + len(content)
        self.file.seek(start)
        self.file.write(content)
        return int(start)

    def trim(self) -> None:
        self.file.truncate(self.end)


def _encoded(image: _Page, chunks: Iterable[np.ndarray], workers: int) -> Iterator[bytes]:
    if image.is_tiled:  # a tile is whole even at an edge, while the last strip is short
        chunks = (
            np.pad(c, [(0, n - side) for n, side in zip(image.chunk, c.shape, strict=True)])
            for c in chunks
        )
    count = max(_BATCH_BYTES // (math.prod(image.chunk) * image.dtype.itemsize), 1)
    for _, alike in groupby(chunks, np.shape):
        while batch := list(islice(alike, count)):
            yield from _as_strips(image, batch, workers)


def _as_strips(image: _Page, chunks: list[np.ndarray], workers: int) -> Iterator[bytes]:
    """Have GDAL write the chunks as the strips of one image, and take those out of it."""
    samples = np.concatenate(chunks, 1, dtype=image.dtype.newbyteorder("="))
    count, height, width = samples.shape
    options = {
        "compress": _LOSSLESS[image.compression],
        "endianness": "little" if image.order == "<" else "big",
        "blockysize": chunks[0].shape[1],
        "interleave": "pixel",
        "photometric": "minisblack",
        "num_threads": workers,
        "transform": rasterio.Affine.scale(2),  # any but the identity, of which rasterio warns
    }
    if image.predictor > 1 and options["compress"] != "PACKBITS":
        options["predictor"] = image.predictor
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", width, height, count, dtype=samples.dtype, **options) as twin:
            twin.write(samples)
        content = memory.read()
    for start, stop in _pages(io.BytesIO(content), [0])[0].ranges():
        yield content[start:stop]
