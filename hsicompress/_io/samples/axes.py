"""Decide which axis of an array holds the bands, from the axes' names or from the samples."""

import math
import re
from collections.abc import Sequence

import numpy as np

from hsicompress._core.errors import DataError, UsageError, warn
from hsicompress._core.limits import MAX_BANDS, check_shape
from hsicompress._io.samples.store import Store, sample_type

_SAMPLE_BYTES, _SAMPLE_SIDE = 16 << 20, 96
_SMALLEST_IMAGE = 16
_CLEAR_LEAD = 3
_CHANCE_CORRELATION = 0.02
_FEW_FRAMES, _FRAME_SPREAD = 8, 0.1
_BAND_NAME = re.compile(r"band|wave|^wv?l|spectr|channel|lambda|freq", re.IGNORECASE)
_ROW_NAMES = {"y", "row", "rows", "line", "lines", "lat", "latitude", "northing", "downtrack"}
_COLUMN_NAMES = {"x", "col", "cols", "column", "columns", "sample", "samples", "lon", "longitude"}
_ROW_NAMES |= {"ydim", "ny", "nrows", "nlines", "number_of_lines", "scans", "along track", "height"}
_COLUMN_NAMES |= {"easting", "crosstrack", "xdim", "nx", "ncols", "nsamples", "pixels_per_line"}
_COLUMN_NAMES |= {"pixels", "cross track", "width"}


def with_bands_at(axis: int) -> tuple[int, ...]:
    """Return the positions of (band, y, x) when the other two axes are y and x, in that order."""
    return (axis, *(other for other in range(3) if other != axis))


def checked_axis(band_axis: int) -> int:
    if not isinstance(band_axis, int | np.integer) or not -3 <= band_axis < 3:
        raise UsageError(f"--band-axis is {band_axis!r}, but a cube's axes are 0, 1 and 2.")
    return int(band_axis) % 3


def kept_axes(shape: Sequence[int], name: object) -> list[int]:
    """Return the two or three axes of an image or cube, without further ones of length 1."""
    kept = list(range(len(shape)))
    for axis in range(len(shape)):
        if len(kept) > 3 and shape[axis] == 1:
            kept.remove(axis)
    if len(kept) not in (2, 3):
        raise DataError(
            f"{name} has the shape {tuple(shape)}, but a cube has 3 dimensions and an image 2. "
            "Select or reshape the part to compress."
        )
    return kept


def stored_shape(shape: Sequence[int], name: object) -> tuple[int, ...]:
    """Return an array's shape as a Store has it, with exactly three axes."""
    return (1, *(int(shape[axis]) for axis in kept_axes(shape, name)))[-3:]


def full_index(shape: Sequence[int], box: Sequence[slice]) -> tuple[slice, ...]:
    """Turn a box of a Store into an index of the array, which may have more axes of length 1."""
    kept = kept_axes(shape, "")
    sides = dict(zip(kept, box[-len(kept) :], strict=True))
    return tuple(sides.get(axis, slice(0, 1)) for axis in range(len(shape)))


def named_band_axis(*namings: Sequence[str]) -> int | None:
    """Return the band axis by the first of these lists of the axes' names that shows it."""
    for names in namings:
        found = [axis for axis, name in enumerate(names) if _BAND_NAME.search(name)]
        if len(found) != 1:
            spatial = _ROW_NAMES | _COLUMN_NAMES
            found = [axis for axis, name in enumerate(names) if name.lower() not in spatial]
        if len(found) == 1:
            return found[0]
    return None


def named_order(band_axis: int, names: Sequence[str]) -> tuple[int, ...]:
    """Return the positions of (band, y, x), where x may come before y if the names say so."""
    band, first, second = with_bands_at(band_axis)
    swapped = names[first].lower() in _COLUMN_NAMES and names[second].lower() in _ROW_NAMES
    return (band, second, first) if swapped else (band, first, second)


def guess_band_axis(store: Store, name: object, usual: int, reverse: bool = False) -> int:
    """Guess the band axis from a sample, or take the format's `usual` one, and warn of it.

    With `reverse`, axes are counted as the user sees a column-major array: from the store's last.
    """
    sample = middle_sample(store)
    shape = store.shape[::-1] if reverse else store.shape
    sample = sample.T if reverse else sample
    found = _evident_axis(sample, shape)
    if found is None:
        found = _axis_of_shared_detail(sample, shape)
    axis = usual if found is None or shape[found] > MAX_BANDS else found
    layout = ["y", "x"]
    layout.insert(axis, "band")
    reason = "as its samples suggest" if found == axis else "as is usual for the format"
    others = " or ".join(f"{other} ({shape[other]} bands)" for other in with_bands_at(axis)[1:])
    warn(
        f"{name} does not name its axes. Its shape {tuple(shape)} is taken as "
        f"({', '.join(layout)}) with {shape[axis]} bands, {reason}. "
        f"If that is wrong, pass --band-axis {others}."
    )
    return axis


