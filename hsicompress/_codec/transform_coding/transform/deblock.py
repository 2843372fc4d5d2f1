"""The decoder's filter: shrink small coefficients in shifted 8x8 DCTs, and average the results.

It takes out block edges, ringing and leftover noise. The shrinkage is smooth, so a last-bit
difference between platforms stays a last-bit difference.
"""

from functools import cache
from typing import Any

import numpy as np

from hsicompress._codec.transform_coding.transform.dct8 import (
    add_rows,
    dct_columns,
    idct_columns,
    load_rows,
    transposed,
)
from hsicompress._codec.transform_coding.transform.matrix import copy_scaled, scratch
from hsicompress._jit import inlined, kernel, summing_kernel
from hsicompress._jit.lanes import LANES, load16
from hsicompress._jit.scalars import at, integer, put

SIDE = 8
THRESHOLD = 0.55  # in steps
# The changes' covariance with the noise is -9.2 / step² times their power: measured on images
# with simulated noise, and nearly the same for both DCT coders at every rate.
NOISE_IN_CHANGES = 9.2
MOST_DENOISING = 0.8  # a fine step asks for fidelity, not for filtering
FULL_STRENGTH = 128
WEAKEST = 0.15  # below this the filter is not worth the decoder's time
SHIFTS = np.array([(shift, (3 * shift + 1) % SIDE) for shift in range(SIDE)])

_AC_MASK = (np.arange(LANES) % SIDE > 0).astype(np.float32)


def fit_and_apply(
    restored: np.ndarray,
    originals: np.ndarray,
    steps: np.ndarray,
    shares: np.ndarray,
    denoise: bool,
    stride: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Filter planes in place. Return the strengths, and the shares of noise removed.

    A plane gets its share of the strength that brings it nearest to the original or, with
    `denoise`, to the original without its noise. `stride` is as for `apply`: the
    strengths are even where it is 1, and odd where it is 2.
    """
    strengths, removed = np.zeros(len(restored), np.uint8), np.zeros(len(restored))
    chosen = np.flatnonzero(shares)
    if not len(chosen):
        return strengths, removed
    changes = _changes(restored, chosen, steps, stride)
    power, aligned = np.empty((2, len(chosen)))
    _correlate(_flat(changes), _flat(restored), _flat(originals), chosen, power, aligned)
    best = aligned / np.maximum(power, 1e-9)
    noise = NOISE_IN_CHANGES / steps[chosen] ** 2
    best = shares[chosen] * (best + denoise * np.minimum(noise, MOST_DENOISING))
    pairs = np.rint((FULL_STRENGTH * best - (stride - 1)) / 2).clip(0, 127)
    strengths[chosen] = np.where(best > WEAKEST, 2 * pairs + (stride - 1), 0)
    _blend(_flat(restored), _flat(changes), chosen, strengths)
    removed[chosen] = strengths[chosen] / FULL_STRENGTH * noise * power / restored[0].size
    return strengths, removed


def apply(restored: np.ndarray, steps: np.ndarray, strengths: np.ndarray, stride: int = 1) -> None:
    """Filter planes in place, at their stored strengths, with every `stride`-th of the shifts."""
    chosen = np.flatnonzero(strengths)
    if len(chosen):
        changes = _changes(restored, chosen, steps, stride)
        _blend(_flat(restored), _flat(changes), chosen, strengths)


def _flat(planes: np.ndarray) -> np.ndarray:
    return planes.reshape(len(planes), planes.shape[1] * planes.shape[2])


@summing_kernel
def _correlate(
    changes: np.ndarray,
    restored: np.ndarray,
    originals: np.ndarray,
    chosen: np.ndarray,
    power: np.ndarray,
    aligned: np.ndarray,
) -> None:
    """Write each change's sum of squares to `power`, and its product with the error to `aligned`.

    `changes` is (chosen plane, area); `restored` and `originals` are (plane, area).
    """
    for index in range(len(chosen)):
        change, before, after = changes[index], originals[chosen[index]], restored[chosen[index]]
        squares = products = np.float32(0)
        for offset in range(len(change)):
            squares += change[offset] * change[offset]
            products += change[offset] * (before[offset] - after[offset])
        power[index], aligned[index] = squares, products


@kernel
def _blend(
    planes: np.ndarray, changes: np.ndarray, chosen: np.ndarray, strengths: np.ndarray
) -> None:
    """Add the (chosen plane, area) `changes`, at their strengths, to (plane, area) `planes`."""
    for index in range(len(chosen)):
        plane, change = planes[chosen[index]], changes[index]
        strength = np.float32(strengths[chosen[index]] / FULL_STRENGTH)
        for offset in range(len(plane)):
            plane[offset] += strength * change[offset]


def _changes(planes: np.ndarray, chosen: np.ndarray, steps: np.ndarray, stride: int) -> np.ndarray:
    _, height, width = planes.shape
    rows, columns = _mirrored(height, SIDE), _mirrored(width, SIDE + LANES)
    canvases = scratch(len(rows), len(columns)), scratch(len(rows), len(columns))
    changes = np.empty((len(chosen), height, width), np.float32)
    tables = rows, columns, SHIFTS[::stride].copy(), _AC_MASK
    _filter(planes, chosen, (THRESHOLD * steps).astype(np.float32), *tables, *canvases, changes)
    return changes


@cache
def _mirrored(length: int, after: int) -> np.ndarray:
    return np.pad(np.arange(length), (SIDE, after), "symmetric")


@inlined
def _shrinkage(value: Any) -> Any:
    """Return the part of a coefficient, in thresholds, that the filter takes away."""
    square = value * value
    return value / (square * square * square + np.float32(1))


@kernel
def _filter(
    planes: np.ndarray,
    chosen: np.ndarray,
    thresholds: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    ac_mask: np.ndarray,
    canvas: np.ndarray,
    removed: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Write to (chosen plane, y, x) `changes` what the filter adds at full strength.

    `rows` and `columns` index the mirrored plane. `canvas` and `removed` are scratch of its size.
    """
    _, height, width = planes.shape
    stride, one = canvas.shape[1], integer(1)
    for index in range(len(chosen)):
        plane = chosen[index]
        gain = np.float32(1) / thresholds[plane]
        for y in range(len(rows)):
            source, inside = (plane * height + rows[y]) * width, y * stride + SIDE
            copy_scaled((canvas, inside, stride), (planes, source, width), one, width, gain)
            for margin in range(len(columns) - width):
                x = margin if margin < SIDE else margin + width
                put(canvas, y * stride + x, at(canvas, inside + at(columns, x)))
            for x in range(stride):
                put(removed, y * stride + x, 0)
        for shift in range(len(shifts)):
            for top in range(shifts[shift, 0], height + SIDE, SIDE):
                for left in range(shifts[shift, 1], width + SIDE, LANES):
                    start = top * stride + left
                    a, b, c, d, e, f, g, h = dct_columns(
                        transposed(dct_columns(load_rows(canvas, start, stride)))
                    )
                    a, b, c, d = (
                        _shrinkage(a) * load16(ac_mask, 0),
                        _shrinkage(b),
                        _shrinkage(c),
                        _shrinkage(d),
                    )
                    parts = a, b, c, d, _shrinkage(e), _shrinkage(f), _shrinkage(g), _shrinkage(h)
                    add_rows(removed, start, stride, idct_columns(transposed(idct_columns(parts))))
        target, share = (changes, index * height * width, width), -thresholds[plane] / len(shifts)
        copy_scaled(
            target, (removed, SIDE * stride + SIDE, stride), height, width, np.float32(share)
        )
