"""Parse a label of PDS3 or ISIS 2, and find the samples where it says that they lie.

GDAL 3.10 returns wrong samples, with no error, for labels that the standard allows: interleaving
by sample, a quoted BAND_STORAGE_TYPE, line suffixes, 32-bit integers, several names for the byte
order, and a qube whose axes are (SAMPLE, BAND, LINE).
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._core.metadata import Metadata
from hsicompress._core.text import finite_number
from hsicompress._io.files.neighbours import beside
from hsicompress._io.samples.flat import RawStore, axes_of
from hsicompress._io.samples.store import StoreCube

_QUOTED = r"\"[^\"]*\"|'[^'\n]*'"
_COMMENT = re.compile(rf"({_QUOTED})|/\*.*?(?:\*/|$)", re.MULTILINE)
_LIST = rf"[({{](?:{_QUOTED}|[^\"'=)}}])*[)}}]"
_STATEMENT = re.compile(rf"([\^\w:]+)(?:\s*=\s*({_QUOTED}|{_LIST}|[^\s<]*(?:[ \t]*<[^>\n]*>)?))?")


class Block(NamedTuple):
    """An object or a group, or the whole label. Names and keys are in upper case."""

    name: str
    keys: dict[str, str]
    parent: "Block | None"

    def inherited(self, key: str) -> str:
        """Return a key's value in this block, or in the nearest one around it."""
        return self.keys.get(key) or (self.parent.inherited(key) if self.parent else "")

    def items(self, key: str) -> list[str]:
        return items_of(self.keys.get(key, ""))


def parse_label(text: str) -> list[Block]:
    """Parse the Object Description Language of PDS3 and ISIS 2 into blocks, in their order."""
    block = Block("", {}, None)
    blocks = [block]
    for found in _STATEMENT.finditer(_COMMENT.sub(r"\1", text.replace("\r", "\n"))):
        key, value = found[1].upper(), found[2]
        if key == "END" and value is None:
            break
        if key in ("END_OBJECT", "END_GROUP"):
            block = block.parent or block
        elif key in ("OBJECT", "GROUP") and value:
            block = Block(items_of(value)[0].upper(), {}, block)
            blocks.append(block)
        elif value:
            block.keys.setdefault(key, value)
    return blocks


def items_of(value: str) -> list[str]:
    """Return the items of a list, or a plain value as one item, without their quotes."""
    items = re.findall(rf"\s*({_QUOTED}|[^,]+)\s*,?", value.strip("(){} \t\n"))
    return [item.strip().strip("\"'") for item in items] or [""]


_OBJECTS = ("IMAGE", "QUBE", "SPECTRAL_QUBE")
_STORAGE = {"BAND_SEQUENTIAL": (0, 1, 2), "LINE_INTERLEAVED": (1, 0, 2)}
_STORAGE |= {"SAMPLE_INTERLEAVED": (1, 2, 0)}
_AXES = ("BAND", "LINE", "SAMPLE")
_TYPE = re.compile(r"(?:(MSB|SUN|MAC|IEEE)_|(LSB|PC|VAX)_)?((?:UN)?SIGNED_)?(INTEGER|REAL|FLOAT)")
_UNENCODED = ("", "N/A", "NONE", "DCT_DECOMPRESSED")
_SUFFIX_BYTES = 4


def flat_object(label: str) -> Block | None:
    """Return the label's image or qube, unless it is in another format's file, which GDAL reads."""
    blocks = parse_label(label)
    if any(block.name.endswith("COMPRESSED_FILE") for block in blocks):
        return None
    return next((block for block in blocks if block.name in _OBJECTS and _pointer(block)), None)


def flat_cube(block: Block, path: Path) -> StoreCube:
    """Open an image or a qube, with no metadata but its gain, offset and nodata."""
    if _word(block, "ENCODING_TYPE") not in _UNENCODED:
        raise _refusal(block, "ENCODING_TYPE", path, "Decode the image with the mission's software")
    store, order = _image(block, path) if block.name == "IMAGE" else _qube(block, path)
    cube = StoreCube(store, axes_of(order), Metadata(), path, [path, store.path])
    cube.metadata = _calibration(block, cube.shape[0])
    return cube


def _calibration(block: Block, band_count: int) -> Metadata:
    gain, offset, nodata = (
        _number(block.keys.get(in_image) or block.keys.get(in_qube, ""))
        for in_image, in_qube in (
            ("SCALING_FACTOR", "CORE_MULTIPLIER"),
            ("OFFSET", "CORE_BASE"),
            ("MISSING_CONSTANT", "CORE_NULL"),
        )
    )
    return Metadata(
        gains=(gain,) * band_count if gain and gain != 1 else None,
        offsets=(offset,) * band_count if offset else None,
        nodata=int(nodata) if nodata is not None and nodata.is_integer() else nodata,
    )


