"""Cubes stored as one variable for each band: Lt_412, Lt_443, or GDAL's Band1, Band2."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hsicompress._core.fields import as_string
from hsicompress._io.formats.catalogue import Catalogue, Entry
from hsicompress._io.formats.cf.attributes import is_bookkeeping
from hsicompress._io.named_arrays.labels import coordinate_of
from hsicompress._io.nodata import BAND_NODATA
from hsicompress._io.samples.composed import FlippedStore, StackedStore
from hsicompress._io.samples.store import Store

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_NANOMETRES = (250, 15_000)  # numbers in names that can only be wavelengths
_LISTS = {
    "wavelength": r"(radiation_|cent(ral|er|re)_)?wavelength|wave_nm",
    "fwhm": r"fwhm|(spectral_)?band_?width",
    "gain": r"scale_factor",
    "offset": r"add_offset",
}
_NEUTRAL = {"gain": 1.0, "offset": 0.0}
_FILLS = ("_FillValue", "missing_value")


def add_stacks(catalogue: Catalogue) -> None:
    """Add an entry such as "Lt_*" for each set of like-named images of one shape."""
    families: dict[tuple, list[str]] = defaultdict(list)
    if any(sum(side > 1 for side in shape) > 2 for shape in catalogue.shapes.values()):
        return
    for name, shape in catalogue.shapes.items():
        group, slash, leaf = name.rpartition("/")
        if _is_image(catalogue.entries[name].shape) and _NUMBER.search(leaf):
            families[group + slash + _NUMBER.sub("*", leaf), shape].append(name)
    sizes = [math.prod(shape) for shape in catalogue.shapes.values()]
    for (pattern, shape), names in sorted(families.items(), key=lambda item: math.prod(item[0][1])):
        if len(names) > 1 and len(names) * math.prod(shape) > max(sizes):
            names.sort(key=lambda name: list(map(float, _NUMBER.findall(name))))
            catalogue.entries[pattern] = _stack(catalogue, names)


def _is_image(shape: tuple[int, ...]) -> bool:
    """Tell whether a shape has two long axes, perhaps after others of length 1 such as a time."""
    return len(shape) > 1 and min(shape[-2:]) > 1 and math.prod(shape[:-2]) == 1


def _stack(catalogue: Catalogue, names: list[str]) -> Entry:
    """Make the entry whose bands are these images."""
    parts = [catalogue.entries[name] for name in names]
    first, leaves = parts[0], [name.rpartition("/")[2] for name in names]
    image = [axis for axis, side in enumerate(first.shape) if side > 1]
    stack = Entry((len(parts), *(first.shape[axis] for axis in image)), parts=tuple(names))
    stack.attrs, stack.lists = _shared_and_varying(parts)
    stack.note = (
        f"the {len(names)} variables {leaves[0]} to {leaves[-1]} of {catalogue.path} are taken as "
        "the bands of one cube. To compress only one, pass --variable."
    )
    if first.dims:
        stack.dims = ["band", *(first.dims[axis] for axis in image)]
    else:
        stack.axes = (0, 2, 1) if catalogue.column_major else (0, 1, 2)
    if first.chunk:
        stack.chunk, stack.is_stream = (1, *(first.chunk[axis] for axis in image)), first.is_stream
    is_gdals = "GDAL" in catalogue.attrs and leaves[0] == "Band1"
    if is_gdals:
        titles = stack.lists.pop("long_name", np.array(leaves))
        if not all(title.startswith(("GDAL Band Number", "Band")) for title in map(str, titles)):
            stack.lists["band_name"] = titles
    else:
        stack.lists["band_name"] = np.array(leaves)
        _wavelengths_from_names(stack, leaves)
    is_flipped = is_gdals and _turn_north_up(catalogue, stack)

    def store() -> Store:
        images = StackedStore([part.store() for part in parts if part.store])
        return FlippedStore(images) if is_flipped else images

    stack.store = store
    return stack


def _shared_and_varying(parts: list[Entry]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Split the images' attributes into those that all share and lists with a value a band."""
    shared, lists = {}, {}
    for key in dict.fromkeys(key for part in parts for key in part.attrs):
        name = next((n for n, words in _LISTS.items() if re.fullmatch(words, key, re.I)), None)
        values = [part.attrs.get(key, _NEUTRAL.get(name or "", "")) for part in parts]
        texts = [as_string(value) for value in values]
        if name and name not in lists and all(texts):
            lists[name] = np.array(texts)
        elif len(set(texts)) == 1 or is_bookkeeping(key):
            shared[key] = values[0]
        elif key in _FILLS or key.startswith("_Default"):
            found = [np.ravel(part.attrs[key]) for part in parts if key in part.attrs]
            shared[key] = np.concatenate(found)
            if key == "_FillValue":
                lists[BAND_NODATA] = np.array([text.removesuffix(".0") for text in texts])
        else:
            lists[key] = np.array(texts)
    for key in ("wavelength_unit", "radiation_wavelength_unit"):  # SNAP's spellings
        if key in shared:
            shared["wavelength_units"] = shared.pop(key)
    return shared, lists


def _wavelengths_from_names(stack: Entry, leaves: list[str]) -> None:
    numbers = np.array([float(_NUMBER.findall(leaf)[-1]) for leaf in leaves])
    could_be = _NANOMETRES[0] <= numbers.min() and numbers.max() <= _NANOMETRES[1]
    if "wavelength" not in stack.lists and could_be and np.diff(numbers).max() > 1:
        stack.lists["wavelength"] = numbers
        stack.attrs["wavelength_units"] = "nm"
        stack.note += " The numbers in their names are taken as wavelengths in nanometres."


def _turn_north_up(catalogue: Catalogue, stack: Entry) -> bool:
    """Tell whether GDAL wrote the last line first, and if so reverse the y coordinate.

    It does so unless y falls.
    """
    key = coordinate_of(catalogue, stack.parts[0], stack.dims[1]) if stack.dims else None
    if key is None:
        return True
    entry = catalogue.entries[key]
    y = np.ravel(entry.load()) if entry.load else np.zeros(1)
    if y[0] < y[-1]:
        stack.overrides = {key: replace(entry, load=y[::-1].copy)}
    return bool(y[0] < y[-1])
