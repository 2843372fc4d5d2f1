"""Choosing near-lossless mode's bins, from what the study found of a cube's noise.

No bin is wider than the step at its lowest value. The bins of a band follow from its noise law,
the step and its extremes, which are kept. So a restored cube lies on those that it would get again.
"""

import numpy as np

from hsicompress._analysis.study import Study
from hsicompress._codec.near_lossless.bins import (
    FARTHEST_BIN,
    LARGEST_INTEGER,
    REALS,
    SIGNIFICANT_BITS,
    BandBins,
    inner_range,
)
from hsicompress._codec.near_lossless.levels import find_bins, marker_of

# A doubtful band's share of the step. Its estimate may count bit errors, but never at more than 8
# times the usual deviation; or fine content of its own, but never at more than 1/20 of its spread.
DOUBTFUL_SHARE = 1 / 8
LEAST_DEVIATION = 1 / 4  # of k, one photon: floats need some step where their law falls to zero
# A bin's width is set at its lower edge, so the widths lag the noise. Growth slower by this share,
# from a knee later by so many times the growth, keeps every bin within its step.
SLOWER_GROWTH, KNEE_DELAY = 1 / 64, 8
FINEST_WIDTH = {4: 2.0**-20, 8: 2.0**-44}  # of a value, by the size of a float: a bin holds several
NOISE_REACH = 6  # deviations
NO_BINS = {"knee": 0, "width": 1, "growth": 0, "growing": 0, "first": 0, "qs": np.nan}


def choose_bins(study: Study, steps: np.ndarray, max_error: float | None) -> dict[str, np.ndarray]:
    """Return each band's bins, as the plan's parameters.

    A band that is to be exact has a `qs` of NaN.
    """
    noise, dtype = study.noise, study.lowest.dtype
    whole, widest = dtype.kind != "f", _widest_bin(dtype, max_error)
    steps = steps * np.where(noise.status == "doubtful", DOUBTFUL_SHARE, 1)
    with np.errstate(all="ignore"):
        deviation = np.sqrt(noise.variance)
        qs = np.minimum(steps, _truncated(widest / deviation))
        rounded = (steps * deviation >= whole) & (widest > whole)  # not where the noise is NaN
        bins = _follow_noise(study, steps, widest) | {"qs": qs}
    rounded &= (np.abs([bins[name] for name in REALS]) < 1e150).all(0) & (bins["width"] > 1e-150)
    bins = {name: np.where(rounded, bins[name], none) for name, none in NO_BINS.items()}
    # Wild outliers may lie more bins away than there are levels. They are then stored as they are.
    all_fit = _first_bins(bins, study.lowest, study.highest)[1]
    zero_aside = (study.lowest < 0) & (study.floor > 0)  # as a dead detector's, which must stay 0
    lowest = np.where(all_fit & ~zero_aside, study.lowest, study.floor)
    highest = np.where(all_fit, study.highest, study.ceiling)
    bins["first"], fit = _first_bins(bins, lowest, highest)
    rounded &= fit
    ends = {"lowest": lowest, "highest": highest}
    return {name: np.where(rounded, bins[name], none) for name, none in NO_BINS.items()} | {
        name: np.where(rounded, end, dtype.type(0)) for name, end in ends.items()
    }


def _widest_bin(dtype: np.dtype, max_error: float | None) -> float:
    if max_error is None or max_error > 1e150:
        return 1e150
    # Floats keep a margin for the rounding to their type.
    return 2 * max_error * (1 - 2.0**-8) if dtype.kind == "f" else 2 * np.floor(max_error) + 1


def _follow_noise(study: Study, steps: np.ndarray, widest: float) -> dict[str, np.ndarray]:
    """Return bins that widen with the noise: width² within `at_zero` + `slope` * level."""
    k, whole = np.maximum(study.noise.k, 0), study.lowest.dtype.kind != "f"
    # Whole middles add 1/12 to the squared error. Narrower bins leave it at a step² / 12 in all.
    at_zero, slope = steps**2 * study.noise.sigma_a2 - whole, steps**2 * k
    least = at_zero + slope * _darkest_level(study)
    least = np.maximum(least, 1 if whole else (steps * LEAST_DEVIATION * k) ** 2)
    width = _truncated(np.minimum(np.sqrt(least), widest))
    growth = _truncated(slope / 2 * (1 - SLOWER_GROWTH))
    growing = np.floor((widest - width) / growth).clip(0, FARTHEST_BIN)
    curved = (growth > width / FARTHEST_BIN) & (growing > 0)
    knee = np.where(curved, (least - at_zero) / slope + KNEE_DELAY * slope / 2, 0)
    # Zero is the middle of a bin, so that it stays zero, unless no sample may become it.
    phase = 0 if 0 in study.reserved else 0.5
    return {
        "knee": (np.ceil(knee / width) + phase) * width,
        "width": width,
        "growth": np.where(curved, growth, 0),
        "growing": np.where(curved, growing, 0),
        "first": np.zeros(len(k)),
    }


def _darkest_level(study: Study) -> np.ndarray:
    """Return the lowest level down to which each band's bins follow its noise law.

    Samples a little below zero are only noise about it. Those far below lie on a negative pedestal,
    as in packed int16. A power of two under them serves most parts of a cube alike.
    """
    lowest = study.lowest.astype(np.float64)
    on_pedestal = lowest < -NOISE_REACH * np.sqrt(np.maximum(study.noise.sigma_a2, 0))
    return np.where(on_pedestal, -np.ldexp(1.0, np.frexp(lowest)[1]), 0)


def _first_bins(
    bins: dict[str, np.ndarray], lowest: np.ndarray, highest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bin of each band's level 0, and whether the levels can cover this range."""
    inner = np.array(inner_range(lowest, highest))
    table, numbers = np.zeros((len(lowest), len(BandBins._fields))), np.empty_like(inner)
    table[:, : len(REALS)] = np.transpose([bins[name] for name in REALS])
    find_bins(table, inner, numbers)
    with np.errstate(all="ignore"):
        fit = (np.abs(numbers) < FARTHEST_BIN - 2).all(0) & (inner[0] < inner[1])
        fit &= numbers[1] - numbers[0] + 2 < marker_of(lowest.dtype)
        if lowest.dtype.kind == "f":
            widths = bins["width"] + bins["growth"] * numbers.clip(0, bins["growing"])
            finest = FINEST_WIDTH[lowest.itemsize]
            fit &= (widths >= finest * np.abs(inner)).all(0)
            fit &= bins["width"] >= finest * np.abs(bins["knee"].clip(*inner))
        else:
            fit &= (np.abs(inner) < LARGEST_INTEGER - 1).all(0)
    return numbers[0] - 1, fit


def _truncated(values: np.ndarray) -> np.ndarray:
    """Round down to SIGNIFICANT_BITS."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.floor(mantissa * 2**SIGNIFICANT_BITS), exponent - SIGNIFICANT_BITS)
