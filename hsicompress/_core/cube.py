"""The lazy cube that every reader returns and every later stage consumes."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from hsicompress._core.metadata import Metadata


class Cube(ABC):
    """A (band, y, x) array somewhere, read a part at a time.

    A cube pickles (as paths, never open handles) and may be read from several threads at once.
    """

    shape: tuple[int, int, int]
    dtype: np.dtype  # native byte order: an integer type, float32 or float64
    metadata: Metadata
    files: tuple[Path, ...] = ()  # all that it is read from, so that none is written over
    unread: tuple[str, ...] = ()  # the files of its product that it does not carry

    @abstractmethod
    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        """Return those samples as a C-ordered (band, y, x) array that the caller may change.

        `bands` holds ascending positions from 0. The slices have a start and a stop, lie inside
        the cube and are not empty.
        """

    def close(self) -> None:  # noqa: B027 - most cubes hold nothing open
        """Release cached handles and scratch files."""


class CubePart(Cube):
    """The bands at some ascending positions of a cube, within a window."""

    def __init__(self, whole: Cube, bands: np.ndarray, rows: slice, columns: slice) -> None:
        self.whole, self.bands, self.corner = whole, bands, (rows.start, columns.start)
        self.shape = len(bands), rows.stop - rows.start, columns.stop - columns.start
        self.dtype, self.files = whole.dtype, whole.files
        self.metadata = whole.metadata.select(bands.tolist(), whole.shape[0], *self.corner)

    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        top, left = self.corner
        return self.whole.read(
            self.bands[bands],
            slice(rows.start + top, rows.stop + top),
            slice(columns.start + left, columns.stop + left),
        )
