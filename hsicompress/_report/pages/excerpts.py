"""The parts of a cube that the page shows before and after, read with little memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsicompress._analysis.screen import LARGEST_MEASUREMENT, reserved_values
from hsicompress._container.cube import CompressedCube
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError
from hsicompress._report.table import UNCODED, Table

WINDOW_SIDE = 256  # noise shows only where the picture is not scaled down
HISTOGRAM_SAMPLES = 1 << 20
MSE_TOLERANCE = 0.01  # another platform may round a few samples the other way
BRIGHTNESS_RANKS = {"dark": 0.02, "typical": 0.5, "bright": 0.98}
REMEDY = "Give --original the cube that was compressed, with the same --variable and --band-axis."

Window = tuple[slice, slice]


@dataclass
class BandExcerpt:
    """Part of one band, with before and after along each array's first axis. NaN is invalid."""

    position: int
    window: Window
    images: np.ndarray
    samples: np.ndarray  # from all over the band


@dataclass
class Spectrum:
    kind: str
    row: int
    column: int
    values: np.ndarray  # before and after


def read_bands(original: Cube, stored: CompressedCube, table: Table) -> list[BandExcerpt]:
    """Read a clean band and a noisy one, and check by their errors that this is the source."""
    if original.shape != stored.shape:
        given, own = (" x ".join(map(str, cube.shape)) for cube in (original, stored))
        raise DataError(
            f"the original is not the source of {stored.container.name}: its shape is {given}, "
            f"not {own}. {REMEDY}"
        )
    shown = _clean_and_noisy(table)
    checked = np.array(sorted(shown) or [0])
    counts = table.columns["valid_samples"][checked]
    readers = [
        _BandReader(band, count, stored) for band, count in zip(checked, counts, strict=True)
    ]
    for pane in _panes(stored):
        before, after = (cube.read(checked, *pane) for cube in (original, stored))
        for reader, *pair in zip(readers, before, after, strict=True):
            reader.add(pane, *pair)
    for reader in readers:
        reader.check(table)
    by_position = {reader.position: reader for reader in readers}
    return [by_position[position].excerpt() for position in shown]


def read_spectra(
    original: Cube, stored: CompressedCube, table: Table, band: BandExcerpt
) -> list[Spectrum]:
    """Read the spectra of a dark, a typical and a bright pixel of this band's window."""
    image, bands = band.images[0], np.arange(stored.shape[0])
    ranked = np.argsort(image, axis=None)[: np.count_nonzero(np.isfinite(image))]
    pixels = {int(ranked[int(rank * len(ranked))]): kind for kind, rank in BRIGHTNESS_RANKS.items()}
    uncoded, spectra = np.isin(table.columns["status"], UNCODED), []
    for pixel, kind in pixels.items():
        row, column = divmod(pixel, image.shape[1])
        row, column = row + band.window[0].start, column + band.window[1].start
        place = slice(row, row + 1), slice(column, column + 1)
        before, after = (cube.read(bands, *place).ravel() for cube in (original, stored))
        values = np.array([before, after], np.float64)
        values[:, uncoded | ~_valid(before, stored)] = np.nan
        spectra.append(Spectrum(kind, row, column, values))
    return spectra


