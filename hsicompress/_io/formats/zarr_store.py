"""Reading a Zarr store of format 2 or 3 from a folder, with xarray's and GDAL's conventions."""

import base64
import json
import struct
import warnings
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._core.text import read_xml
from hsicompress._io.files.signatures import ZARR_METADATA, is_zarr
from hsicompress._io.formats.catalogue import Catalogue, Entry
from hsicompress._io.formats.cf.missing import signed_as_declared
from hsicompress._io.samples.axes import full_index, stored_shape
from hsicompress._io.samples.store import Box, Store


def zarr_catalogue(path: Path) -> Catalogue:
    """List a store's arrays. If `path` is one of a group's arrays, that one is preferred."""
    try:
        import zarr
    except ImportError:
        raise DataError(
            f"{path} is a Zarr store, and reading it needs zarr. Install that with "
            "`pip install zarr`."
        ) from None
    root, wanted = path.resolve(), ""
    if isinstance(zarr.open(root, mode="r"), zarr.Array):  # its coordinates are in the groups above
        root = [root, *takewhile(is_zarr, root.parents)][-1]
        wanted = "/".join(path.resolve().relative_to(root).parts)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of files that are no members; they are named below
        node = zarr.open(root, mode="r")
        if isinstance(node, zarr.Array):
            return Catalogue(path, {root.stem: _entry(node, root, root)}, {})
        # Consolidated metadata goes stale when an array is added or grows.
        members = zarr.open_group(root, mode="r", use_consolidated=False).members(max_depth=None)
    catalogue = Catalogue(root if wanted else path, {}, _attributes(node))
    for name, member in sorted(members, key=lambda item: item[0]):
        if isinstance(member, zarr.Array):
            catalogue.entries[name] = _entry(member, root / name, root)
        else:
            catalogue.groups[name] = _attributes(member)
    if (notes := root / "pam.aux.xml").is_file():  # where GDAL keeps the CRS of a cube
        systems = ElementTree.fromstring(read_xml(notes, "GDAL's notes")).iter("SRS")
        if len(texts := {system.text for system in systems}) == 1:
            catalogue.attrs.setdefault("crs_wkt", texts.pop())
    catalogue.preferred += [wanted] if wanted else []
    known = {*catalogue.entries, *catalogue.groups, *ZARR_METADATA}
    catalogue.left_out += sorted(item.name for item in root.iterdir() if item.name not in known)
    return catalogue


def _attributes(node: Any) -> dict[str, Any]:
    attrs = dict(node.attrs)
    if isinstance(crs := attrs.get("_CRS"), dict) and "wkt" in crs:  # GDAL's
        attrs["crs_wkt"] = attrs.pop("_CRS")["wkt"]
    return {key: json.dumps(it) if isinstance(it, dict) else it for key, it in attrs.items()}


def _entry(array: Any, folder: Path, root: Path) -> Entry:
    attrs = _attributes(array)
    named_by_xarray = attrs.pop("_ARRAY_DIMENSIONS", ())  # format 2 has no names of its own
    dims = getattr(array.metadata, "dimension_names", None) or named_by_xarray
    entry = Entry(array.shape, attrs=attrs, chunk=array.chunks, files=partial(_files, folder, root))
    entry.dims = list(dims) if all(dims) and len(dims) == array.ndim else []
    if array.dtype.kind in "OSTU":
        entry.load = lambda: np.array(np.asarray(array[...]).tolist())
    elif array.dtype.kind in "biufc":
        fill = attrs.get("_FillValue")
        if isinstance(fill, str) and fill.endswith("="):  # as xarray spells a float
            attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]
        # Every array of format 3 has a fill value, so its default of 0 says nothing.
        if array.ndim > 1 and (array.fill_value or (named_by_xarray and array.fill_value == 0)):
            attrs.setdefault("_FillValue", array.fill_value)
        dtype = signed_as_declared(array.dtype, attrs)
        entry.store, entry.is_real = partial(ZarrStore, array, dtype), dtype.kind != "c"
        if entry.is_real:
            entry.load = lambda: np.asarray(array[...]).astype(dtype)
    return entry


def _files(folder: Path, root: Path) -> list[Path]:
    """List an array's chunks and metadata, and the metadata of the groups around it."""
    groups = [group for group in folder.parents if group.is_relative_to(root)]
    around = (group / name for group in groups for name in ZARR_METADATA)
    return [file for file in (*sorted(folder.rglob("*")), *around) if file.is_file()]


class ZarrStore(Store):
    """A Store over an array of the zarr library."""

    def __init__(self, array: Any, dtype: np.dtype) -> None:
        self.array, self.dtype = array, dtype
        self.shape = stored_shape(array.shape, f"the Zarr array {array.name!r}")

    def fill(self, out: np.ndarray, box: Box) -> None:
        samples = self.array[full_index(self.array.shape, box)]
        out[...] = samples.astype(self.dtype, copy=False).reshape(out.shape)
