"""A cube in a zip, read by unpacking the zip into the temporary folder, once in each process."""

import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import (
    DataError,
    HsicompressError,
    warn,
    withholding_warnings,
)
from hsicompress._io.files.failures import using_scratch
from hsicompress._io.files.resource import Resource
from hsicompress._io.samples.store import Box, Store, StoreCube

_MOST_MEMBERS = 10_000


class UnzippedCube:
    """The zip's members under `folder`, and the cube among them."""

    def __init__(self, path: Path, open_folder: Callable[[Path], Cube]) -> None:
        with using_scratch(path):
            self.folder = Path(tempfile.mkdtemp(prefix="hsicompress-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        _unpack(path, self.folder)
        with withholding_warnings() as held:
            try:
                self.cube = open_folder(self.folder)
            except HsicompressError as error:
                raise type(error)(str(error).replace(str(self.folder), str(path))) from error
        self.warnings = [(text.replace(str(self.folder), str(path)), kind) for text, kind in held]


class ZippedStore(Store):
    def __init__(self, path: Path, open_folder: Callable[[Path], Cube]) -> None:
        self.path = path.absolute()
        self.unzipped = Resource(partial(UnzippedCube, self.path, open_folder))
        cube = self.unzipped.get().cube
        self.shape, self.dtype = cube.shape, cube.dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        unzipped = self.unzipped.get()
        out[...] = unzipped.cube.read(np.arange(box[0].start, box[0].stop), box[1], box[2])

    def close(self) -> None:
        self.unzipped.release()


def open_zipped(path: Path, open_folder: Callable[[Path], Cube]) -> StoreCube:
    store = ZippedStore(path, open_folder)
    unzipped = store.unzipped.get()
    for message, category in unzipped.warnings:
        warn(message, category)
    cube = StoreCube(store, (0, 1, 2), unzipped.cube.metadata, path, [path])
    cube.unread = unzipped.cube.unread
    return cube


def _unpack(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as bundle:
        members = bundle.infolist()
        size, free = sum(item.file_size for item in members), shutil.disk_usage(folder).free
        if len(members) > _MOST_MEMBERS or size > free:
            raise DataError(
                f"{path} unpacks to {len(members)} files of {size} bytes; the limits are "
                f"{_MOST_MEMBERS} files and the {free} bytes free in the temporary folder. "
                "Unzip it and give the cube, or set TMPDIR to a larger folder."
            )
        with using_scratch(path):
            bundle.extractall(folder)  # which makes no links, and keeps every name inside
