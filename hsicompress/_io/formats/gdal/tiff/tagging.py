"""Give GDAL all of a cube's metadata, for the GeoTIFF that it is making."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import ColorInterp

from hsicompress._core.metadata import Metadata, Tags
from hsicompress._io.carrier import carried_text
from hsicompress._io.crs import parse_crs
from hsicompress._io.formats.envi.control import points_of, rpcs_of
from hsicompress._io.formats.gdal.tiff import tags as names

_NATIVE = {"colours", "mask"}
_LOST_IN_A_COPY = {"domains", "band_domains", "tiff_fields"}  # GDAL keeps only those it knows


def takes_palette(metadata: Metadata, band_count: int, dtype: np.dtype) -> bool:
    return bool(metadata.palette) and band_count == 1 and dtype.str[1:] in ("u1", "u2")


def describe(dataset: Any, metadata: Metadata, will_be_copied: bool = False) -> None:
    """Set every tag. What a copy by GDAL would lose goes into our own tag too, if one is coming."""
    native = _NATIVE | _add_colours(dataset, metadata) | _add_points(dataset, metadata)
    native |= set() if will_be_copied else _LOST_IN_A_COPY
    extra = dict(metadata.extra)
    registration = extra.pop(names.AREA_OR_POINT, "")
    if registration and "control_points" in native:  # GDAL would move the points by a pixel
        extra[f"original_{names.AREA_OR_POINT}"], registration = registration, ""
    tags = {_tag_name(key): value for key, value in extra.items()}
    tags |= {
        names.AREA_OR_POINT: registration,
        names.DESCRIPTION: metadata.description or "",
        names.HISTORY: "\n".join(metadata.history),
        names.INTERLEAVE: metadata.interleave or "",
        names.PROJECTION: "\n".join(metadata.projection or ()),
        names.WAVELENGTH_UNITS: metadata.wavelength_units or "",
        names.OTHER: carried_text(metadata, (dataset.count, *dataset.shape), native) or "",
    }
    dataset.update_tags(**{key: value for key, value in tags.items() if value})
    _describe_bands(dataset, metadata)
    _add_domains(dataset, metadata)
    if metadata.mask:
        dataset.write_mask(metadata.mask.window(slice(0, dataset.height), slice(0, dataset.width)))


def _describe_bands(dataset: Any, metadata: Metadata) -> None:
    lists = {_tag_name(key): values for key, values in metadata.band_extra.items()}
    lists |= {key: getattr(metadata, field) for key, field in names.BAND_TAGS.items()}
    if metadata.wavelengths and metadata.wavelength_units:
        lists[names.WAVELENGTH_UNITS] = (metadata.wavelength_units,) * dataset.count
    for band in range(dataset.count):
        dataset.update_tags(band + 1, **{key: items[band] for key, items in lists.items() if items})
    if metadata.band_names:
        dataset.descriptions = metadata.band_names
    if metadata.gains:
        dataset.scales = metadata.gains
    if metadata.offsets:
        dataset.offsets = metadata.offsets
    if metadata.units:
        dataset.units = (metadata.units,) * dataset.count
    elif "band units" in metadata.band_extra:
        dataset.units = metadata.band_extra["band units"]


def _add_colours(dataset: Any, metadata: Metadata) -> set[str]:
    """Write the palette or the bands' colours, and return the fields that the file now holds."""
    if takes_palette(metadata, dataset.count, np.dtype(dataset.dtypes[0])):
        dataset.write_colormap(1, dict(enumerate(metadata.palette)))
        return {"palette", "label_bands"}
    if not metadata.colours:
        return set()
    known = {name: colour for name, colour in ColorInterp.__members__.items() if name != "palette"}
    dataset.colorinterp = [known.get(name, ColorInterp.undefined) for name in metadata.colours]
    is_alpha = tuple(int(name == "alpha") for name in metadata.colours)
    has_other_labels = any(metadata.label_bands or ()) and is_alpha != metadata.label_bands
    return set() if has_other_labels else {"label_bands"}


def _add_points(dataset: Any, metadata: Metadata) -> set[str]:
    points, crs = points_of(metadata)
    if metadata.transform or not points:  # GeoTIFF has a grid or control points, never both
        return set()
    system = (crs and parse_crs(crs)) or CRS()
    dataset.gcps = [GroundControlPoint(*point) for point in points], system
    return {"control_points", "control_crs"}


def _add_domains(dataset: Any, metadata: Metadata) -> None:
    domains = metadata.domains | {"RPC": rpcs_of(metadata)}
    for domain, lists in metadata.band_domains.items():
        if domain == "ENVI":  # its lists belong to the dataset
            joined = {key: "{" + ", ".join(items) + "}" for key, items in lists.items()}
            domains[domain] = domains.get(domain, {}) | joined
            continue
        for band in range(dataset.count):
            tags = {key: items[band] for key, items in lists.items() if items[band]}
            dataset.update_tags(band + 1, ns=domain, **_arguments(domain, tags))
    for domain, tags in domains.items():
        if tags:
            dataset.update_tags(ns=domain, **_arguments(domain, tags))


def _arguments(domain: str, tags: Mapping[str, str]) -> Tags:
    """Return a domain's tags for rasterio, which takes a document only as a key and a value."""
    if domain in tags and domain.startswith(("xml:", "json:")):
        mark = "=" if domain.startswith("xml:") else ":"
        text = tags[domain] if mark in tags[domain] else tags[domain] + names.XML_PADDING
        key, _, value = text.partition(mark)
        return {key: value}
    return {_tag_name(key, ()): value for key, value in tags.items()}


def _tag_name(key: str, reserved: Any = names.RESERVED) -> str:
    """Return a name that GDAL will not split at = or :, and that rasterio and we do not use."""
    name = re.sub(r"[=:\x00-\x1f]", "_", key).strip()
    is_taken = name.lower() in {"", "ns", "bidx", *map(str.lower, reserved)}
    return f"original_{name}" if is_taken else name
