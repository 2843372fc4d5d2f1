"""A cube whose bands lie raw in their files, read from there and not through their library."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._io.samples.store import Box, Store
from hsicompress._product.format.arrays import PLAIN_VIEW, Direction, Placement
from hsicompress._product.format.raw import read_box

Plane = tuple[Path, Placement]
_MOST_BLOCKS = 64  # of one band: each costs a read


class PlacedStore(Store):
    """Its planes have been proved to be the bands of a cube."""

    def __init__(self, planes: Sequence[Plane], cube: Cube) -> None:
        self.planes, self.shape, self.dtype = planes, cube.shape, cube.dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        for image, (path, placement) in zip(out, self.planes[box[0]], strict=True):
            image[...] = read_box(path, placement, (slice(0, 1), *box[1:]))[0]


def are_plain_bands(planes: Sequence[Plane], cube: Cube) -> bool:
    """Whether each of these arrays is one whole band, raw and in few blocks."""
    return len(planes) == cube.shape[0] and all(
        array.view == (Direction(0, band), *PLAIN_VIEW[1:])
        and array.shape == (1, *cube.shape[1:])
        and not (array.packing or array.split or array.stream is not None)
        and array.is_complete
        and len(array.blocks) <= _MOST_BLOCKS
        for band, (_, array) in enumerate(planes)
    )
