"""Carry the metadata that an output format has no place for, as one JSON text that we read back."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from hsicompress._core.errors import warn
from hsicompress._core.metadata import Metadata
from hsicompress._io.formats.cf.missing import declared_missing

_BY_BAND = {"label_bands", "colours", "band_domains"}
_BY_PIXEL = {"mask", "control_points", "control_crs", "vectors"}
PLACED_DOMAINS = {"RPC", "GEOLOCATION"}
CARRIED = _BY_BAND | _BY_PIXEL | {"missing_values", "valid_range", "palette", "domains", "groups"}
CARRIED |= {"coordinate_attrs", "numeric_types", "comments", "leading_bytes", "tiff_fields"}


def carried_text(metadata: Metadata, shape: Sequence[int], native: Iterable[str]) -> str | None:
    """Return JSON for the fields that an output does not hold in a `native` way, if any is set."""
    lengths = {"y": shape[1], "x": shape[2], None: 1}
    metadata = replace(
        without_envi_domain(metadata),
        missing_values=declared_missing(metadata),
        vectors={
            name: vector._replace(values=vector.values[: lengths[vector.dimension]])
            for name, vector in metadata.vectors.items()
        },
    )
    wanted = {name: getattr(metadata, name) for name in CARRIED - set(native)}
    fields = json.loads(Metadata(**wanted).to_json())
    if not fields.keys() - {"numeric_types"}:
        return None
    return json.dumps({"shape": [int(side) for side in shape], **fields})


def carried_fields(
    text: str, shape: Sequence[int], name: object, follows_pixels: bool = False
) -> dict[str, Any]:
    """Return the fields of Metadata in a `carried_text`, without those that have gone stale.

    Other programs copy the text unchanged when they cut a cube down. With `follows_pixels`, the
    caller knows where the cube lies in the one that was described.
    """
    if not text:
        return {}
    try:
        values = json.loads(text)
        bands, *image = values.pop("shape")
        found = Metadata.from_json(json.dumps(values), bands)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        warn(f"the other metadata of {name} is malformed, and is left out.")
        return {}
    fields = {key: getattr(found, key) for key in CARRIED & values.keys()}
    kept = {key: value for key, value in fields.items() if bands == shape[0] or key not in _BY_BAND}
    if image != list(shape[1:]) and not follows_pixels:
        placeless = without_places(found)
        kept = {key: getattr(placeless, key) for key in kept}
    if stale := sorted(key for key in fields if kept.get(key) != fields[key]):
        warn(
            f"{name} has changed in size since its {', '.join(stale)} were noted, "
            "so they are left out."
        )
    return kept


def without_envi_domain(metadata: Metadata) -> Metadata:
    """Drop the domain in which GDAL repeats an ENVI header. Other fields hold what it says."""
    return replace(
        metadata,
        domains={name: tags for name, tags in metadata.domains.items() if name != "ENVI"},
        band_domains={name: tags for name, tags in metadata.band_domains.items() if name != "ENVI"},
    )


def without_places(metadata: Metadata) -> Metadata:
    """Drop the metadata that counts pixels from the corner, for a thinned or reordered cube."""
    return replace(
        metadata,
        mask=None,
        control_points=(),
        control_crs=None,
        vectors={name: item for name, item in metadata.vectors.items() if not item.dimension},
        domains={
            name: tags for name, tags in metadata.domains.items() if name not in PLACED_DOMAINS
        },
    )


def filled_in(metadata: Metadata, fields: dict[str, Any]) -> Metadata:
    """Return the metadata with its empty fields taken from `fields`."""
    changes: dict[str, Any] = {}
    for name, value in fields.items():
        own = getattr(metadata, name)
        if isinstance(own, dict):
            changes[name] = own | {key: item for key, item in value.items() if key not in own}
        elif own is None or own == ():
            changes[name] = own if value is None else value
    return replace(metadata, **changes)
