"""Hyperion L1T and L1Gst: one GeoTIFF for each band, and an MTL file."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.text import finite_number
from hsicompress._io.files.failures import reading
from hsicompress._io.files.left_out import name_unexplained
from hsicompress._io.files.members import Members
from hsicompress._io.formats.gdal.dataset import georeference, opened, window
from hsicompress._io.samples.cached import cached
from hsicompress._io.samples.store import Box, Store, StoreCube
from hsicompress._io.sensors.hyperion import bands

BAND_FILE = re.compile(r"(.*)_B(\d{3})(_L1\w*)?\.TIFF?", re.IGNORECASE)
_BAND_KEY = re.compile(r"BAND(\d{1,3})_FILE_NAME")
_MAX_BAND_BYTES = 256 << 20  # a real band has under 40 MB
_MOST_GROWTH, _TAG_BYTES = 1.8, 128 << 10  # for overviews, LZW on noise, and a padded tile


def open_l1t(members: Members, mtl_name: str | None) -> Cube:
    label = str(members.path / (mtl_name or ""))
    mtl = parse_mtl(members.text(mtl_name, "an MTL file"), label) if mtl_name else {}
    if mtl.get("SENSOR_ID", "HYPERION").upper() != "HYPERION":
        raise DataError(
            f"{label} describes a product of {mtl['SENSOR_ID'][:40]!r}, not of Hyperion. "
            "Stack its bands into one GeoTIFF, and give that."
        )
    names = _band_files(members, mtl, mtl_name, label)
    if not mtl_name:
        warn(f"{label} has no MTL file, so Hyperion's usual scale factors are assumed.")
    divisors = [
        _divisor(mtl, "SCALING_FACTOR_VNIR", bands.VNIR_DIVISOR, label),
        _divisor(mtl, "SCALING_FACTOR_SWIR", bands.SWIR_DIVISOR, label),
    ]
    metadata = bands.nominal(list(names), *divisors)
    kept = {key.lower(): value for key, value in mtl.items() if not _BAND_KEY.fullmatch(key)}
    with _band(members, next(iter(names.values()))) as first:
        store = BandFiles(members, list(names.values()), first.shape, np.dtype(first.dtypes[0]))
        tags = {key: text for key, text in first.tags().items() if text != "Area"}
        extra = tags | metadata.extra | kept
        metadata = replace(metadata, extra=extra, **georeference(first, label))
    files = members.files([*names.values(), *([mtl_name] if mtl_name else [])])
    scene = PurePosixPath(store.names[0]).name.upper().partition("_B")[0]
    sizes, band_bytes = members.sizes(), math.prod(store.shape[1:]) * store.dtype.itemsize
    most = int(_MOST_GROWTH * band_bytes) + _TAG_BYTES
    for name in store.names:
        name_unexplained(members.path / name, most, sizes[name])
    others = set(sizes) - {*store.names, mtl_name}
    cube = StoreCube(store, (0, 1, 2), metadata, label, files)
    cube.unread = tuple(sorted(n for n in others if members.is_zip or n.upper().startswith(scene)))
    return cached(cube, (1, *store.shape[1:]))


def _divisor(mtl: dict[str, str], key: str, usual: float, label: str) -> float:
    number = finite_number(mtl.get(key, str(usual)))
    if number is None or number < 1e-9:
        raise DataError(f"{label} gives {key} as {mtl[key][:40]!r}. Set it to a positive number.")
    return number


def _band_files(
    members: Members, mtl: dict[str, str], mtl_name: str | None, label: str
) -> dict[int, str]:
    scenes: dict[str, dict[int, str]] = {}
    for name in members.names():
        found = BAND_FILE.fullmatch(PurePosixPath(name).name)
        if found and 1 <= int(found[2]) <= bands.BANDS:
            scenes.setdefault(found[1].upper(), {})[int(found[2])] = name
    listed = {int(found[1]): mtl[key] for key in mtl if (found := _BAND_KEY.fullmatch(key))}
    if mtl_name:
        named = [found[1] for name in listed.values() if (found := BAND_FILE.fullmatch(name))]
        own = PurePosixPath(mtl_name).name.upper().partition("_MTL")[0]
        scene = next((s.upper() for s in (own, *named) if s.upper() in scenes), own)
        scenes = {scene: scenes.get(scene, {})}
    if len(scenes) > 1:
        raise DataError(
            f"{label} holds the bands of several scenes: {', '.join(scenes)}. "
            "Put each in a folder of its own."
        )
    present = next(iter(scenes.values()), {})
    missing = [listed[number] for number in sorted(listed) if number not in present]
    if missing or not present:
        raise DataError(
            f"{label} lacks {len(missing) or 'all'} of its band files, such as "
            f"{(missing or ['*_B001_L1T.TIF'])[0][:80]}. Unpack the whole product, or give its zip."
        )
    if not listed and len(present) < bands.BANDS:
        warn(f"{label} has {len(present)} of Hyperion's {bands.BANDS} band files.")
    return dict(sorted(present.items()))


@contextmanager
def _band(members: Members, name: str) -> Iterator[Any]:
    with reading(members.path / name):
        source = members.read(name, _MAX_BAND_BYTES) if members.is_zip else members.path / name
        with opened(source, "GTiff") as dataset:
            yield dataset


class BandFiles(Store):
    """The GeoTIFFs of an L1T, one for each band, as one array."""

    def __init__(
        self, members: Members, names: list[str], shape: tuple[int, int], dtype: np.dtype
    ) -> None:
        self.members, self.names = members, names
        self.shape, self.dtype = (len(names), *shape), dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        for image, name in zip(out, self.names[box[0]], strict=True):
            with _band(self.members, name) as dataset:
                if dataset.shape != self.shape[1:] or dataset.dtypes != (self.dtype.name,):
                    raise DataError(
                        f"{name} differs in size or type from {self.names[0]}. "
                        "Fetch the product again."
                    )
                dataset.read(1, window=window(box), out=image)


_ENTRY = re.compile(r"([A-Za-z]\w*)\s*=(.*)", re.ASCII)


def parse_mtl(text: str, name: str) -> dict[str, str]:
    """Map each key of a USGS MTL file, in capitals, to its value. Keys are unique across groups."""
    entries = {}
    for line in text.split("\n"):
        if found := _ENTRY.fullmatch(line.strip()):
            entries[found[1].upper()] = found[2].strip().strip('"').strip()
    if "GROUP" not in entries:
        raise DataError(
            f"{name} is not an MTL file: it has no GROUP lines. Check that it is the right file."
        )
    return {key: value for key, value in entries.items() if key not in ("GROUP", "END_GROUP")}
