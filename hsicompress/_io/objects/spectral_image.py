"""Opening the `spectral` package's images as cubes, with raw values where they still have them."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from spectral.image import ImageArray
from spectral.io.spyfile import SpyFile, SubImage

from hsicompress._core.cube import Cube, CubePart
from hsicompress._core.errors import warn
from hsicompress._core.fields import as_string, band_field
from hsicompress._core.metadata import INTERLEAVES, Metadata
from hsicompress._io.files.neighbours import beside
from hsicompress._io.formats.envi.keys import to_metadata
from hsicompress._io.formats.envi.syntax import FILE_ORDER, join_list
from hsicompress._io.formats.lan import open_lan
from hsicompress._io.objects.arrays import ArrayStore
from hsicompress._io.samples.flat import RawStore, axes_of
from hsicompress._io.samples.store import Box, Store, StoreCube

_NAME = "the spectral image"
_SCALE_KEY = "reflectance scale factor"
_BANDS_LAST = (2, 0, 1)
_SHARED_HANDLE = threading.Lock()  # spectral may seek and read in one open file


def open_spectral(image: Any) -> Cube:
    if isinstance(image, SubImage):
        parent, top, left = open_spectral(image.parent), image.row_offset, image.col_offset
        window = slice(top, top + image.nrows), slice(left, left + image.ncols)
        return CubePart(parent, np.arange(parent.shape[0]), *window)
    if isinstance(image, SpyFile):
        return _open_file(image)
    if isinstance(image, ImageArray):
        samples = np.asarray(image)
        metadata = _metadata(image, samples.shape[2])
        if float(metadata.extra.get(_SCALE_KEY, 1)) != 1:
            warn(
                f"load() divides by the {_SCALE_KEY!r}, so that key is left out. "
                "To keep the raw values, pass the image without loading it."
            )
            extra = {key: value for key, value in metadata.extra.items() if key != _SCALE_KEY}
            metadata = replace(metadata, extra=extra)
        return StoreCube(ArrayStore(samples), _BANDS_LAST, metadata, _NAME)
    return StoreCube(_Computed(image), _BANDS_LAST, Metadata(), _NAME)


def _open_file(image: SpyFile) -> StoreCube:
    path = Path(image.filename)
    if image.metadata.get("format") == "lan":  # spectral takes its bytes for signed
        return open_lan(path)
    declared = str(image.metadata.get("interleave")).lower()  # spectral misreads "Bil"
    interleave = declared if declared in INTERLEAVES else INTERLEAVES[image.interleave]
    order, dtype = FILE_ORDER[interleave], np.dtype(image.dtype)
    shape = tuple((image.nbands, image.nrows, image.ncols)[axis] for axis in order)
    store = RawStore(path, image.offset, shape, dtype)
    metadata = replace(_metadata(image, image.nbands), interleave=interleave)
    if image.scale_factor != 1:
        metadata = replace(metadata, extra={_SCALE_KEY: str(image.scale_factor)} | metadata.extra)
    files = [path, *beside(path, f"{path.name}.hdr", f"{path.stem}.hdr")]
    return StoreCube(store, axes_of(order), metadata, path, files)


def _metadata(image: Any, band_count: int) -> Metadata:
    header = {
        str(key).lower(): join_list(map(as_string, value))
        if isinstance(value, list | tuple | np.ndarray)
        else as_string(value)
        for key, value in (getattr(image, "metadata", None) or {}).items()
    }
    metadata = to_metadata(header, band_count, _NAME)
    bands = getattr(image, "bands", None)
    for field, attribute in (("wavelengths", "centers"), ("fwhm", "bandwidths")):
        if not getattr(metadata, field) and (values := getattr(bands, attribute, None)) is not None:
            found: Any = band_field(field, values, band_count, f"{attribute} of {_NAME}")
            metadata = replace(metadata, **{field: found})
    return metadata


class _Computed(Store):
    """An image that works out its pixels on demand, as a TransformedImage does."""

    def __init__(self, image: Any) -> None:
        self.image, self.shape = image, tuple(image.shape)
        self.dtype = np.asarray(image.read_pixel(0, 0)).dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        rows, columns = ((side.start, side.stop) for side in box[:2])
        with _SHARED_HANDLE:
            samples = np.asarray(self.image.read_subregion(rows, columns))
        out[...] = samples.reshape(*out.shape[:2], -1)[..., box[2]]
