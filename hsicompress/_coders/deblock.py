"""The decoder's filter: shrink small coefficients in shifted 8x8 DCTs, and average the results.

It takes out block edges, ringing and leftover noise. The shrinkage is smooth, so a last-bit
difference between platforms stays a last-bit difference.
"""

import numpy as np

from hsicompress._coders.matrix import COSINES, LANES, corner, multiply, scratch
from hsicompress._jit import kernel
from hsicompress._jit.lanes import load16, store
from hsicompress._jit.scalars import at, put

SIDE = 8
THRESHOLD = 0.55  # in steps
# The changes' covariance with the noise is -9.2 / step² times their power: measured on images
# with simulated noise, and nearly the same for both DCT coders at every rate.
NOISE_IN_CHANGES = 9.2
MOST_DENOISING = 0.8  # a fine step asks for fidelity, not for filtering
FULL_STRENGTH = 128
WEAKEST = 0.1  # below this the filter is not worth the decoder's time
SHIFTS = np.array([(shift, (3 * shift + 1) % SIDE) for shift in range(SIDE)])

_COSINE = COSINES[SIDE, :SIDE, :SIDE]
# Two blocks side by side fill the lanes.
_BASES = np.ascontiguousarray([np.kron(np.eye(2), m) for m in (_COSINE, _COSINE.T)], np.float32)


def fit_and_apply(
    restored: np.ndarray, originals: np.ndarray, steps: np.ndarray, tried: np.ndarray, denoise: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Filter the tried planes in place. Return the strengths, and the shares of noise removed.

    A strength brings its plane nearest to the original or, with `denoise`, to the original
    without its noise.
    """
    strengths, removed = np.zeros(len(restored), np.uint8), np.zeros(len(restored))
    chosen = np.flatnonzero(tried)
    planes = restored[chosen]
    changes = _changes(planes, THRESHOLD * steps[chosen])
    power = np.einsum("pyx,pyx->p", changes, changes)
    best = np.einsum("pyx,pyx->p", changes, originals[chosen] - planes) / np.maximum(power, 1e-9)
    noise = NOISE_IN_CHANGES / steps[chosen] ** 2
    best += denoise * np.minimum(noise, MOST_DENOISING)
    strengths[chosen] = np.where(best > WEAKEST, np.rint(FULL_STRENGTH * best).clip(0, 255), 0)
    restored[chosen] = _blend(planes, changes, strengths[chosen])
    removed[chosen] = strengths[chosen] / FULL_STRENGTH * noise * power / restored[0].size
    return strengths, removed


def apply(restored: np.ndarray, steps: np.ndarray, strengths: np.ndarray) -> None:
    chosen = np.flatnonzero(strengths)
    planes = restored[chosen]
    changes = _changes(planes, THRESHOLD * steps[chosen])
    restored[chosen] = _blend(planes, changes, strengths[chosen])


def _blend(planes: np.ndarray, changes: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    return planes + changes * (strengths / np.float32(FULL_STRENGTH))[:, None, None]


def _changes(planes: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    if not len(planes):
        return planes
    _, height, width = planes.shape
    rows = np.pad(np.arange(height), (SIDE, SIDE), "symmetric")
    columns = np.pad(np.arange(width), (SIDE, SIDE + LANES), "symmetric")
    canvases = scratch(len(rows), len(columns)), scratch(len(rows), len(columns))
    strips = scratch(SIDE, len(columns)), scratch(SIDE, len(columns))
    result = np.empty_like(planes)
    keep_mean = np.ones((SIDE, LANES), np.float32)
    keep_mean[0, ::SIDE] = 0
    tables = rows, columns, SHIFTS, _BASES, keep_mean
    _filter(planes, thresholds.astype(np.float32), *tables, *canvases, *strips, result)
    return result


@kernel
def _filter(
    planes: np.ndarray,
    thresholds: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    bases: np.ndarray,
    keep_mean: np.ndarray,
    canvas: np.ndarray,
    removed: np.ndarray,
    one: np.ndarray,
    other: np.ndarray,
    result: np.ndarray,
) -> None:
    count, height, width = planes.shape
    stride, side, lanes = canvas.shape[1], np.int64(SIDE), np.int64(LANES)
    cosine, transposed = (bases, np.int64(0), lanes), (bases, lanes * lanes, lanes)
    for plane in range(count):
        gain = np.float32(1) / thresholds[plane]
        for y in range(len(rows)):
            source = (plane * height + rows[y]) * width
            for x in range(len(columns)):
                put(canvas, y * stride + x, at(planes, source + at(columns, x)) * gain)
                put(removed, y * stride + x, 0)
        for shift in range(len(shifts)):
            for top in range(shifts[shift, 0], height + SIDE, SIDE):
                for left in range(shifts[shift, 1], width + SIDE, LANES):
                    a, b = corner(one, 0 * top, 0 * top), corner(other, 0 * top, 0 * top)
                    multiply(a, cosine, corner(canvas, top, left), side, side, lanes)
                    multiply(b, a, transposed, side, lanes, lanes)
                    for row in range(SIDE):
                        value, floor = load16(other, row * stride), load16(keep_mean, row * LANES)
                        square = value * value
                        store(
                            other,
                            row * stride,
                            value * floor / (square * square * square + np.float32(1)),
                        )
                    multiply(a, b, cosine, side, lanes, lanes)
                    multiply(b, transposed, a, side, side, lanes)
                    for row in range(SIDE):
                        target = (top + row) * stride + left
                        store(
                            removed, target, load16(removed, target) + load16(other, row * stride)
                        )
        share = thresholds[plane] / np.float32(len(shifts))
        for y in range(height):
            start, inside = (plane * height + y) * width, (y + SIDE) * stride + SIDE
            for x in range(width):
                put(result, start + x, -at(removed, inside + x) * share)
