"""Opening two cubes that are to be compared, and finding which of their bands belong together."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from hsicompress._container.cube import open_any
from hsicompress._container.recognition import is_container
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, HsicompressError, warn, withholding_warnings
from hsicompress._core.options import format_bands

Reading = tuple[str | None, int | None]  # a variable and a band axis
AS_IT_IS: Reading = None, None
BANDS_FIRST: Reading = None, 0


@contextmanager
def open_pair(
    source: Any, other: Any, variable: str | None, band_axis: int | None
) -> Iterator[tuple[Cube, Cube]]:
    """Open both cubes of a comparison, and close them afterwards.

    The options describe `source`, and `other` too unless `decompress` wrote it.
    """
    with (
        closing(open_any(source, variable, band_axis)) as cube,
        closing(_open_like(cube, other, (variable, band_axis), is_container(source))) as second,
    ):
        yield cube, second


def _open_like(cube: Cube, other: Any, options: Reading, options_are_its_own: bool) -> Cube:
    """Open `other` with the first variable and band axis that make it fit `cube`."""
    variable, band_axis = options
    readings = [options, (None, band_axis), (variable, None), AS_IT_IS]
    if _is_bare_array(other):
        # Ours are (band, y, x). Only the shape tells them from a copy of the source.
        if len(set(cube.shape)) > 1:
            readings = [BANDS_FIRST, (None, band_axis)]
        elif band_axis not in (None, 0) and not options_are_its_own:
            warn("the cube's sides are equal, so the second array is taken as (band, y, x).")
            readings = [BANDS_FIRST]
    elif options != AS_IT_IS and _is_restored(other):
        readings = [AS_IT_IS]
    failures: dict[Reading, HsicompressError] = {}
    for reading in dict.fromkeys(readings):
        try:
            with withholding_warnings() as held:
                second = open_any(other, *reading)
        except HsicompressError as error:
            failures[reading] = error
            continue
        try:
            matched_bands(cube, second)
        except DataError as error:
            second.close()
            failures[reading] = error
            continue
        for message, category in held:
            warn(message, category)
        return second
    raise next(iter(failures.values()))


def _is_bare_array(other: Any) -> bool:
    if isinstance(other, str | os.PathLike):
        return os.fsdecode(other).lower().endswith(".npy")
    return isinstance(other, np.ndarray)


def _is_restored(other: Any) -> bool:
    try:
        with withholding_warnings(), closing(open_any(other)) as cube:
            return bool(cube.metadata.history)
    except HsicompressError:
        return False


def matched_bands(cube: Cube, other: Cube) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the common bands in each cube. One may hold only some of them."""
    shapes = " and ".join(" x ".join(map(str, side.shape)) for side in (cube, other))
    if cube.shape[1:] != other.shape[1:]:
        raise DataError(
            f"the cubes are {shapes} (band, y, x), so their images differ in size. "
            "Give two whole cubes (--window then measures a part), and check --band-axis."
        )
    part, whole = sorted((other, cube), key=lambda side: side.shape[0])
    numbered = cube.metadata.band_numbers and other.metadata.band_numbers
    if part.shape == whole.shape and not numbered:
        return np.arange(cube.shape[0]), np.arange(cube.shape[0])
    if not _knows_its_numbers(part, whole):
        raise DataError(
            f"the cubes are {shapes} (band, y, x), and the smaller does not say which bands it "
            "holds. Restore them as ENVI, .tif or .nc, which keep the bands' numbers."
        )
    numbers = [side.metadata.numbers(side.shape[0]) for side in (cube, other)]
    common, positions, other_positions = np.intersect1d(numbers[0], numbers[1], return_indices=True)
    if len(common) < part.shape[0]:
        raise DataError(
            f"one cube holds bands {format_bands(numbers[0])} and the other "
            f"{format_bands(numbers[1])}. Restore the same bands, or all of one cube."
        )
    order = positions.argsort()
    return positions[order], other_positions[order]


def _knows_its_numbers(part: Cube, whole: Cube) -> bool:
    """Whether the smaller cube's band numbers can be trusted.

    A file states none if they are 1, 2, 3..., but also if it has lost them.
    """
    own, theirs = part.metadata, whole.metadata
    if own.band_numbers or own.history:
        return True
    return bool(own.wavelengths) and own.wavelengths == (theirs.wavelengths or ())[: part.shape[0]]
