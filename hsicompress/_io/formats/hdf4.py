"""Reading HDF4 through pyhdf, above all for Hyperion's L1R."""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._io.files.aliases import plain_name
from hsicompress._io.formats.catalogue import Catalogue, Entry, as_strings
from hsicompress._io.formats.cf.attributes import as_number
from hsicompress._io.samples.axes import full_index, stored_shape
from hsicompress._io.samples.store import Box, Store

_LIBRARY = threading.Lock()  # HDF4 keeps global state
_CHARACTERS = 4
_TYPES = {3: "u1", 5: "f4", 6: "f8", 20: "i1", 21: "u1", 22: "i2", 23: "u2", 24: "i4", 25: "u4"}
_PIECE_BYTES = 64 << 20
# The classes of the tables in which the library keeps attributes, dimensions and chunks.
_OWN_TABLES = ("Attr0.0", "DimVal0.", "SDSVar", "CoordVar", "_HDF_CHK_TBL_", "Data0.0", "RIATTR0.0")


@contextmanager
def catalogued(path: Path) -> Iterator[Catalogue]:
    path = path.absolute()
    try:
        import pyhdf.SD  # noqa: F401
    except ImportError:
        raise DataError(
            f"{path} is an HDF4 file, and reading it needs pyhdf. Install that with "
            "`pip install pyhdf`, or where it has no wheel (Intel Macs, Python 3.15, Linux or "
            "Windows on ARM) with `conda install -c conda-forge pyhdf`."
        ) from None
    with _opened(path) as file:
        entries = {name: _entry(path, file, name, about) for name, about in file.datasets().items()}
        attrs = _attributes(file)
    yield Catalogue(path, entries, attrs, is_hdf4=True, left_out=_tables(path))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from pyhdf.error import HDF4Error
    from pyhdf.SD import SD

    with _LIBRARY, plain_name(path) as alias:
        try:
            file = SD(str(alias))
        except HDF4Error as error:
            raise DataError(
                f"cannot read {path} as HDF4. It may be damaged or cut short; fetch it again."
            ) from error
        try:
            yield file
        finally:
            file.end()


@contextmanager
def _selected(file: Any, name: str) -> Iterator[Any]:
    dataset = file.select(name)
    try:
        yield dataset
    finally:
        dataset.endaccess()  # left to the collector, this would run outside the lock


def _entry(path: Path, file: Any, name: str, about: tuple) -> Entry:
    dims, shape, kind = about[0], tuple(about[1]), about[2]
    with _selected(file, name) as dataset:
        attrs, is_compressed = _attributes(dataset), _is_compressed(dataset)
    # HDF4's value is scale * (sample - offset), where CF's is scale * sample + offset.
    if offset := as_number(attrs.get("add_offset", "")):
        attrs["add_offset"] = -offset * (as_number(attrs.get("scale_factor", "")) or 1.0)
    load = partial(_read, path, name, tuple(slice(0, side) for side in shape))
    entry = Entry(shape, load, None, [dim.partition(":")[0] for dim in dims], attrs)
    if kind not in _TYPES:
        return as_strings(entry) if kind == _CHARACTERS else Entry(shape)
    dtype = np.dtype(_TYPES[kind])
    entry.store = partial(Hdf4Store, path, name, shape, dtype)
    if is_compressed:  # as one stream, which every read inflates from its start
        planes = _PIECE_BYTES // max(1, math.prod(shape[-2:]) * dtype.itemsize)
        entry.chunk = (*(min(max(1, planes), side) for side in shape[:-2]), *shape[-2:])
        entry.is_stream = True
    return entry


def _attributes(item: Any) -> dict[str, Any]:
    """Return the attributes of a file or a dataset, with numbers in their stored types."""
    return {
        key: np.array(value, _TYPES[kind]) if kind in _TYPES else value
        for key, (value, _, kind, _) in item.attributes(full=1).items()
    }


def _is_compressed(dataset: Any) -> bool:
    from pyhdf.error import HDF4Error

    try:
        return bool(dataset.getcompress()[0])
    except HDF4Error:  # how pyhdf says that it is not
        return False


def _tables(path: Path) -> list[str]:
    """Name the file's tables (Vdata), which the interface for arrays does not list."""
    import pyhdf.VS  # noqa: F401 - HDF.vstart finds it only once it is imported
    from pyhdf.HDF import HDF

    with _LIBRARY, plain_name(path) as alias, ExitStack() as stack:
        file = HDF(str(alias))
        stack.callback(file.close)
        tables = file.vstart()
        stack.callback(tables.end)
        found = tables.vdatainfo()
    return [f"the table {name}" for name, kind, *_ in found if not kind.startswith(_OWN_TABLES)]


def _read(path: Path, name: str, box: Box) -> np.ndarray:
    with _opened(path) as file, _selected(file, name) as dataset:
        return dataset.get([side.start for side in box], [side.stop - side.start for side in box])


class Hdf4Store(Store):
    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.path, self.name, self.own_shape = path, name, shape
        self.shape, self.dtype = stored_shape(shape, f"{name!r} in {path.name}"), dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        samples = _read(self.path, self.name, full_index(self.own_shape, box))
        out[...] = samples.reshape(out.shape)
