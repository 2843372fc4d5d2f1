"""Keeping the mean of a tile's darkest pixels, in the bands that lose their noise.

Removing a band's noise smooths its faint texture too, which makes small dark areas brighter. The
coefficients that the dead zone is about to take say by how much, and those pixels are first set
lower to make up for it. A band whose mean moves all the same may be coded again.
"""

import numpy as np

from hsicompress._codec.transform_coding.chain.blocks import Blocks, forward
from hsicompress._codec.transform_coding.coders.interface import Coded, Coder

DARK_SHARE = 0.25  # of a tile's pixels
# On real cubes, the mean moves by 1.13 times what the 8x8 coefficients under 0.8 steps hold of it.
FAINT, LOSS = 0.8, 1.13
# The `dct` coder keeps about this much of an added pattern, and as much again of the part that
# lies on coefficients which are not faint.
USUAL_KEPT, LEAST_KEPT = 0.55, 0.2
RETRIES = 2
# In steps: how far the mean may be expected to move, and how far it may have moved.
EXPECTED_TOLERANCE, TOLERANCE = 0.015, 0.035
CHANCE = 0.9  # the same, over the root of the pixels' number: three standard errors


def code_keeping_dark_areas(
    planes: np.ndarray,
    steps: np.ndarray,
    brightness: np.ndarray,
    seen: np.ndarray,
    coder: Coder,
) -> Coded:
    """Code `planes` (plane, y, x) alone. The `seen` pixels are ranked by `brightness` (y, x).

    It changes the planes.
    """
    dark = seen & (brightness <= np.quantile(brightness[seen], DARK_SHARE))
    if (share := dark.sum() / seen.sum()) > 2 * DARK_SHARE:  # most pixels are alike
        return coder.encode(planes, steps, False)
    pattern = ((dark - share) / (1 - share) * seen).astype(np.float32)  # 1 there, and 0 on average
    probe, chance = pattern / np.square(pattern).sum(), CHANCE / dark.sum() ** 0.5
    before, (expected, kept) = np.tensordot(planes, probe, 2), _expected(planes, steps, probe)
    for index in np.flatnonzero(abs(expected) > max(EXPECTED_TOLERANCE, chance)):
        planes[index] += np.float32(expected[index] * steps[index] / kept[index]) * pattern
    coded = coder.encode(planes, steps, False)
    lost = before - np.tensordot(coded.restored, probe, 2)
    for _ in range(RETRIES):
        if not len(moved := np.flatnonzero(abs(lost) > steps * max(TOLERANCE, chance))):
            break
        emphasis = lost[moved] / kept[moved]
        planes[moved] += emphasis[:, None, None].astype(np.float32) * pattern
        again = coder.encode(planes[moved], steps[moved], False)
        coded.restored[moved], coded.passed[moved] = again.restored, again.passed
        for plane, stream in zip(moved.tolist(), again.streams, strict=True):
            coded.streams[plane] = stream
        still = before[moved] - np.tensordot(again.restored, probe, 2)
        kept[moved], lost[moved] = ((lost[moved] - still) / emphasis).clip(LEAST_KEPT, 1), still
    return coded


def _expected(
    planes: np.ndarray, steps: np.ndarray, probe: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate how much of each plane's product with the probe will be lost, in steps.

    Also return the share of the probe that would come through if it were added to the plane.
    """
    blocks, (held, energy) = Blocks.covering(probe.shape), np.zeros((2, len(planes)))
    parts = forward(planes, 1 / steps, blocks)
    probes = forward(probe[None], np.ones(1), blocks)
    for coefficients, (own,) in zip(parts, probes, strict=True):
        is_faint = (abs(coefficients) < FAINT).astype(np.float32)
        energy += is_faint @ own**2
        coefficients *= is_faint
        held += coefficients @ own
    return LOSS * held, (USUAL_KEPT * (2 - energy / np.square(probe).sum())).clip(max=1)
