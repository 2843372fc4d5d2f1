"""Which of a tile's bands join the chain, to judge by a few blocks of each.

The others go to the `dct` coder, alone. Its dead zone and filter remove the noise of a band that
is mostly noise, and its larger blocks do better for a band that is like no other.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.sampling import scattered
from hsicompress._codec.transform_coding.chain.blocks import AREA, SIDE, Blocks, forward
from hsicompress._codec.transform_coding.chain.trellis import LARGEST_LEVEL, SPACING

FEWEST_SAMPLED_BLOCKS, BLOCKS_TO_A_SAMPLED_ONE = 24, 10
# At the default step, noise alone puts 4% of the coefficients beyond the dead zone.
DEAD_ZONE, LEAST_SIGNAL_SHARE = 1.05, 0.24  # in levels; of the coefficients
NEIGHBOURS, CELLS_TO_A_NEIGHBOUR = 24, 12  # so many bands are regressed on each other
QUANTISER_VARIANCE = 0.26  # in squared levels
LEAST_SAVING = 0.25  # bits a sample: what the `dct` coder gains on a chain that predicts nothing
SURE_SAVING = 0.6  # bits a sample: more than the estimate is off by
MODEL_BITS = 100  # a band's weights, in a small tile


class Choice(NamedTuple):
    """What a sample says of each plane."""

    textured: np.ndarray  # whether it is more than noise
    chained: np.ndarray
    is_sure: bool  # that the chain is smaller than its planes would be alone


def choose(planes: np.ndarray, steps: np.ndarray, peaks: np.ndarray, blocks: Blocks) -> Choice:
    """Choose the planes that are to be predicted from each other. `peaks` are in steps."""
    count, chained = len(blocks.tops), np.zeros(len(planes), bool)
    size = max(min(count, FEWEST_SAMPLED_BLOCKS), count // BLOCKS_TO_A_SAMPLED_ONE)
    sampled = blocks.select(scattered(count, size, 1))
    parts = forward(planes, np.arange(len(planes)), 1 / (steps * SPACING), sampled)
    sample = np.concatenate(parts, 1).compress(np.concatenate(sampled.marks()) < 0, 1)
    signal = np.count_nonzero(abs(sample) > DEAD_ZONE, axis=1) / sample.shape[1]
    textured = signal > LEAST_SIGNAL_SHARE
    candidates = np.flatnonzero(textured & (SIDE * peaks < LARGEST_LEVEL * SPACING))
    together = min(NEIGHBOURS, sample.shape[1] // CELLS_TO_A_NEIGHBOUR)
    if min(len(candidates), together) < 2:
        return Choice(textured, chained, True)
    groups = np.array_split(candidates, -(-len(candidates) // together))
    savings = np.concatenate([_savings(sample[group]) for group in groups])
    least = LEAST_SAVING + MODEL_BITS / (count * AREA)
    sharing = np.count_nonzero(savings > least)
    savings *= 1 - 1 / max(sharing, 1)  # the first band has none to be predicted from
    chained[candidates] = joining = savings > least
    return Choice(textured, chained, savings[joining].sum() >= SURE_SAVING * joining.sum())


def _savings(sample: np.ndarray) -> np.ndarray:
    """Estimate the bits a sample that each of some bands (band, cell) saves, given the others."""
    products = sample.astype(np.float64) @ sample.T.astype(np.float64) / sample.shape[1]
    precision = np.linalg.inv(products + QUANTISER_VARIANCE * np.eye(len(sample)))
    weights = (precision / precision.diagonal()[:, None]).astype(np.float32)
    noise = QUANTISER_VARIANCE * (weights**2).sum(1, keepdims=True)
    alone, predicted = sample**2 + QUANTISER_VARIANCE, (weights @ sample) ** 2 + noise
    return np.log2(alone / predicted).mean(1) / 2
