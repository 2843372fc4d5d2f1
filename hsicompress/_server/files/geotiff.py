"""A compressed cube as a pixel-interleaved GeoTIFF, with the tags that `decompress` would write."""

import math

from hsicompress._container.cube import CompressedCube
from hsicompress._core.plan import Grid
from hsicompress._io.formats.gdal.tiff import fields
from hsicompress._io.formats.gdal.tiff.writer import CLASSIC_BYTES, empty_tiff
from hsicompress._io.samples.output import Output
from hsicompress._server.files.virtual import PIXEL_INTERLEAVED, SparseFile, VirtualFile

TILE_MULTIPLE = 16  # of the sides of TIFF's tiles; a strip may have any height
# GDAL fetches whole multiples of this, so a block that starts at one does not drag in another.
FETCHED_BYTES = 16 << 10


def as_geotiff(cube: CompressedCube, output: Output) -> VirtualFile:
    """Strips are our own tiles if those span the image. TIFF tiles are the next size allowed."""
    (bands, rows, _), grid = cube.shape, cube.plan.grid
    if is_tiled := grid.counts[1] > 1:
        grid = Grid(
            cube.shape, (_up(grid.tile[0], TILE_MULTIPLE), _up(grid.tile[1], TILE_MULTIPLE))
        )
    (height, width), count = grid.tile, math.prod(grid.counts)
    line_bytes = width * bands * cube.dtype.itemsize
    spacing = _up(height * line_bytes, FETCHED_BYTES)
    layout = {"tiled": True, "blockxsize": width} if is_tiled else {}
    is_big = count * spacing > CLASSIC_BYTES
    header = empty_tiff(output, is_big, interleave="pixel", blockysize=height, **layout)
    # GDAL reads ahead by as much again, and opening the file should decode nothing.
    first = _up(3 * len(header), FETCHED_BYTES)
    offsets = range(first, first + count * spacing, spacing)
    fields.integers(header, fields.TILE_OFFSETS if is_tiled else fields.STRIP_OFFSETS)[:] = offsets
    sizes = fields.integers(header, fields.TILE_SIZES if is_tiled else fields.STRIP_SIZES)
    sizes[:] = height * line_bytes
    if not is_tiled:
        sizes[-1] = (rows - (count - 1) * height) * line_bytes
    structure = SparseFile(bytes(header))
    structure.truncate(offsets[-1] + int(sizes[-1]))
    return VirtualFile(cube, structure, grid, offsets, PIXEL_INTERLEAVED)


def _up(number: int, multiple: int) -> int:
    return number + -number % multiple
