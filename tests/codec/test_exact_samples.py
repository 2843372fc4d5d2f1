"""Saturation, fill and exact bands come back bit for bit, and no other sample takes their value."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsicompress._codec.transform_coding.tile.masks import pack_masks, unpack_masks
from scenes import clean_cube, mse, noisy, round_trip, scene

both_modes = pytest.mark.parametrize("mode", ["band", "spectral"])
pytestmark = pytest.mark.filterwarnings("ignore:.*undeclared fill")


@both_modes
@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_saturated_samples_and_no_others_have_the_ceiling(tmp_path, mode, dtype):
    free = scene(dtype=dtype)
    cube = np.minimum(free, dtype(2400))
    free_bytes = round_trip(free, tmp_path, mode=mode)[0].attrs["coded_bytes"]
    report, result = round_trip(cube, tmp_path, mode=mode)
    assert (cube == 2400).mean() > 0.05
    assert np.array_equal(result == 2400, cube == 2400)
    assert np.allclose(report.mse, mse(result, cube))
    assert report.attrs["coded_bytes"] < 1.5 * free_bytes


@both_modes
def test_fill_does_not_change_the_error_of_the_rest(tmp_path, mode):
    cube = scene(dtype=np.float32)
    outside = np.add(*np.indices(cube.shape[1:])) < 50
    _, usual = round_trip(np.where(outside, np.nan, cube), tmp_path, mode=mode)
    _, result = round_trip(np.where(outside, np.float32(65535), cube), tmp_path, mode=mode)
    assert (result[:, outside] == 65535).all()
    errors = [np.mean((restored - cube)[:, ~outside] ** 2) for restored in (result, usual)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


@both_modes
def test_no_sample_takes_the_value_of_fill_in_a_gap_of_the_data(tmp_path, mode):
    """A coarse step blurs the edges between the two levels, right across the fill's value."""
    random, shape = np.random.default_rng(0), (4, 96, 96)
    levels = np.where(random.random((4, 32, 32)) < 0.97, 1000, 1200).repeat(3, 1).repeat(3, 2)
    cube = (levels + random.integers(-5, 6, shape)).astype(np.int16)
    cube[:, :24] = 1040
    report, result = round_trip(cube, tmp_path, mode=mode, qs=60)
    assert report.fill_samples.all()
    assert (result == 1041).any()
    assert np.array_equal(result == 1040, cube == 1040)


@both_modes
def test_an_exact_band_costs_less_than_its_samples(tmp_path, mode):
    cube = scene()
    without = round_trip(cube, tmp_path, mode=mode)[0].attrs["coded_bytes"]
    report, result = round_trip(cube, tmp_path, mode=mode, exact_bands="3,20-22")
    assert np.flatnonzero((result == cube).all((1, 2))).tolist() == [2, 19, 20, 21]
    assert report.attrs["coded_bytes"] - without < 0.6 * cube[:4].nbytes


@both_modes
@pytest.mark.parametrize("bright", [3e4, 1e5, 3e6, 1e12])
def test_any_contrast_decodes(tmp_path, mode, bright):
    halves = np.where(np.arange(128) < 64, 500, bright)
    cube = halves + np.random.default_rng(0).normal(0, 0.5, (120, 48, 128))
    assert np.abs(round_trip(cube, tmp_path, mode=mode)[1] - cube).max() < 4


@both_modes
@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
def test_samples_next_to_the_largest_integer_do_not_wrap(tmp_path, mode, dtype):
    top = dtype(np.iinfo(dtype).max)
    below = noisy(clean_cube(14, 48, 48), dtype=np.float64)
    below = ((below - below.min()) * 2**20).astype(dtype)
    _, result = round_trip(top - below, tmp_path, mode=mode)
    assert np.abs((top - result).astype(float) - below).max() < 400 * 2**20


@pytest.mark.parametrize(("dtype", "end"), [("i8", "max"), ("i8", "min"), ("u8", "max")])
def test_integers_too_large_for_float64_to_see_their_noise_are_exact(tmp_path, dtype, end):
    inside = noisy(clean_cube(14, 48, 48, brightness=600), dtype=dtype)
    cube = np.iinfo(dtype).max - inside if end == "max" else np.iinfo(dtype).min + inside
    report, result = round_trip(cube, tmp_path)
    assert np.array_equal(result, cube)
    assert set(report["status"].values) == {"exact"}


@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 40), st.integers(1, 90)),
    share=st.sampled_from([0, 0.001, 0.1, 0.5, 1]),
    seed=st.integers(0, 99),
)
@settings(max_examples=60)
def test_any_masks_come_back(shape, share, seed):
    random = np.random.default_rng(seed)
    masks, bands = random.random(shape) < share, 2 * np.arange(shape[0])
    values = random.integers(0, 2**64, shape[0], np.uint64)
    found = unpack_masks(pack_masks(bands, values, masks), 8, shape[1:])
    for before, after in zip((bands, values.view(np.int64), masks), found, strict=True):
        assert np.array_equal(before, after)
