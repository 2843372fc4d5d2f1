"""The one matrix product that all cosine transforms are made of, and their bases."""

import numpy as np

from hsicompress._codec.transform_coding.transform.partition import LARGEST_SIDE
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import aligned_empty, aligned_zeros
from hsicompress._jit.lanes import LANES, load16, store, zeros_like
from hsicompress._jit.scalars import at, integer, put

ROWS_AT_ONCE = 4
MIXED_AT_ONCE = 256
BASIS_SIZE = LARGEST_SIDE * LARGEST_SIDE


def _cosine_bases() -> np.ndarray:
    bases = np.zeros((LARGEST_SIDE + 1, LARGEST_SIDE, LARGEST_SIDE), np.float32)
    frequency, sample = np.ogrid[:LARGEST_SIDE, :LARGEST_SIDE]
    angles, squares = np.pi * frequency * (sample + 0.5), np.where(frequency, 2, 1)
    for side in range(1, LARGEST_SIDE + 1):
        cosines = np.cos(angles[:side, :side] / side)
        bases[side, :side, :side] = np.sqrt(squares[:side] / side) * cosines
    return bases


COSINES = _cosine_bases()  # orthonormal DCT-II of each side: (side, frequency, sample)
TRANSPOSED_COSINES = np.ascontiguousarray(COSINES.transpose(0, 2, 1))


