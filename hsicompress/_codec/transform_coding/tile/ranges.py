"""A tile's own range for each band, where its samples go beyond a plan that came from a sample."""

from dataclasses import replace

import numpy as np

from hsicompress._codec.transform_coding.tile.layers import bits_of
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._core.bytestream import Reader, deflate, inflate, shuffled


def widened(
    plan: TransformPlan, lowest: np.ndarray, highest: np.ndarray, coded: np.ndarray
) -> tuple[TransformPlan, bytes]:
    """Widen the `coded` bands' ranges to hold these extremes. Return that plan, and the change."""
    planned = np.stack([plan.lowest, plan.highest])
    is_beyond = np.stack([lowest < plan.lowest, highest > plan.highest]) & coded
    if not is_beyond.any():
        return plan, b""
    ends = np.where(is_beyond, np.stack([lowest, highest]), planned)
    rises = (bits_of(ends) - bits_of(planned)).view(f"i{ends.itemsize}")
    return replace(plan, lowest=ends[0], highest=ends[1]), deflate(shuffled(rises))


def with_ranges(plan: TransformPlan, change: bytes) -> TransformPlan:
    """Return a tile's plan, from the cube's and the change that `widened` gave."""
    if not change:
        return plan
    ends = np.stack([plan.lowest, plan.highest])
    bits, reader = bits_of(ends), Reader(inflate(change, 8 * ends.size + 1))
    bits += reader.shuffled(ends.size).reshape(ends.shape).astype(bits.dtype)
    reader.finish()
    return replace(plan, lowest=ends[0], highest=ends[1])
