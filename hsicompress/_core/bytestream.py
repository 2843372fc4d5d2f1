"""Byte-level encodings (varints, deflate, byte planes), and a bounds-checked reader for them."""

import zlib

import numpy as np

_RAW_DEFLATE = -15  # the container has its own checksums


class BrokenStream(Exception):
    """Raised when coded bytes are not what any encoder writes."""


def deflate(*parts: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> bytes:
    """Deflate the parts into one stream, in which each has Huffman codes of its own."""
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE, strategy=strategy)
    blocks = [deflater.compress(part) + deflater.flush(zlib.Z_BLOCK) for part in parts[:-1]]
    return b"".join(blocks) + deflater.compress(parts[-1]) + deflater.flush()


def inflate(data: bytes, most: int) -> bytes:
    """Inflate one whole stream of at most `most` bytes."""
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        result = inflater.decompress(data, most + 1)
    except zlib.error as error:
        raise BrokenStream("a deflated part is not valid") from error
    if not inflater.eof or inflater.unused_data or len(result) > most:
        raise BrokenStream("a deflated part has the wrong length")
    return result


def varint(value: int) -> bytes:
    """Encode an integer at seven bits a byte, lowest first; a set top bit means more follow."""
    data = bytearray()
    while value > 127:
        data.append(value & 127 | 128)
        value >>= 7
    return bytes([*data, value])


def folded(value: int) -> int:
    """Zigzag-encode a signed integer: 0, -1, 1, -2... become 0, 1, 2, 3..."""
    return 2 * value if value >= 0 else -2 * value - 1


def unfolded(number: int) -> int:
    return number >> 1 ^ -(number & 1)


def sized(data: bytes) -> bytes:
    """Prefix bytes with their length."""
    return varint(len(data)) + data


def shuffled(values: np.ndarray) -> bytes:
    """Encode signed integers for deflating: a width, all first bytes, all second bytes..."""
    wide = values.astype(np.int64).ravel()
    unsigned = (wide << 1 ^ wide >> 63).astype("<u8")
    width = max((int(unsigned.max(initial=0)).bit_length() + 7) // 8, 1)
    return bytes([width]) + unsigned.view(np.uint8).reshape(-1, 8).T[:width].tobytes()


class Reader:
    """Reads values from a stream in turn, and raises BrokenStream rather than overrun it."""

    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def take(self, size: int) -> bytes:
        if self.position + size > len(self.data):
            raise BrokenStream("a stream is cut short")
        self.position += size
        return self.data[self.position - size : self.position]

    def varint(self, most: int = 1 << 62) -> int:
        value = length = 0
        for byte in self.data[self.position : self.position + 10]:
            value, length = value | (byte & 127) << 7 * length, length + 1
            if byte < 128 and value <= most:
                self.position += length
                return value
            if byte < 128:
                break
        raise BrokenStream("a stream is cut short, or holds an impossible count")

    def sized(self) -> bytes:
        return self.take(self.varint())

    def rest(self) -> bytes:
        start, self.position = self.position, len(self.data)
        return self.data[start:]

    def array(self, count: int, dtype: np.dtype) -> np.ndarray:
        """Read `count` little-endian numbers."""
        data = self.take(count * dtype.itemsize)
        return np.frombuffer(data, dtype.newbyteorder("<")).astype(dtype)

    def bits(self, count: int) -> np.ndarray:
        packed = np.frombuffer(self.take((count + 7) // 8), np.uint8)
        return np.unpackbits(packed, count=count).astype(bool)

    def shuffled(self, count: int) -> np.ndarray:
        width = self.take(1)[0]
        if not 1 <= width <= 8:
            raise BrokenStream("a stream holds an impossible width")
        planes = np.frombuffer(self.take(width * count), np.uint8).reshape(width, count)
        unsigned = np.zeros((count, 8), np.uint8)
        unsigned[:, :width] = planes.T
        values = unsigned.view("<u8")[:, 0]
        return (values >> 1).astype(np.int64) ^ -(values & 1).astype(np.int64)

    def finish(self) -> None:
        if self.position != len(self.data):
            raise BrokenStream("a stream does not end where it should")


def byte_planes(values: np.ndarray) -> bytes:
    """Reorder values' bytes for deflating: all lowest bytes, all second bytes, and so on."""
    little = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    return little.reshape(-1, 1).view(np.uint8).T.tobytes()


def read_byte_planes(reader: Reader, count: int, dtype: np.dtype) -> np.ndarray:
    planes = np.frombuffer(reader.take(count * dtype.itemsize), np.uint8)
    return Reader(planes.reshape(dtype.itemsize, count).T.tobytes()).array(count, dtype)
