"""The first bytes by which each format is known."""

from pathlib import Path

OURS = b"\x89HSICOMPRESS"
NPY = b"\x93NUMPY"
HDF4 = b"\x0e\x03\x13\x01"
HDF5 = b"\x89HDF\r\n\x1a\n"
NETCDF3 = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ZIP = b"PK\x03\x04"
LAN = (b"HEAD74", b"HEADER")
MATLAB = b"MATLAB "
JPEG2000 = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
ERDAS = b"EHFA_HEADER_TAG"
_LABELS = (
    b"PDS_VERSION_ID",
    b"ODL_VERSION_ID",
    b"CCSD3Z",
    b"LBLSIZE",
    b"Object = IsisCube",
    b"NITF",
)
ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096 + len(HDF5))


def is_ours(path: Path) -> bool:
    return first_bytes(path).startswith(OURS)


def is_hdf5(start: bytes) -> bool:
    """Tell whether a file starts as HDF5, perhaps after a user block, as MATLAB's files do."""
    return any(start.startswith(HDF5, offset) for offset in (0, 512, 1024, 2048, 4096))


def is_signed(start: bytes) -> bool:
    """Tell whether a file that starts so is taken for some format, despite an ENVI header."""
    marks = (NPY, HDF4, *NETCDF3, *TIFF, ZIP, *LAN, MATLAB, *JPEG2000, ERDAS, *_LABELS)
    return start.startswith(marks) or is_hdf5(start)


def is_zarr(folder: Path) -> bool:
    """Tell whether a folder is a Zarr group or array."""
    return any((folder / name).is_file() for name in ZARR_METADATA[:3])
