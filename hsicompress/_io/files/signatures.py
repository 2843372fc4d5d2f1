"""The first bytes by which each format is known."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

OURS = b"\x89HSICOMPRESS"
NPY = b"\x93NUMPY"
HDF4 = b"\x0e\x03\x13\x01"
HDF5 = b"\x89HDF\r\n\x1a\n"
NETCDF3 = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ZIP = b"PK\x03\x04"
LAN = (b"HEAD74", b"HEADER")
MATLAB = b"MATLAB "
PNG, JPEG = b"\x89PNG\r\n", b"\xff\xd8\xff"
JPEG2000 = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
ERDAS = b"EHFA_HEADER_TAG"
_LABELS = (b"PDS_VERSION_ID", b"ODL_VERSION_ID", b"CCSD3Z", b"LBLSIZE", b"Object = IsisCube")
_JPEG_SCAN = 0xFFDA
ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096 + len(HDF5))


def is_ours(path: Path) -> bool:
    return first_bytes(path).startswith(OURS)


def is_hdf5(start: bytes) -> bool:
    """Tell whether a file starts as HDF5, perhaps after a user block, as MATLAB's files do."""
    return any(start.startswith(HDF5, offset) for offset in (0, 512, 1024, 2048, 4096))


def is_array(start: bytes) -> bool:
    """Tell whether a file that starts so is in a format of arrays that is known by that alone."""
    return start.startswith((NPY, HDF4, MATLAB, *NETCDF3, *TIFF, *LAN)) or is_hdf5(start)


def is_signed(start: bytes) -> bool:
    """Tell whether a file that starts so is taken for some format, despite an ENVI header."""
    return is_array(start) or start.startswith((ZIP, *JPEG2000, ERDAS, b"NITF", *_LABELS))


def is_zarr(folder: Path) -> bool:
    """Tell whether a folder is a Zarr group or array."""
    return any((folder / name).is_file() for name in ZARR_METADATA[:3])


def jpeg_segments(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the marker and the content of each segment that comes before a JPEG's samples."""
    file.seek(2)
    while len(head := file.read(4)) == 4:
        marker, length = struct.unpack(">HH", head)
        if marker == _JPEG_SCAN or marker >> 8 != 0xFF:
            return
        yield marker, file.read(max(length - 2, 0))
