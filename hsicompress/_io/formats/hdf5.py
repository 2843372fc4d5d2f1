"""Reading HDF5, and the formats built on it: NetCDF-4, HDF-EOS5 and MATLAB 7.3."""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._core.fields import as_string
from hsicompress._io.files import signatures
from hsicompress._io.formats.catalogue import Catalogue, Entry, as_strings
from hsicompress._io.formats.cf.missing import DEFAULT_FILL, DEFAULT_FILLS, signed_as_declared
from hsicompress._io.formats.netcdf import library
from hsicompress._io.samples.axes import full_index, stored_shape
from hsicompress._io.samples.flat import RawStore, check_size
from hsicompress._io.samples.store import Box, Store

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")
_BUILT_IN = {1, 2, 3, 4, 5, 6, 32000}  # deflate, shuffle, checksum, szip, n-bit, scale-offset, LZF
_IN_NETCDF = {32015: "Zstandard", 307: "bzip2", 32001: "Blosc"}
_NETCDF_CHECKS = {32015: "has_zstd_filter", 307: "has_bzip2_filter", 32001: "has_blosc_filter"}


def open_h5(path: Path, mode: str = "r") -> h5py.File:
    """Open an HDF5 file, with a lock unless the file system has none, as some NFS mounts do."""
    try:
        return h5py.File(path, mode)
    except OSError as error:
        if error.errno == errno.EAGAIN:
            raise DataError(f"another program is writing {path}. Let it finish.") from error
        if "lock" not in str(error).replace("block", ""):
            raise
        return h5py.File(path, mode, locking=False)


@contextmanager
def catalogued(path: Path) -> Iterator[Catalogue]:
    """Open an HDF5 file and list its arrays."""
    is_matlab = signatures.first_bytes(path).startswith(signatures.MATLAB)
    with open_h5(path) as file:
        catalogue = Catalogue(path, {}, {}, column_major=is_matlab)
        catalogue.attrs = _attributes(file, catalogue)
        names: list[Any] = []
        file.visit(names.append)
        records = _record_counts(file[name] for name in names if isinstance(name, str))
        for name in names:
            _add(catalogue, file, name, records)
        file.visititems_links(partial(_note_link, catalogue))
        yield catalogue


def _record_counts(items: Iterable[Any]) -> dict[str, int]:
    """Return the length of each of NetCDF's unlimited dimensions: that of its longest variable."""
    counts: dict[str, int] = {}
    for item in items:
        for axis, scale in _unlimited(item).items():
            counts[scale] = max(counts.get(scale, 0), item.shape[axis])
    return counts


