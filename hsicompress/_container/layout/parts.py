"""A file's parts: its tables as named arrays, and each array as the bytes that are stored."""

import json
import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hsicompress._container.contents import Contents, checked_grid
from hsicompress._container.preamble import MARK
from hsicompress._container.versions import FORMAT_VERSION, decoder_of
from hsicompress._core import limits
from hsicompress._core.metadata import Metadata
from hsicompress._core.plan import Plan

SIZES, CHECKSUMS = "decoding/stream_sizes", "decoding/stream_crc32"
STATUS, ATTACHMENT_CHECKSUMS = "report/status", "attachments_crc32"
COPIES = "copies/"  # of attachments, in the head: a file that is cut short still has them
RAW, DEFLATED, SHUFFLED = "raw", "deflate", "shuffle+deflate"
# Salvage needs these of the report. The rest has no spare: it would double a small file's overhead.
SPARED_REPORT = (STATUS, "report/minimum", "report/maximum")
# For whoever tries `gdalinfo` or `h5dump` on a file. In capitals, its name is listed first.
ABOUT = (
    "A hyperspectral cube compressed by hsicompress; these datasets are not its pixels. "
    "To open it in GDAL, QGIS, R or a browser: hsicompress serve FILE. "
    "For a plain copy: hsicompress decompress FILE OUTPUT.tif"
)
WORTH_SQUEEZING = 1 << 15  # bytes; more are deflated in one quick way only


class Part(NamedTuple):
    """An array's entry in the manifest."""

    dtype: str  # as NumPy spells it: <f8
    shape: list[int]
    checksum: int  # of its values, so that it holds however they are stored
    filters: str
    start: int  # in the file as it was written
    size: int

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def checked(self, values: bytes) -> np.ndarray | None:
        """The array of these raw values, or None if they fail the part's checksum."""
        if len(values) != self.nbytes or zlib.crc32(values) != self.checksum:
            return None
        dtype = np.dtype(self.dtype)
        return np.frombuffer(values, dtype).reshape(self.shape).astype(dtype.newbyteorder("="))

    def unpacked(self, stored: bytes) -> np.ndarray | None:
        """The array of these stored bytes, or None if they are damaged."""
        if self.filters != RAW:
            try:
                stored = zlib.decompressobj().decompress(stored, self.nbytes + 1)
            except zlib.error:
                return None
        if self.filters == SHUFFLED and len(stored) == self.nbytes:
            planes = np.frombuffer(stored, np.uint8).reshape(np.dtype(self.dtype).itemsize, -1)
            stored = planes.T.tobytes()
        return self.checked(stored)


def packed(array: np.ndarray) -> tuple[str, bytes]:
    """The filters that store an array in the fewest bytes, and those bytes."""
    values = array.tobytes()
    choices = [(RAW, values)]
    if array.ndim and array.size:  # HDF5 filters nothing else
        planes = np.frombuffer(values, np.uint8).reshape(array.size, -1).T
        if len(values) <= WORTH_SQUEEZING:
            choices += [(DEFLATED, zlib.compress(values, 9))]
            choices += [(SHUFFLED, zlib.compress(planes.tobytes(), 9))]
        deflater = zlib.compressobj()  # this time with codes of its own for each plane
        blocks = [deflater.compress(p.tobytes()) + deflater.flush(zlib.Z_BLOCK) for p in planes]
        choices += [(SHUFFLED, b"".join(blocks) + deflater.flush())]
    return min(choices, key=lambda choice: len(choice[1]))


def is_spared(name: str) -> bool:
    """Whether the spare holds a second copy of this part."""
    return name in SPARED_REPORT or not name.startswith(("report/", COPIES))


def attributes_of(plan: Plan) -> dict[str, Any]:
    return {
        "ABOUT": ABOUT,
        MARK: 1,
        "format": "hsicompress",
        "format_version": FORMAT_VERSION,
        "shape": [int(side) for side in plan.grid.shape],
        "dtype": plan.dtype.name,
        "tile": [int(side) for side in plan.grid.tile],
        "mode": plan.mode,
        "coder": plan.coder,
        "transform": plan.transform,
    }


def arrays_of(contents: Contents) -> dict[str, np.ndarray]:
    arrays: dict[str, Any] = {
        **{f"decoding/{name}": array for name, array in contents.plan.parameters.items()},
        SIZES: contents.sizes,
        CHECKSUMS: contents.checksums,
        "metadata": contents.metadata.to_json().encode(),
        "settings": json.dumps(contents.settings).encode(),
        "record": json.dumps(contents.record).encode(),
        STATUS: np.array([word.encode() for word in contents.status.tolist()]),
        **{f"report/{name}": array for name, array in contents.measures.items()},
    }
    return {name: np.asarray(array) for name, array in arrays.items()}


def contents_of(attrs: Mapping[str, Any], arrays: Mapping[str, np.ndarray], name: str) -> Contents:
    """Assemble a file's contents. ValueError or KeyError for what we would not have written."""
    grid, dtype = checked_grid(attrs["shape"], attrs["tile"], attrs["dtype"], name)
    bands, mode = grid.shape[0], decoder_of(attrs["format_version"], attrs["mode"])

    def group(prefix: str) -> dict[str, np.ndarray]:
        names = (key for key in arrays if key not in (SIZES, CHECKSUMS, STATUS))
        return {key.removeprefix(prefix): arrays[key] for key in names if key.startswith(prefix)}

    def text(key: str) -> str:
        return arrays[key].tobytes().decode()

    words = attrs["mode"], attrs["coder"], attrs["transform"]
    plan = Plan(grid, dtype, *words, mode.group_size(bands), group("decoding/"))
    index = grid.counts[0] * grid.counts[1], plan.streams_to_a_tile
    limits.check_streams(index[0] * index[1], name)
    mode.check_plan(plan)
    sizes, checksums, status = arrays[SIZES], arrays[CHECKSUMS], arrays[STATUS]
    if {(array.shape, array.dtype.name) for array in (sizes, checksums)} != {(index, "uint32")}:
        raise ValueError("its index has the wrong shape or type")
    if status.shape != (bands,):
        raise ValueError(f"{STATUS} has the wrong shape")
    return Contents(
        plan,
        Metadata.from_json(text("metadata"), bands),
        json.loads(text("settings")),
        status.astype("U12"),
        group("report/"),
        sizes,
        checksums,
        json.loads(text("record")),
    )
