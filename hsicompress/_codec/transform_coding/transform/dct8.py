"""The 8x8 DCT in registers, for the filter. Eight rows of 16 lanes hold two blocks side by side."""

from typing import Any

import numpy as np

from hsicompress._jit import inlined
from hsicompress._jit.lanes import load16, pair_shuffler, store

Rows = tuple[Any, ...]

_, C1, C2, C3, C4, C5, C6, C7 = (np.cos(np.arange(8) * np.pi / 16) / 2).astype(np.float32)


def _swappers(span: int) -> tuple[Any, Any]:
    """Make two shuffles that swap one row's odd runs of `span` lanes with another's even ones."""
    upper = [lane + 16 - span if lane & span else lane for lane in range(16)]
    return pair_shuffler(upper), pair_shuffler([lane + span for lane in upper])


_upper1, _lower1 = _swappers(1)
_upper2, _lower2 = _swappers(2)
_upper4, _lower4 = _swappers(4)


@inlined
def load_rows(array: np.ndarray, start: int, stride: int) -> Rows:
    """Load eight rows of 16 lanes, from flat index `start`."""
    return _load_four(array, start, stride) + _load_four(array, start + 4 * stride, stride)


@inlined
def _load_four(array: np.ndarray, start: int, stride: int) -> Rows:
    """Load four rows of 16 lanes, from flat index `start`."""
    first, second = load16(array, start), load16(array, start + stride)
    return first, second, load16(array, start + 2 * stride), load16(array, start + 3 * stride)


@inlined
def add_rows(array: np.ndarray, start: int, stride: int, rows: Rows) -> None:
    """Add eight rows of 16 lanes to `array`, from flat index `start`."""
    for row in range(8):
        store(array, start + row * stride, load16(array, start + row * stride) + rows[row])


@inlined
def transposed(rows: Rows) -> Rows:
    """Transpose each of the two 8x8 blocks."""
    a, b, c, d, e, f, g, h = rows
    a, b, c, d = _upper1(a, b), _lower1(a, b), _upper1(c, d), _lower1(c, d)
    e, f, g, h = _upper1(e, f), _lower1(e, f), _upper1(g, h), _lower1(g, h)
    a, b, c, d = _upper2(a, c), _upper2(b, d), _lower2(a, c), _lower2(b, d)
    e, f, g, h = _upper2(e, g), _upper2(f, h), _lower2(e, g), _lower2(f, h)
    upper = _upper4(a, e), _upper4(b, f), _upper4(c, g), _upper4(d, h)
    lower = _lower4(a, e), _lower4(b, f), _lower4(c, g), _lower4(d, h)
    return upper + lower


@inlined
def _odd_part(a: Any, b: Any, c: Any, d: Any) -> Rows:
    """Multiply by the odd frequencies' 4x4 matrix, which is its own transpose."""
    return (
        a * C1 + b * C3 + c * C5 + d * C7,
        a * C3 - b * C7 - c * C1 - d * C5,
        a * C5 - b * C1 + c * C7 + d * C3,
        a * C7 - b * C5 + c * C3 - d * C1,
    )


@inlined
def dct_columns(rows: Rows) -> Rows:
    """Return the DCT of each column."""
    a, b, c, d, e, f, g, h = rows
    one, three, five, seven = _odd_part(a - h, b - g, c - f, d - e)
    a, b, c, d = a + h, b + g, c + f, d + e
    outer, inner, wide, narrow = a + d, b + c, a - d, b - c
    two, six = wide * C2 + narrow * C6, wide * C6 - narrow * C2
    return (outer + inner) * C4, one, two, three, (outer - inner) * C4, five, six, seven


@inlined
def idct_columns(rows: Rows) -> Rows:
    """Undo `dct_columns`."""
    zero, one, two, three, four, five, six, seven = rows
    p, q, r, s = _odd_part(one, three, five, seven)
    outer, inner = (zero + four) * C4, (zero - four) * C4
    wide, narrow = two * C2 + six * C6, two * C6 - six * C2
    a, b, c, d = outer + wide, inner + narrow, inner - narrow, outer - wide
    return a + p, b + q, c + r, d + s, d - s, c - r, b - q, a - p
