"""`--tile`, and reading small windows of an opened cube."""

import pickle

import dask
import numpy as np
import pytest

import hsicompress
from hsicompress import UsageError
from hsicompress._codec.modes import MODES
from scenes import command, names_in, restored, round_trip, scene

CUBE = scene(12, 40, 50)


@pytest.mark.parametrize("mode", MODES)
def test_every_mode_takes_the_tiles_and_finds_the_same_noise(tmp_path, mode):
    usual, _ = round_trip(CUBE, tmp_path, mode=mode)
    report, back = round_trip(CUBE, tmp_path, mode=mode, tile=(16, 32))
    assert list(report.attrs["tile"]) == [16, 32]
    assert hsicompress.open(tmp_path / "round_trip.h5").chunks[1:] == ((16, 16, 8), (32, 18))
    np.testing.assert_array_equal(report["noise_variance"], usual["noise_variance"])
    np.testing.assert_array_equal(report["max_error"], np.abs(back - CUBE).max((1, 2)))


def test_the_flag_reaches_a_batch_and_a_tile_is_cut_to_the_cube(tmp_path):
    np.save(source := tmp_path / "a.npy", CUBE)
    flags = "--mode", "lossless", "--band-axis", 0, "--tile", "8X512"
    assert command("batch", source, "--out-dir", tmp_path, *flags) == 0
    report = hsicompress.read_report(tmp_path / "a.h5")
    assert list(report.attrs["tile"]) == [8, 50]
    assert "--tile 8x512" in report.attrs["history"]
    assert np.array_equal(restored(tmp_path / "a.h5"), CUBE)


def test_an_array_is_encoded_in_tiles():
    data = hsicompress.encode(CUBE, tile="16x16")
    assert data != hsicompress.encode(CUBE)
    assert np.array_equal(hsicompress.decode(data), CUBE)


@pytest.mark.parametrize(
    "tile",
    ["32", 32, "", "0x32", "7x8", "32x513", "-8x8", "8x8x8", (32,), (32.0, 32), b"  ", ("8", "8")],
)
def test_a_bad_tile_is_refused_before_the_source_is_opened(tmp_path, tile):
    with pytest.raises(UsageError, match="like 32x32, each from 8 to 512"):
        hsicompress.compress(tmp_path / "missing.hdr", tmp_path / "a.h5", tile=tile)


def test_a_tile_too_large_for_the_bands_is_refused_with_one_that_fits(tmp_path):
    cube = np.broadcast_to(np.uint8(1), (200, 512, 512))
    with pytest.raises(UsageError, match="such as 204x204"):
        hsicompress.compress(cube, tmp_path / "a.h5", tile="512x512")
    assert names_in(tmp_path) == []


@pytest.fixture
def opened(tmp_path):
    hsicompress.compress(CUBE, tmp_path / "a.h5", mode="lossless", tile="16x16")
    return hsicompress.open(tmp_path / "a.h5")


def no_scheduler(*_, **__):
    raise LookupError("dask was asked")


@pytest.mark.parametrize(
    "key", [np.s_[:, 5:30, 7:40], np.s_[3], np.s_[-1, 2, -3], np.s_[..., -9:], np.s_[:, 30:99, 5:5]]
)
def test_a_small_window_is_read_without_a_scheduler(opened, key):
    with dask.config.set(scheduler=no_scheduler):
        np.testing.assert_array_equal(opened[key].values, CUBE[key], strict=True)
        np.testing.assert_array_equal(opened[1:][:, 2:][key].values, CUBE[1:, 2:][key], strict=True)


def test_all_else_is_left_to_dask(opened, monkeypatch):
    window, right = opened[:, 5:30, 7:40], CUBE[:, 5:30, 7:40].copy()
    assert np.array_equal(window[[3, 1], ::-2].values, right[[3, 1], ::-2])
    assert np.array_equal(pickle.loads(pickle.dumps(window)).values, right)
    window.values[:] = 0  # the caller's own copy
    window[0] = right[0] = 7
    assert np.array_equal(window.values, right)
    assert np.array_equal(window[:2].values, right[:2])
    assert np.array_equal(opened.values, CUBE)
    monkeypatch.setattr("hsicompress._io.chunked.DIRECT_SAMPLES", CUBE.size // 2)
    with dask.config.set(scheduler=no_scheduler), pytest.raises(LookupError):
        opened.to_numpy()
