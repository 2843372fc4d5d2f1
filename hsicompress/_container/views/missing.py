"""Which samples of a compressed cube are not measurements, told from any few bands of it."""

from functools import partial

import numpy as np

from hsicompress._analysis import screen
from hsicompress._analysis.fill import FILL_RECORD, recorded_fill
from hsicompress._analysis.sampling import Portion
from hsicompress._analysis.scan import Limits
from hsicompress._analysis.study import find_valid
from hsicompress._analysis.survey import Survey, Totals, assemble, survey_blocks
from hsicompress._container.cube import CompressedCube
from hsicompress._io.nodata import other_bands_nodata

SEARCHED_SAMPLES = 1 << 24
SPARSE_MEAN = 3  # with fewer photons than this, 5% of the samples are 0


class MissingSamples:
    """The rules by which compression left samples out: nodata, fill, and bands without data.

    It needs the file's report. `lost` is the value for damaged samples, if those are salvaged.
    """

    def __init__(self, cube: CompressedCube, lost: float | None = None) -> None:
        self.cube, self.lost, self.dead = cube, lost, cube.dead_bands()
        metadata, measures = cube.metadata, cube.container.contents.measures
        marks = {metadata.nodata, *metadata.missing_values}
        self.reserved = [
            screen.reserved_values(cube.dtype, lost, *(marks - others))
            for others in other_bands_nodata(metadata, cube.shape[0])
        ]
        limits = screen.widest_limits(cube.dtype, cube.shape[0], metadata.valid_range)
        self.floor, self.ceiling = limits.floor, limits.ceiling
        self.fill_values: list[list[float]] = [[] for _ in self.dead]  # of each band
        self.fill_spectra: list[np.ndarray] = []  # of pixels that are fill in all bands
        lowest, highest = measures["minimum"], measures["maximum"]
        searched_bands = np.zeros_like(self.dead)
        if "fill_samples" in measures and np.isfinite(measures["fill_samples"]).all():
            # The report's range leaves out the fill, and no restored measurement leaves that range.
            searched_bands = (measures["fill_samples"] > 0) & (lowest <= highest)
            self.floor = np.where(searched_bands, lowest, self.floor.astype(float))
            self.ceiling = np.where(searched_bands, highest, self.ceiling.astype(float))
        elif _is_shared(lowest[~self.dead]) or _is_shared(highest[~self.dead]):
            searched_bands = ~self.dead  # lossless mode did not look, and that value may be fill
        record = cube.container.contents.record
        if found := recorded_fill(record.get(FILL_RECORD), cube.shape[0], cube.dtype):
            self.fill_values, self.fill_spectra = found
        elif searched_bands.any():
            self._search_for_fill(searched_bands)
        if cube.shape[0] >= screen.FEWEST_BANDS_FOR_FILL and not _counts_few_photons(measures):
            self.fill_spectra.append(np.zeros(cube.shape[0], cube.dtype))
            for band in np.flatnonzero((lowest > 0) | (highest < 0)):
                self.fill_values[band].append(0)  # which saves a look at the other bands

    def _search_for_fill(self, bands: np.ndarray) -> None:
        """Find the fill's values in some of the tiles, for a file that has no record of them."""
        cube, grid = self.cube, self.cube.plan.grid
        count = max(SEARCHED_SAMPLES // (cube.shape[0] * grid.tile[0] * grid.tile[1]), 2)
        tiles = np.unique(np.linspace(0, grid.counts[0] * grid.counts[1] - 1, count).astype(int))
        every_band = np.arange(cube.shape[0])
        blocks = [cube.salvage(every_band, *grid.bounds(tile), 0)[0] for tile in tiles.tolist()]
        surveyor = partial(_survey, blocks, grid.tile)
        limits = find_valid(surveyor, cube.shape[0], cube.dtype, cube.metadata, None).limits
        # Lossy coding can flatten dark ground until it looks like fill. The report has the count.
        counts = cube.container.contents.measures.get("fill_samples", np.full(len(bands), np.nan))
        pixels = np.hstack([block.reshape(len(block), -1) for block in blocks])
        is_fill = np.zeros(pixels.shape, bool)
        for band in np.flatnonzero(bands):
            found = limits.fill[band, : limits.fill_lengths[band]]
            if np.isin(pixels[band], found).sum() > counts[band]:
                found = found[(found < self.floor[band]) | (found > self.ceiling[band])]
            self.fill_values[band] += found.tolist()
            is_fill[band] = np.isin(pixels[band], found)
        for spectrum in limits.fill_spectra if any(self.fill_values) else ():
            with_it = is_fill | (pixels == spectrum[:, None]).all(0)
            if not (with_it.sum(1) > counts)[bands].any():
                self.fill_spectra.append(spectrum)

    def find(self, block: np.ndarray, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        """Say which samples of a block are missing. It holds that part of the cube."""
        missing = self._by_value(block, bands)
        if mask := self.cube.metadata.mask:
            missing |= ~mask.window(rows, columns)
        for spectrum in self.fill_spectra:
            pixels = _agrees(block, missing, spectrum[bands]) & ~missing.all(0)
            missing |= self._confirmed(pixels, spectrum, bands, rows, columns)
        return missing

    def _by_value(self, block: np.ndarray, bands: np.ndarray) -> np.ndarray:
        missing = np.ones(block.shape, bool)
        for plane, marks, band in zip(block, missing, bands.tolist(), strict=True):
            if not self.dead[band]:
                marks[:] = ~((plane >= self.floor[band]) & (plane <= self.ceiling[band]))
                for value in (*self.reserved[band], *self.fill_values[band]):
                    marks |= plane == value
        return missing

    def _confirmed(
        self, pixels: np.ndarray, spectrum: np.ndarray, seen: np.ndarray, rows: slice, cols: slice
    ) -> np.ndarray:
        """Keep the pixels that have the fill's spectrum in the bands not yet `seen`, too.

        One more band settles nearly every chance agreement, so all are seldom decoded.
        """
        others = np.setdiff1d(np.flatnonzero(~self.dead), seen)
        for bands in filter(len, (others[:1], others[1:])):
            if not pixels.any():
                break
            block = self.cube.salvage(bands, rows, cols, self.lost)[0]
            pixels = pixels & _agrees(block, self._by_value(block, bands), spectrum[bands])
        return pixels


def _agrees(block: np.ndarray, missing: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Which pixels have this spectrum, wherever they have a value."""
    return ((block == spectrum[:, None, None]) | missing).all(0)


def _is_shared(values: np.ndarray) -> bool:
    """Whether one value is that of half of the bands, or more."""
    counts = np.unique(values[np.isfinite(values)], return_counts=True)[1]
    return bool(len(counts) and 2 * counts.max() >= len(values))


def _counts_few_photons(measures: dict[str, np.ndarray]) -> bool:
    """Whether zeros are so common that a pixel of nothing else is dark, and not fill."""
    varied = measures["maximum"] > np.maximum(measures["minimum"], 0)
    whole = (measures["maximum"] > 1) & (measures["maximum"] % 1 == 0)
    sparse = whole & (measures["minimum"] == 0) & (measures["mean"] < SPARSE_MEAN)
    return bool(2 * sparse.sum() > varied.sum())


def _survey(
    blocks: list[np.ndarray], tile: tuple[int, int], reserved: np.ndarray, limits: Limits
) -> Survey:
    ends = np.cumsum([0, *(block.size for block in blocks)]) / sum(block.size for block in blocks)
    portions = (Portion(n, ends[n], ends[n + 1], tile) for n in range(len(blocks)))
    unknown = Totals.empty(reserved, len(limits.floor)).tails
    totals, drawn = survey_blocks(zip(blocks, portions, strict=True), reserved, limits, unknown)
    return assemble(totals, list(drawn.values()))
