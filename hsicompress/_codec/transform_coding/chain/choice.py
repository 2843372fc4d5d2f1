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
# Noise alone puts 4% of the coefficients beyond so many of its deviations.
BEYOND_NOISE, LEAST_SIGNAL_SHARE = 2.1, 0.24
NEIGHBOURS, CELLS_TO_A_NEIGHBOUR = 24, 12  # so many bands are regressed on each other
JUDGED_STRIDE = 3  # the logarithms of every third cell say enough
QUANTISER_VARIANCE = 0.26  # in squared levels
LEAST_SAVING = 0.12  # bits a sample: what the `dct` coder gains on a chain that predicts nothing
SURE_SAVING = 0.6  # bits a sample: more than the estimate is off by
MODEL_BITS = 100  # a band's weights, in a small tile


class Choice(NamedTuple):
    """What a sample says of a tile's planes."""

    textured: np.ndarray  # marks those that are more than noise
    chains: list[np.ndarray]  # the members of each run's chain
    is_sure: list[bool]  # that a chain is smaller than its members would be alone


def choose(
    planes: np.ndarray, steps: np.ndarray, peaks: np.ndarray, runs: np.ndarray, blocks: Blocks
) -> Choice:
    """Choose the planes that are to be predicted from each other.

    `peaks` are their largest magnitudes in steps, and `runs` the numbers of their runs.
    """
    count = len(blocks.tops)
    size = max(min(count, FEWEST_SAMPLED_BLOCKS), count // BLOCKS_TO_A_SAMPLED_ONE)
    sampled = blocks.select(scattered(count, size, 1))
    sample = np.concatenate(forward(planes, 1 / (steps * SPACING), sampled), 1)
    if not (marks := np.concatenate(sampled.marks())).all():
        sample = sample.compress(marks < 0, 1)
    beyond = abs(sample) > (BEYOND_NOISE / (steps * SPACING)).astype(np.float32)[:, None]
    textured = beyond.sum(1, np.int32) > LEAST_SIGNAL_SHARE * sample.shape[1]
    eligible = textured & (SIDE * peaks < LARGEST_LEVEL * SPACING)
    together = min(NEIGHBOURS, sample.shape[1] // CELLS_TO_A_NEIGHBOUR)
    choice, least = Choice(textured, [], []), LEAST_SAVING + MODEL_BITS / (count * AREA)
    for run in np.unique(runs[eligible]) if together > 1 else ():
        candidates = np.flatnonzero(eligible & (runs == run))
        savings = _savings(sample[candidates], together)
        # The first band has none to be predicted from.
        savings *= 1 - 1 / max(int((savings > least).sum()), 1)
        if (joining := savings > least).any():
            choice.chains.append(candidates[joining])
            choice.is_sure.append(savings[joining].mean() > SURE_SAVING)
    return choice


def _savings(sample: np.ndarray, together: int) -> np.ndarray:
    """Estimate the bits a sample that each band (band, cell) saves, given the others of its group.

    The groups are about equal, and have up to `together` bands. Bands of zeros pad them.
    """
    (bands, cells), groups = sample.shape, -(-len(sample) // together)
    sizes = bands // groups + (np.arange(groups) < bands % groups)
    is_band = np.arange(sizes[0]) < sizes[:, None]
    grouped = np.zeros((*is_band.shape, cells))
    grouped[is_band] = sample
    products = grouped @ grouped.swapaxes(1, 2) / cells
    precision = np.linalg.inv(products + QUANTISER_VARIANCE * np.eye(sizes[0]))
    weights = (precision / precision.diagonal(0, 1, 2)[..., None]).astype(np.float32)
    noise = QUANTISER_VARIANCE * (weights**2).sum(2, keepdims=True)
    judged = grouped[..., ::JUDGED_STRIDE].astype(np.float32)
    ratios = (judged**2 + QUANTISER_VARIANCE) / ((weights @ judged) ** 2 + noise)
    return np.log(ratios).mean(2)[is_band] / np.log(4)  # numpy's log2 is far slower
