"""NEON's airborne reflectance and radiance."""

import re
from dataclasses import replace

import numpy as np

from hsicompress._core.fields import fits
from hsicompress._io.carrier import filled_in
from hsicompress._io.formats.catalogue import Catalogue, Entry
from hsicompress._io.formats.cf.attributes import as_number
from hsicompress._io.formats.envi.grid import crs_of, parse_map_info
from hsicompress._io.samples.store import Box, Store, StoreCube
from hsicompress._io.sensors.interface import SensorLayout

_ARRAY = re.compile(
    r"(.*/)((?:Reflectance|Radiance)_Data|Radiance(?:Integer|Decimal)Part|Radiance)"
)
_SCALES, _IGNORE = ("Scale_Factor", "Scale"), "Data_Ignore_Value"
_WINDOW = re.compile(r"Band_Window_\d+_Nanometers")  # where water vapour absorbs
_USUAL_SCALE, _NODATA = 50000.0, -9999


class Neon(SensorLayout):
    def arrange(self, catalogue: Catalogue) -> None:
        for name, entry in list(catalogue.entries.items()):
            found = _ARRAY.fullmatch(name)
            if not found or len(entry.shape) != 3 or found[2] == "Radiance":
                continue
            entry.dims = ("y", "x", "band")
            entry.fields |= _place(catalogue, f"{found[1]}Metadata/Coordinate_System/")
            if found[2].endswith("_Data"):
                catalogue.preferred.append(name)
                for key in [key for key in _SCALES[::-1] if key in entry.attrs]:
                    # A divisor, like ENVI's and unlike CF's scale_factor.
                    entry.attrs["reflectance scale factor"] = entry.attrs.pop(key)
                if "Units" in entry.attrs:
                    entry.attrs.setdefault("units", entry.attrs.pop("Units"))
            elif found[2] == "RadianceIntegerPart":
                _join_parts(catalogue, found[1])

    def describe_array(self, cube: StoreCube, catalogue: Catalogue, name: str) -> None:
        metadata = cube.metadata
        is_ours = _ARRAY.fullmatch(name) and "transform" in catalogue.entries[name].fields
        if not (is_ours and metadata.wavelengths):
            return
        attrs = catalogue.groups.get(name.rpartition("/")[0], {})
        windows = [np.ravel(value) for key, value in attrs.items() if _WINDOW.fullmatch(key)]
        windows = [ends for ends in windows if len(ends) == 2 and ends.dtype.kind in "iuf"]
        good = [not any(low < at < high for low, high in windows) for at in metadata.wavelengths]
        flags = tuple(map(int, good)) if windows else None
        cube.metadata = filled_in(metadata, {"wavelength_units": "Nanometers", "good_bands": flags})


def _place(catalogue: Catalogue, group: str) -> dict:
    code = catalogue.text(f"{group}EPSG Code")
    crs = f"EPSG:{code}" if code.isdecimal() else catalogue.text(f"{group}Coordinate_System_String")
    grid = parse_map_info([item.strip() for item in catalogue.text(f"{group}Map_Info").split(",")])
    return {"transform": grid and grid[0], "crs": crs or (grid and crs_of(grid[1][:4])) or None}


def _join_parts(catalogue: Catalogue, group: str) -> None:
    """Add the entry "Radiance", which joins the integer and the decimal part."""
    names = (f"{group}RadianceIntegerPart", f"{group}RadianceDecimalPart")
    whole, decimal = (catalogue.entries.get(name, Entry(())) for name in names)
    if whole.shape != decimal.shape:
        return
    attrs = {key: it for key, it in (decimal.attrs | whole.attrs).items() if key not in _SCALES}
    scales = (as_number(decimal.attrs.get(key, "")) for key in _SCALES)
    scale = next(filter(None, scales), _USUAL_SCALE)
    fills = [as_number(part.attrs.get(_IGNORE, "")) for part in (whole, decimal)]
    if _IGNORE in attrs:
        attrs[_IGNORE] = _NODATA

    def store() -> Store:
        assert whole.store and decimal.store
        return SplitRadianceStore(whole.store(), decimal.store(), scale, fills)

    note = (
        f"the radiance of {catalogue.path} is read as one number: RadianceIntegerPart plus "
        f"RadianceDecimalPart over {scale:g}."
    )
    joined = replace(whole, load=None, store=store, attrs=attrs, parts=names, note=note)
    catalogue.entries[f"{group}Radiance"] = joined
    catalogue.preferred.append(f"{group}Radiance")


class SplitRadianceStore(Store):
    """NEON's radiance, summed from the arrays of its integer and its decimal part.

    Below 256, float32 still tells every decimal part from the next.
    """

    def __init__(
        self, whole: Store, decimal: Store, scale: float, fills: list[float | None]
    ) -> None:
        self.whole, self.decimal, self.scale, self.fills = whole, decimal, scale, fills
        is_narrow = whole.dtype.itemsize == 1 and scale <= 65536
        self.shape, self.dtype = whole.shape, np.dtype("f4" if is_narrow else "f8")

    def fill(self, out: np.ndarray, box: Box) -> None:
        parts = (self.whole.take(box), self.decimal.take(box))
        for plane, whole, decimal in zip(out, *parts, strict=True):  # float64 a plane at a time
            plane[...] = whole + decimal / self.scale
        pairs = zip(parts, self.fills, strict=True)
        if marks := [part == n for part, n in pairs if n is not None and fits(n, part.dtype)]:
            out[np.logical_and.reduce(marks)] = _NODATA
