"""`bits_per_sample` tells what each band costs, given those before it."""

from pathlib import Path

import numpy as np
import pytest

import hsicompress
from hsicompress._container.reader import Container
from scenes import round_trip, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
EMPTY, DEAD, COPY, RANDOM = 2, 5, 9, 12


def cube_with_odd_bands():
    cube = scene(20, 64, 64)
    cube[EMPTY], cube[DEAD], cube[COPY] = -9999, 7, cube[COPY - 1]
    cube[RANDOM] = np.random.default_rng(0).integers(0, 1 << 13, cube.shape[1:])
    return cube


def stream_bytes(folder):
    return Container(folder / "round_trip.h5").contents.sizes.sum()


@pytest.mark.parametrize("tile", [None, "32x32"])
@pytest.mark.parametrize("mode", ["lossless", "near-lossless", "band"])
def test_the_bands_add_up_to_the_streams(tmp_path, mode, tile):
    report, _ = round_trip(cube_with_odd_bands(), tmp_path, mode=mode, nodata=-9999, tile=tile)
    bits = report["bits_per_sample"].values
    assert bits @ report["valid_samples"].values / 8 == pytest.approx(stream_bytes(tmp_path), 0.002)
    assert bits[EMPTY] == 0
    assert bits[DEAD] < 0.05
    assert report["bytes"].values[[EMPTY, DEAD]].max() < 30
    assert len(set(bits)) > 12


def test_a_band_costs_what_those_before_it_do_not_tell(tmp_path):
    report, _ = round_trip(cube_with_odd_bands(), tmp_path, mode="lossless", nodata=-9999)
    bits = report["bits_per_sample"].values
    assert bits[COPY] < 0.5 < 6 < bits[COPY - 1]
    assert 13 < bits[RANDOM] < 13.6
    assert report["ratio"].values[RANDOM] == pytest.approx(16 / bits[RANDOM], 0.02)


def test_low_bits_and_exceptions_count_for_their_own_band(tmp_path):
    cube, random = scene(8, 64, 64).astype(np.float32), np.random.default_rng(0)
    cube[2] += random.random(cube.shape[1:])  # its mantissa is all in use
    cube[5] = np.where(random.random(cube.shape[1:]) < 0.5, 0, 1e6)  # a mask, and no levels
    bits = round_trip(cube, tmp_path, mode="lossless")[0]["bits_per_sample"].values
    assert bits[2] > bits[1] + 10
    assert bits[5] > 1 > bits[5] - 0.5


def test_a_tile_that_is_not_predicted_has_costs_too(tmp_path):
    cube = np.random.default_rng(0).integers(0, 256, (4, 2, 3)).astype(np.uint8)
    cube[1] = 3
    report, _ = round_trip(cube, tmp_path, mode="lossless")
    assert report["bytes"].values.tolist() == [8, 0, 8, 8]


def test_it_is_left_empty_where_it_is_not_known(tmp_path):
    old = Path(__file__).parents[1] / "fixtures" / "v2" / "near-lossless-fill.h5"
    for report in hsicompress.read_report(old), round_trip(scene(14), tmp_path, mode="spectral")[0]:
        assert report["bits_per_sample"].isnull().all()
        assert report["bytes"].min() > 0
