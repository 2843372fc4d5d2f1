"""Gather a cube's coordinates and attributes from the small arrays and groups of its file."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hsicompress._core.fields import as_string
from hsicompress._core.limits import MAX_BANDS
from hsicompress._io.formats.catalogue import Catalogue, Entry, nearness, scopes
from hsicompress._io.formats.cf.attributes import is_bookkeeping
from hsicompress._io.formats.cf.band_lists import usual_name
from hsicompress._io.formats.cf.names import (
    BAND_COORDINATES,
    DIMENSIONS,
    HISTORY,
    IMAGE,
    MASK,
    Coordinate,
    Labels,
)
from hsicompress._io.samples.choice import Shapes

_LIST_NAMES = {
    "wavelength": r"(cent(ral|er|re)_?)?(wave_?lengths?|wv?ls?|lambdas?)(_?nm)?"
    r"|band_?cent(er|re)s?",
    "fwhm": r"fwhms?|band_?widths?",
    "bbl": r"bbl|good_(wavelengths|bands)",
}
# As the cube's attribute, such a name has a meaning that a variable of that name may not have.
_ACTED_ON = re.compile(r"scale|offset|gain|valid_|flag_|missing|fill|nodata|ignore", re.IGNORECASE)
_SHORT_LIST = 16  # values; a list that is along none of the cube's axes becomes an attribute
_MOST_CHARACTERS = 4 << 20  # in all the small arrays together
_CHARACTERS_A_NUMBER = 24


def inherited_attributes(catalogue: Catalogue, name: str) -> dict[str, Any]:
    """Merge the attributes of the file and of the groups around an array. The innermost win."""
    attrs = dict(catalogue.attrs)
    for scope in reversed(list(scopes(name))):
        attrs |= catalogue.groups.get(scope[:-1], {})
    return attrs


def coordinate_of(catalogue: Catalogue, name: str, dim: str) -> str | None:
    """Name the coordinate of an array's dimension: the nearest list that is called like it."""
    keys = [
        key
        for key, entry in catalogue.entries.items()
        if list(entry.dims) == [dim] and key.rpartition("/")[2] == dim
    ]
    return max(keys, key=lambda key: nearness(key, name), default=None)


def gather_labels(
    catalogue: Catalogue, name: str, roles: dict[str, str], shape: tuple[int, ...]
) -> Labels:
    """Collect the coordinates and attributes of an array, and mark the entries that they use.

    `roles` says which of its dimensions is band, y and x.
    """
    entry = catalogue.entries[name]
    attrs = inherited_attributes(catalogue, name) | entry.attrs
    labels = Labels({}, attrs, _other_groups(catalogue, name, attrs))
    if HISTORY in attrs and as_string(attrs.get("history")) == as_string(attrs[HISTORY]):
        del attrs["history"]
    lists = {key: values for key, values in entry.lists.items() if len(values) == shape[0]}
    labels.coordinates = {key: Coordinate("band", values) for key, values in lists.items()}
    _add_mapping(labels, catalogue, name)
    lengths = dict(zip(DIMENSIONS, shape, strict=True))
    for dim, role in roles.items():
        key = coordinate_of(catalogue, name, dim)
        if key and catalogue.entries[key].shape == (lengths[role],):
            is_index = role != "band" or "band" in dim.lower()
            own_name = "wavelength" if "wavelength" in dim.lower() else dim
            _add(labels, catalogue, key, role if is_index else own_name, role)
    for kind in _LIST_NAMES:  # of each, the nearest to the cube
        keys = [key for key, n in _band_lists(catalogue.shapes, kind).items() if n == shape[0]]
        if key := max(keys, key=lambda key: nearness(key, name), default=None):
            dims = catalogue.entries[key].dims
            is_across = len(dims) == 1 and roles.get(dims[0], "band") != "band"
            if key not in catalogue.used and not is_across:
                _add(labels, catalogue, key, kind, "band")
    is_masked = MASK in as_string(attrs.get("coordinates", "")).split()
    if is_masked and catalogue.shapes.get(MASK) == shape[1:]:
        _add(labels, catalogue, MASK, MASK, IMAGE)
    _add_small_arrays(labels, catalogue, name, {dim: (r, lengths[r]) for dim, r in roles.items()})
    return labels


def axis_of_length(shapes: Shapes, sides: Sequence[int]) -> int | None:
    """Return the axis that is as long as a list of wavelengths, if only one is."""
    lengths = _band_lists(shapes, "wavelength").values()
    axes = [axis for axis, side in enumerate(sides) if side in lengths]
    return axes[0] if len(axes) == 1 else None


