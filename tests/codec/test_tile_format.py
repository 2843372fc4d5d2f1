"""Every part of a transform-coded tile is as docs/format/transform-modes.md says."""

import numpy as np
import pytest

import plain_decoder
from hsicompress._codec.transform_coding.tile import streams
from hsicompress._container.reader import Container
from scenes import clean_cube, round_trip


def cube_that_needs_every_part():
    """A shadow for curves and dither, clipping for masks, a plume, a spike, and dead samples."""
    light = clean_cube(24, 40, 64, brightness=300)
    light[:, :, :10] = 1.6
    light[8:, 20:24, 40:44] *= 1 + 0.06 * np.resize([1, -1, -1], (16, 1, 1))
    cube = np.minimum(np.random.default_rng(0).poisson(light), 500).astype(np.int16)
    cube[:, 0], cube[4, 7, 30:33], cube[6, 30, 5] = -9999, -9999, 16
    return cube


@pytest.mark.parametrize("mode", ["band", "spectral"])
def test_the_plain_decoder_reads_every_part(tmp_path, mode):
    bound = 60 if mode == "spectral" else None  # patches leave its guard nothing to correct
    _, result = round_trip(
        cube_that_needs_every_part(),
        tmp_path,
        mode=mode,
        exact_bands="2",
        nodata=-9999,
        max_error=bound,
    )
    container = Container(tmp_path / "round_trip.h5")
    plan = container.contents.plan
    stored = container.read_streams(0, range(1, plan.streams_to_a_tile))
    groups = [streams.Group.unpack(stream, plan.group_size) for stream in stored.values()]
    flags = streams.ALL_FLAGS - streams.CHAINED  # test_chains.py has that one
    assert np.bitwise_or.reduce([group.flags for group in groups], None) == flags
    used = {name for group in groups for name in streams.SECTIONS if getattr(group, name)}
    assert used == set(streams.SECTIONS)
    difference = np.abs(plain_decoder.decode(tmp_path / "round_trip.h5") - result)
    assert difference.max() <= 1
    assert difference.mean() < 0.001
