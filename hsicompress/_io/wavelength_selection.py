"""`.sel(wavelength=...)` for wavelengths that overlap, or that belong to dead bands.

xarray's own way is a custom index. But a second index on `band` breaks what works without one:
`reindex`, `set_xindex`, and arithmetic with a table of fewer bands. So the coordinate stays plain
and carries a mark, and `Dataset.sel` is wrapped to look for that mark. Other calls pass through.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np
import xarray as xr

WAVELENGTH, MARK = "wavelength", "hsicompress"
_plain_sel = xr.Dataset.sel


@dataclass(frozen=True)
class DeadBands:
    """The mark, kept in the coordinate's `encoding`. Unpickling it imports this module."""

    numbers: frozenset[int]


def select_by_wavelength(array: xr.DataArray, dead_bands: Iterable[int]) -> None:
    """Let this array, and those made from it, be selected by wavelength."""
    array[WAVELENGTH].encoding[MARK] = DeadBands(frozenset(dead_bands))


@wraps(_plain_sel)
def _sel(
    self: xr.Dataset,
    indexers: Mapping[Any, Any] | None = None,
    method: str | None = None,
    tolerance: Any = None,
    drop: bool = False,
    **named: Any,
) -> xr.Dataset:
    labels, centres = indexers or named, self.variables.get(WAVELENGTH)
    is_ours = centres is not None and MARK in centres.encoding and centres.ndim == 1
    if not (is_ours and WAVELENGTH in labels and WAVELENGTH not in self.xindexes):
        return _plain_sel(self, indexers, method, tolerance, drop, **named)
    positions = _positions(self[WAVELENGTH], labels[WAVELENGTH], method, tolerance)
    others = {name: label for name, label in labels.items() if name != WAVELENGTH}
    chosen = self.isel({self[WAVELENGTH].dims[0]: positions}, drop=drop)
    return _plain_sel(chosen, others, method, tolerance, drop)


def _positions(centres: xr.DataArray, label: Any, method: str | None, tolerance: Any) -> Any:
    """A slice takes every band in its range. A `method` picks among the live bands alone."""
    values = centres.values
    if isinstance(label, slice):
        is_falling = len(values) > 1 and (np.diff(values) < 0).all()  # then so is a slice
        low, high = (label.stop, label.start) if is_falling else (label.start, label.stop)
        inside = values >= (-np.inf if low is None else low)
        return np.flatnonzero(inside & (values <= (np.inf if high is None else high)))[
            :: label.step
        ]
    if np.asarray(label).dtype == bool:
        return np.asarray(label)
    positions = np.arange(len(values))
    if method:
        dead = list(centres.encoding[MARK].numbers)
        positions = positions[~np.isin(centres.coords.get("band", 0 * positions), dead)]
        if not len(positions):
            raise KeyError("all these bands are dead, so none is nearest. Select by band instead.")
        positions = positions[np.unique(values[positions], return_index=True)[1]]
    table = xr.DataArray(positions, {WAVELENGTH: values[positions]}, WAVELENGTH)
    found = table.sel({WAVELENGTH: label}, method, tolerance)
    is_labelled = isinstance(label, xr.DataArray | xr.Variable)
    return found.drop_vars(WAVELENGTH) if is_labelled else found.values


xr.Dataset.sel = _sel  # type: ignore[method-assign,assignment]
