"""`--tile`, from the flag to the chunks of an opened cube."""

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


def test_an_opened_cube_mixes_with_other_dask_arrays_and_its_coordinates_are_plain(tmp_path):
    hsicompress.compress(CUBE, tmp_path / "a.h5", mode="lossless", tile="16x16")
    cube = hsicompress.open(tmp_path / "a.h5")
    both = cube.to_dataset().assign(twice=cube * 2).isel(y=slice(5, 30)).load()
    assert np.array_equal(both["twice"], 2 * CUBE[:, 5:30])
    assert not any(coordinate.chunks for coordinate in cube.coords.values())
