"""The area that a comparison measures: a window, and the pixels of a mask within it."""

import os
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsicompress._container.cube import open_any
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, UsageError, withholding_warnings
from hsicompress._core.metadata import Metadata
from hsicompress._core.options import Window, window_slices
from hsicompress._core.plan import overlap

GRID_TOLERANCE = 0.5  # pixels, at the image's corners


class Area(NamedTuple):
    rows: slice
    columns: slice
    mask: np.ndarray | None = None  # of the window: True where a pixel is measured
    files: tuple[Path, ...] = ()  # the mask's

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def outside(self, rows: slice) -> np.ndarray | np.bool:
        """Which pixels of these rows of the cube, within the window, the mask leaves out."""
        return np.False_ if self.mask is None else ~self.mask[overlap(self.rows, rows)]


def chosen_area(cube: Cube, window: Window | None, mask: Any) -> Area:
    """Check --window and --mask against a cube. The mask is a file or an array."""
    rows, columns = window_slices(window, *cube.shape[1:])
    if mask is None:
        return Area(rows, columns)
    # The readers would remark on axes and on what they leave out, which is nothing to a mask.
    with withholding_warnings(), closing(open_any(_as_numbers(mask))) as source:
        _check_fits(source, cube)
        (values,), nodata = source.read(np.arange(1), rows, columns), source.metadata.nodata
    inside = (values != 0) & ~np.isnan(values) & (values != nodata)
    if not inside.any():
        where = "in --window" if window else "at all"
        raise UsageError(f"--mask chooses no pixel {where}. Mark those to measure with 1.")
    return Area(rows, columns, inside, (*source.files, *_named(mask)))


def _named(mask: Any) -> list[Path]:
    return [Path(mask).expanduser()] if isinstance(mask, str | os.PathLike) else []


def _as_numbers(mask: Any) -> Any:
    """Turn booleans, which no reader takes for samples, into 0 and 1."""
    for path in _named(mask):
        if path.suffix.lower() == ".npy" and path.is_file():
            try:
                mask = np.load(path, mmap_mode="r")
            except (ValueError, EOFError) as error:
                raise DataError(f"cannot read {path}: {error}. Save the mask again.") from error
    return mask.astype(np.uint8) if getattr(mask, "dtype", None) == np.dtype(bool) else mask


def _check_fits(mask: Cube, cube: Cube) -> None:
    _, height, width = cube.shape
    if mask.shape != (1, height, width):
        raise UsageError(
            f"--mask is {' x '.join(map(str, mask.shape))} (band, y, x). Give one band of the "
            f"whole image, {height} x {width}."
        )
    if mask.metadata.transform and cube.metadata.transform:
        own, its = (_corners(side.metadata, height, width) for side in (cube, mask))
        pixel = np.abs(cube.metadata.transform)[[1, 2, 4, 5]].max()
        if np.abs(own - its).max() > GRID_TOLERANCE * pixel:
            raise UsageError(
                "--mask lies on another map grid than the cube. Resample it to the cube's grid, "
                f"whose GDAL transform is {', '.join(map(str, cube.metadata.transform))}."
            )


def _corners(metadata: Metadata, height: int, width: int) -> np.ndarray:
    return np.reshape(metadata.transform or (), (2, 3)) @ [[1, 1, 1], [0, width, 0], [0, 0, height]]
