"""Turn all that GDAL knows of an open dataset into Metadata."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.windows import Window

from hsicompress._core.fields import band_field, nodata_value
from hsicompress._core.metadata import INTERLEAVES, Metadata, Tags
from hsicompress._core.metadata_types import ControlPoint, PixelMask, pack_mask
from hsicompress._io.carrier import carried_fields, filled_in
from hsicompress._io.crs import shortest
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.formats.cf.names import POSITION_KEYS
from hsicompress._io.formats.envi.keys import LAYOUT, NEVER_PER_BAND, to_metadata
from hsicompress._io.formats.envi.syntax import is_braced, split_list
from hsicompress._io.formats.gdal.dataset import georeference
from hsicompress._io.formats.gdal.tiff import tags as names
from hsicompress._io.nodata import with_band_nodata

# These describe one file's bytes, and not what they mean.
_OWN_DOMAINS = {"", "IMAGE_STRUCTURE", "SUBDATASETS", "DERIVED_SUBDATASETS", "OVERVIEWS"}
# A selection would leave these stale in the domain. Other fields hold them, and follow it.
_NOT_REPEATED = {*LAYOUT, *POSITION_KEYS, "map info", "default bands"}
_BAND = re.compile(r"Band_\d+")  # under such keys GDAL repeats the names of an ENVI file's bands
_MASK_LINES = 512
_BLACK = (0, 0, 0, 255)


def described(dataset: Any, path: Path, by_band: bool = True) -> Metadata:
    """Return a dataset's Metadata; without `by_band`, only what is true of it as a whole."""
    fields = georeference(dataset, str(path))
    if by_band:
        fields |= _band_fields(dataset, path) | colours_of(dataset)
        fields["band_domains"] = _band_domains(dataset)
    fields |= _dataset_fields(dataset, fields, path) | _control_points(dataset)
    domains = sorted(set(dataset.tag_namespaces()) - _OWN_DOMAINS)
    fields["domains"] = {name: tags for name in domains if (tags := _tags(dataset, 0, name))}
    metadata = Metadata(**fields, mask=_mask(dataset, path))
    if not by_band:
        return metadata
    shape = (dataset.count, *dataset.shape)
    metadata = filled_in(metadata, carried_fields(dataset.tags().get(names.OTHER), shape, path))
    return with_envi_domain(with_band_nodata(metadata, dataset.nodatavals), dataset.count, path)


def _tags(dataset: Any, band: int, domain: str | None) -> Tags:
    """Return the tags of a domain. One that is a single document holds it under its own name."""
    tags = dataset.tags(band, ns=domain)
    if domain and domain.startswith("json:") and len(tags) == 1:  # split at its first colon
        return {domain: ":".join(tags.popitem())}
    if domain and domain.startswith("xml:"):
        return {key: value.removesuffix(names.XML_PADDING) for key, value in tags.items()}
    return tags


def _band_domains(dataset: Any) -> dict[str, dict[str, tuple[str, ...]]]:
    domains = {name for band in dataset.indexes for name in dataset.tag_namespaces(band)}
    found = {name: _band_tags(dataset, name) for name in sorted(domains - _OWN_DOMAINS)}
    return {name: tags for name, tags in found.items() if tags}


def colours_of(dataset: Any) -> dict[str, Any]:
    colours, palette = list(dataset.colorinterp), []
    if colours[0] == ColorInterp.palette:
        palette = [tuple(colour) for _, colour in sorted(dataset.colormap(1).items())]
        if all(colour[:3] == (index,) * 3 for index, colour in enumerate(palette)):
            colours[0], palette = ColorInterp.gray, []
    while len(palette) > 1 and palette[-1] == _BLACK:  # TIFF pads a palette to its type's range
        palette.pop()
    labels = tuple(
        int(colour in (ColorInterp.alpha, ColorInterp.palette) or _is_thematic(dataset, band))
        for band, colour in enumerate(colours, 1)
    )
    is_plain = set(colours) <= {ColorInterp.gray, ColorInterp.undefined}
    return {
        "colours": None if is_plain else tuple(colour.name for colour in colours),
        "palette": tuple(palette),
        "label_bands": labels if any(labels) else None,
    }


def _is_thematic(dataset: Any, band: int) -> bool:
    return dataset.tags(band).get("LAYER_TYPE") == "thematic"  # ERDAS's word for classes


def _control_points(dataset: Any) -> dict[str, Any]:
    found, crs = dataset.gcps
    points = tuple(
        ControlPoint(
            p.row, p.col, p.x, p.y, p.z or 0.0, "" if p.id == str(at) else p.id, p.info or ""
        )
        for at, p in enumerate(found, 1)
        if math.isfinite(p.row + p.col + p.x + p.y + (p.z or 0))
    )
    return {"control_points": points, "control_crs": shortest(crs.to_wkt()) if crs else None}


