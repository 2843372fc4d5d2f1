"""Draws random pixels, patches and windows from all over a cube, a tile at a time."""

from typing import NamedTuple

import numpy as np

from hsicompress._analysis.scan import Screened
from hsicompress._core.options import FEWEST_SPECTRAL_BANDS
from hsicompress._jit import kernel

PATCH_SIDE = 8
WINDOW_SIDE = 40  # holds several periods of a filter mosaic
SAMPLED_PIXELS = 16_384
SAMPLED_VALUES = 1 << 24  # fewer pixels are taken from a cube of very many bands
PATCH_VALUES = 1 << 20
WINDOW_VALUES = 1 << 19
FEWEST_WINDOWS, MOST_WINDOWS = 2, 32


class Sample(NamedTuple):
    """Drawn pixels as (band, place), or drawn boxes as (band, place, y, x)."""

    values: np.ndarray
    unusable: np.ndarray  # which are invalid or in a stuck column

    def usable(self, band: int) -> np.ndarray:
        """A band's pixels, or its whole boxes, that can be used."""
        unusable = self.unusable[band]
        return self.values[band, ~unusable.any(tuple(range(1, unusable.ndim)))]


class Portion(NamedTuple):
    """A block's place among the blocks of its cube."""

    number: int
    start: float  # the share of the cube's pixels in the blocks before it
    stop: float
    usual_shape: tuple[int, int]  # of a block that is not at the cube's edge

    def share_of(self, wanted: float) -> int:
        """How many of the places that are `wanted` of the whole cube come from this block."""
        return round(wanted * self.stop) - round(wanted * self.start)


def pixels_in(bands: int) -> float:
    """How many pixels are drawn from a cube of so many bands."""
    return min(SAMPLED_PIXELS, SAMPLED_VALUES / bands)


def windows_in(bands: int) -> float:
    return min(max(WINDOW_VALUES / WINDOW_SIDE**2 / bands, FEWEST_WINDOWS), MOST_WINDOWS)


def draw_samples(block: np.ndarray, screened: Screened, portion: Portion) -> list[Sample]:
    """Draw a block's share of the cube's pixels, patches and windows."""
    bands, chooser = len(block), _Chooser(screened, portion)
    # Where the other bands tell the noise, patches only check it, and need not overlap.
    overlap = 2 if bands < FEWEST_SPECTRAL_BANDS else 1
    kinds = (
        chooser.pixels(pixels_in(bands)),
        chooser.boxes(PATCH_SIDE, overlap, PATCH_VALUES / bands),
        chooser.boxes(WINDOW_SIDE, 2, windows_in(bands) * WINDOW_SIDE**2),
    )
    bits, stuck = f"u{block.itemsize}", screened.stuck
    flawed = screened.marked | (screened.stuck_samples > 0)
    flat, invalid = block.reshape(bands, -1).view(bits), screened.invalid.reshape(bands, -1)
    samples = []
    for places in kinds:
        shape, wanted = (bands, places.size), places.ravel().astype(np.uint32)
        values, unusable = np.empty(shape, block.dtype), np.zeros(shape, bool)
        columns = wanted % block.shape[2]
        _gather(flat, invalid, stuck, flawed, wanted, columns, values.view(bits), unusable)
        samples.append(Sample(*(a.reshape(bands, *places.shape) for a in (values, unusable))))
    return samples


class _Chooser:
    """Chooses places in a block, as offsets into a band, where some live band is valid."""

    def __init__(self, screened: Screened, portion: Portion) -> None:
        self.portion, self.random = portion, np.random.default_rng(portion.number)
        self.height, self.width = screened.invalid.shape[1:]
        self.anywhere = np.ones(self.height * self.width, bool)
        if screened.marked.any():
            live = screened.ends[1] > screened.ends[0]
            if screened.marked[live].all():
                self.anywhere = ~screened.invalid[live].all(0).ravel()

    def pixels(self, wanted: float) -> np.ndarray:
        return self._draw(np.flatnonzero(self.anywhere), wanted)

    def boxes(self, side: int, overlap: int, pixels: float) -> np.ndarray:
        """Squares of this side, or as much of one as the cube has room for: (box, y, x)."""
        tall, wide = (min(side, usual) for usual in self.portion.usual_shape)
        tops = np.arange(0, self.height - tall + 1, max(tall // overlap, 1))
        lefts = np.arange(0, self.width - wide + 1, max(wide // overlap, 1))
        offsets = np.arange(tall)[:, None] * self.width + np.arange(wide)
        corners = (tops[:, None] * self.width + lefts).ravel()
        inside = self.anywhere[corners + offsets[tall // 2, wide // 2]]
        return self._draw(corners[inside], pixels / offsets.size)[:, None, None] + offsets

    def _draw(self, places: np.ndarray, wanted: float) -> np.ndarray:
        """Draw this block's share of the places that are `wanted` of the whole cube."""
        count = self.portion.share_of(wanted)
        if not 0 < count < len(places):
            return places[:count]
        return np.sort(self.random.choice(places, count, replace=False, shuffle=False))


@kernel
def _gather(
    block: np.ndarray,
    invalid: np.ndarray,
    stuck: np.ndarray,
    flawed: np.ndarray,
    places: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    unusable: np.ndarray,
) -> None:
    """Copy the `places` of a (band, pixel) block, which lie in those `columns`, to `values`.

    In the `flawed` bands, write to `unusable` which of them are invalid or in a stuck column.
    """
    for band in range(len(block)):
        for index in range(len(places)):
            values[band, index] = block[band, places[index]]
        for index in range(len(places) * flawed[band]):
            unusable[band, index] = invalid[band, places[index]] | stuck[band, columns[index]]
