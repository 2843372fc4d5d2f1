"""Reading Metadata from CF coordinates and attributes, ours or another program's."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from hsicompress._core.fields import as_string, band_field
from hsicompress._core.metadata import (
    INTERLEAVES,
    Metadata,
    Tags,
    unless_counting,
    with_default_bands,
)
from hsicompress._core.metadata_types import Vector, pack_mask
from hsicompress._io.carrier import carried_fields, filled_in
from hsicompress._io.formats.cf import names
from hsicompress._io.formats.cf.attributes import as_tags, numeric_type, unpacked
from hsicompress._io.formats.cf.band_lists import FLAG_NAMES, take_band_lists, usual_name
from hsicompress._io.formats.cf.grid import with_grid
from hsicompress._io.formats.cf.missing import RANGE_NAMES, missing_fields
from hsicompress._io.formats.cf.names import Coordinate, Labels

_SPENT = {"key", "domain", "scale_factor", "add_offset", "_Unsigned", "_FillValue", *RANGE_NAMES}
_NOT_CENTRES = r"good|bad|width|fwhm|unc|err|shift|min|max|index"


def from_labels(
    labels: Labels, shape: tuple[int, ...], dtype: np.dtype, name: str, is_joined: bool = False
) -> Metadata:
    """Return the Metadata that coordinates and attributes give a cube.

    `name` is for messages. `is_joined` says that its bands come from several files.
    """
    attrs = {str(key): value for key, value in labels.attrs.items()}
    types: Tags = {}
    fields = missing_fields(attrs, dtype, name)
    along = {
        key: replace(item, values=unpacked(item.values, item.attrs))
        for key, item in labels.coordinates.items()
        if item.dimension == "band"
    }
    take_band_lists(attrs, along, shape[0], name, is_joined)
    fields |= _band_fields(along, attrs, shape[0], types, name)
    if FLAG_NAMES & attrs.keys():
        fields["label_bands"] = (1,) * shape[0]
    for attribute, field in names.TEXT_ATTRIBUTES.items():
        fields[field] = as_string(attrs.pop(attribute, "")) or None
    if fields["interleave"] not in INTERLEAVES:
        del fields["interleave"]
    fields["history"] = tuple(as_string(attrs.pop(names.HISTORY, "")).splitlines())
    carried = as_string(attrs.pop(names.OTHER_METADATA, ""))
    awkward = _other_keys(attrs.pop(names.OTHER_KEYS, ""))
    numbers = fields.get("band_numbers") or range(1, shape[0] + 1)
    positions = {number: position for position, number in enumerate(numbers, 1)}
    fields["extra"] = with_default_bands(as_tags(attrs, "", types) | awkward, positions)
    groups = {path: as_tags(found, path, types) for path, found in labels.groups.items()}
    fields["groups"] = {path: tags for path, tags in groups.items() if tags}
    rest = {key: item for key, item in labels.coordinates.items() if item.dimension != "band"}
    is_traced = all(key in rest for key in names.POSITIONS.values())
    metadata = filled_in(Metadata(**fields), carried_fields(carried, shape, name, is_traced))
    metadata = with_grid(metadata, Labels(rest, attrs), shape[0], name)
    if (mask := rest.get(names.MASK)) and mask.dimension == names.IMAGE:
        metadata = replace(metadata, mask=pack_mask([rest.pop(names.MASK).values], *shape[1:]))
    vectors = dict(_vector(key, item, types) for key, item in rest.items())
    return replace(metadata, vectors=vectors, numeric_types=metadata.numeric_types | types)


def _other_keys(text: Any) -> Tags:
    try:
        return {key: as_string(value) for key, value in json.loads(as_string(text)).items()}
    except (ValueError, AttributeError):
        return {}


def _vector(key: str, item: Coordinate, types: Tags) -> tuple[str, Vector]:
    attrs = dict(item.attrs)
    key = as_string(attrs.pop("key", item.name or key))
    values = tuple(map(as_string, np.ravel(item.values)))
    dtype = numeric_type(item.values) or "U"
    return key, Vector(item.dimension, dtype, values, as_tags(attrs, key, types))


def _band_fields(
    along: dict[str, Coordinate], attrs: dict[str, Any], count: int, types: Tags, name: str
) -> dict[str, Any]:
    """Return the per-band fields of Metadata, and remove the attributes used from `attrs`."""
    fields: dict[str, Any] = {"band_extra": {}, "band_domains": {}, "coordinate_attrs": {}}
    if index := along.pop("band", None):
        fields["band_numbers"] = _numbers_or_other(index, along, count)
    likely = [key for key, item in along.items() if _is_wavelength(key, item)]
    if likely and "wavelength" not in map(usual_name, along):
        along["wavelength"] = along.pop(likely[0])
    for key, field in (("scale_factor", "gains"), ("add_offset", "offsets")):
        if key in attrs:
            values = np.ravel(attrs.pop(key)).repeat(count)
            fields[field] = band_field(field, values, count, f"{key!r} of {name}")
    units = attrs.pop("wavelength_units", "")
    for key, item in along.items():
        original, alias = as_string(item.attrs.get("key", key)), usual_name(key)
        about = {k: value for k, value in item.attrs.items() if k not in _SPENT}
        field = names.BAND_COORDINATES.get(alias, "") if "key" not in item.attrs else ""
        if field:
            fields[field] = band_field(field, item.values, count, f"{key!r} of {name}")
            original = alias
            if field in ("gains", "offsets") and "units" in about:  # of the values that they give
                attrs.setdefault("units", about.pop("units"))
            if field in ("wavelengths", "fwhm"):
                own = about.pop("units", about.pop("Units", ""))
                units = (own or units) if field == "wavelengths" else (units or own)
        elif key == "wavelength_units":  # rioxarray makes a coordinate of each band tag
            units = item.values[0]
        else:
            lists = fields["band_extra"]
            if "domain" in item.attrs:
                lists = fields["band_domains"].setdefault(as_string(item.attrs["domain"]), {})
            lists[original] = tuple(map(as_string, item.values))
            if (kind := numeric_type(item.values)) and kind != "f8":
                types[f"{original}@"] = kind
        if tags := as_tags(about, original, types):
            fields["coordinate_attrs"][original] = tags
    return fields | {"wavelength_units": as_string(units) or None}


def _is_wavelength(key: str, item: Coordinate) -> bool:
    """Tell whether a coordinate holds band centres, by its name or CF's standard name."""
    words = f"{key} {as_string(item.attrs.get('standard_name', ''))}".lower()
    is_named = re.search(r"wavelength|lambda", words) and not re.search(_NOT_CENTRES, words)
    return bool(is_named) and "key" not in item.attrs and item.values.dtype.kind in "iuf"


def _numbers_or_other(
    index: Coordinate, along: dict[str, Coordinate], count: int
) -> tuple[int, ...] | None:
    """Return the band axis's own coordinate as band numbers, or else add it to `along`."""
    numbers = index.values
    is_whole = numbers.dtype.kind in "iu" and "units" not in index.attrs
    if is_whole and numbers.min() > 0 and numbers.max() < 2**31 and len(set(numbers)) == count:
        return unless_counting(tuple(numbers.tolist()))
    if numbers.dtype.kind in "OSUT":
        along.setdefault("band_name", index)
    elif not np.isin(numbers, np.arange(count + 1)).all():
        is_free = not is_whole and "wavelength" not in map(usual_name, along)
        along["wavelength" if is_free else "band_index"] = index
    return None