def _mask(dataset: Any, path: Path) -> PixelMask | None:
    """Return a dataset's own mask, but not one that GDAL works out from nodata or alpha."""
    flags = dataset.mask_flag_enums[0]
    if not flags and dataset.driver != "ISIS3":  # which works one out from its special values
        name_left_out(path, ["a mask for each band"])
    if flags != [MaskFlags.per_dataset]:
        return None
    rows, columns = dataset.shape
    tops = range(0, rows, _MASK_LINES)
    windows = (Window(0, top, columns, min(_MASK_LINES, rows - top)) for top in tops)
    mask = pack_mask((dataset.read_masks(1, window=window) for window in windows), rows, columns)
    if not mask:
        name_left_out(path, ["its mask, which is too large"])
    return mask


def _band_fields(dataset: Any, path: Path) -> dict[str, Any]:
    count = dataset.count
    fields: dict[str, Any] = {"band_extra": {}}
    tags = _band_tags(dataset, None)
    for key, values in tags.items():
        if field := names.BAND_TAGS.get(key.lower()):
            fields[field] = band_field(field, values, count, f"{key!r} in {path}")
        elif key.lower() in (names.WAVELENGTH_UNITS, "wavelength_unit"):
            fields["wavelength_units"] = values[0]
        elif key == "BANDWIDTH" and "WAVELENGTH" in tags:  # GDAL's, from an ISIS label
            fields["fwhm"] = band_field("fwhm", values, count, f"{key!r} in {path}")
        elif not key.startswith("STATISTICS_"):  # those would be stale after compression
            fields["band_extra"][key] = values
    if any(dataset.descriptions):
        fields["band_names"] = tuple(text or "" for text in dataset.descriptions)
    if any(scale != 1 for scale in dataset.scales):
        fields["gains"] = band_field("gains", dataset.scales, count, f"the scale in {path}")
    if any(dataset.offsets):
        fields["offsets"] = band_field("offsets", dataset.offsets, count, f"the offset in {path}")
    if len(set(dataset.units)) > 1:
        fields["band_extra"]["band units"] = tuple(text or "" for text in dataset.units)
    else:
        fields["units"] = dataset.units[0] or None
    return fields


def _band_tags(dataset: Any, domain: str | None) -> dict[str, tuple[str, ...]]:
    tags = [_tags(dataset, band, domain) for band in dataset.indexes]
    keys = dict.fromkeys(key for band in tags for key in band)
    return {key: tuple(band.get(key, "") for band in tags) for key in keys}


def _dataset_fields(dataset: Any, known: dict[str, Any], path: Path) -> dict[str, Any]:
    tags = dataset.tags()
    if tags.get(names.AREA_OR_POINT) != "Point":  # either way, GDAL's grid is of pixels' corners
        tags.pop(names.AREA_OR_POINT, None)
    tags.pop(names.OTHER, None)
    interleave = tags.pop(names.INTERLEAVE, None)
    if dataset.interleaving == Interleaving.pixel and dataset.count > 1:
        interleave = "bip"
    units = tags.pop(names.WAVELENGTH_UNITS, None)
    declared = nodata_value(tags.pop(names.NODATA, None), f"{names.NODATA!r} in {path}")
    crs = tags.pop(names.CRS, None)
    return {
        "crs": known["crs"] or crs,
        "description": tags.pop(names.DESCRIPTION, None),
        "history": tuple(tags.pop(names.HISTORY, "").splitlines()),
        "projection": tuple(tags.pop(names.PROJECTION, "").splitlines()) or None,
        "interleave": interleave if interleave in INTERLEAVES else None,
        "wavelength_units": known.get("wavelength_units") or units,
        "nodata": declared if known["nodata"] is None else known["nodata"],
        "extra": {key: text for key, text in tags.items() if text and not _BAND.fullmatch(key)},
    }


def with_envi_domain(metadata: Metadata, band_count: int, path: Path) -> Metadata:
    """Add to the metadata what the ENVI keys in GDAL's ENVI domain say."""
    domains = dict(metadata.domains)
    if not (tags := domains.pop("ENVI", None)):
        return metadata
    spelled = {key: key.lower().replace("_", " ") for key in tags}
    lists, others = {}, {}
    for key, value in tags.items():
        items = tuple(split_list(value)) if is_braced(value) else ()
        if len(items) == band_count and spelled[key] not in NEVER_PER_BAND | {"description"}:
            lists[key] = items
        elif spelled[key] not in _NOT_REPEATED:
            others[key] = value
    metadata = replace(
        metadata,
        domains=domains | ({"ENVI": others} if others else {}),
        band_domains=metadata.band_domains | ({"ENVI": lists} if lists else {}),
    )
    keys = {spelled[key]: value for key, value in tags.items()}
    return completed(metadata, to_metadata(keys, band_count, f"the ENVI domain of {path}"))


def completed(own: Metadata, other: Metadata) -> Metadata:
    """Fill the gaps of one description from another, without mixing units or projections."""
    fields = dict(vars(other))
    if own.wavelengths and other.wavelengths and own.wavelengths != other.wavelengths:
        if other.fwhm and not own.fwhm:  # the fuller list of the two
            own = replace(own, wavelengths=None, wavelength_units=None)
        else:
            fields |= {"fwhm": None, "wavelength_units": None}
    if own.crs:
        fields["projection"] = None
    if own.transform and not own.crs and own.transform != other.transform:
        fields |= {"crs": None, "projection": None}
    return filled_in(own, fields)
