"""Converting attributes to the text that Metadata holds, and back to their numeric types."""

import re
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from hsicompress._core.fields import as_string
from hsicompress._core.metadata import Tags

# These tie one file's variables together, and mean nothing in another.
_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST"}
_BOOKKEEPING |= {"coordinates", "grid_mapping", "bounds", "Conventions", "AREA_OR_POINT"}
_LIBRARY_PREFIXES = ("_NC", "_Netcdf4", "_nc3", "_Chunk", "MATLAB_", "STATISTICS_", "NETCDF_")
_TITLES = ("standard_name", "long_name")
_UNCERTAIN = re.compile(r"uncertaint|standard[ _](error|deviation)|(status|quality)_flag", re.I)


def is_bookkeeping(key: str) -> bool:
    return key in _BOOKKEEPING or key.startswith(_LIBRARY_PREFIXES)


def ancillary_among(attrs_by_name: Mapping[str, Mapping[Any, Any]]) -> set[str]:
    """Name the arrays that their own attributes, or another's, call uncertainty or flags."""
    texts = (as_string(attrs.get("ancillary_variables", "")) for attrs in attrs_by_name.values())
    listed = {word.rpartition("/")[2] for text in texts for word in text.split()}
    return {
        name
        for name, attrs in attrs_by_name.items()
        if name.rpartition("/")[2] in listed
        or any(_UNCERTAIN.search(as_string(attrs.get(key, ""))) for key in _TITLES)
    }


def as_tags(attrs: Mapping[Any, Any], owner: str, types: Tags) -> Tags:
    """Return the attributes as text, and note the type of each numeric one in `types`."""
    kept = {as_string(key): value for key, value in attrs.items() if not is_bookkeeping(str(key))}
    types |= {f"{owner}@{key}": kind for key in kept if (kind := numeric_type(kept[key]))}
    return {key: as_string(value) for key, value in kept.items()}


def numeric_type(value: Any) -> str | None:
    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        return None
    kind = array.dtype.str[1:]
    return kind if array.size and re.fullmatch(r"[iu][1248]|f[48]", kind) else None


def typed(tags: Tags, owner: str, types: Tags) -> dict[str, Any]:
    """Undo `as_tags`: return the attributes, with numbers where `types` notes a type."""
    attrs: dict[str, Any] = dict(tags)
    for key, text in tags.items():
        if kind := types.get(f"{owner}@{key}"):
            values = as_array(text.strip("{}").split(","), kind)
            if values.dtype.kind != "U":
                attrs[key] = values if len(values) > 1 else values[0]
    return attrs


def as_array(items: Sequence[str], kind: str) -> np.ndarray:
    """Parse text items as numbers of the type `kind`, or keep them as text if that fails."""
    try:
        return np.array(items).astype(kind)
    except (ValueError, OverflowError):
        return np.array(items)


def free_name(wanted: str, taken: Container[str]) -> str:
    """Return a name like `wanted` that is not taken, and that NetCDF accepts."""
    name = re.sub(r"[^\w .-]", "_", wanted[-100:], flags=re.ASCII).strip()
    while name in taken or not name[:1].isalpha():
        name = f"original_{name}"
    return name


def as_number(value: Any) -> float | None:
    """Parse an attribute as one finite number, through text so that float32's 0.1 stays 0.1."""
    try:
        number = float(as_string(value))
    except ValueError:
        return None
    return number if np.isfinite(number) else None


def unpacked(values: np.ndarray, attrs: Mapping[str, Any]) -> np.ndarray:
    """Apply a coordinate's scale_factor and add_offset."""
    if values.dtype.kind == "i" and as_string(attrs.get("_Unsigned", "")).lower() == "true":
        values = values.view(values.dtype.str.replace("i", "u"))
    scale, offset = (as_number(attrs.get(key, "")) for key in ("scale_factor", "add_offset"))
    if values.dtype.kind not in "iuf" or (scale in (None, 1) and not offset):
        return values
    true = values.astype(float) * (1 if scale is None else scale) + (offset or 0)
    return np.array([float(f"{value:.14g}") for value in true.ravel()]).reshape(values.shape)
