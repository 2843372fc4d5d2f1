"""The manifest, which lists all that a file holds, and the spare copy of the file's tables."""

import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsicompress._container import preamble
from hsicompress._container.contents import check_structure_size
from hsicompress._container.layout.parts import Part, is_spared
from hsicompress._core import limits

MANIFEST, STREAMS, ATTACHMENTS, SPARE = "manifest", "streams", "attachments", "spare"
# The least size of each of the last three. No block of 4 KiB then touches both copies, and HDF5
# tucks none of them into a gap in its structure.
SMALLEST_BULK = 4096
PADDING = b"\xff"  # not zero, so that zeroing any block is a change


@dataclass(frozen=True)
class Manifest:
    """A file's attributes, and where its parts lie: enough to read it without HDF5."""

    attributes: dict[str, Any]
    parts: dict[str, Part]
    attachments: dict[str, int]  # their sizes, in the order in which they are stored

    def to_text(self) -> bytes:
        return json.dumps(vars(self), separators=(",", ":")).encode()

    @classmethod
    def from_text(cls, text: bytes) -> "Manifest":
        fields = json.loads(text)
        parts = {name: Part(*entry) for name, entry in fields["parts"].items()}
        if any(np.dtype(part.dtype).kind not in "biufS" for part in parts.values()):
            raise ValueError("its manifest names an unknown type")
        check_structure_size(sum(abs(part.nbytes) for part in parts.values()))
        return cls(fields["attributes"], parts, fields["attachments"])

    def arrays_in_head(self, head: bytes, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Those of the named parts that are intact, and lie where they were written."""
        parts = ((name, self.parts[name]) for name in names)
        found = {name: p.unpacked(head[p.start : p.start + p.size]) for name, p in parts}
        return {name: array for name, array in found.items() if array is not None}


def is_manifest_of(first: preamble.Preamble, text: bytes) -> bool:
    """Whether `text` is the manifest that the preamble describes, with all its padding."""
    whole = len(text) == first.manifest_bytes
    return whole and zlib.crc32(text.rstrip(b" ")) == first.manifest_checksum


def padding_after(size: int) -> bytes:
    return PADDING * (SMALLEST_BULK - size)


def pack_spare(manifest: Manifest, stored: Mapping[str, bytes]) -> bytes:
    """The bytes of the dataset `spare`, except the copy of the preamble that ends it."""
    spared = (stored[name] for name in manifest.parts if is_spared(name))
    spare = zlib.compress(b"".join([manifest.to_text(), b"\n", *spared]))
    return spare + padding_after(len(spare) + preamble.SIZE)


def unpack_spare(spare: bytes) -> tuple[bytes, dict[str, np.ndarray]]:
    """Read the manifest's text and the arrays from the spare; both are empty if it is damaged."""
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(spare, limits.MAX_STRUCTURE_BYTES)
    except zlib.error:
        return b"", {}
    if not inflater.eof:
        return b"", {}
    text = content[: content.index(b"\n")]
    position, arrays = len(text) + 1, {}
    for name, part in Manifest.from_text(text).parts.items():
        if is_spared(name):
            if (array := part.unpacked(content[position : position + part.size])) is not None:
                arrays[name] = array
            position += part.size
    return text, arrays
