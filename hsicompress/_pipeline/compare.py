"""Measuring one cube against another, strip by strip."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from hsicompress._analysis import screen
from hsicompress._analysis.fill import with_fill
from hsicompress._analysis.scan import Limits
from hsicompress._analysis.study import find_valid
from hsicompress._container.cube import CompressedCube, tile_of
from hsicompress._container.views.part import cut_at_tiles
from hsicompress._core.cube import Cube, CubePart
from hsicompress._core.errors import warn
from hsicompress._core.fields import fits
from hsicompress._core.options import format_bands
from hsicompress._core.plan import Box
from hsicompress._pipeline.area import Area, chosen_area
from hsicompress._pipeline.pair import matched_bands, open_pair
from hsicompress._pipeline.regions import REGION_BYTES
from hsicompress._pipeline.runner import ONE_BLAS_THREAD, Runner
from hsicompress._pipeline.study import survey_cube
from hsicompress._report.metrics.errors import MEASURES, BandErrors, spectral_angles
from hsicompress._report.metrics.ssim import WEIGHTS
from hsicompress._report.table import Table, band_labels
from hsicompress._report.text import number

__all__ = ["chosen_area", "compare_cubes", "open_pair", "summary_lines"]

STRIP_BYTES = 2 * REGION_BYTES
STRIP_PIXELS = 1 << 18  # a band's measures hold a dozen float64 copies of its strip
TASKS_TO_A_WORKER = 4
ANGLE_SAMPLES = 1 << 18


def compare_cubes(
    cube: Cube, other: Cube, nodata: float | None, area: Area, runner: Runner
) -> Table:
    """Measure the errors of `other` against `cube` in an area, band by band.

    The source is read twice: the visual measures need each band's range beforehand.
    """
    # The measures keep their state between strips, so their tasks stay in this process.
    threads = replace(runner, client=None, progress=False)
    with ONE_BLAS_THREAD:
        comparison = _Comparison(cube, other, nodata, area, replace(runner, client=None))
        for rows in _strips(cube, other, area, runner.progress):
            comparison.add(rows, threads)
    table = comparison.table()
    for line in _validity_lines(table.summary):
        warn(f"{line}. Check that both cubes mark missing samples alike.")
    return table


def _strips(cube: Cube, other: Cube, area: Area, progress: bool) -> Iterator[slice]:
    """Yield the rows of each strip: whole tiles where memory allows, so each is decoded once."""
    width = area.shape[1]
    line_bytes = max(side.shape[0] * side.dtype.itemsize for side in (cube, other)) * width
    most = max(min(STRIP_BYTES // line_bytes, STRIP_PIXELS // width), 1)
    lines = min(tile_of(other if isinstance(other, CompressedCube) else cube)[0], most)
    hidden = None if progress else True
    strips = cut_at_tiles(area.rows, lines)
    yield from tqdm(strips, "comparing", unit="part", leave=False, disable=hidden)


class _Comparison:
    """The running totals of a comparison, to which strips are added from top to bottom."""

    def __init__(
        self, cube: Cube, other: Cube, nodata: float | None, area: Area, runner: Runner
    ) -> None:
        self.cube, self.other, self.area = cube, other, area
        self.positions, self.other_positions = matched_bands(cube, other)
        self.dropped, metadata = np.zeros(len(self.positions), bool), cube.metadata
        if isinstance(other, CompressedCube):  # it remembers --nodata and --drop-bands
            self.dropped = other.container.contents.status[self.other_positions] == "dropped"
            if other.metadata.nodata is not None:
                missing = other.metadata.nodata, *metadata.missing_values
                metadata = replace(metadata, missing_values=missing)
        bands = cube.shape[0]
        window = CubePart(cube, np.arange(bands), area.rows, area.columns)
        surveyor = partial(survey_cube, window, runner)
        found = find_valid(surveyor, bands, cube.dtype, metadata, nodata)
        searched_out = found.limits.is_fill.any()  # the customary marks alone are no news here
        if searched_out and (message := found.fill.warning(metadata.numbers(bands))):
            warn(message)
        self.valid = found.reserved, found.limits
        marks = (*found.reserved.tolist(), other.metadata.nodata, *other.metadata.missing_values)
        self.other_valid = screen.reserved_values(other.dtype, *marks), self._other_limits()
        self.lost, self.invented = np.zeros((2, len(self.positions)), np.int64)
        self.angle_sum, self.largest_angle, self.angle_count = 0.0, 0.0, 0
        self._set_ranges(found.survey.lowest.astype(float), found.survey.highest.astype(float))

    def _other_limits(self) -> Limits:
        """Return the other cube's limits, which take the source's found fill for fill too."""
        other, limits = self.other, self.valid[1]
        valid_range = other.metadata.valid_range or self.cube.metadata.valid_range
        found = {
            (there, value)
            for here, there in zip(self.positions, self.other_positions, strict=True)
            for value in limits.fill[here, : limits.fill_lengths[here]].tolist()
            if fits(value, other.dtype)
        }
        widest = screen.widest_limits(other.dtype, other.shape[0], valid_range)
        return with_fill(widest, found, widest.fill_spectra)

    def _set_ranges(self, lowest: np.ndarray, highest: np.ndarray) -> None:
        black, white = lowest[self.positions], highest[self.positions]
        self.live = (white > black) & ~self.dropped
        if self.cube.dtype == np.uint8:
            black, white = np.zeros_like(black), np.full_like(white, 255)
        peaks = np.maximum(white, black) - black
        self.bands = [
            BandErrors(*self.area.shape, level, peak)
            for level, peak in zip(black.tolist(), peaks.tolist(), strict=True)
        ]

    def add(self, rows: slice, runner: Runner) -> None:
        strip, outside = (rows, self.area.columns), self.area.outside(rows)
        source, invalid = _screened(self.cube, strip, self.valid, self.positions)
        other, marked = _screened(self.other, strip, self.other_valid, self.other_positions)
        changed = (source != other) & ~outside
        invalid |= outside
        lost = changed & marked & ~invalid
        self.lost += np.where(self.dropped, 0, np.count_nonzero(lost, axis=(1, 2)))
        invented = np.count_nonzero(changed & invalid & ~marked, axis=(1, 2))
        self.invented += np.where(self.dropped, 0, invented)
        # A pixel that became all zeros looks like fill, but its error is real.
        measured = ~(invalid | (lost & (other != 0)))
        measured[self.dropped] = ~invalid[self.dropped] & np.isfinite(other[self.dropped])
        parts = runner.workers * TASKS_TO_A_WORKER
        task = partial(self._measure, source, other, measured, parts)
        angles: dict[int, np.ndarray] = {}
        runner.run("comparing", task, range(parts), angles.update)
        for first in sorted(angles):
            self.angle_sum += float(angles[first].sum())
            self.largest_angle = max(self.largest_angle, float(angles[first].max(initial=0)))
            self.angle_count += len(angles[first])

    def _measure(
        self, source: np.ndarray, other: np.ndarray, measured: np.ndarray, parts: int, part: int
    ) -> dict[int, np.ndarray]:
        """Measure this part's share of the bands, and return the angles of its share of pixels."""
        for band in range(part, len(self.bands), parts):
            self.bands[band].add(source[band], other[band], measured[band])
        spectra = [block.reshape(len(block), -1) for block in (source, other, measured)]
        pixels = max(ANGLE_SAMPLES // len(source), 1)
        return {
            first: spectral_angles(*(side[self.live, first : first + pixels] for side in spectra))
            for first in range(part * pixels, source[0].size, parts * pixels)
        }

    def table(self) -> Table:
        labels = band_labels(self.cube.metadata, self.cube.shape[0])
        columns = {name: column[self.positions] for name, column in labels.items()}
        columns |= zip(MEASURES, np.array([band.values() for band in self.bands]).T, strict=True)
        numbers, angles = columns["band"], self.angle_count
        scales = [band.similarity.scales for band in self.bands if band.similarity.scales]

        def median(name: str) -> float | None:
            values = columns[name][self.live & ~np.isnan(columns[name])]
            return float(np.median(values)) if len(values) else None

        summary = {
            "shape": [len(numbers), *self.area.shape],
            "live_bands": int(self.live.sum()),
            "dropped_bands": format_bands(numbers[self.dropped]),
            "measured_samples": sum(band.samples for band in self.bands),
            "lost_samples": int(self.lost.sum()),
            "lost_in_bands": format_bands(numbers[self.lost > 0]),
            "invented_samples": int(self.invented.sum()),
            "invented_in_bands": format_bands(numbers[self.invented > 0]),
            "peak": "255" if self.cube.dtype == np.uint8 else "each band's valid range",
            "ms_ssim_scales": min(scales, default=0),
            **{f"median_{name}": median(name) for name in ("mse", "psnr", "ms_ssim", "psnr_hvs_m")},
            "max_error": float(np.fmax.reduce(columns["max_error"][~self.dropped], initial=0)),
            "spectral_angle_mean": self.angle_sum / angles if angles else np.nan,
            "spectral_angle_max": self.largest_angle if angles else np.nan,
        }
        return Table(columns, summary)


def _screened(
    cube: Cube, strip: Box, valid: tuple[np.ndarray, Limits], positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Read some bands' samples, and say which are invalid. Telling fill takes all the bands."""
    block = cube.read(np.arange(cube.shape[0]), *strip)
    return block[positions], screen.screen(block, *valid).invalid[positions]


def summary_lines(summary: dict[str, Any]) -> list[str]:
    shape = " x ".join(map(str, summary["shape"]))
    lines = [f"{shape}: {summary['measured_samples']} samples measured; peak: {summary['peak']}"]
    forms = {
        "median_mse": "MSE {}",
        "median_psnr": "PSNR {} dB",
        "median_ms_ssim": "MS-SSIM {}",
        "median_psnr_hvs_m": "PSNR-HVS-M {} dB",
    }
    medians = [
        form.format(number(summary[k])) for k, form in forms.items() if summary[k] is not None
    ]
    if medians:
        lines.append(f"Median of the live bands: {', '.join(medians)}")
    if summary["measured_samples"]:
        lines.append(f"Largest error of any sample: {number(summary['max_error'])}")
    if not np.isnan(summary["spectral_angle_mean"]):
        lines.append(
            f"Spectral angle over {summary['live_bands']} live bands: mean "
            f"{number(summary['spectral_angle_mean'])}, largest "
            f"{number(summary['spectral_angle_max'])} degrees"
        )
    if summary["live_bands"] and summary["ms_ssim_scales"] < len(WEIGHTS):
        lines.append(
            f"MS-SSIM has room for only {summary['ms_ssim_scales']} of its {len(WEIGHTS)} scales"
        )
    if summary["dropped_bands"]:
        lines.append(f"Bands dropped on request (not in this summary): {summary['dropped_bands']}")
    return lines + _validity_lines(summary)


def _validity_lines(summary: dict[str, Any]) -> list[str]:
    meanings = {
        "lost": "valid in the first cube and missing from the second",
        "invented": "missing from the first cube and valid in the second",
    }
    return [
        f"{summary[f'{kind}_samples']} samples of band {summary[f'{kind}_in_bands']} are {meaning}"
        for kind, meaning in meanings.items()
        if summary[f"{kind}_samples"]
    ]