def _unlimited(item: Any) -> dict[int, str]:
    """Name the unlimited NetCDF dimension of each axis that has one."""
    if not (isinstance(item, h5py.Dataset) and item.shape and None in item.maxshape):
        return {}
    if as_string(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
        return {}
    scales = [dim[0] if len(dim) else item if item.is_scale else None for dim in item.dims]
    return {
        axis: scale.name
        for axis, scale in enumerate(scales)
        if item.maxshape[axis] is None and scale is not None and "_Netcdf4Dimid" in scale.attrs
    }


def _add(catalogue: Catalogue, file: h5py.File, name: Any, records: dict[str, int]) -> None:
    if not isinstance(name, str):  # h5py gives bytes for a name that is not UTF-8
        catalogue.left_out.append(as_string(name))
    elif name.startswith("#"):
        pass  # MATLAB keeps the insides of cells and objects under #refs#
    elif isinstance(item := file[name], h5py.Group):
        catalogue.groups[name] = _attributes(item, catalogue)
    elif isinstance(item, h5py.Dataset) and item.shape is not None:
        attrs = _attributes(item, catalogue)
        if not as_string(attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
            # NetCDF stores only the records that were written, and reads the rest as fill.
            lengths = {axis: records[scale] for axis, scale in _unlimited(item).items()}
            shape = tuple(lengths.get(axis, side) for axis, side in enumerate(item.shape))
            shape = shape if len(shape) > 1 and 0 not in item.shape else item.shape
            catalogue.entries[name] = _entry(catalogue.path, item, shape, attrs)


def _note_link(catalogue: Catalogue, name: str, link: Any) -> None:
    if isinstance(link, h5py.ExternalLink):
        catalogue.left_out.append(f"the link {as_string(name)}")


def _entry(
    path: Path, dataset: h5py.Dataset, shape: tuple[int, ...], attrs: dict[str, Any]
) -> Entry:
    entry = Entry(shape, dims=_dimensions(dataset), attrs=attrs, chunk=dataset.chunks)
    dtype, is_external = dataset.dtype, bool(dataset.external)
    is_inside = not (is_external or dataset.is_virtual)
    load, label = partial(_read, path, dataset, ...), f"{dataset.name!r} in {path}"
    if "MATLAB_empty" in attrs:  # it holds its shape
        return Entry((0,))
    if as_string(attrs.get("MATLAB_class", "")) == "char" and dataset.ndim == 2 and is_inside:
        return Entry(dataset.shape[1:], lambda: _matlab_text(load()))
    if h5py.check_string_dtype(dtype):
        entry.shape, entry.load = dataset.shape, load if is_inside else None
        return as_strings(entry) if dtype == "S1" and is_inside else entry
    if dtype.kind in "biufc" or dtype.names is not None:
        default = DEFAULT_FILLS.get(dtype.str[1:]) if dataset.ndim > 1 else None
        is_short = shape != dataset.shape
        if default and "_FillValue" not in attrs and (is_short or dataset.fillvalue == default):
            attrs[DEFAULT_FILL] = dtype.type(default)
        true = signed_as_declared(dtype, attrs)
        fill = attrs.get("_FillValue", attrs.get(DEFAULT_FILL, dataset.fillvalue))
        padding = (shape, np.ravel(fill)[0]) if is_short else None
        entry.store = partial(Hdf5Store, path, dataset.name, shape, true, padding, is_external)
        entry.is_real = dtype.kind in "biuf"
        if not is_inside:  # nothing may keep it open: HDF5 would refuse `_open_external`
            entry.files = partial(_other_files, path, dataset.name)
        if place := _flat_place(path, dataset):
            entry.store = lambda: RawStore(*place, stored_shape(shape, label), true)
        if entry.is_real and is_inside and not is_short:
            entry.load = lambda: np.asarray(load()).astype(true)
    return entry


def _matlab_text(codes: np.ndarray) -> np.ndarray:
    lines = (line.astype("<u2").tobytes().decode("utf-16-le", "replace") for line in codes.T)
    return np.array([line.rstrip() for line in lines])


def _attributes(item: Any, catalogue: Catalogue) -> dict[str, Any]:
    attrs = {}
    for key in item.attrs:
        try:
            if key not in _REFERENCES and not isinstance(value := item.attrs[key], h5py.Empty):
                attrs[as_string(key)] = value
        except (OSError, TypeError):  # of a type that NumPy has no match for
            catalogue.left_out.append(f"the attribute {as_string(key)} of {as_string(item.name)}")
    return attrs


def _dimensions(dataset: h5py.Dataset) -> list[str]:
    if dataset.ndim == 1 and dataset.is_scale:
        return [dataset.name.rpartition("/")[2]]
    names = [
        dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in dataset.dims
    ]
    return names if all(names) else []


def _other_files(path: Path, name: str, depth: int = 0) -> list[Path]:
    """List the files that hold an external or a virtual dataset, and refuse any that is amiss.

    In the place of a missing or short one, HDF5 would read fill or zeros.
    """
    with open_h5(path) as file:
        dataset = file[name]
        external, left = dataset.external or (), dataset.nbytes
        sources = dataset.virtual_sources() if dataset.is_virtual else ()
    files = []
    for other, offset, size in external:
        if depth and not Path(other).is_absolute():
            raise DataError(
                f"a virtual dataset draws on {name!r} in {path}, whose external file {other} HDF5 "
                "would seek in the current folder. Compress that dataset itself, with --variable."
            )
        if used := min(size, left):
            files.append(path.parent / other)
            check_size(files[-1], offset + used)
            left -= used
    for other, inner in dict.fromkeys((it.file_name, it.dset_name) for it in sources):
        source = path if other == "." else path.parent / other
        source.stat()
        files += [source, *_other_files(source, inner, depth + 1)]
    return files


def _open_external(file: h5py.File, name: str) -> h5py.Dataset:
    """Open a dataset so that its external storage is sought beside the file."""
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_efile_prefix(b"${ORIGIN}")  # by default, HDF5 looks in the current folder
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access), readonly=True)