def middle_sample(store: Store) -> np.ndarray:
    """Read a thinned box from the middle of a store, where a swath has data."""
    sides = list(store.shape)
    while math.prod(sides) * store.dtype.itemsize > _SAMPLE_BYTES:
        sides[sides.index(max(sides))] = max(sides) * 3 // 4
    starts = [(whole - side) // 2 for whole, side in zip(store.shape, sides, strict=True)]
    box = store.take(tuple(slice(at, at + side) for at, side in zip(starts, sides, strict=True)))
    return box[tuple(slice(None, None, -(-side // _SAMPLE_SIDE)) for side in sides)]


def _evident_axis(sample: np.ndarray, shape: Sequence[int]) -> int | None:
    """Weigh two signs of a band axis, and where only one shows, ask for a square image as well.

    The mean spectrum varies more than the mean line or column does. And averaging over bands
    leaves a picture, while averaging over lines leaves little but that spectrum.
    """
    odd_side = next((a for a in range(3) if shape.count(shape[a]) == 1 < len(set(shape)) < 3), None)
    if min(shape) == 1:
        return 2 if odd_side == 2 and shape[0] >= _SMALLEST_IMAGE else None
    values = _tamed(sample)
    if min(values.shape) < 2 or values.size < 512:
        return None
    values -= values.mean()
    profiles = [values.mean(with_bands_at(axis)[1:], keepdims=True) for axis in range(3)]
    values -= profiles[0] + profiles[1] + profiles[2]
    pictures = [values.mean(axis, keepdims=True) for axis in range(3)]
    noise = (values - pictures[0] - pictures[1] - pictures[2]).var() + 1e-9

    def strengths(means: list[np.ndarray]) -> np.ndarray:
        """The variance of each, or what noise alone could give if that is more."""
        by_chance = 2 * noise * max(mean.size for mean in means) / values.size
        return np.maximum([mean.var() for mean in means], by_chance)

    by_profile, by_picture = strengths(profiles), strengths(pictures)
    axis = _winner(by_profile * by_picture)
    if axis is None:
        return odd_side if odd_side == _winner(by_picture) else None
    if pictures[axis].var() > 2 * noise / values.shape[axis]:
        return axis
    steps = np.diff(profiles[axis].ravel())
    is_ramp = abs(steps.sum()) > 0.5 * np.abs(steps).sum()  # more like shading than a spectrum
    return axis if axis == odd_side and not is_ramp else None


def _axis_of_shared_detail(sample: np.ndarray, shape: Sequence[int]) -> int | None:
    """Bands far apart show the same edges, while lines far apart have little in common.

    A pushbroom's stripes also repeat from line to line, so the axis must look like a band axis as
    well: far shorter than the others, or unlike two that are nearly equal. And those two must
    be alike, as a picture's sides are. A few planes that hardly differ are a detector's raw frames.
    """
    values = _tamed(sample)
    if min(values.shape) < 3 or values.size < 512:
        return None
    scores = []
    for planes in (np.moveaxis(values, way, 0) for way in range(3)):
        detail = np.diff(np.diff(planes, axis=1), axis=2).reshape(len(planes), -1)
        detail /= np.linalg.norm(detail, axis=1, keepdims=True) + 1e-12
        lag = max(1, len(detail) // 4)
        scores.append(abs(float((detail[lag:] * detail[:-lag]).sum(1).mean())))
    axis = _winner(np.maximum(scores, _CHANCE_CORRELATION))
    if axis is None:
        return None
    narrow, wide = sorted(shape[other] for other in with_bands_at(axis)[1:])
    stands_out = 2 * shape[axis] <= narrow or wide / narrow < shape[axis] / wide
    picture = values.mean(axis)
    smoother, rougher = sorted(np.abs(np.diff(picture, axis=way)).mean() for way in range(2))
    is_picture = narrow >= _SMALLEST_IMAGE and wide <= 3 * narrow and rougher < 3 * smoother
    spread = (np.moveaxis(values, axis, 0) - picture).std()
    are_frames = shape[axis] < _FEW_FRAMES and spread < _FRAME_SPREAD * picture.std()
    return axis if stands_out and is_picture and not are_frames else None


def _winner(scores: np.ndarray) -> int | None:
    """Return the axis with the highest score, if its lead is clear."""
    second, best = np.sort(scores)[1:]
    return int(scores.argmax()) if best > _CLEAR_LEAD * second else None


def _tamed(sample: np.ndarray) -> np.ndarray:
    """Scale a sample to its range, without constant slices, fill values and outliers."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(sample.astype(np.float32), nan=-np.inf, neginf=-np.inf)
    for axis in range(3):
        others = with_bands_at(axis)[1:]
        if values.size:
            values = values.compress(values.max(others) > values.min(others), axis)
    if not values.size:
        return values
    valid = (values > values.min()) & (values < values.max())  # fill is one extreme or the other
    if not valid.any():
        return values[:0]
    low, middle, high = np.percentile(values[valid][::7].astype(float), (0.5, 50, 99.5))
    return (np.where(valid, values, middle).clip(low, high) - middle) / (high - low or 1.0)


def unlabelled_axes(
    store: Store, rank: int, band_axis: int | None, name: object, usual: int, column_major: bool
) -> tuple[int, ...]:
    """Return which axes of a store are (band, y, x). An image's store has a first axis of 1."""
    sample_type(store.dtype, str(name))
    check_shape(tuple(sorted(store.shape)), store.dtype.itemsize, str(name))
    if rank == 2:
        return (0, 2, 1) if column_major else (0, 1, 2)
    if band_axis is None:
        band_axis = guess_band_axis(store, name, usual, column_major)
    axes = with_bands_at(checked_axis(band_axis))
    return tuple(2 - axis for axis in axes) if column_major else axes
