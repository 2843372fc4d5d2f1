"""A compressed cube as the NetCDF-4 file that `decompress` writes, but in chunks of all bands."""

import math

import h5py

from hsicompress._container.cube import CompressedCube
from hsicompress._core.plan import Grid
from hsicompress._io.formats.cf.names import VARIABLE
from hsicompress._io.formats.netcdf.writer import empty_netcdf
from hsicompress._io.samples.output import Output
from hsicompress._server.files.virtual import BAND_SEQUENTIAL, SparseFile, VirtualFile

MOST_CHUNK_BYTES = 1 << 20  # netCDF's time for one request grows with the square of its size


def as_netcdf(cube: CompressedCube, output: Output) -> VirtualFile:
    """HDF5 gives a chunk its place when one sample is written to it, and writes no more."""
    grid = _chunks(cube)
    structure, offsets = SparseFile(empty_netcdf(output, (cube.shape[0], *grid.tile))), {}
    corners = [(0, *(s.start for s in grid.bounds(n))) for n in range(math.prod(grid.counts))]
    with h5py.File(structure, "r+", rdcc_nbytes=0) as file:
        samples = file[VARIABLE]
        for corner in corners:
            samples[corner] = 0
        samples.id.chunk_iter(lambda c: offsets.update({c.chunk_offset: c.byte_offset}))
    return VirtualFile(cube, structure, grid, [offsets[c] for c in corners], BAND_SEQUENTIAL)


def _chunks(cube: CompressedCube) -> Grid:
    """Cut the tiles by columns only, so that reading the chunks in order never returns to one."""
    height, width = map(min, cube.plan.grid.tile, cube.shape[1:])
    while width > 1 and cube.shape[0] * height * width * cube.dtype.itemsize > MOST_CHUNK_BYTES:
        width = -(-width // 2)
    return Grid(cube.shape, (height, width))
