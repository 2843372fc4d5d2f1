"""Find the samples of an ESRI raster where its header says that they lie.

GDAL 3.10 passes over the three keys for padding, and takes a missing BYTEORDER as big-endian where
ESRI takes that of the machine. Either gives wrong samples with no error.
"""

import re
from dataclasses import replace
from pathlib import Path

from hsicompress._core.errors import DataError
from hsicompress._core.text import read_text
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.formats.envi.syntax import FILE_ORDER
from hsicompress._io.samples.flat import RawStore, axes_of, guess_byte_order
from hsicompress._io.samples.store import StoreCube

_ORDERS = {"I": "<", "L": "<", "M": ">", "B": ">"}  # also LSBFIRST, MSBFIRST, BIGENDIAN


def as_its_header_says(cube: StoreCube, data: Path) -> StoreCube:
    """Return a cube with GDAL's size, type and metadata, and samples from where ESRI puts them."""
    header = next(file for file in cube.files if file.suffix.lower() == ".hdr")
    text = read_text(header, "an ESRI header").upper()
    keys = dict(re.findall(r"^\s*(\w+)[ \t]+(\S+)", text, re.MULTILINE))

    def count(key: str, least: int) -> int:
        if not keys.get(key, "0").isdecimal():
            raise DataError(f"{header} gives {key} as {keys[key][:40]!r}. Give a whole number.")
        return max(int(keys.get(key, 0)), least)

    if count("NBITS", 0) not in (0, 8 * cube.dtype.itemsize):  # packed bits, which GDAL unpacks
        return cube
    interleave = keys.get("LAYOUT", keys.get("INTERLEAVING", "BIL")).lower()
    if not (order := FILE_ORDER.get(interleave)):
        raise DataError(f"{header} gives LAYOUT as {interleave[:40]!r}. Give BIL, BIP or BSQ.")
    shape = tuple(cube.shape[axis] for axis in order)
    line = shape[2] * cube.dtype.itemsize
    if interleave == "bsq":
        steps = (shape[1] * line + count("BANDGAPBYTES", 0), line)
    else:
        line = count("BANDROWBYTES", line) if interleave == "bil" else line
        steps = (count("TOTALROWBYTES", shape[1] * line), line)
    mark = _ORDERS.get(keys.get("BYTEORDER", "")[:1])
    dtype = cube.dtype.newbyteorder(mark or "=")  # type: ignore[arg-type]
    store = RawStore(data, count("SKIPBYTES", 0), shape, dtype, steps)
    metadata = replace(cube.metadata, interleave=interleave)
    cube = StoreCube(store, axes_of(order), metadata, cube.name, cube.files)
    if not mark and dtype.itemsize > 1:
        guess_byte_order(cube, header, "BYTEORDER", ("BYTEORDER I", "BYTEORDER M"))
    if store.offset:
        name_left_out(data, [f"its first {store.offset} bytes"])
    return cube
