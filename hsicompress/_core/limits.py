"""Sizes past which a file is refused before anything large is allocated."""

from hsicompress._core.errors import DataError

MAX_BANDS = 16_384
MAX_SIDE = 4_194_304
MAX_CUBE_BYTES = 1 << 40
MAX_HEADER_BYTES = 16 << 20  # an ENVI header, an MTL file, a noise table, a cube's metadata
MAX_STREAMS = 1 << 24
MAX_STRUCTURE_BYTES = 256 << 20  # all of a container but its streams


def check_shape(shape: tuple[int, ...], itemsize: int, name: str) -> None:
    """Refuse a (band, y, x) shape that is empty or past the limits."""
    bands, rows, columns = (int(side) for side in shape)
    size = f"{bands} bands of {rows} lines and {columns} samples"
    if min(bands, rows, columns) < 1:
        raise DataError(f"{name} is empty: {size}. Give a cube with at least one sample.")
    if bands > MAX_BANDS or max(rows, columns) > MAX_SIDE:
        raise DataError(
            f"{name} claims {size}, past the limit of {MAX_BANDS} bands and {MAX_SIDE} pixels "
            "a side. Check its header and band axis, or split the cube."
        )
    if bands * rows * columns * itemsize > MAX_CUBE_BYTES:
        raise DataError(
            f"{name} claims {size}, past the limit of {MAX_CUBE_BYTES >> 40} TiB. "
            "Check its header, or split the cube."
        )


def check_streams(count: int, name: str) -> None:
    if count > MAX_STREAMS:
        raise DataError(
            f"{name} has {count} streams, past the limit of {MAX_STREAMS}. "
            "Split the cube, or give a larger --tile."
        )
