"""Reading a cube of one raw image for each band straight from its files, as an L1T allows.

Through its library, such a cube would first be copied to the temporary folder.
"""

from collections.abc import Sequence

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._io.files.failures import reading
from hsicompress._product.format.arrays import PLAIN_VIEW, Direction
from hsicompress._product.format.raw import read_box
from hsicompress._product.keeping.locate import Located

_MOST_BLOCKS = 64  # of one band: each costs a read


class RawBandsCube(Cube):
    """The same cube as `original`, read from `images` that are proved to be its bands."""

    def __init__(self, images: Sequence[Located], original: Cube) -> None:
        self.images, self.shape, self.dtype = images, original.shape, original.dtype
        self.metadata, self.files = original.metadata, original.files

    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        shape = len(bands), rows.stop - rows.start, columns.stop - columns.start
        out = np.empty(shape, self.dtype)
        for image, band in zip(out, bands, strict=True):
            path, array = self.images[band]
            with reading(path):
                image[...] = read_box(path, array, (slice(0, 1), rows, columns))[0]
        return out


def are_raw_bands(images: Sequence[Located], cube: Cube) -> bool:
    """Whether these arrays are the cube's bands in order, each whole, raw and in few blocks."""
    return len(images) == cube.shape[0] and all(
        array.view == (Direction(0, band), *PLAIN_VIEW[1:])
        and array.shape == (1, *cube.shape[1:])
        and not (array.packing or array.split or array.stream is not None)
        and array.is_complete
        and len(array.blocks) <= _MOST_BLOCKS
        for band, (_, array) in enumerate(images)
    )
