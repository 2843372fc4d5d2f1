"""Choosing a compressed cube's bands: by number, by wavelength, and by whether they are good."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from hsicompress._container.cube import CompressedCube
from hsicompress._core.errors import UsageError
from hsicompress._core.fields import nanometres_per
from hsicompress._core.metadata import Metadata
from hsicompress._core.options import Bands, band_positions

WAVENUMBERS = r"wavenumbers?|1/cm|cm\^?-1"
MOST_MICROMETRES = 100  # with no unit given, larger wavelengths are nanometres
_NUMBER = r"\s*(\d+\.?\d*)\s*"


def nanometres(metadata: Metadata) -> np.ndarray | None:
    """The bands' wavelengths in nanometres, or None if they have none or another measure."""
    if not metadata.wavelengths:
        return None
    values, unit = np.array(metadata.wavelengths), (metadata.wavelength_units or "").strip().lower()
    if re.fullmatch(WAVENUMBERS, unit):
        return 1e7 / np.where(values > 0, values, np.nan)
    guess = 1e3 if values.max() < MOST_MICROMETRES else 1.0
    factor = guess if unit in ("", "unknown") else nanometres_per(unit)
    return None if factor is None else (values * factor).round(6)


def is_good(cube: CompressedCube) -> np.ndarray:
    """Which bands hold measurements, and are not declared bad."""
    return ~cube.dead_bands() & (np.array(cube.metadata.good_bands or 1) != 0)


def chosen_bands(
    cube: CompressedCube, bands: Bands | None, good_bands: bool, wavelengths: Any
) -> np.ndarray:
    """The positions of the bands that meet all three conditions, in the order of `bands`."""
    positions, flags = np.arange(cube.shape[0]), []
    if bands is not None:
        positions = np.array(band_positions(bands, cube.metadata.numbers(cube.shape[0]), "--bands"))
        flags.append("--bands")
    if wavelengths is not None:
        positions = positions[_within(wavelengths, cube.metadata)[positions]]
        flags.append("--wavelengths")
    if good_bands:
        positions = positions[is_good(cube)[positions]]
        flags.append("--good-bands")
    if not len(positions):
        raise UsageError(
            f"no band is left after {' and '.join(flags)}. Ask for more; `hsicompress report` "
            "lists each band's wavelength and status."
        )
    return positions


def _within(wavelengths: Any, metadata: Metadata) -> np.ndarray:
    ranges, centres = _ranges(wavelengths), nanometres(metadata)
    if centres is None:
        unit = metadata.wavelengths and metadata.wavelength_units
        lack = f"its wavelengths in {unit!r}, which is no length" if unit else "no wavelengths"
        raise UsageError(f"--wavelengths: the cube has {lack}. Choose bands by their numbers.")
    inside = np.any([(low <= centres) & (centres <= high) for low, high in ranges], axis=0)
    if not inside.any():
        raise UsageError(
            f"--wavelengths {','.join(f'{low:g}-{high:g}' for low, high in ranges)} holds no "
            f"band's centre. The bands run from {np.nanmin(centres):g} to "
            f"{np.nanmax(centres):g} nm."
        )
    return inside


def _ranges(wavelengths: Any) -> list[tuple[float, float]]:
    """Read "400-1000,1500-1750", one (low, high), or several."""
    try:
        if isinstance(wavelengths, str):
            parts = filter(str.strip, wavelengths.split(","))
            found = (re.fullmatch(f"{_NUMBER}[-\u2013]{_NUMBER}", part) for part in parts)
            pairs: Iterable = [match and match.groups() for match in found]
        else:
            listed = list(wavelengths)
            pairs = [listed] if all(isinstance(end, Real) for end in listed) else listed
        ranges = [(float(low), float(high)) for low, high in pairs]
    except (TypeError, ValueError):
        ranges = []
    if not ranges or not all(low <= high for low, high in ranges):
        raise UsageError(
            f"--wavelengths: cannot read {wavelengths!r}. Write rising ranges in nanometres, like "
            "400-1000,1500-1750."
        )
    return ranges
