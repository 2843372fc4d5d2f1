"""Finishing a compressed file: its tables and attachments go round the spooled streams."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from hsicompress._container.contents import Contents
from hsicompress._container.layout import parts
from hsicompress._container.layout.attachments import copy_attachments
from hsicompress._container.layout.manifest import padding_after
from hsicompress._container.preamble import NO_IDENTITY, BatchIdentity
from hsicompress._container.sources.interface import PIECE_BYTES
from hsicompress._container.spool import Spool

if TYPE_CHECKING:
    from hsicompress._container.layout.framing import Framer

MOST_SLACK = 0.002  # of the file, that may stay unused to spare moving all the rest


def write_container(
    path: Path,
    contents: Contents,
    spool: Spool,
    identity: BatchIdentity = NO_IDENTITY,
    attachments: Mapping[str, Path] | None = None,
) -> None:
    """Finish the file at `path`, the spool's, and sync it: its source may be deleted next."""
    spool.check_complete()
    file, arrays = spool.file, parts.arrays_of(contents)
    file.write(padding_after(int(contents.sizes.sum())))
    sizes = _attach(attachments or {}, arrays, file)
    bulk_bytes = file.tell() - spool.start
    framer = _framer(contents, arrays, sizes)
    head, tail = framer.frame(identity)
    if 0 < (slack := spool.start - len(head)) <= MOST_SLACK * bulk_bytes:
        head, tail = framer.frame(identity, slack)
    _move(file, spool.start, len(head), bulk_bytes)
    file.seek(len(head) + bulk_bytes)
    file.write(tail)
    file.truncate()
    file.seek(0)
    file.write(head)
    spool.sync()


def _attach(
    attachments: Mapping[str, Path], arrays: dict[str, np.ndarray], file: IO[bytes]
) -> dict[str, int]:
    """Add the copies to `arrays`, and write the other attachments. Return the sizes of those."""
    attachments, sizes = dict(attachments), dict[str, int]()
    for name in [name for name in attachments if name.startswith(parts.COPIES)]:
        if content := attachments.pop(name).read_bytes():
            arrays[name] = np.frombuffer(content, np.uint8)
    if attachments:
        sizes, arrays[parts.ATTACHMENT_CHECKSUMS] = copy_attachments(attachments, file)
        file.write(padding_after(sum(sizes.values())))
    return sizes


def file_size(contents: Contents, attachments: Mapping[str, Path] | None = None) -> int:
    """The size that the file would have with no slack (`MOST_SLACK` at most)."""
    arrays = parts.arrays_of(contents)
    with Path(os.devnull).open("wb") as nowhere:
        framer = _framer(contents, arrays, _attach(attachments or {}, arrays, nowhere))
    return sum(map(len, framer.frame(NO_IDENTITY))) + sum(framer.bulk.values())


def _framer(
    contents: Contents, arrays: dict[str, np.ndarray], attachments: dict[str, int]
) -> "Framer":
    from hsicompress._container.layout.framing import Framer  # which loads h5py

    attributes = parts.attributes_of(contents.plan)
    return Framer(attributes, arrays, int(contents.sizes.sum()), attachments)


def _move(file: IO[bytes], start: int, new_start: int, size: int) -> None:
    """Shift bytes within a file, beginning at the end that goes to free space."""
    if start == new_start:
        return
    offsets = range(0, size, PIECE_BYTES)
    for offset in offsets if new_start < start else reversed(offsets):
        file.seek(start + offset)
        piece = file.read(min(PIECE_BYTES, size - offset))
        file.seek(new_start + offset)
        file.write(piece)
