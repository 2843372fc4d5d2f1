"""The study of a cube: finds its valid samples, saturation, exact bands and noise, in turn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hsicompress._analysis import screen
from hsicompress._analysis.fill import (
    FoundFill,
    customary_fill,
    declared_fill,
    find_fill,
    with_fill,
)
from hsicompress._analysis.labels import find_exact_bands
from hsicompress._analysis.noise.estimate import Noise, measure_noise, unmeasured
from hsicompress._analysis.noise.table import check_given, known_noise
from hsicompress._analysis.saturation import Ordinary, find_ordinary
from hsicompress._analysis.scan import Limits
from hsicompress._analysis.survey import Survey
from hsicompress._core.fields import fits
from hsicompress._core.metadata import Metadata
from hsicompress._core.options import Bands, Options, band_positions

MOST_SURVEYS = 3  # each after the first leaves out the fill that the one before it showed
MOST_RESERVED_MISSING = 8  # a file has room for few reserved values; the rest are set aside as fill

Surveyor = Callable[[np.ndarray, Limits], Survey]  # surveys a cube, given its reserved values


@dataclass
class Screening:
    """Which samples of a cube are valid, and a survey of those."""

    nodata: float | None
    reserved: np.ndarray
    limits: Limits
    survey: Survey
    fill: FoundFill


# Gives the noise of an earlier study if it holds for this screening, these ranges and labels.
EarlierNoise = Callable[[Screening, Ordinary, np.ndarray], Noise | None]


@dataclass
class Study:
    """All that the modes need to know of a cube: each band's range, noise and special samples."""

    nodata: float | None
    reserved: np.ndarray
    noise: Noise
    # Of each band's valid samples. Saturated ones are valid, and found fill is not:
    counts: np.ndarray
    means: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    limits: Limits  # `screen` with these marks all that must be stored exactly
    exact: np.ndarray  # for each band, whether it must come back bit for bit
    fill: FoundFill
    saturated_counts: np.ndarray
    has_earlier_noise: bool = False

    @property
    def floor(self) -> np.ndarray:
        """The lowest ordinary sample of each band. No ordinary sample is restored below it."""
        return self.limits.floor

    @property
    def ceiling(self) -> np.ndarray:
        return self.limits.ceiling

    @property
    def filler(self) -> float:
        """The value that a dropped band's valid samples become."""
        nodata = self.nodata
        return nodata if nodata is not None and fits(nodata, self.lowest.dtype) else 0

    def measures(self) -> dict[str, np.ndarray]:
        """The study's columns of the report."""
        noise, shift = self.noise, np.abs(np.minimum(self.lowest.astype(np.float64), 0))
        return {
            "k": noise.k,
            "sigma_a2": noise.sigma_a2,
            "sigma_mu2": noise.sigma_mu2,
            "shift": np.where(np.isnan(noise.k), np.nan, shift),
            "noise_variance": noise.variance,
            "mean": np.where(self.counts > 0, self.means, np.nan),
            "minimum": np.where(self.counts > 0, self.lowest.astype(np.float64), np.nan),
            "maximum": np.where(self.counts > 0, self.highest.astype(np.float64), np.nan),
            "valid_samples": self.counts.astype(np.float64),
            "fill_samples": self.fill.counts.astype(np.float64),
            "saturated_samples": self.saturated_counts.astype(np.float64),
        }


def study(
    surveyor: Surveyor,
    bands: int,
    dtype: np.dtype,
    metadata: Metadata,
    options: Options,
    fit_noise: bool,
    earlier: EarlierNoise | None = None,
) -> Study:
    """Study a cube. Without `fit_noise`, every live band that is not dropped is exact."""
    numbers = metadata.numbers(bands)
    dropped = _chosen(options.drop_bands, numbers, "--drop-bands")
    exact = _chosen(options.exact_bands, numbers, "--exact-bands")
    known = known_noise(options, numbers)
    screening = find_valid(surveyor, bands, dtype, metadata, options.nodata)
    survey = screening.survey
    ordinary, kept = find_ordinary(survey), None
    if fit_noise:
        labels = _labelled(metadata, bands) | find_exact_bands(survey)
        kept, is_log = earlier and earlier(screening, ordinary, labels), options.transform == "log"
        noise = kept or measure_noise(survey, ordinary, is_log, known, dropped, labels)
        # Named bands take part in the fit, so that naming them changes no other band's estimate.
        noise.make_exact(exact)
        check_given(noise, np.array(numbers), options)
    else:
        noise = unmeasured(survey, dropped)
    return Study(
        screening.nodata,
        screening.reserved,
        noise,
        survey.counts,
        survey.means,
        survey.lowest,
        survey.highest,
        screening.limits._replace(floor=ordinary.floor, ceiling=ordinary.ceiling),
        noise.status == "exact",
        screening.fill,
        np.where(_labelled(metadata, bands), 0, ordinary.saturated),
        kept is not None,
    )


def find_valid(
    surveyor: Surveyor, bands: int, dtype: np.dtype, metadata: Metadata, nodata: float | None
) -> Screening:
    """Survey a cube, and again without the fill that this shows. `nodata` is the user's."""
    nodata = screen.choose_nodata(dtype, metadata.nodata, nodata)
    missing = [value for value in metadata.missing_values if fits(value, dtype)]
    reserved = screen.reserved_values(
        dtype, nodata, metadata.nodata, *missing[:MOST_RESERVED_MISSING]
    )
    limits = screen.widest_limits(dtype, bands, metadata.valid_range)
    others = {(band, value) for band in range(bands) for value in missing[MOST_RESERVED_MISSING:]}
    limits = with_fill(limits, others, limits.fill_spectra)
    survey = surveyor(reserved, limits)
    fill = customary_fill(survey, reserved, metadata, nodata)
    if nodata is None:
        seen = reserved[survey.totals.repeats.any(0)]
        nodata = next((value for value in missing if dtype.type(value) in seen), None)
    for _ in range(MOST_SURVEYS - 1):
        declared = declared_fill(metadata, bands, nodata)
        wider = find_fill(survey, limits, ~_labelled(metadata, bands), declared)
        if wider is None:
            break
        # A pixel of fill and zeros is all invalid, but a band that has only the zeros has no fill.
        undeclared = wider.is_fill & ~np.isin(wider.fill, declared)
        filled = (
            undeclared & (np.arange(wider.fill.shape[1]) >= limits.fill_lengths[:, None])
        ).any(1)
        if filled.any() and len(wider.fill_spectra):
            filled |= survey.live | wider.fill_spectra.any(0)
        counts, limits = survey.counts, wider
        del survey  # its samples need not be held twice
        survey = surveyor(reserved, limits)
        fill = fill.plus(limits.fill[undeclared], np.where(filled, counts - survey.counts, 0))
    return Screening(nodata, reserved, limits, survey, fill)


def _chosen(bands: Bands | None, numbers: tuple[int, ...], flag: str) -> np.ndarray:
    chosen = np.zeros(len(numbers), bool)
    if bands is not None:
        chosen[band_positions(bands, numbers, flag)] = True
    return chosen


def _labelled(metadata: Metadata, bands: int) -> np.ndarray:
    return np.array(metadata.label_bands or [0] * bands, bool)