def _flat_place(path: Path, dataset: h5py.Dataset) -> tuple[Path, int] | None:
    """Return the file and the offset of a dataset whose samples lie there as NumPy's would."""
    if dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):
        return None
    if external := dataset.external:
        return (path.parent / external[0][0], external[0][1]) if len(external) == 1 else None
    offset = dataset.id.get_offset()
    return (path, offset) if offset is not None and dataset.id.get_storage_size() else None


class Hdf5Store(Store):
    """A dataset read through h5py. Each read opens the file, so no handle crosses a fork."""

    def __init__(
        self,
        path: Path,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype,
        padding: tuple[tuple[int, ...], Any] | None = None,
        is_external: bool = False,
    ) -> None:
        """`padding` is a shape larger than the dataset's, and the value of the samples it adds."""
        self.path, self.name, self.dtype, self.padding = path.absolute(), name, dtype, padding
        self.shape, self.is_external = stored_shape(shape, f"{name!r} in {path}"), is_external

    def fill(self, out: np.ndarray, box: Box) -> None:
        with open_h5(self.path) as file:
            dataset = _open_external(file, self.name) if self.is_external else file[self.name]
            index = full_index(self.padding[0] if self.padding else dataset.shape, box)
            samples = _read(self.path, dataset, index)
        samples = samples.astype(self.dtype, copy=False)
        if self.padding:
            sides = zip(index, samples.shape, strict=True)
            widths = [(0, span.stop - span.start - side) for span, side in sides]
            samples = np.pad(samples, widths, constant_values=self.padding[1])
        out[...] = samples.reshape(out.shape)


def _read(path: Path, dataset: h5py.Dataset, index: Any) -> np.ndarray:
    """Read part of a dataset, through netCDF4 or hdf5plugin if h5py lacks its compression."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(n) for n in range(properties.get_nfilters())]
    added = {code: name.decode(errors="replace") for code, _, _, name in filters}
    added = {code: _IN_NETCDF.get(code, added[code]) for code in added.keys() - _BUILT_IN}
    if added and added.keys() <= _IN_NETCDF.keys() and "_NCProperties" in dataset.file.attrs:
        with library.opened(path) as file:
            variable = file[dataset.name]
            if all(getattr(file, _NETCDF_CHECKS[code])() for code in added):
                variable.set_auto_maskandscale(False)
                variable.set_auto_chartostring(False)
                return variable[index]
    if added:
        _load_filters(path, added)
    return dataset[index]


def _load_filters(path: Path, filters: dict[int, str]) -> None:
    try:
        import hdf5plugin  # noqa: F401 - importing it registers its filters
    except ImportError:
        remedy = "Install it with `pip install hdf5plugin`."
    else:
        remedy = "Put its plugin in HDF5_PLUGIN_PATH, or rewrite the file with h5repack."
    for code, name in filters.items():
        if not h5py.h5z.filter_avail(code):
            raise DataError(
                f"{path} is compressed with the HDF5 filter {code} ({name[:40] or 'unnamed'}), "
                f"which is not installed. {remedy}"
            )
