"""The list of a product's files and of how each is rebuilt, as deflated JSON."""

import json
import re
import zlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hsicompress._io.files.archives import MAX_FILES, MAX_PRODUCT_BYTES
from hsicompress._io.files.member_names import fault_in_names
from hsicompress._product.format.arrays import (
    PACKINGS,
    Direction,
    Split,
    StoredArray,
    holes_of,
)
from hsicompress._product.format.streams import DeflatedStream

MANIFEST, REMAINDERS, FURTHER_CUBE = "product/manifest", "product/remainders", "product/cube-{}"
# Where there may be a second copy of an attachment, or of its start: version 2 has another
# attachment, and later versions a part in the file's head.
SPARES = {MANIFEST: "product/spare-manifest", REMAINDERS: "product/spare-remainders"}
COPIES = {MANIFEST: "copies/manifest", REMAINDERS: "copies/remainders"}

MAX_MANIFEST_BYTES = 128 << 20
PERMISSIONS = 0o777  # never setuid, setgid or sticky
# How a file comes back: byte for byte; with the same values, compressed anew; with other samples.
BYTES, VALUES, LOSSY = "bytes", "values", "lossy"
_TYPE = re.compile(r"[<>|]([iuf][1248]|b1)")


@dataclass
class StoredFile:
    """One file of a product, and how it is rebuilt.

    Its *image* is the file with its streams unpacked, and zeros for its packed chunks.
    """

    name: str
    size: int
    sha256: str = ""
    comes_back: str = BYTES
    copy_of: str | None = None  # the name of an earlier file that this one was a link to
    remainder: tuple[int, int] = (0, 0)  # its offset and length among all the remainders
    image_size: int = 0
    image_sha256: str = ""
    streams: list[DeflatedStream] = field(default_factory=list)
    arrays: list[StoredArray] = field(default_factory=list)
    modified: int | None = None  # in nanoseconds since 1970
    permissions: int | None = None
    is_member: bool = False  # of the product's zip or tar

    @property
    def is_all_samples(self) -> bool:
        """Whether its holes take up all of it, so that its remainder is empty."""
        return bool(np.diff(holes_of(self.arrays)).sum() == self.image_size)


class Original(NamedTuple):
    """A file as it was given."""

    name: str
    size: int
    sha256: str


@dataclass
class ProductManifest:
    files: list[StoredFile]
    folders: list[str]
    is_exact: bool  # whether the main cube is
    archive: Original | None = None  # the zip or tar that the product came in
    folder_stamps: dict[str, tuple[int, int]] = field(default_factory=dict)  # date, permissions

    def pack(self) -> bytes:
        text = json.dumps(self, default=_plain, separators=(",", ":"))
        if len(text) > MAX_MANIFEST_BYTES:
            raise ValueError("its samples lie in too many pieces")
        unpack_manifest(content := zlib.compress(text.encode()))  # as `restore` will
        return content


def unpack_manifest(content: bytes) -> ProductManifest:
    """Parse and check a manifest. Anything that we would not have written raises an Exception."""
    inflater = zlib.decompressobj()
    fields = json.loads(inflater.decompress(content, MAX_MANIFEST_BYTES))
    if not inflater.eof:  # so its checksum was not tested
        raise ValueError("it ends early")
    files, folders = [_stored_file(item) for item in fields["files"]], fields["folders"]
    sizes = [file.size for file in files], [file.image_size for file in files]
    if len(files) + len(folders) > MAX_FILES or max(map(sum, sizes)) > 2 * MAX_PRODUCT_BYTES:
        raise ValueError("it is past the limits")
    if not files:
        raise ValueError("it is empty")
    if fault := fault_in_names([file.name for file in files], folders):
        raise ValueError(fault)
    if not {file.copy_of for file in files} <= {None, *(f.name for f in files if not f.copy_of)}:
        raise ValueError("a copy has no original")
    archive = Original(*fields["archive"]) if fields.get("archive") else None
    stamps = {name: (int(a), int(b)) for name, (a, b) in fields.get("folder_stamps", {}).items()}
    return ProductManifest(files, folders, bool(fields["is_exact"]), archive, stamps)


def _plain(item: Any) -> Any:
    if isinstance(item, np.ndarray):  # by columns and as differences, which deflate well
        return np.diff(item, axis=0, prepend=0).T.tolist()
    if isinstance(item, np.dtype):
        return item.str
    if isinstance(item, np.generic):
        return item.item()
    return {key: value for key, value in vars(item).items() if key != "stream"}


def _stored_file(fields: dict[str, Any]) -> StoredFile:
    file = StoredFile(**fields)
    file.streams = [DeflatedStream(*stream) for stream in fields["streams"]]
    file.arrays = [_stored_array(array) for array in fields["arrays"]]
    numbers = file.size, file.image_size, *file.remainder, *(a.cube for a in file.arrays)
    if not all(isinstance(number, int) and number >= 0 for number in numbers):
        raise ValueError("a size is malformed")
    if not all(isinstance(number, int | None) for number in (file.modified, file.permissions)):
        raise ValueError("a date or a permission is malformed")
    if holes_of(file.arrays).max(initial=0) > file.image_size:
        raise ValueError("samples lie outside their file")
    return file


def _stored_array(fields: dict[str, Any]) -> StoredArray:
    if not _TYPE.fullmatch(fields["dtype"]):
        raise ValueError("a type is unknown")
    tables = {key: np.array(fields[key], np.int64).T.cumsum(0) for key in ("blocks", "packed")}
    shapes = {key: tuple(map(int, fields[key])) for key in ("shape", "chunk", "slab")}
    view = tuple(Direction(*way) for way in fields["view"])
    fields = fields | tables | shapes | {"dtype": np.dtype(fields["dtype"]), "view": view}
    fields["split"] = fields["split"] and Split(*fields["split"])
    array = StoredArray(**fields)
    ends = array.blocks[:, 3:6] + array.blocks[:, 6:]
    if (
        sorted(way.axis for way in view) != [0, 1, 2]
        or any(len(shape) != 3 or min(shape) < 1 for shape in shapes.values())
        or (array.blocks < 0).any()
        or array.packing not in ("", *PACKINGS)
        or (ends > array.shape).any()
    ):
        raise ValueError("an array's layout is malformed")
    return array
