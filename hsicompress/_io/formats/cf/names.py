"""The names of the coordinates and attributes that xarray, rioxarray and NetCDF readers expect.

Whatever differs from band to band, or from line to line, is a coordinate and not an attribute, so
that it stays right when the user selects part of a DataArray.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

VARIABLE = "band_data"
DIMENSIONS = ("band", "y", "x")
GRID_MAPPING = "spatial_ref"
BAND_COORDINATES = {
    "wavelength": "wavelengths",
    "fwhm": "fwhm",
    "band_name": "band_names",
    "bbl": "good_bands",
    "gain": "gains",
    "offset": "offsets",
    "holds_labels": "label_bands",
    "colour_interpretation": "colours",
}
TEXT_ATTRIBUTES = {
    "description": "description",
    "units": "units",
    "source_interleave": "interleave",
}
EXACT_TRANSFORM = "exact_transform"  # GeoTransform under a name that GDAL does not act on
HISTORY = "compression_history"
PROJECTION = "envi_projection"
OTHER_KEYS = "other_keys"  # JSON, for the keys that cannot be attributes under their own names
OTHER_METADATA = "other_metadata"  # JSON, for what CF has no place for
MASK, IMAGE = "valid_mask", "y x"
# Pixel positions in the source, for a grid that has no x and y and for keys such as `x start`.
POSITIONS = {"y": "source_row", "x": "source_column"}
POSITION_KEYS = {"x start", "y start", "geo points", "rpc info"}


@dataclass
class Coordinate:
    """Values along one of a cube's axes, over its image, or a single one."""

    dimension: str | None  # band, y, x or IMAGE; None for a scalar
    values: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)
    name: str = ""  # the source's, where the key is the role of an axis: lat for y


@dataclass
class Labels:
    """All that describes a cube in CF's terms: its coordinates, attributes and file's groups."""

    coordinates: dict[str, Coordinate]
    attrs: dict[str, Any]
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)  # their attributes, by path
