"""Attributes that list a value for each band, which a selection or a join may have left stale.

xarray copies attributes unchanged. Only the coordinate `band` follows the bands, and rioxarray
numbers it from 1 in the order of the file's lists.
"""

from typing import Any

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.fields import as_string
from hsicompress._io.formats.cf.attributes import as_number
from hsicompress._io.formats.cf.names import BAND_COORDINATES, Coordinate

FLAG_NAMES = {"flag_values", "flag_masks", "flag_meanings"}
PACKING = {"scale_factor": "gain", "add_offset": "offset"}
_NEUTRAL = {"gain": 1, "offset": 0}
_ALIASES = dict.fromkeys(("wavelengths", "wl", "wvl", "radiation_wavelength"), "wavelength")
_ALIASES |= {"good_wavelengths": "bbl", "band_names": "band_name"}
_ATTRIBUTES = {"scales": "gain", "offsets": "offset", "long_name": "band_name", **PACKING}
_SET_BY_GDAL = {"AREA_OR_POINT", "file_type"}
_LONGEST_BY_CHANCE = 6  # a bounding box or a transform may be as long as a cube has bands


def usual_name(key: str) -> str:
    """Return our name for a coordinate that others spell differently: wavelength for wvl."""
    return _ALIASES.get(key.lower(), key.lower())


def take_band_lists(
    attrs: dict[str, Any], along: dict[str, Coordinate], count: int, name: str, is_joined: bool
) -> None:
    """Move the attributes that have a value for each band to the coordinates, `along`.

    One that cannot be matched to the bands stays an attribute, named `unmatched_...`.
    `is_joined` says that the bands are known to come from several files.
    """
    index = along["band"].values if "band" in along else np.arange(1, count + 1)
    is_joined = is_joined or len(np.unique(index)) < count
    if np.ndim(units := attrs.get("units", "")) and len(set(map(as_string, units))) == 1:
        attrs["units"] = units[0]
    lists = {key: np.asarray(value) for key, value in attrs.items() if _is_list(key, value)}
    known = {key: _ATTRIBUTES.get(key) or usual_name(key) for key in lists}
    known = {key: alias for key, alias in known.items() if alias in {*BAND_COORDINATES, "units"}}
    lengths = {count, *(len(lists[key]) for key in known)}
    is_joined = is_joined or any(len(lists[key]) < count for key in lists.keys() & _ATTRIBUTES)
    has_its_keys = attrs.keys() & _SET_BY_GDAL or lists.keys() & _ATTRIBUTES
    is_rioxarrays = "band" in along and bool(has_its_keys)
    doubtful, unmatched = [], []
    for key, values in lists.items():
        alias = known.get(key, key)
        is_long = len(values) > _LONGEST_BY_CHANCE or "band" in key.lower()
        if key in known and alias in map(usual_name, along):
            del attrs[key]  # the coordinate has followed the bands
        elif key in known or (key not in along and len(values) in lengths and is_long):
            positions, is_sure = _positions(index, len(values), is_rioxarrays)
            if positions is None:
                unmatched.append(key)
            else:
                along[alias] = Coordinate("band", values[positions])
                doubtful += [] if is_sure else [key]
                del attrs[key]
    for key, alias in PACKING.items():  # one value, which a join has taken from its first part
        if key in attrs and key not in lists and (is_joined or alias in along):
            fitting = [_NEUTRAL[alias], *(along[alias].values if alias in along else ())]
            if as_number(attrs[key]) in map(as_number, fitting):
                del attrs[key]
            else:
                unmatched.append(key)
    if doubtful:
        warn(
            f"the bands of {name} may have been reordered or renumbered since its attributes "
            f"{', '.join(doubtful)} were set. Check the bands' labels, or give them as coordinates."
        )
    if unmatched:
        attrs |= {f"unmatched_{key}": attrs.pop(key) for key in unmatched}
        warn(
            f"the attributes {', '.join(unmatched)} of {name} cannot be matched to its bands, as "
            "happens after a selection or a join, so no band is labelled or scaled by them. "
            "Give them as coordinates along band: gain, offset, band_name, wavelength, fwhm."
        )


def _is_list(key: str, value: Any) -> bool:
    if key in FLAG_NAMES or not isinstance(value, np.ndarray | list | tuple):
        return False
    is_flat = not any(np.ndim(item) for item in value) if np.iterable(value) else False
    return is_flat and len(value) > (key in PACKING)


def _positions(index: np.ndarray, length: int, is_rioxarrays: bool) -> tuple[Any, bool]:
    """Find each band's place in a list of that length, and tell whether that is certain."""
    count = len(index)
    in_turn = np.arange(count)
    if len(np.unique(index)) < count:  # numbers repeat where files were joined
        return None, False
    is_rising = index.dtype.kind not in "iuf" or bool((index[1:] > index[:-1]).all())
    if length == count and is_rising:
        return in_turn, True
    if index.dtype.kind in "iu":
        first = int(index.min())
        is_shuffled = length == count == int(index.max()) - first + 1
        if is_shuffled:
            return index - first, False
        if is_rioxarrays and first > 0 and index.max() <= length:
            return index - 1, index.max() > count  # 1 to count may be new numbers
    return (in_turn if length == count else None), False