class _BandReader:
    def __init__(self, position: int, valid_count: int, stored: CompressedCube) -> None:
        self.position, self.valid_count, self.stored = int(position), int(valid_count), stored
        self.stride = math.ceil(stored.shape[1] * stored.shape[2] / HISTOGRAM_SAMPLES) | 1
        self.count, self.squared_error = 0, 0.0
        self.samples: list[np.ndarray] = []
        self.best: tuple[tuple[int, float], Window, np.ndarray] | None = None

    def add(self, pane: Window, before: np.ndarray, after: np.ndarray) -> None:
        valid = _valid(before, self.stored)
        pair = np.where(valid, np.array([before, after], np.float64), np.nan)
        self.count += int(valid.sum())
        self.squared_error += float(np.square(pair[1] - pair[0])[valid].sum())
        self.samples.append(pair[:, valid][:, :: self.stride].copy())
        if not valid.any():
            return
        signal = valid & (before != 0)
        rows, columns = _crop(signal if signal.any() else valid)
        window = _shifted(rows, pane[0].start), _shifted(columns, pane[1].start)
        middles = [side.start + side.stop for side in window]
        merit = int(signal[rows, columns].sum()), -math.dist(middles, self.stored.shape[1:])
        if self.best is None or merit > self.best[0]:
            self.best = merit, window, pair[:, rows, columns].copy()

    def check(self, table: Table) -> None:
        reported = table.columns["mse"][self.position]
        measured = self.squared_error / max(self.valid_count, 1)
        if self.count < self.valid_count:
            found = f"{self.count} valid samples, where the source had {self.valid_count}"
        elif not np.isclose(measured, reported, rtol=MSE_TOLERANCE, atol=0, equal_nan=True):
            found = f"an MSE of {measured:.4g}, where the source had {reported:.4g}"
        else:
            return
        raise DataError(
            f"the original is not the source of {self.stored.container.name}: its band "
            f"{table.columns['band'][self.position]} has {found}. {REMEDY}"
        )

    def excerpt(self) -> BandExcerpt:
        assert self.best is not None  # a live band has valid samples, and `check` found them
        _, window, images = self.best
        samples = np.concatenate(self.samples, axis=1)
        if self.count > self.valid_count:
            # The surplus is fill, which is zero in all bands. To tell it from the rare true
            # zero of this band would mean reading the whole cube.
            images[:, ~images.any(axis=0)] = np.nan
            samples = samples[:, samples.any(axis=0)]
        return BandExcerpt(self.position, window, images, samples)


def _clean_and_noisy(table: Table) -> list[int]:
    """A clean and a noisy band by SNR, with trusted noise if possible; or one exact band."""
    status, snr = table.columns["status"], np.abs(table.columns["snr"])
    live = np.flatnonzero(~np.isin(status, UNCODED))
    if len(live) and (status[live] == "exact").all():
        return [int(live[len(live) // 4])]
    live = live[status[live] != "exact"]
    trusted = live[status[live] != "doubtful"]
    ranked = sorted((trusted if len(trusted) > 1 else live).tolist(), key=lambda band: snr[band])
    # Not the very noisiest, which often shows no scene at all.
    return list(dict.fromkeys([ranked[-1], ranked[len(ranked) // 10]])) if ranked else []


def _panes(stored: CompressedCube) -> Iterator[Window]:
    """Blocks of whole tiles, so that none is decoded twice, each large enough for a window."""
    _, height, width = stored.shape
    rows, columns = (side * math.ceil(WINDOW_SIDE / side) for side in stored.plan.grid.tile)
    for top in range(0, height, rows):
        for left in range(0, width, columns):
            yield slice(top, min(top + rows, height)), slice(left, min(left + columns, width))


def _crop(wanted: np.ndarray) -> Window:
    """A window round the middle one of the wanted samples."""
    places = np.argwhere(wanted)
    row = places[len(places) // 2, 0]
    across = places[places[:, 0] == row, 1]
    top, left = (
        max(min(int(centre) - WINDOW_SIDE // 2, side - WINDOW_SIDE), 0)
        for centre, side in zip((row, across[len(across) // 2]), wanted.shape, strict=True)
    )
    height, width = (min(side, WINDOW_SIDE) for side in wanted.shape)
    return slice(top, top + height), slice(left, left + width)


def _shifted(side: slice, offset: int) -> slice:
    return slice(side.start + offset, side.stop + offset)


def _valid(samples: np.ndarray, stored: CompressedCube) -> np.ndarray:
    measured = np.abs(samples.astype(np.float64)) <= LARGEST_MEASUREMENT
    return measured & ~np.isin(samples, reserved_values(stored.dtype, stored.metadata.nodata))
