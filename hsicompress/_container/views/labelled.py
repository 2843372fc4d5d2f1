"""The DataArray that `open` returns: a part of a compressed cube, stored or physical."""

import numpy as np
import xarray as xr

from hsicompress._container.cube import CompressedCube
from hsicompress._container.views.part import cut_at_tiles
from hsicompress._container.views.physical import PhysicalCube
from hsicompress._core.cube import CubePart
from hsicompress._core.plan import Box
from hsicompress._io.labelled import to_dataarray


def labelled_part(
    cube: CompressedCube, bands: np.ndarray, window: Box, physical: bool
) -> xr.DataArray:
    """Wrap those bands and that window lazily. Its preferred chunks end where tiles do."""
    part = CubePart(PhysicalCube(cube) if physical else cube, bands, *window)
    array = to_dataarray(part, tile=cube.plan.grid.tile)
    for dimension, side, tile_side in zip("yx", window, cube.plan.grid.tile, strict=True):
        if side.start % tile_side:
            sizes = tuple(piece.stop - piece.start for piece in cut_at_tiles(side, tile_side))
            array.encoding["preferred_chunks"][dimension] = sizes
    if physical:  # coordinates may be packed too
        decoded = xr.decode_cf(array.to_dataset(), decode_times=False, decode_timedelta=False)
        array = decoded[array.name]
    if part.metadata.wavelengths:
        from hsicompress._io.wavelength_selection import select_by_wavelength

        select_by_wavelength(array, array["band"].values[cube.dead_bands()[bands]].tolist())
    return array
