"""The report's columns and summary."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hsicompress._core.metadata import Metadata
from hsicompress._core.options import format_bands

if TYPE_CHECKING:
    import xarray as xr

COLUMNS = (
    *("band", "wavelength", "status", "k", "sigma_a2", "shift", "noise_variance"),
    *("qs", "bytes", "ratio", "mse", "max_error", "mse_over_noise", "predicted_error"),
    *("sigma_mu2", "snr", "mean", "minimum", "maximum", "valid_samples", "name"),
    *("fill_samples", "saturated_samples", "bits_per_sample"),
)
COUNTS = ("valid_samples", "fill_samples", "saturated_samples")
UNCODED = ("dead", "empty", "dropped")
FILTERED_BELOW = 1.0  # the input's own error against the noise-free scene


@dataclass
class Table:
    columns: dict[str, np.ndarray]  # the first one names the rows; NaN is "does not apply"
    summary: dict[str, Any]

    def rows(self) -> list[dict[str, Any]]:
        """The rows as plain Python values, with None for NaN."""
        lists = [
            [None if v != v else v for v in column.tolist()] for column in self.columns.values()
        ]
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*lists, strict=True)]

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        dimension = next(iter(self.columns))
        variables = {name: (dimension, column) for name, column in self.columns.items()}
        attrs = {
            key: _as_attribute(value) for key, value in self.summary.items() if value is not None
        }
        return xr.Dataset(variables, attrs=attrs)


def _as_attribute(value: Any) -> Any:
    """A summary's value as a flat attribute, so that a report can be saved as NetCDF."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "\n".join(value)
    nested = isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict))
    return json.dumps(value) if nested else value


def band_labels(metadata: Metadata, count: int) -> dict[str, np.ndarray]:
    wavelengths = np.array(metadata.wavelengths or [np.nan] * count, np.float64)
    return {"band": np.array(metadata.numbers(count)), "wavelength": wavelengths}


def band_table(metadata: Metadata, status: np.ndarray, measures: dict[str, np.ndarray]) -> Table:
    """The table of bands that these measures give: a whole report, or just the noise."""
    known = band_labels(metadata, len(status)) | measures
    known |= {
        "status": status,
        "snr": measures["mean"] / np.sqrt(measures["noise_variance"]),
        "name": np.array(metadata.band_names or [""] * len(status)),
    }
    for name in COUNTS:  # version 1 looked for neither fill nor saturation
        known[name] = np.nan_to_num(measures.get(name, np.zeros(len(status)))).astype(np.int64)
    summary = {"live_bands": int(np.count_nonzero(~np.isin(status, UNCODED)))}
    lists = {
        f"{word}_bands": format_bands(known["band"][status == word])
        for word in (*UNCODED, "doubtful", "exact")
    }
    totals = {name: int(known[name].sum()) for name in COUNTS[1:]}
    return Table({name: known[name] for name in COLUMNS if name in known}, summary | lists | totals)
