"""Writing Metadata as CF coordinates and attributes."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from hsicompress._core.metadata import Metadata, with_default_bands
from hsicompress._core.text import finite_numbers
from hsicompress._io.carrier import PLACED_DOMAINS, carried_text, without_envi_domain
from hsicompress._io.crs import wkt
from hsicompress._io.formats.cf import names
from hsicompress._io.formats.cf.attributes import as_array, free_name, typed
from hsicompress._io.formats.cf.grid_mapping import is_rotated
from hsicompress._io.formats.cf.missing import missing_attributes
from hsicompress._io.formats.cf.names import Coordinate, Labels
from hsicompress._io.formats.envi.keys import portable_crs

# Attributes that some library acts on. A source's key of such a name must not reach it as text.
_MEANINGFUL = {"scale_factor", "add_offset", "missing_value", "fill_value", "nodata", "nodatavals"}
_MEANINGFUL |= {"valid_range", "valid_min", "valid_max", "coordinates", "grid_mapping", "bounds"}
_MEANINGFUL |= {"crs", "transform", "res", "scales", "offsets", "dtype", "calendar", "bidx", "ns"}
_MEANINGFUL |= {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "least_significant_digit"}
_MEANINGFUL |= {*names.TEXT_ATTRIBUTES, names.HISTORY, names.OTHER_KEYS, names.OTHER_METADATA}
_PLAIN_NAME = re.compile(r"[A-Za-z]([\w .-]{0,100}\w)?", re.ASCII)
_NATIVE = {"label_bands", "colours", "band_domains", "missing_values", "valid_range", "mask"}
_NATIVE |= {"vectors", "coordinate_attrs"}


def to_labels(metadata: Metadata, shape: tuple[int, int, int], dtype: np.dtype) -> Labels:
    """Return the coordinates and attributes that describe a cube to xarray and NetCDF readers."""
    coordinates = {"band": Coordinate("band", np.array(metadata.numbers(shape[0])))}
    # As labels, and not positions, the default bands stay right after a selection.
    extra = with_default_bands(metadata.extra, dict(enumerate(metadata.numbers(shape[0]), 1)))
    attrs = _attributes(replace(metadata, extra=extra), dtype)
    for name, field in names.BAND_COORDINATES.items():
        values = getattr(metadata, field)
        if values and not (name in ("gain", "offset") and metadata.scales_alike):
            coordinates[name] = Coordinate("band", np.array(values), _about(metadata, name))
            if name in ("wavelength", "fwhm") and metadata.wavelength_units:
                coordinates[name].attrs["units"] = metadata.wavelength_units
    if "units" in attrs and not metadata.scales_alike:  # no reader will turn the samples into them
        coordinates["gain" if metadata.gains else "offset"].attrs["units"] = attrs.pop("units")
    if metadata.wavelength_units and not (metadata.wavelengths or metadata.fwhm):
        attrs["wavelength_units"] = metadata.wavelength_units
    coordinates |= _grid(metadata, shape)
    if names.GRID_MAPPING in coordinates:
        attrs["grid_mapping"] = names.GRID_MAPPING
    _add_band_lists(coordinates, metadata)
    _add_vectors(coordinates, metadata, shape)
    if metadata.mask:
        valid = metadata.mask.window(slice(0, shape[1]), slice(0, shape[2]))
        coordinates[names.MASK] = Coordinate(names.IMAGE, valid.astype(np.uint8))
    if carried := carried_text(metadata, shape, _NATIVE):
        attrs[names.OTHER_METADATA] = carried
    return Labels(coordinates, attrs)


def to_file_labels(metadata: Metadata, shape: tuple[int, int, int], dtype: np.dtype) -> Labels:
    """Return `to_labels` for a NetCDF file, in the form that every GDAL shows the right way up.

    Without a y, GDAL turns the rows over. Given both y and GeoTransform, version 3.12.1 mirrors a
    south-up grid and 3.12.3 a north-up one, so x and y alone give the grid wherever they can.
    """
    labels = to_labels(metadata, shape, dtype)
    coordinates, (_, rows, columns) = labels.coordinates, shape
    if not metadata.transform:
        coordinates.setdefault("y", Coordinate("y", -0.5 - np.arange(rows), {"axis": "Y"}))
        coordinates.setdefault("x", Coordinate("x", 0.5 + np.arange(columns), {"axis": "X"}))
    elif not is_rotated(metadata.transform) and min(rows, columns) > 1:
        mapping = coordinates[names.GRID_MAPPING].attrs
        mapping[names.EXACT_TRANSFORM] = mapping.pop("GeoTransform")
    return labels


def plain_attributes(tags: dict[str, str], owner: str, metadata: Metadata) -> dict[str, Any]:
    """Return the attributes of a group or a coordinate, under names that NetCDF accepts."""
    attrs: dict[str, Any] = {}
    for key, value in typed(tags, owner, metadata.numeric_types).items():
        is_plain = _PLAIN_NAME.fullmatch(key) or key in ("_FillValue", "_Unsigned")
        attrs[key if is_plain else free_name(key, attrs)] = value
    return attrs


def _about(metadata: Metadata, key: str) -> dict[str, Any]:
    return plain_attributes(metadata.coordinate_attrs.get(key, {}), key, metadata)


def _free(wanted: str, coordinates: dict[str, Coordinate]) -> str:
    taken = {*names.DIMENSIONS, *names.BAND_COORDINATES, *names.POSITIONS.values(), *coordinates}
    taken |= {names.VARIABLE, names.GRID_MAPPING, names.MASK}
    return free_name(re.sub(r"\W", "_", wanted, flags=re.ASCII), taken)


def _add_band_lists(coordinates: dict[str, Coordinate], metadata: Metadata) -> None:
    domains = without_envi_domain(metadata).band_domains
    for domain, lists in (("", metadata.band_extra), *domains.items()):
        for key, items in lists.items():
            numbers = finite_numbers(items)
            is_numeric = numbers is not None and tuple(map(str, numbers)) == items
            kind = metadata.numeric_types.get(f"{key}@", "f8" if is_numeric else "U")
            attrs = _about(metadata, key) | {"key": key} | ({"domain": domain} if domain else {})
            coordinates[_free(key, coordinates)] = Coordinate("band", as_array(items, kind), attrs)


def _add_vectors(
    coordinates: dict[str, Coordinate], metadata: Metadata, shape: tuple[int, int, int]
) -> None:
    lengths = {"y": shape[1], "x": shape[2], None: 1}
    for key, (dimension, kind, items, tags) in metadata.vectors.items():
        if len(items) < lengths[dimension]:
            continue
        values = as_array(items[: lengths[dimension]], kind)
        is_axis = key == dimension and key not in coordinates
        name = key if is_axis else _free(key.rpartition("/")[2], coordinates)
        attrs = plain_attributes(tags, key, metadata) | ({} if name == key else {"key": key})
        attrs = {"axis": name.upper()} | attrs if is_axis else attrs  # GDAL goes by it
        coordinates[name] = Coordinate(dimension, values if dimension else values[0, ...], attrs)


def _attributes(metadata: Metadata, dtype: np.dtype) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        name: text
        for name, field in names.TEXT_ATTRIBUTES.items()
        if (text := getattr(metadata, field))
    }
    attrs |= missing_attributes(metadata, dtype)
    for name, values in (("scale_factor", metadata.gains), ("add_offset", metadata.offsets)):
        if values and metadata.scales_alike:
            attrs[name] = float(values[0])
    if metadata.history:
        attrs[names.HISTORY] = "\n".join(metadata.history)
    awkward = {}
    for key, value in typed(metadata.extra, "", metadata.numeric_types).items():
        if _PLAIN_NAME.fullmatch(key) and key not in _MEANINGFUL and key not in attrs:
            attrs[key] = value
        else:
            awkward[key] = metadata.extra[key]
    return attrs | ({names.OTHER_KEYS: json.dumps(awkward)} if awkward else {})


def _grid(metadata: Metadata, shape: tuple[int, int, int]) -> dict[str, Coordinate]:
    coordinates: dict[str, Coordinate] = {}
    mapping: dict[str, Any] = {}
    crs = portable_crs(metadata)
    if text := crs and wkt(crs):
        mapping = {"crs_wkt": text, "spatial_ref": text}
    if metadata.projection:
        mapping[names.PROJECTION] = json.dumps(metadata.projection)
    if metadata.transform:
        mapping["GeoTransform"] = " ".join(repr(float(number)) for number in metadata.transform)
    if metadata.transform and not is_rotated(metadata.transform):
        x, width, _, y, _, height = metadata.transform
        x_attrs, y_attrs = _axis_attributes(text or "")
        x_attrs, y_attrs = x_attrs | _about(metadata, "x"), y_attrs | _about(metadata, "y")
        coordinates["y"] = Coordinate("y", y + height * (np.arange(shape[1]) + 0.5), y_attrs)
        coordinates["x"] = Coordinate("x", x + width * (np.arange(shape[2]) + 0.5), x_attrs)
    counts_pixels = metadata.control_points or PLACED_DOMAINS & metadata.domains.keys()
    if (
        is_rotated(metadata.transform)
        or counts_pixels
        or names.POSITION_KEYS & metadata.extra.keys()
    ):
        for (dimension, name), side in zip(names.POSITIONS.items(), shape[1:], strict=True):
            coordinates[name] = Coordinate(dimension, np.arange(side, dtype=np.int32))
    if mapping:
        coordinates[names.GRID_MAPPING] = Coordinate(None, np.array(0, np.int32), mapping)
    return coordinates


def _axis_attributes(crs_wkt: str) -> tuple[dict[str, str], dict[str, str]]:
    if crs_wkt.startswith("GEOG"):
        return (
            {"axis": "X", "standard_name": "longitude", "units": "degrees_east"},
            {"axis": "Y", "standard_name": "latitude", "units": "degrees_north"},
        )
    last_unit = crs_wkt.rpartition('UNIT["')[2].lower()
    units = {"units": "m"} if last_unit.startswith(("metre", "meter")) else {}
    return (
        {"axis": "X", "standard_name": "projection_x_coordinate", **units},
        {"axis": "Y", "standard_name": "projection_y_coordinate", **units},
    )
