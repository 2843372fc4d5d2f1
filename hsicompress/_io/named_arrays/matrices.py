"""Cubes saved as a matrix of bands by pixels, as the data sets of unmixing are."""

import math
import re
from dataclasses import replace

import numpy as np

from hsicompress._core.limits import MAX_BANDS
from hsicompress._core.text import finite_number
from hsicompress._io.formats.catalogue import Catalogue, Entry
from hsicompress._io.samples.composed import UnfoldedStore
from hsicompress._io.samples.flat import RawStore, dense_steps
from hsicompress._io.samples.store import Store

_ROWS = re.compile(r"(n|num)?_?(rows?|lines?)|h|height|n[lr]", re.IGNORECASE)
_COLUMNS = re.compile(r"(n|num)?_?(cols?|columns?|samples)|w|width|nc", re.IGNORECASE)
_SAMPLE_PIXELS, _SAMPLE_BANDS = 1 << 16, 4
_SMALLEST_SIDE = 8
# How alike pixels one line apart must be, against those half a line apart, to show the lines.
_LIKELY, _CERTAIN = 0.8, 0.5


def unfold_matrices(catalogue: Catalogue) -> None:
    """Show as a cube each matrix that has as many pixels as the file gives its image."""
    stated, images = _stated_size(catalogue), _image_sizes(catalogue)
    in_stacks = {part for entry in catalogue.entries.values() for part in entry.parts}
    matrices = [
        name
        for name, shape in catalogue.shapes.items()
        if len(shape) == 2 and 1 < min(shape) <= MAX_BANDS and name not in in_stacks
        if not catalogue.entries[name].dims and catalogue.entries[name].store
    ]
    for name in matrices:
        entry = catalogue.entries[name]
        bands, pixels = sorted(entry.shape)
        if stated and math.prod(stated) in entry.shape:
            _unfold(catalogue, name, [stated], math.inf)
        elif sizes := [size for size in images if math.prod(size) in entry.shape]:
            _unfold(catalogue, name, sizes, _LIKELY)
        elif catalogue.column_major and _SMALLEST_SIDE <= bands <= pixels / 8:
            sides = range(_SMALLEST_SIDE, pixels // _SMALLEST_SIDE + 1)
            sizes = [(side, pixels // side) for side in sides if pixels % side == 0]
            _unfold(catalogue, name, sizes, _CERTAIN, is_guess=True)


def _stated_size(catalogue: Catalogue) -> tuple[int, int] | None:
    sides = []
    for pattern in (_ROWS, _COLUMNS):
        names = (name for name in catalogue.shapes if pattern.fullmatch(name.rpartition("/")[2]))
        numbers = (finite_number(catalogue.text(name)) for name in names)
        sides.append(next((int(n) for n in numbers if n and n > 1 and n.is_integer()), 0))
    return (sides[0], sides[1]) if all(sides) else None


def _image_sizes(catalogue: Catalogue) -> list[tuple[int, int]]:
    shapes = [shape for shape in catalogue.shapes.values() if len(shape) in (2, 3)]
    pairs = (pair for shape in shapes for pair in (shape[:2], shape[-2:]))
    return list(dict.fromkeys((a, b) for a, b in pairs if min(a, b) >= _SMALLEST_SIDE))


def _unfold(
    catalogue: Catalogue,
    name: str,
    sizes: list[tuple[int, int]],
    threshold: float,
    is_guess: bool = False,
) -> None:
    """Unfold to the (rows, columns) and the order of pixels that make the smoothest picture."""
    entry = catalogue.entries[name]
    if not (sizes and entry.store and entry.is_real) or _is_small_beside_a_cube(catalogue, entry):
        return
    matrix = entry.store()
    pixel_axis = 1 + entry.shape.index(math.prod(sizes[0]))
    sizes = [size for size in sizes if math.prod(size) == matrix.shape[pixel_axis]]
    spectra = _sample(matrix, pixel_axis)
    habit = catalogue.column_major
    orders = (habit,) if is_guess else (habit, not habit)  # True: down the columns first
    layouts = [(size, down) for size in sizes for down in orders]
    (rows, columns), down = min(layouts, key=lambda it: _step(spectra, it[0][not it[1]]))
    period = rows if down else columns
    if threshold < math.inf and _step(spectra, period) >= threshold * _step(spectra, period // 2):
        return
    store: Store = UnfoldedStore(matrix, pixel_axis, period)
    if isinstance(matrix, RawStore):  # the same bytes in another shape
        matrix.shape, matrix.steps = store.shape, dense_steps(store.shape, store.dtype)
        store = matrix
    slow, fast = pixel_axis - 1, pixel_axis
    catalogue.entries[name] = replace(
        entry,
        shape=store.shape,
        load=None,
        store=lambda: store,
        chunk=entry.chunk and _chunk(entry, pixel_axis, period),
        axes=(2 if pixel_axis == 1 else 0, *((fast, slow) if down else (slow, fast))),
        note=f"{name!r} in {catalogue.path} is a matrix of {entry.shape[2 - pixel_axis]} bands by "
        f"{rows * columns} pixels. It is taken as {rows} lines of {columns} samples, stored "
        f"{'column by column' if down else 'line by line'}.",
    )


def _is_small_beside_a_cube(catalogue: Catalogue, entry: Entry) -> bool:
    """Tell whether the file has a cube about as large, of which the matrix is a copy or result."""
    entries = catalogue.entries.values()
    cubes = (other for other in entries if len(other.shape) > 2 and other.store and not other.note)
    return any(2 * math.prod(cube.shape) > math.prod(entry.shape) for cube in cubes)


def _sample(matrix: Store, pixel_axis: int) -> np.ndarray:
    """Read a run of pixels in a few bands from the matrix's middle, as (band, pixel)."""
    box = [slice(0, 1)] * 3
    for axis, most in ((pixel_axis, _SAMPLE_PIXELS), (3 - pixel_axis, _SAMPLE_BANDS)):
        start = max(matrix.shape[axis] - most, 0) // 2
        box[axis] = slice(start, min(start + most, matrix.shape[axis]))
    values = np.nan_to_num(matrix.take(tuple(box))[0].astype(float), posinf=0, neginf=0)
    return values.T if pixel_axis == 1 else values


def _step(spectra: np.ndarray, lag: int) -> float:
    """Return the mean difference between pixels that lie `lag` apart in the matrix."""
    if not 0 < lag <= spectra.shape[1] // 2:
        return math.inf
    return float(np.abs(spectra[:, lag:] - spectra[:, :-lag]).mean())


def _chunk(entry: Entry, pixel_axis: int, period: int) -> tuple[int, ...]:
    assert entry.chunk
    pixels = (-(-entry.chunk[pixel_axis - 1] // period), period)
    return (*pixels, entry.chunk[1]) if pixel_axis == 1 else (entry.chunk[0], *pixels)
