"""The preamble: the 512-byte user block that starts a file and, since version 2, ends it too.

It says where everything lies and holds a checksum of the whole HDF5 structure. Its signature also
stops NetCDF readers from claiming the file.
"""

import struct
import zlib
from typing import NamedTuple

from hsicompress._core.errors import DataError

SIGNATURE = b"\x89HSICOMPRESS\r\n\x1a\n"
NAME = SIGNATURE[:12]  # the rest shows a transfer that changed line ends
MARK = "hsicompress_container"  # a root attribute, which outlives the user block
SIZE = 512
_FIELDS = struct.Struct("<IQQQI32s32s32sQQIQI32s")


class BatchIdentity(NamedTuple):
    """Digests of 32 bytes by which `batch` knows its outputs again; empty where there is none."""

    recipe: bytes = b""  # of the source's bytes and the options
    source: bytes = b""  # of the source's bytes
    path: bytes = b""  # of the source's path


NO_IDENTITY = BatchIdentity()


class Preamble(NamedTuple):
    """The fields of the user block, in their order."""

    version: int
    file_bytes: int
    streams_start: int
    streams_bytes: int
    structure_checksum: int
    recipe: bytes
    # Zeros in version 1:
    source_digest: bytes
    path_digest: bytes
    manifest_start: int
    manifest_bytes: int
    manifest_checksum: int
    attachments_bytes: int
    spare_checksum: int
    lane_checksums: bytes  # see `lane_checksums`

    @classmethod
    def unpack(cls, block: bytes) -> "Preamble | None":
        """Parse a user block, or return None if it fails its checksum."""
        if len(block) != SIZE or not block.startswith(SIGNATURE):
            return None
        found = cls(*_FIELDS.unpack_from(block, len(SIGNATURE)))
        intact = zlib.crc32(block[:-4]) == int.from_bytes(block[-4:], "little")
        return found if intact and found.version else None

    def pack(self) -> bytes:
        body = (SIGNATURE + _FIELDS.pack(*self)).ljust(SIZE - 4, b"\0")
        return body + zlib.crc32(body).to_bytes(4, "little")

    @property
    def identity(self) -> BatchIdentity:
        digests = self.recipe, self.source_digest, self.path_digest
        return BatchIdentity(*(digest if any(digest) else b"" for digest in digests))

    def length_fault(self, size: int) -> str | None:
        """What is wrong with a file of this size, if it is not the size that was written."""
        if size == self.file_bytes:
            return None
        cause = "cut short" if size < self.file_bytes else "too long"
        return f"it is {cause}, at {size} bytes where {self.file_bytes} were written"


class Recognised(NamedTuple):
    """What the bytes at either end of a file say of it."""

    preamble: Preamble | None  # None where a tool has dropped the user block
    fault: str | None = None


def lane_checksums(structure: bytes) -> bytes:
    """Eight checksums of the structure: of its bytes 0, 8, 16..., of 1, 9, 17..., and so on.

    They tell a flipped bit or byte, which changes one of them, from an edit by HDF5, which
    changes at least what was edited and the four bytes of HDF5's own checksum.
    """
    return struct.pack("<8I", *(zlib.crc32(structure[lane::8]) for lane in range(8)))


def damaged(name: str, cause: str) -> DataError:
    """The error for a damaged file."""
    return DataError(f"{name} is damaged: {cause}. Restore it from a copy, or compress it again.")
