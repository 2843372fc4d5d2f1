"""Parsing a tile's shared stream and its groups' streams."""

from dataclasses import dataclass

from hsicompress._core.bytestream import BrokenStream, Reader, inflate, unfolded

# A band's flags:
CODED = 1  # it has a plane in the payload; otherwise it starts as one constant
COMMON = 2  # the tile's common exact layer lies over it
LOSSLESS = 4  # all of its samples are in the group's lossless block
DITHERED = 8
CURVED = 16  # it has a bias curve
ALL_FLAGS = 31
SECTIONS = ("exact", "corrections", "curves", "lossless", "masks")  # each has a bit, lowest first


@dataclass
class Shared:
    """A tile's first stream: what all of its bands share."""

    rows: slice  # the box that holds every coded sample
    columns: slice
    common: bytes

    @classmethod
    def unpack(cls, data: bytes, height: int, width: int) -> "Shared":
        reader = Reader(data)
        top, bottom, left, right = (reader.varint(most) for most in (height, height, width, width))
        if top >= bottom or left >= right:
            raise BrokenStream("a tile's box is empty")
        return cls(slice(top, bottom), slice(left, right), reader.rest())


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
        present = reader.take(1)[0]
        if max(group.flags) > ALL_FLAGS or present >> len(SECTIONS):
            raise BrokenStream("a group has impossible flags")
        for bit in range(present.bit_length()):
            if present >> bit & 1:
                setattr(group, SECTIONS[bit], reader.sized())
        group.payload = reader.rest()
        return group
