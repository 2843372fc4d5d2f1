"""A compressed cube in physical units: each band's gain and offset applied, NaN where missing."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hsicompress._container.cube import CompressedCube
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError
from hsicompress._core.metadata import Metadata
from hsicompress._core.text import finite_numbers
from hsicompress._io.nodata import BAND_NODATA

# ENVI's keys for reflectance. NEON's divisor is kept under the first, too.
DIVISOR = "reflectance scale factor"
REFLECTANCE_GAINS = "data reflectance gain values"
REFLECTANCE_OFFSETS = "data reflectance offset values"
SCALE_KEYS = {DIVISOR, REFLECTANCE_GAINS, REFLECTANCE_OFFSETS, BAND_NODATA}
SCALE_KEYS |= {"data gain values", "data offset values", "data ignore value"}  # GDAL's copies


class PhysicalCube(Cube):
    """Floats in physical units. The file must have been opened with its report (`measured`).

    They are float32 unless the stored type needs more. `lost` is as for `MissingSamples`.
    """

    def __init__(
        self, stored: CompressedCube, dtype: DTypeLike | None = None, lost: float | None = None
    ) -> None:
        if not stored.container.has_report:
            raise DataError(
                f"{stored.container.name} has lost its report, which says what is missing. "
                "Leave out --scale, and write stored values."
            )
        self.stored, self.shape, self.files = stored, stored.shape, stored.files
        self.dtype = np.dtype(dtype or np.result_type(stored.dtype, np.float32))
        from hsicompress._container.views.missing import MissingSamples  # and all of the analysis

        self.missing = MissingSamples(stored, lost)
        scales = with_gains(stored.metadata, self.shape[0])
        self.gains = np.array(scales.gains or [1.0] * self.shape[0])
        self.offsets = np.array(scales.offsets or [0.0] * self.shape[0])
        self.metadata = _of_physical_values(stored.metadata, self.missing.dead)

    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        return self.convert(self.stored.read(bands, rows, columns), bands, rows, columns)

    def convert(
        self, block: np.ndarray, bands: np.ndarray, rows: slice, columns: slice
    ) -> np.ndarray:
        """Turn the stored values of that part of the cube into physical ones."""
        values = np.empty(block.shape, self.dtype)
        with np.errstate(all="ignore"):  # marks such as the largest float overflow
            for plane, stored, band in zip(values, block, bands, strict=True):
                plane[:] = stored * self.gains[band] + self.offsets[band]  # in float64
        values[self.missing.find(block, bands, rows, columns)] = np.nan
        return values


def has_scale(metadata: Metadata) -> bool:
    """Whether some band's gain or offset changes its values."""
    return any(gain != 1 for gain in metadata.gains or ()) or any(metadata.offsets or ())


def with_gains(metadata: Metadata, band_count: int) -> Metadata:
    """Put a scale that only ENVI's keys for reflectance give into `gains` and `offsets`."""
    if has_scale(metadata):
        return metadata
    if gains := _numbers(metadata.band_extra, REFLECTANCE_GAINS):
        offsets = _numbers(metadata.band_extra, REFLECTANCE_OFFSETS)
        return replace(metadata, gains=gains, offsets=offsets)
    tags = metadata.domains.get("ENVI", {}) | metadata.extra
    (divisor,) = _numbers({key: [text.strip("{} ")] for key, text in tags.items()}, DIVISOR) or (1,)
    return metadata if divisor in (0, 1) else replace(metadata, gains=(1 / divisor,) * band_count)


def with_bad_bands(metadata: Metadata, dead: np.ndarray) -> Metadata:
    """Mark the dead bands in the bad-band list."""
    good = ~dead * np.array(metadata.good_bands or 1)
    return replace(metadata, good_bands=tuple(good.tolist())) if dead.any() else metadata


def of_stored_values(cube: CompressedCube, is_envi: bool = False) -> Metadata:
    """The metadata for an output of stored values, with its scale and its bad bands declared.

    ENVI has its own keys for reflectance, so its gains are left as they are.
    """
    metadata = cube.metadata
    if metadata.good_bands is None:
        metadata = with_bad_bands(metadata, cube.dead_bands())
    return metadata if is_envi else with_gains(metadata, cube.shape[0])


def _numbers(lists: dict[str, Any], key: str) -> tuple[float, ...] | None:
    found = [items for name, items in lists.items() if _spelt_plainly(name) == key]
    return finite_numbers(found[-1]) if found else None


def _spelt_plainly(key: str) -> str:
    return key.lower().replace("_", " ")


def _without_scales(tags: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in tags.items() if _spelt_plainly(key) not in SCALE_KEYS}


def _of_physical_values(metadata: Metadata, dead: np.ndarray) -> Metadata:
    """Leave out all that describes stored values, so that no reader scales these again."""
    return replace(
        with_bad_bands(metadata, dead),
        gains=None,
        offsets=None,
        nodata=math.nan,
        missing_values=(),
        implied_fill=None,
        valid_range=None,
        mask=None,
        palette=(),
        leading_bytes=None,
        extra=_without_scales(metadata.extra),
        band_extra=_without_scales(metadata.band_extra),
        domains={name: _without_scales(tags) for name, tags in metadata.domains.items()},
        band_domains={name: _without_scales(tags) for name, tags in metadata.band_domains.items()},
    )
