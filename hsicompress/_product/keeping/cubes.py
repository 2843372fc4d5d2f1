"""The cubes in a product: the main one, and the further ones that are worth coding."""

import math
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import HsicompressError, warn, warn_after_all, withholding_warnings
from hsicompress._io.detection import array_shapes
from hsicompress._io.files import signatures
from hsicompress._io.files.failures import reading
from hsicompress._io.formats.table import format_of
from hsicompress._io.opening import open_source

SMALLEST_FURTHER_BYTES = 32 << 10  # a compressed file's own structure would eat the gain
SMALLEST_IMAGE_BYTES = 512 << 10  # with one band there is less to gain
MOST_FURTHER_CUBES = 64
_MOST_OPENED = 300  # of a product's files, in search of cubes
_PLAIN_RATIO = 30  # flags that deflate shrinks this well are left to it
_SAMPLE_BYTES, _STRIPS = 1 << 20, 3
_MOST = 0.9  # of a product's bytes


def open_main(
    source: Path, files: Iterable[Path], variable: str | None, band_axis: int | None
) -> Cube:
    """Open the main cube of a file, or of a folder with these files.

    Of several cubes the likeliest will do, since the others are kept too.
    """
    failures = []
    for place in dict.fromkeys([source, _fullest_folder(files) or source]):
        try:
            with withholding_warnings() as messages:
                cube = open_source(place, variable=variable, band_axis=band_axis)
        except HsicompressError as error:
            failures.append(error)
            continue
        warn_after_all(messages)
        return cube
    if variable is not None or not (choices := failures[0].choices):
        raise failures[0]
    warn(
        f"{source} holds several cubes. {choices[0]} is taken as the main one, and the others "
        "are kept without loss. To choose another, pass --variable."
    )
    if (member := source / choices[0]).is_file():  # which may hold several in its turn
        return open_main(member, (), None, band_axis)
    return open_source(source, variable=choices[0], band_axis=band_axis)


def _fullest_folder(files: Iterable[Path]) -> Path | None:
    """Find the folder that holds nearly all the bytes: a product may lie below a few notes."""
    sizes: Counter[Path] = Counter()
    for path in files:
        sizes[path.parent] += path.stat().st_size
    return next((p for p, size in sizes.most_common(1) if size > _MOST * sizes.total()), None)


def further_cubes(files: Iterable[Path], main: Cube) -> Iterator[Cube]:
    """Open the product's other cubes that are worth coding. What does not open stays as it is."""
    taken, main_files = set(main.files), set(main.files)
    for path in _openable(files):
        with suppress(HsicompressError):
            names: list[str | None] = list(_large_arrays(path))
            if path in main_files:
                names = [name for name in names if name not in getattr(main, "variables", ())]
            for name in names or ([] if path in taken else [None]):
                if cube := _worth_coding(path, name):
                    taken.update(cube.files)
                    yield cube


def _worth_coding(path: Path, variable: str | None) -> Cube | None:
    with suppress(HsicompressError), withholding_warnings():
        cube = open_source(path, variable=variable)
        size = math.prod(cube.shape) * cube.dtype.itemsize
        smallest = SMALLEST_FURTHER_BYTES if cube.shape[0] > 1 else SMALLEST_IMAGE_BYTES
        if size >= smallest and _deflate_ratio(cube) < _PLAIN_RATIO:
            return cube
        cube.close()
    return None


def _deflate_ratio(cube: Cube) -> float:
    """Estimate how well deflate shrinks a cube, on several strips since some may be all fill."""
    bands, height, width = cube.shape
    lines = max(_SAMPLE_BYTES // (_STRIPS * bands * width * cube.dtype.itemsize), 1)
    tops = {max((2 * n + 1) * height // (2 * _STRIPS) - lines // 2, 0) for n in range(_STRIPS)}
    raw = deflated = 0
    for top in tops:
        strip = cube.read(np.arange(bands), slice(top, min(top + lines, height)), slice(0, width))
        raw, deflated = raw + strip.nbytes, deflated + len(zlib.compress(strip.tobytes(), 1))
    return raw / deflated


def _large_arrays(path: Path) -> list[str]:
    """Name a file's cubes and large images (a panchromatic band, latitudes), largest first."""
    with withholding_warnings(), reading(path):
        shapes = array_shapes(path)
    fewest_samples = {2: SMALLEST_IMAGE_BYTES // 8, 3: SMALLEST_FURTHER_BYTES // 8}
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    return [
        name
        for name in sorted(shapes, key=lambda name: -sizes[name])
        if sizes[name] >= fewest_samples.get(sum(n > 1 for n in shapes[name]), math.inf)
    ]


def _openable(files: Iterable[Path]) -> list[Path]:
    """Pick the largest files that are of a known format."""
    large = [path for path in files if path.stat().st_size >= SMALLEST_FURTHER_BYTES // 8]
    large.sort(key=lambda path: -path.stat().st_size)
    return [p for p in large[:_MOST_OPENED] if not signatures.is_ours(p) and format_of(p)]
