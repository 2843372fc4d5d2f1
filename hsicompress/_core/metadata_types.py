"""The structured values in Metadata: control points, coordinate vectors and a pixel mask."""

import base64
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

MAX_PACKED_BYTES = 7 << 20  # of one packed value as text, so that two fit in a cube's metadata
MAX_UNPACKED_BYTES = 32 << 20


class ControlPoint(NamedTuple):
    """A pixel position, counted from the image's corner, and its place on the ground."""

    row: float
    column: float
    x: float
    y: float
    z: float = 0.0
    name: str = ""
    note: str = ""


class Vector(NamedTuple):
    """A coordinate: one value for the cube (its time), or one a line or column (its latitude).

    After a selection it starts at the window's corner, and may run on past the window's end.
    """

    dimension: str | None  # y, x, or None for a single value
    dtype: str  # as NumPy spells it: f4, or U for text
    values: tuple[str, ...]  # as text, which holds any type exactly
    attrs: dict[str, str]


class PixelMask(NamedTuple):
    """Which pixels hold data: a bit for each, in lines of whole bytes, packed."""

    bits: str
    rows: int
    columns: int
    row: int = 0  # where the cube's corner lies in it
    column: int = 0

    def window(self, rows: slice, columns: slice) -> np.ndarray:
        """A window of the mask as booleans, True where a pixel is valid."""
        lines = np.frombuffer(unpack(self.bits), np.uint8).reshape(self.rows, -1)
        valid = np.unpackbits(lines[self.row :][rows], axis=1, count=self.columns)
        return valid[:, self.column :][:, columns].view(bool)


def pack_mask(strips: Iterable[np.ndarray], rows: int, columns: int) -> PixelMask | None:
    """The mask whose lines come in these strips; None if it is too large to carry."""
    if rows * -(-columns // 8) > MAX_UNPACKED_BYTES:
        return None
    bits = pack(b"".join(np.packbits(strip != 0, axis=1).tobytes() for strip in strips))
    return PixelMask(bits, rows, columns) if bits else None


def pack(content: bytes) -> str | None:
    """Bytes as text: deflated, then in base 64. None if they are too many to carry."""
    if len(content) > MAX_UNPACKED_BYTES:
        return None
    text = base64.b64encode(zlib.compress(content)).decode()
    return text if len(text) <= MAX_PACKED_BYTES else None


def unpack(text: str) -> bytes:
    """The bytes that `pack` turned into this text. ValueError if it is not such a text."""
    stream = zlib.decompressobj()
    try:
        content = stream.decompress(base64.b64decode(text, validate=True), MAX_UNPACKED_BYTES + 1)
    except zlib.error as error:
        raise ValueError("packed bytes are malformed") from error
    if not stream.eof:
        raise ValueError("packed bytes are cut short, or too many")
    return content