def _folded_bases() -> np.ndarray:
    folded, odd = COSINES.copy(), np.arange(1, LARGEST_SIDE, 2)
    folded[odd, :, odd // 2] /= 2
    return folded


FOLDED_COSINES = _folded_bases()  # for `dct_down`, which counts a middle sample twice


def scratch(height: int, width: int) -> np.ndarray:
    """Make a plane with room for what `multiply` writes past its edges, aligned to cache lines."""
    shape = height + ROWS_AT_ONCE, (width // LANES + 2 | 1) * LANES
    return aligned_zeros(shape, np.float32)


@inlined
def multiply(
    product: tuple[np.ndarray, int, int],
    first: tuple[np.ndarray, int, int],
    second: tuple[np.ndarray, int, int],
    rows: int,
    inner: int,
    columns: int,
) -> None:
    """Write first @ second to `product`, each given as (array, offset, row stride).

    Rows are rounded up to a multiple of 4 and columns to one of 16, in reading and in writing.
    """
    out, out_start, out_stride = product
    a, a_start, a_stride = first
    b, b_start, b_stride = second
    for row_group in range((rows + ROWS_AT_ONCE - 1) >> 2):
        a_row = a_start + ROWS_AT_ONCE * row_group * a_stride
        for column_group in range((columns + LANES - 1) >> 4):
            b_row = b_start + LANES * column_group
            sum0 = sum1 = sum2 = sum3 = zeros_like(load16(b, b_row))
            for k in range(inner):
                lanes = load16(b, b_row + k * b_stride)
                sum0 = sum0 + lanes * at(a, a_row + k)
                sum1 = sum1 + lanes * at(a, a_row + a_stride + k)
                sum2 = sum2 + lanes * at(a, a_row + 2 * a_stride + k)
                sum3 = sum3 + lanes * at(a, a_row + 3 * a_stride + k)
            target = out_start + ROWS_AT_ONCE * row_group * out_stride + LANES * column_group
            store(out, target, sum0)
            store(out, target + out_stride, sum1)
            store(out, target + 2 * out_stride, sum2)
            store(out, target + 3 * out_stride, sum3)


@inlined
def dct_down(
    spectrum: tuple[np.ndarray, int, int],
    folded_cosines: np.ndarray,
    samples: tuple[np.ndarray, int, int],
    side: int,
    columns: int,
) -> None:
    """Write the DCT of each column of `samples` to `spectrum`; both are as in `multiply`.

    Even frequencies are symmetric and odd ones antisymmetric, which saves half of the products.
    """
    out, out_start, out_stride = spectrum
    values, start, stride = samples
    for row_group in range((side + ROWS_AT_ONCE - 1) >> 2):
        cosine = side * BASIS_SIZE + ROWS_AT_ONCE * row_group * LARGEST_SIDE
        for column_group in range((columns + LANES - 1) >> 4):
            first = start + LANES * column_group
            sum0 = sum1 = sum2 = sum3 = zeros_like(load16(values, first))
            for k in range((side + 1) >> 1):
                near = load16(values, first + k * stride)
                far = load16(values, first + (side - 1 - k) * stride)
                even, odd = near + far, near - far
                sum0 = sum0 + even * at(folded_cosines, cosine + k)
                sum1 = sum1 + odd * at(folded_cosines, cosine + LARGEST_SIDE + k)
                sum2 = sum2 + even * at(folded_cosines, cosine + 2 * LARGEST_SIDE + k)
                sum3 = sum3 + odd * at(folded_cosines, cosine + 3 * LARGEST_SIDE + k)
            target = out_start + ROWS_AT_ONCE * row_group * out_stride + LANES * column_group
            store(out, target, sum0)
            store(out, target + out_stride, sum1)
            store(out, target + 2 * out_stride, sum2)
            store(out, target + 3 * out_stride, sum3)


@inlined
def basis(bases: np.ndarray, side: int) -> tuple[np.ndarray, int, int]:
    """Return the square basis of one side, as a matrix for `multiply`."""
    return bases, side * BASIS_SIZE, LARGEST_SIDE


@inlined
def corner(plane: np.ndarray, top: int, left: int) -> tuple[np.ndarray, int, int]:
    """Return the part of a plane from (top, left) on, as a matrix for `multiply`."""
    return plane, top * plane.shape[1] + left, plane.shape[1]


@inlined
def copy_scaled(
    target: tuple[np.ndarray, int, int],
    source: tuple[np.ndarray, int, int],
    rows: int,
    columns: int,
    gain: np.float32,
) -> None:
    """Write exactly rows x columns values of `source`, times `gain`, to `target`."""
    out, out_start, out_stride = target
    values, start, stride = source
    whole = columns >> 4
    for row in range(rows):
        to, origin = out_start + row * out_stride, start + row * stride
        for group in range(whole):
            store(out, to + LANES * group, load16(values, origin + LANES * group) * gain)
        for column in range(LANES * whole, columns):
            put(out, to + column, at(values, origin + column) * gain)


def mix(weights: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return weights @ planes. Unlike with BLAS, a row's last bits do not depend on the others."""
    (count, inner), area = weights.shape, int(np.prod(planes.shape[1:]))
    padded = np.zeros((count + ROWS_AT_ONCE, inner + 1), np.float32)
    padded[:count, :inner] = weights
    mixed = aligned_empty((count + -count % ROWS_AT_ONCE, area + -area % LANES), np.float32)
    _mix(padded, planes.reshape(inner, area), scratch(inner, MIXED_AT_ONCE), mixed)
    return np.ascontiguousarray(mixed[:count, :area]).reshape(count, *planes.shape[1:])


@kernel
def _mix(weights: np.ndarray, planes: np.ndarray, part: np.ndarray, mixed: np.ndarray) -> None:
    """Write `weights` @ (plane, area) `planes` to `mixed`, whose sides are rounded up.

    `part` is scratch: planes a power of two apart would push each other out of the cache.
    """
    (inner, area), (rows, stride) = planes.shape, mixed.shape
    source, factors = corner(part, integer(0), integer(0)), corner(weights, integer(0), integer(0))
    for start in range(0, area, MIXED_AT_ONCE):
        columns = min(MIXED_AT_ONCE, area - start)
        copy_scaled(source, (planes, start, area), inner, columns, np.float32(1))
        multiply((mixed, start, stride), factors, source, rows, inner, columns)
