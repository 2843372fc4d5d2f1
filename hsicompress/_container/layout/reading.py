"""Opening a file that has a manifest. One that is as we wrote it is read without HDF5."""

import zlib

import numpy as np

from hsicompress._container import preamble
from hsicompress._container.contents import Guarded, Opened, check_structure_size
from hsicompress._container.layout import parts
from hsicompress._container.layout.attachments import attachments_in
from hsicompress._container.layout.manifest import (
    ATTACHMENTS,
    SPARE,
    STREAMS,
    Manifest,
    padding_after,
)
from hsicompress._container.layout.recovery import Found, as_written, recover
from hsicompress._container.preamble import Preamble, Recognised
from hsicompress._container.sources.interface import ByteRange, ByteSource
from hsicompress._container.versions import FORMAT_VERSION, VERSIONS, too_new


def open_file(source: ByteSource, recognised: Recognised, measured: bool) -> Opened:
    """Read a file's tables. Unless `measured`, the report's figures may be left out."""
    first, head = recognised.preamble, b""
    if first:
        check_structure_size(first.streams_start)
        head = source.read(0, first.streams_start)
    if first and not recognised.fault and _is_unchanged(head, first):
        manifest = Manifest.from_text(head[first.manifest_start :])
        wanted = [name for name in manifest.parts if measured or not _is_figure(name)]
        arrays, fault = manifest.arrays_in_head(head, wanted), first.length_fault(source.size)
        found = Found(first, manifest, arrays, as_written(source, first), [fault] if fault else [])
    else:
        found = recover(source, recognised, head)
    return _opened(found, source.name, measured)


def _is_figure(name: str) -> bool:
    """Whether a part serves only the report."""
    return not (parts.is_spared(name) or name.startswith(parts.COPIES))


def _is_unchanged(head: bytes, first: Preamble) -> bool:
    whole = len(head) == first.streams_start
    return whole and zlib.crc32(memoryview(head)[preamble.SIZE :]) == first.structure_checksum


def _opened(found: Found, name: str, measured: bool) -> Opened:
    manifest, arrays, bulk = found.manifest, {}, found.bulk
    has_report, version = True, manifest.attributes["format_version"]
    if version > FORMAT_VERSION:
        raise too_new(name, version)
    if version not in VERSIONS or not VERSIONS[version].has_manifest:
        raise ValueError("its format version is unknown")
    for key, part in manifest.parts.items():
        if key in found.arrays:
            arrays[key] = found.arrays[key]
        elif parts.is_spared(key):
            raise ValueError("; ".join([*found.faults, f"no copy of {key} is left"]))
        elif measured and _is_figure(key):
            arrays[key], has_report = np.full(part.shape, np.nan), False
    contents = parts.contents_of(manifest.attributes, arrays, name)
    guarded = [_padding(bulk[STREAMS], int(contents.sizes.sum()))]
    attachments = {}
    if manifest.attachments:
        checksums = arrays[parts.ATTACHMENT_CHECKSUMS]
        attachments = attachments_in(bulk[ATTACHMENTS], manifest.attachments, checksums)
        guarded.append(_padding(bulk[ATTACHMENTS], sum(manifest.attachments.values())))
    if found.preamble:
        checksum = zlib.crc32(found.preamble.pack(), found.preamble.spare_checksum)
        guarded.append(Guarded("its spare copy of the tables", bulk[SPARE], checksum))
    side_bytes = sum(p.size for key, p in manifest.parts.items() if key.startswith("decoding/"))
    return Opened(
        *(version, contents, side_bytes, bulk[STREAMS], guarded, found.faults, found.notes),
        attachments=attachments,
        copies={key: a.tobytes() for key, a in arrays.items() if key.startswith(parts.COPIES)},
        has_report=has_report,
    )


def _padding(bulk: ByteSource, used: int) -> Guarded:
    return Guarded("its padding", ByteRange(bulk, used, bulk.size), zlib.crc32(padding_after(used)))
