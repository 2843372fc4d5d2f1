"""Building a file's frame: the bytes before and after its streams and attachments."""

import threading
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import h5py
import numpy as np

from hsicompress._container import preamble
from hsicompress._container.layout import manifest as names
from hsicompress._container.layout.manifest import SMALLEST_BULK, Manifest, pack_spare
from hsicompress._container.layout.parts import RAW, SHUFFLED, Part, packed
from hsicompress._container.preamble import BatchIdentity, Preamble
from hsicompress._container.structure import Structure
from hsicompress._container.versions import FORMAT_VERSION

COMPACT_ATTRIBUTES = 32  # so many stay in the root's own header, with no heap and tree
SMALLEST_MANIFEST = 2048  # HDF5 would put less into a block that it has set aside
# h5py's own lock. Held for a whole frame, since older h5py crashes when two threads build one.
_HDF5_LOCK = getattr(h5py._objects, "phil", None) or threading.RLock()


class Frame(NamedTuple):
    head: bytes
    tail: bytes


class Framer:
    """Lays out a file's tables as HDF5, in memory, around streams of a known size."""

    def __init__(
        self,
        attributes: dict,
        arrays: Mapping[str, np.ndarray],
        streams_bytes: int,
        attachments: dict[str, int],
    ) -> None:
        self.attributes, self.attachments = attributes, attachments
        self.arrays = {name: a.astype(a.dtype.newbyteorder("<")) for name, a in arrays.items()}
        self.packed = {name: packed(array) for name, array in self.arrays.items()}
        self.bulk = {names.STREAMS: max(streams_bytes, SMALLEST_BULK)}
        if attachments:
            self.bulk[names.ATTACHMENTS] = max(sum(attachments.values()), SMALLEST_BULK)

    def frame(self, identity: BatchIdentity, slack: int = 0) -> Frame:
        """Build the head and the tail. `slack` adds that many spaces after the manifest."""
        memory = Structure()
        groups = {name.partition("/")[0] for name in self.arrays if "/" in name}
        with _HDF5_LOCK, _new_file(memory, groups) as file:
            for name, value in self.attributes.items():
                file.attrs[name] = np.bytes_(value) if isinstance(value, str) else value
            parts = {name: self._write_part(file, memory, name) for name in self.arrays}
            manifest = Manifest(self.attributes, parts, self.attachments)
            text = manifest.to_text()
            spare = pack_spare(manifest, {name: data for name, (_, data) in self.packed.items()})
            padded = np.bytes_(text.ljust(max(len(text), SMALLEST_MANIFEST) + slack))
            bulk = self.bulk | {names.SPARE: len(spare) + preamble.SIZE}
            manifest_start, start = _write_ending(file, memory, padded, bulk)
        head = bytes(memory.head).ljust(start, b"\0")[preamble.SIZE :]
        if start < SMALLEST_BULK or memory.size != start + sum(bulk.values()):
            raise _misplaced()
        first = Preamble(
            *(FORMAT_VERSION, memory.size, start, bulk[names.STREAMS], zlib.crc32(head)),
            *identity,
            *(manifest_start, len(padded), zlib.crc32(text)),
            *(bulk.get(names.ATTACHMENTS, 0), zlib.crc32(spare), preamble.lane_checksums(head)),
        ).pack()
        return Frame(first + head, spare + first)

    def _write_part(self, file: h5py.File, memory: Structure, name: str) -> Part:
        array, (filters, stored) = self.arrays[name], self.packed[name]
        if filters == RAW:
            start = file.create_dataset(name, data=array).id.get_offset() or 0
        else:
            options = {"chunks": array.shape, "shuffle": filters == SHUFFLED, "compression": "gzip"}
            dataset = file.create_dataset(name, array.shape, array.dtype, **options).id
            dataset.write_direct_chunk((0,) * array.ndim, stored)
            # Versions of HDF5 differ on whether a chunk's address counts the user block.
            start = dataset.get_chunk_info(0).byte_offset
            start += 0 if memory.head[start : start + len(stored)] == stored else preamble.SIZE
        checksum = zlib.crc32(array.tobytes())
        return Part(array.dtype.str, list(array.shape), checksum, filters, start, len(stored))


def _new_file(memory: Structure, groups: set[str]) -> h5py.File:
    """Create an HDF5 file in which no object records its time, so that its bytes never vary."""
    creation = h5py.h5p.create(h5py.h5p.FILE_CREATE)
    creation.set_userblock(preamble.SIZE)
    creation.set_obj_track_times(False)
    creation.set_attr_phase_change(COMPACT_ATTRIBUTES, COMPACT_ATTRIBUTES)
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, memory)
    file = h5py.File(h5py.h5f.create(repr(memory).encode(), fcpl=creation, fapl=access))
    timeless = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    timeless.set_obj_track_times(False)
    for name in sorted(groups):
        h5py.h5g.create(file.id, name.encode(), gcpl=timeless)
    return file


def _write_ending(
    file: h5py.File, memory: Structure, manifest: np.bytes_, bulk: Mapping[str, int]
) -> tuple[int, int]:
    """Place the manifest, then the large datasets, after all structure. Return both starts.

    HDF5 gives a dataset its space at the first write, so all are created before any is written.
    """
    text = file.create_dataset(names.MANIFEST, (), manifest.dtype)
    datasets = [
        file.create_dataset(name, (size,), np.uint8, dcpl=_never_filled())
        for name, size in bulk.items()
    ]
    file.flush()
    text[()] = manifest
    memory.kept = text.id.get_offset() + len(manifest)
    start = memory.kept
    for dataset in datasets:
        dataset[0] = 0
        if dataset.id.get_offset() != start:
            raise _misplaced()
        start += len(dataset)
    return text.id.get_offset(), memory.kept


def _never_filled() -> h5py.h5p.PropDCID:
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return layout


def _misplaced() -> RuntimeError:
    return RuntimeError(f"HDF5 {h5py.version.hdf5_version} did not put the streams last")
