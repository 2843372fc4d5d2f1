"""A compressed cube as the NetCDF-4 file that `decompress` writes, but with tiles for chunks."""

import math

import h5py

from hsicompress._container.cube import CompressedCube
from hsicompress._io.formats.cf.names import VARIABLE
from hsicompress._io.formats.netcdf.writer import empty_netcdf
from hsicompress._io.samples.output import Output
from hsicompress._server.files.virtual import BAND_SEQUENTIAL, SparseFile, VirtualFile


def as_netcdf(cube: CompressedCube, output: Output) -> VirtualFile:
    """HDF5 gives a chunk its place when one sample is written to it, and writes no more."""
    grid = cube.plan.grid
    chunk = cube.shape[0], *map(min, grid.tile, cube.shape[1:])
    structure, offsets = SparseFile(empty_netcdf(output, chunk)), {}
    corners = [(0, *(s.start for s in grid.bounds(n))) for n in range(math.prod(grid.counts))]
    with h5py.File(structure, "r+", rdcc_nbytes=0) as file:
        samples = file[VARIABLE]
        for corner in corners:
            samples[corner] = 0
        samples.id.chunk_iter(lambda c: offsets.update({c.chunk_offset: c.byte_offset}))
    return VirtualFile(cube, structure, grid, [offsets[c] for c in corners], BAND_SEQUENTIAL)