def _band_lists(shapes: Shapes, kind: str) -> dict[str, int]:
    return {
        name: math.prod(shape)
        for name, shape in shapes.items()
        if re.fullmatch(_LIST_NAMES[kind], name.rpartition("/")[2], re.IGNORECASE)
        and math.prod(shape) == max(shape, default=1) <= MAX_BANDS
    }


def _other_groups(catalogue: Catalogue, name: str, attrs: dict[str, Any]) -> dict[str, dict]:
    """Return, by group, the attributes that the cube does not inherit or that its own hide."""
    every = {"/": catalogue.attrs} | catalogue.groups
    groups = {path: dict(found) for path, found in every.items()}
    ours = as_string(attrs.get(HISTORY, ""))
    for path in (scope[:-1] or "/" for scope in scopes(name)):
        groups[path] = {
            key: value
            for key, value in groups.get(path, {}).items()
            if as_string(value) != as_string(attrs[key])
            and (key, as_string(value)) != ("history", ours)
        }
    return groups


def _add(labels: Labels, catalogue: Catalogue, key: str, as_name: str, role: str | None) -> None:
    entry = catalogue.entries[key]
    if entry.load and as_name not in labels.coordinates:
        catalogue.used.add(key)
        values = np.reshape(entry.load(), entry.shape if role == IMAGE else -1)
        name = key.rpartition("/")[2] if as_name in DIMENSIONS else ""
        labels.coordinates[as_name] = Coordinate(role, values, entry.attrs, name)


def _add_mapping(labels: Labels, catalogue: Catalogue, name: str) -> None:
    """Add the grid mapping variable that the cube names.

    CF names it by a path or as seen from the cube's group; "crs: x y" names its axes too.
    """
    wanted = as_string(labels.attrs.get("grid_mapping", "")).partition(":")[0].strip()
    leaves = [wanted.rpartition("/")[2]] if wanted else ["spatial_ref", "crs"]
    paths = [scope + leaf for leaf in leaves for scope in scopes(name)]
    for key in (wanted.strip("/"), *paths):
        if key in catalogue.entries and math.prod(catalogue.entries[key].shape) <= 1:
            _add(labels, catalogue, key, key.rpartition("/")[2], None)
            return


def _add_small_arrays(
    labels: Labels, catalogue: Catalogue, name: str, axes: dict[str, tuple[str, int]]
) -> None:
    """Keep the file's other small arrays, as coordinates or else as attributes."""
    room, near = _MOST_CHARACTERS, set(scopes(name))
    for key in sorted(catalogue.entries, key=lambda key: -nearness(key, name)):
        entry, (group, _, leaf) = catalogue.entries[key], key.rpartition("/")
        size = math.prod(entry.shape)
        along = [dim for dim, side in zip(entry.dims, entry.shape, strict=False) if side == size]
        role, length = next((axes[dim] for dim in along if dim in axes), (None, 0))
        is_short = 0 < size <= _SHORT_LIST and size == max(entry.shape, default=1)
        if key in catalogue.used or not entry.load or not (size == length > 0 or is_short):
            continue
        if size * _CHARACTERS_A_NUMBER > room or (cost := len(as_string(entry.load()))) > room:
            continue
        room -= cost
        is_near = key[: len(key) - len(leaf)] in near
        if size == length or (size == 1 and is_near and _is_described(entry)):
            is_free = leaf not in labels.coordinates and leaf not in DIMENSIONS
            as_name = leaf if is_free else key if group else f"{leaf}_values"
            _add(labels, catalogue, key, as_name, role if size == length else None)
        else:
            is_for_other_bands = size > 1 and along and usual_name(leaf) in BAND_COORDINATES
            is_apart = group or is_for_other_bands or _ACTED_ON.search(leaf)
            attrs = labels.groups.setdefault(group or "/", {}) if is_apart else labels.attrs
            _add_as_attribute(attrs, catalogue, key)


def _is_described(entry: Entry) -> bool:
    return bool(entry.dims) or not all(map(is_bookkeeping, entry.attrs))


def _add_as_attribute(attrs: dict[str, Any], catalogue: Catalogue, key: str) -> None:
    entry, leaf = catalogue.entries[key], key.rpartition("/")[2]
    if entry.load and leaf not in attrs:
        catalogue.used.add(key)
        values = np.ravel(entry.load())
        attrs[leaf] = values[0] if len(values) == 1 else values
        attrs |= {f"{leaf}.{k}": v for k, v in entry.attrs.items() if not is_bookkeeping(k)}
