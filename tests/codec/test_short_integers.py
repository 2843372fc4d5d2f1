"""Integers of up to 16 bits take 32-bit lanes, and lose nothing by it."""

import numpy as np
import pytest

from hsicompress._codec.tally import measure
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.restore import Restorer


@pytest.mark.parametrize("dithered", [False, True])
def test_short_integers_are_restored_as_in_float64(dithered):
    random, three = np.random.default_rng(0), np.ones(3)
    curves = np.array([0, 0.4, 9]), np.array([0, -90, 3e4]), np.array([30, 8, 2.0])
    ends = np.full(3, -32000, np.int16), np.full(3, 32000, np.int16)
    head = "dct", "anscombe", 1, np.zeros(0, np.int16), 1
    plan = TransformPlan(*head, *curves, 3.5 * three, three, *ends, three / 10)
    restorer = Restorer(plan, np.arange(3), np.array([-70000, 9000, -300]), three * dithered > 0)
    planes = random.normal(0, 40, (3, 200, 200)).astype(np.float32)
    dither = restorer._dither((200, 200), (0, 0))
    exact = restorer.stabiliser.inverse(planes, restorer.means, *(e * 1.0 for e in ends), dither)
    assert 0.49 < np.abs(restorer.samples(planes) - exact).max() < 0.502


def test_the_widest_errors_of_short_integers_are_summed_exactly():
    source = np.full((1, 300, 300), 32767, np.int16)
    skipped = np.arange(source.size).reshape(source.shape) < 7
    assert np.ravel(measure(source, ~source, skipped)).tolist() == [89993, 89993 * 65535**2, 65535]
