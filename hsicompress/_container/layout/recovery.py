"""Opening a file whose head is not as we wrote it: damaged, edited with h5py, or repacked.

Each part is taken from whichever copy passes the part's own checksum: where it was written, in the
spare, or where HDF5 now says that it is. Only the last tells an edit from damage.
"""

import zlib
from dataclasses import dataclass, field

import numpy as np

from hsicompress._container import preamble
from hsicompress._container.layout.edited.comparison import compare
from hsicompress._container.layout.edited.located import locate
from hsicompress._container.layout.edited.session import Hdf5Session
from hsicompress._container.layout.manifest import (
    ATTACHMENTS,
    MANIFEST,
    SPARE,
    STREAMS,
    Manifest,
    is_manifest_of,
    unpack_spare,
)
from hsicompress._container.preamble import Preamble, Recognised
from hsicompress._container.sources.interface import ByteRange, ByteSource
from hsicompress._container.versions import FORMAT_VERSION, too_new
from hsicompress._core import limits

FEWEST_EDITED_LANES = 3


@dataclass
class Found:
    """What could be read of a file's tables, and what was wrong with them."""

    preamble: Preamble | None
    manifest: Manifest
    arrays: dict[str, np.ndarray]  # those that passed their checksums
    bulk: dict[str, ByteSource]  # the streams, the attachments and the spare
    faults: list[str]
    notes: list[str] = field(default_factory=list)


def as_written(source: ByteSource, first: Preamble) -> dict[str, ByteSource]:
    """The streams, the attachments and the spare, where the preamble says that they lie."""
    attachments = first.streams_start + first.streams_bytes
    spare = attachments + first.attachments_bytes
    return {
        STREAMS: ByteRange(source, first.streams_start, first.streams_bytes),
        ATTACHMENTS: ByteRange(source, attachments, first.attachments_bytes),
        SPARE: ByteRange(source, spare, first.file_bytes - spare),
    }


def recover(source: ByteSource, recognised: Recognised, head: bytes) -> Found:
    """Gather the intact parts of a changed file. `head` is empty if no preamble is left."""
    first, faults = recognised.preamble, [recognised.fault] if recognised.fault else []
    found = _where_written(source, first, head) if first else None
    if first and found and _is_unmoved(source, first):
        found.faults = faults or found.faults or _stray_bytes(first, head)
        if found.faults:  # which no harmless edit explains, so HDF5 need not be asked
            return found
    with Hdf5Session(source) as session:
        seen = _through_hdf5(session, first, found)
    if session.failure:
        cut = first and source.size < first.file_bytes and first.length_fault(source.size)
        faults.append(cut or f"its HDF5 structure is broken ({session.failure})")
    if not seen:
        raise ValueError("; ".join([*faults, "no copy of its manifest is left"]))
    # What HDF5 could not show is not known to have been changed.
    seen.faults = faults if session.failure else faults + seen.faults
    if not seen.faults and not seen.notes:
        seen.notes.append("its HDF5 structure has been rewritten, as h5repack does")
    return seen


def repacked_preamble(source: ByteSource) -> Preamble | None:
    """The preamble of a file that has lost its user block."""
    with Hdf5Session(source) as session:
        return _preamble_ending(locate(session, SPARE))


def _is_unmoved(source: ByteSource, first: Preamble) -> bool:
    return source.read(first.file_bytes - preamble.SIZE, preamble.SIZE) == first.pack()


def _stray_bytes(first: Preamble, head: bytes) -> list[str]:
    now = np.frombuffer(preamble.lane_checksums(head[preamble.SIZE :]), np.uint32)
    changed = np.count_nonzero(now != np.frombuffer(first.lane_checksums, np.uint32))
    return ["its HDF5 structure fails its checksum"] if changed < FEWEST_EDITED_LANES else []


def _where_written(source: ByteSource, first: Preamble, head: bytes) -> Found | None:
    bulk, text = as_written(source, first), head[first.manifest_start :]
    spare_text, spared = unpack_spare(_whole(bulk[SPARE]))
    if not (manifest := _checked_manifest(first, text, spare_text)):
        return None
    arrays = manifest.arrays_in_head(head, manifest.parts)
    intact = len(arrays) == len(manifest.parts) and is_manifest_of(first, text)
    faults = [] if intact else ["the first copy of its tables is changed"]
    return Found(first, manifest, spared | arrays, bulk, faults)


def _through_hdf5(
    session: Hdf5Session, first: Preamble | None, written: Found | None
) -> Found | None:
    nothing = ByteRange(session.source, 0, 0)
    located = {name: locate(session, name) for name in (STREAMS, ATTACHMENTS, SPARE)}
    first = first or _preamble_ending(located[SPARE])
    if first and first.version > FORMAT_VERSION:
        raise too_new(session.source.name, first.version)
    text = session.text(MANIFEST)
    spare_text, spared = unpack_spare(_whole(located[SPARE] or nothing))
    if first:
        manifest = written.manifest if written else _checked_manifest(first, text, spare_text)
    else:
        manifest = Manifest.from_text(spare_text or text) if spare_text or text else None
    if not manifest:
        return None
    sizes = {name: data.size for name, data in located.items() if data}
    arrays, changed, notes = compare(session, manifest, first, text, sizes)
    bulk = {
        name: data or (written.bulk[name] if written else nothing) for name, data in located.items()
    }
    arrays = (written.arrays if written else {}) | spared | arrays
    return Found(first, manifest, arrays, bulk, changed, notes)


def _checked_manifest(first: Preamble, *texts: bytes) -> Manifest | None:
    for text in texts:
        if zlib.crc32(text.rstrip(b" ")) == first.manifest_checksum:
            return Manifest.from_text(text)
    return None


def _preamble_ending(spare: ByteSource | None) -> Preamble | None:
    if spare is None or spare.size < preamble.SIZE:
        return None
    return Preamble.unpack(spare.read(spare.size - preamble.SIZE, preamble.SIZE))


def _whole(spare: ByteSource) -> bytes:
    return spare.read(0, limits.MAX_STRUCTURE_BYTES)