def _image(block: Block, path: Path) -> tuple[RawStore, tuple[int, ...]]:
    """Return an image's samples, and the order of their axes."""
    bands = _count(block, "BANDS", path, 1)
    sides = (bands, _count(block, "LINES", path), _count(block, "LINE_SAMPLES", path))
    storage = "BAND_SEQUENTIAL" if bands == 1 else _word(block, "BAND_STORAGE_TYPE")
    if not (order := _STORAGE.get(storage)):
        raise _refusal(block, "BAND_STORAGE_TYPE", path, f"Set it to {' or '.join(_STORAGE)}")
    dtype = _sample_type(block, "SAMPLE_TYPE", _count(block, "SAMPLE_BITS", path) / 8, path)
    prefix = _count(block, "LINE_PREFIX_BYTES", path, 0)
    padding = prefix + _count(block, "LINE_SUFFIX_BYTES", path, 0)
    shape = tuple(sides[axis] for axis in order)
    line = shape[2] * dtype.itemsize
    # A line of all the bands has one prefix and suffix, unless each band's is a record of its own.
    is_record = order[2] == 2 and _number(block.inherited("RECORD_BYTES")) == line + padding
    if order[0] == 0 or is_record:
        steps = (shape[1] * (line + padding), line + padding)
    else:
        steps = (shape[1] * line + padding, line)
    file, offset = _start(block, path)
    return RawStore(file, offset + prefix, shape, dtype, steps), order


def _qube(block: Block, path: Path) -> tuple[RawStore, tuple[int, ...]]:
    """Return the same of a qube. Its first axis varies fastest, and suffix items follow each."""
    names = [name.upper() for name in block.items("AXIS_NAME")][::-1]
    if sorted(names) != sorted(_AXES):
        raise _refusal(block, "AXIS_NAME", path, "A cube's axes are SAMPLE, LINE and BAND")
    shape = _triple(block, "CORE_ITEMS", path)
    suffixes = _triple(block, "SUFFIX_ITEMS", path) if "SUFFIX_ITEMS" in block.keys else (0, 0, 0)
    dtype = _sample_type(block, "CORE_ITEM_TYPE", _count(block, "CORE_ITEM_BYTES", path), path)
    suffix_bytes = _count(block, "SUFFIX_BYTES", path, _SUFFIX_BYTES)
    line = shape[2] * dtype.itemsize + suffixes[2] * suffix_bytes
    plane = shape[1] * line + suffixes[1] * (shape[2] + suffixes[2]) * suffix_bytes
    order = tuple(map(_AXES.index, names))
    return RawStore(*_start(block, path), shape, dtype, (plane, line)), order


def _pointer(block: Block) -> str:
    """Return the pointer to a block's samples. Cassini's labels call a SPECTRAL_QUBE's ^QUBE."""
    names = (block.name, block.name.removeprefix("SPECTRAL_"))
    return next(filter(None, (block.inherited(f"^{name}") for name in names)), "")


def _start(block: Block, path: Path) -> tuple[Path, int]:
    """Return the file and the offset that a pointer gives. It counts records or bytes from 1."""
    items, file = items_of(_pointer(block)), path
    if _number(items[0]) is None:
        name = items.pop(0)
        if not (files := beside(path, name) if name.strip(".") and Path(name).name == name else []):
            raise DataError(
                f"{path} names the data file {name[:80]!r}, which is not beside it. "
                "Put it in the same folder."
            )
        file = files[0]
    position = _number(items[0]) if items else 1
    if position is not None and position <= 1:
        return file, 0
    unit = 1 if "BYTES" in items[0].upper() else _number(block.inherited("RECORD_BYTES"))
    if position is None or not unit or unit < 1:
        raise DataError(
            f"{path} does not say where its samples start. Check ^{block.name} and RECORD_BYTES."
        )
    return file, (int(position) - 1) * int(unit)


def _sample_type(block: Block, key: str, size: float, path: Path) -> np.dtype:
    """Return the samples' type, which is big-endian unless it names a little-endian machine."""
    found = _TYPE.fullmatch(_word(block, key))
    kind = "" if not found else "f" if found[4] != "INTEGER" else "iu"[found[3] == "UNSIGNED_"]
    if size == 1 and kind != "f":
        return np.dtype("u1")  # as GDAL and ISIS read bytes, whatever the label calls them
    is_vax_real = found and found[2] == "VAX" and kind == "f"
    if not found or is_vax_real or size not in ((4, 8) if kind == "f" else (2, 4, 8)):
        remedy = f"Convert its {8 * size:g}-bit samples to plain integers or IEEE floats"
        raise _refusal(block, key, path, remedy)
    return np.dtype(f"{'<' if found[2] else '>'}{kind}{int(size)}")


def _word(block: Block, key: str) -> str:
    return block.items(key)[0].upper().replace(" ", "_")


def _number(value: str) -> float | None:
    return finite_number(items_of(value)[0].partition("<")[0])


def _count(block: Block, key: str, path: Path, default: int | None = None) -> int:
    if default is not None and _word(block, key) in ("", "N/A"):
        return default
    number = _number(block.keys.get(key, ""))
    if number is None or number < 0 or not number.is_integer():
        raise _refusal(block, key, path, "Set it to a whole number")
    return int(number)


def _triple(block: Block, key: str, path: Path) -> tuple[int, ...]:
    """Return a key's three numbers in the file's order, which is the reverse of the label's."""
    items = block.items(key)
    if len(items) != 3 or not all(item.isdecimal() for item in items):
        raise _refusal(block, key, path, "Set it to three whole numbers")
    return tuple(map(int, items[::-1]))


def _refusal(block: Block, key: str, path: Path, remedy: str) -> DataError:
    found = f"gives {key} as {block.keys[key][:40]!r}" if key in block.keys else f"has no {key}"
    return DataError(f"the {block.name} of {path} {found}, so it cannot be read. {remedy}.")
