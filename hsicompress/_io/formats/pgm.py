"""Grey images in the portable greymap format, binary (P5) or text (P2)."""

import math
import re
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError
from hsicompress._core.fields import as_string
from hsicompress._core.metadata import Metadata
from hsicompress._core.text import read_text
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.objects.arrays import ArrayStore
from hsicompress._io.samples.flat import RawStore, check_size
from hsicompress._io.samples.store import Store, StoreCube

_HEADER = re.compile(rb"P([25])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,10})" * 3 + rb"\s")


def open_pgm(path: Path) -> Cube:
    with path.open("rb") as file:
        header = _HEADER.match(file.read(1 << 16))
    if not header or not 0 < int(header[4]) < 65536:
        raise DataError(f"{path} has a malformed PGM header. Save the image again.")
    shape = (1, int(header[3]), int(header[2]))
    dtype = np.dtype("u1" if int(header[4]) < 256 else ">u2")
    store: Store
    if header[1] == b"5":
        spare = check_size(path, header.end() + math.prod(shape) * dtype.itemsize)
        has_crlf = spare == 1 and header[0].endswith(b"\r")
        if spare > 2:
            name_left_out(path, [f"the {spare} bytes after its first image"])
        store = RawStore(path, header.end() + has_crlf, shape, dtype)
    else:
        words = re.sub(r"#.*", "", read_text(path, "a plain PGM image")).split()[4:]
        store = ArrayStore(np.array([int(word) for word in words], dtype).reshape(shape))
    comments = tuple(map(as_string, re.findall(rb"#([^\r\n]*)", header[0])))
    return StoreCube(store, (0, 1, 2), Metadata(comments=comments), path, [path])
