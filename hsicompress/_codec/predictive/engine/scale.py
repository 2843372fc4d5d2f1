"""The scale of a prediction's error: a weighted sum of three features and a constant.

Encoder and decoder share these steps. Features are int16 lanes, relative to the band's UNIT.
"""

from typing import Any

import numpy as np

from hsicompress._codec.predictive.engine.distributions import SCALES
from hsicompress._codec.predictive.engine.model import LARGEST_UNIT, MIX
from hsicompress._jit import inlined
from hsicompress._jit.lanes import (
    as_int16,
    full_like,
    in_order,
    maximum,
    minimum,
    pair_products,
    quarter_octaves,
)
from hsicompress._jit.scalars import at, bit_length, put

MIX_BITS = 5  # of a weight in the scale's mix
USUAL_BITS = 8  # the scale's features are about 2**USUAL_BITS where an error is 2**UNIT
LARGEST_FEATURE = (1 << 14) - 1  # so that their mix stays under 2**24
MEMORY = 4  # running means forget over 2**MEMORY rows or bands
MOST_LOW_BITS = 13

Features = tuple[Any, ...]


@inlined
def unit_of(total: int, count: int) -> int:
    """Return the rounded log2 of a mean magnitude."""
    return min(bit_length(total * 2 // (3 * max(count, 1))), LARGEST_UNIT)


@inlined
def begin_mix(mix: np.ndarray, fields: np.ndarray) -> None:
    """Write `mix`, int32 (2,): the weights in a band's `fields`, in pairs."""
    for pair in range(2):
        put(mix, pair, at(fields, MIX + 2 * pair) + (at(fields, MIX + 2 * pair + 1) << 16))


@inlined
def scale_of(features: Features, mix: np.ndarray, unit: int) -> int:
    """Return the expected error, in int16 quarter octaves from 1."""
    first, second, third = features
    size = pair_products(full_like(first, 1 << USUAL_BITS), first, at(mix, 0))
    size = size + pair_products(second, third, at(mix, 1)) + 1
    return as_int16(in_order(quarter_octaves(size))) + 4 * (unit - USUAL_BITS - MIX_BITS)


@inlined
def split_scale(scale: int) -> tuple[int, int]:
    """Return the scale of the table that codes a residual, and how many low bits go plain."""
    scale = minimum(maximum(scale, 0), SCALES - 1 + 4 * MOST_LOW_BITS)
    low_bits = maximum(scale - (SCALES - 4) >> 2, 0)
    return scale - (low_bits << 2), low_bits


@inlined
def oriented(residual: int, fraction: int) -> int:
    """Negate int16 residuals where the prediction is below its nearest level, or undo that."""
    downward = fraction >> 15
    return (residual ^ downward) - downward


@inlined
def running_mean(mean: int, value: int, count: int) -> int:
    """Return the mean, moved towards the value that is its count-th."""
    shift = min(bit_length(count) - 1, MEMORY)
    return mean + (value - mean + (1 << shift >> 1) >> shift)
