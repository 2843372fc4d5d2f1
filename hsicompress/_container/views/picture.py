"""A cube as a stretched colour picture: which three bands, and how bright each value is."""

import base64
import io
import math
from typing import Any

import numpy as np
from PIL import Image

from hsicompress._container.cube import CompressedCube
from hsicompress._container.views.bands import is_good, nanometres
from hsicompress._container.views.physical import PhysicalCube
from hsicompress._core.errors import UsageError
from hsicompress._core.options import format_bands
from hsicompress._core.text import listed_numbers

NATURAL_COLOUR = 640.0, 550.0, 460.0  # nanometres
COLOURS = "red", "green", "blue"
FARTHEST_NANOMETRES = 60  # a band further from a wavelength does not show it
STRETCH_PERCENTILES = 2, 98
STRETCH_SAMPLES = 1 << 20


def rgb_bands(cube: CompressedCube, rgb: Any = None) -> np.ndarray:
    """The positions of the red, green and blue bands. `rgb` is as `--rgb` takes it.

    The default is natural colour; or else the source's own choice; or else three bands far apart.
    """
    metadata, good = cube.metadata, is_good(cube)
    usable = np.flatnonzero(good if good.any() else ~good)
    centres = nanometres(metadata)
    if rgb is not None:
        return _asked_for(rgb, cube, centres, usable)
    if centres is not None:
        nearest = _nearest(np.array(NATURAL_COLOUR), centres, usable)
        if np.abs(centres[nearest] - NATURAL_COLOUR).max() <= FARTHEST_NANOMETRES:
            return nearest
        usable = usable[centres[usable].argsort()]
    if metadata.colours and set(COLOURS) <= set(metadata.colours):
        return np.array([metadata.colours.index(colour) for colour in COLOURS])
    shown = listed_numbers(metadata.extra.get("default bands"))
    if len(shown) == 3 and all(number - 1 in usable for number in shown):
        return np.array(shown, int) - 1
    return usable[np.array([5, 3, 1]) * len(usable) // 6]


def _asked_for(
    rgb: Any, cube: CompressedCube, centres: np.ndarray | None, usable: np.ndarray
) -> np.ndarray:
    wanted = np.array(listed_numbers(rgb))
    if centres is None:
        numbers = cube.metadata.numbers(cube.shape[0])
        if len(wanted) == 3 and np.isin(wanted, numbers).all():
            return np.array([numbers.index(number) for number in wanted])
        valid = f"three of its band numbers, {format_bands(numbers)}, since it has no wavelengths"
    else:
        low, high = np.nanmin(centres[usable]), np.nanmax(centres[usable])
        outside = np.maximum(low - wanted, wanted - high) > FARTHEST_NANOMETRES
        if len(wanted) == 3 and not outside.any():
            return _nearest(wanted, centres, usable)
        valid = f"three wavelengths from {low:g} to {high:g} nm"
    raise UsageError(f"--rgb {rgb} does not suit this cube. Give {valid}, with commas between.")


def _nearest(wanted: np.ndarray, centres: np.ndarray, usable: np.ndarray) -> np.ndarray:
    return usable[np.nanargmin(np.abs(centres[usable] - wanted[:, None]), axis=1)]


def describe_bands(cube: CompressedCube, positions: np.ndarray) -> str:
    """Name a picture's bands for a caption: "bands 29, 20, 11 (640, 549, 457 nm)"."""
    numbers, centres = np.array(cube.metadata.numbers(cube.shape[0])), nanometres(cube.metadata)
    text = f"bands {', '.join(map(str, numbers[positions]))}"
    if centres is None:
        return text
    return f"{text} ({', '.join(f'{centre:.0f}' for centre in centres[positions])} nm)"


def overview(cube: PhysicalCube, positions: np.ndarray, longest_side: int) -> np.ndarray:
    """Read some bands of the whole image, keeping so many pixels that no side is longer."""
    _, height, width = cube.shape
    step, lines = math.ceil(max(height, width) / longest_side), cube.stored.plan.grid.tile[0]
    ascending, order = np.unique(positions, return_inverse=True)
    strips = []
    for top in range(0, height, lines):
        strip = cube.read(ascending, slice(top, min(top + lines, height)), slice(0, width))
        strips.append(strip[order, -top % step :: step, ::step])
    return np.concatenate(strips, axis=1)


def stretch_limits(planes: np.ndarray) -> np.ndarray:
    """The values that are black and full in each plane, as (plane, 2). NaN is left out."""
    limits = np.zeros((len(planes), 2))
    for ends, plane in zip(limits, planes, strict=True):
        values = plane[np.isfinite(plane)]
        if len(values):
            ends[:] = np.percentile(
                values[:: len(values) // STRETCH_SAMPLES | 1], STRETCH_PERCENTILES
            )
            if ends[0] == ends[1]:  # a few bright pixels on a flat field
                ends[:] = values.min(), values.max()
    return limits


def to_rgba(planes: np.ndarray, limits: np.ndarray | None = None) -> np.ndarray:
    """Stretch red, green and blue planes into (y, x, 4) bytes. A pixel with a NaN is clear."""
    limits = stretch_limits(planes) if limits is None else limits
    picture, seen = np.zeros((*planes.shape[1:], 4), np.uint8), np.isfinite(planes).all(0)
    for channel, (plane, (black, full)) in enumerate(zip(planes, limits.tolist(), strict=True)):
        share = (plane[seen] - black) / (full - black) if full > black else 0.5
        picture[seen, channel] = np.rint(255 * np.clip(share, 0, 1))
    picture[seen, 3] = 255
    return picture


def png_bytes(picture: np.ndarray) -> bytes:
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "PNG")
    return file.getvalue()


def data_uri(picture: np.ndarray) -> str:
    """A picture of (y, x, 4) bytes as a page holds it."""
    return f"data:image/png;base64,{base64.b64encode(png_bytes(picture)).decode()}"
