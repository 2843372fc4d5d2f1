"""Read and write NumPy's .npy. Pickled objects are never loaded, and no metadata is written."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numpy.lib import format as npy

from hsicompress._core.atomic import staged
from hsicompress._core.cube import Cube
from hsicompress._core.metadata import Metadata
from hsicompress._io.files.left_out import warn_of_ignored
from hsicompress._io.samples.axes import kept_axes, unlabelled_axes
from hsicompress._io.samples.cached import cache_if_transposed
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.output import Output, Put, raw_samples
from hsicompress._io.samples.store import StoreCube, sample_type


def open_npy(path: Path, variable: str | None, band_axis: int | None) -> Cube:
    warn_of_ignored(path, variable, None)
    with path.open("rb") as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, column_major, dtype = read_header(file)
        offset = file.tell()
    sample_type(dtype, str(path))
    sides = [shape[axis] for axis in kept_axes(shape, path)]
    stored = (1, *(reversed(sides) if column_major else sides))[-3:]
    store = RawStore(path, offset, stored, dtype)
    axes = unlabelled_axes(store, len(sides), band_axis, path, 0, column_major)
    return cache_if_transposed(StoreCube(store, axes, Metadata(), path, [path]))


@contextmanager
def write_npy(output: Output) -> Iterator[Put]:
    header = {"descr": output.dtype.str, "fortran_order": False, "shape": output.shape}
    with staged([output.path], output.overwrite, output.inputs) as (part,):
        with part.open("wb") as file:
            npy.write_array_header_1_0(file, header)
            offset = file.tell()
        with raw_samples(part, offset, output.shape, output.dtype, (0, 1, 2)) as put:
            yield put
