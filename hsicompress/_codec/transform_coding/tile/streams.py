"""The byte layout of a transform-coded tile's streams."""

from dataclasses import dataclass
from functools import cache, reduce
from operator import or_

import numpy as np

from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    deflate,
    folded,
    inflate,
    shuffled,
    sized,
    unfolded,
    varint,
)

# A band's flags:
CODED = 1  # it has a plane in the payload; otherwise it starts as one constant
COMMON = 2  # the tile's common exact layer lies over it
LOSSLESS = 4  # all of its samples are in the group's lossless block
DITHERED = 8
CURVED = 16  # it has a bias curve
CHAINED = 32  # its plane is predicted from those of the bands before it
ALL_FLAGS = 63
# In a stream, the first band's flags also say whether the group has these:
_CORRECTED, _OVERLAID = 64, 128
SECTIONS = {  # in their order, each with the flag that brings it
    "exact": _OVERLAID,
    "masks": _OVERLAID,
    "corrections": _CORRECTED,
    "curves": CURVED,
    "lossless": LOSSLESS,
}


@dataclass
class Shared:
    """A tile's first stream: what all of its bands share."""

    rows: slice  # the box that holds every coded sample
    columns: slice
    common: bytes
    heads: list[bytes]  # for each run of bands, what its chain's planes share

    def pack(self) -> bytes:
        edges = self.rows.start, self.rows.stop, self.columns.start, self.columns.stop
        return b"".join([*map(varint, edges), *map(sized, self.heads), self.common])

    @classmethod
    def unpack(cls, data: bytes, height: int, width: int, chains: int) -> "Shared":
        reader = Reader(data)
        top, bottom, left, right = (reader.varint(most) for most in (height, height, width, width))
        if top >= bottom or left >= right:
            raise BrokenStream("a tile's box is empty")
        heads = [reader.sized() for _ in range(chains)]
        return cls(slice(top, bottom), slice(left, right), reader.rest(), heads)


@dataclass(slots=True)
class Group:
    """The stream of one group of bands, in its sections."""

    flags: list[int]
    levels: list[int]  # for each band its plane's offset, or else its constant's bits, as int64
    payload: bytes = b""
    exact: bytes = b""
    corrections: bytes = b""
    curves: bytes = b""
    lossless: bytes = b""
    masks: bytes = b""

    def pack(self) -> bytes:
        own = _CORRECTED * bool(self.corrections) | _OVERLAID * bool(self.exact or self.masks)
        if len(self.flags) == 1:  # band mode's, of which a tile has hundreds
            all_flags, is_blank = self.flags[0] | own, not self.levels[0]
            packed = bytes((all_flags,)) + varint(folded(self.levels[0]))
        else:
            flags = bytes([self.flags[0] | own, *self.flags[1:]])
            all_flags, is_blank = reduce(or_, flags), not any(self.levels)
            rises = np.diff(np.array(self.levels, np.int64), prepend=0)
            packed = sized(deflate(flags, shuffled(rises)))
        if is_blank and not all_flags:
            return b""  # all zeros, as most of a map-projected scene is
        for name in _sections_of(all_flags):
            packed += sized(getattr(self, name))
        return packed + self.payload

    @classmethod
    def unpack(cls, data: bytes, bands: int) -> "Group":
        if not data:
            return cls([0] * bands, [0] * bands)
        reader = Reader(data)
        if bands == 1:
            group = cls(list(reader.take(1)), [unfolded(reader.varint(2**64 - 1))])
        else:
            head = Reader(inflate(reader.sized(), 9 * bands + 1))
            group = cls(list(head.take(bands)), head.shuffled(bands).cumsum().tolist())
            head.finish()
        names = _sections_of(reduce(or_, group.flags))
        group.flags[0] &= ALL_FLAGS
        if max(group.flags) > ALL_FLAGS:
            raise BrokenStream("a group has impossible flags")
        for name in names:
            setattr(group, name, reader.sized())
        group.payload = reader.rest()
        return group


@cache
def _sections_of(flags: int) -> list[str]:
    """Name the sections of a group, from all of its flags together."""
    return [name for name, flag in SECTIONS.items() if flags & flag]
