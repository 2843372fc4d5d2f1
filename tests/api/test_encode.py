"""Arrays to bytes and back."""

import zlib

import numpy as np
import pytest
import xarray as xr

import hsicompress
from hsicompress import DataError, UsageError, decode, encode
from hsicompress._codec.modes import MODES
from scenes import restored, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")


@pytest.mark.parametrize("dtype", ["?", "i2", ">i2", "f2", ">f2", "f4", ">f4", "u8"])
@pytest.mark.parametrize("shape", [(), (7,), (5, 9), (3, 1, 4), (2, 3, 4, 5), (4, 0, 2)])
def test_any_shape_and_type_comes_back_bit_for_bit(dtype, shape):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    noise = np.random.default_rng(0).integers(2 if dtype == "?" else 256, size=size, dtype="u1")
    array = noise.view(dtype).reshape(shape)
    back = decode(encode(array))
    assert (back.shape, back.dtype, back.tobytes()) == (shape, array.dtype, array.tobytes())
    assert back.flags.writeable


@pytest.mark.parametrize("mode", MODES)
def test_it_gives_what_a_file_gives_in_few_more_bytes_than_decoding_needs(
    tmp_path, mode, small_tiles
):
    cube = scene()
    report = hsicompress.compress(cube, tmp_path / "cube.h5", mode=mode)
    data = encode(cube, mode=mode)
    assert np.array_equal(decode(data), restored(tmp_path / "cube.h5"))
    assert len(data) < report.attrs["coded_bytes"] + 200
    assert np.array_equal(cube, scene())
    assert encode(cube, mode=mode, workers=1) == data


def test_the_band_axis_is_given_or_named():
    cube = scene(20, 48, 48)
    last = np.moveaxis(cube, 0, -1)
    data = encode(last, mode="spectral", band_axis=-1)
    assert np.array_equal(np.moveaxis(decode(data), -1, 0), decode(encode(cube, mode="spectral")))
    assert encode(xr.DataArray(last, dims=("y", "x", "band")), mode="spectral") == data


def test_a_bound_and_a_target_hold():
    cube = scene(20, 48, 48)
    assert 0 < np.abs(decode(encode(cube, mode="band", max_error=7)) - cube).max() <= 7
    assert cube.nbytes / len(encode(cube, mode="band", target_ratio=6)) == pytest.approx(6, 0.03)


def test_noise_may_be_an_estimate_or_rows():
    cube = scene(14, 48, 48)
    cube[3] = 0
    estimate = hsicompress.estimate_noise(cube)
    rows = np.transpose([estimate.band, estimate.k, estimate.sigma_a2])
    data = encode(cube, mode="band", noise=estimate)
    assert data == encode(cube, mode="band", noise=rows.tolist())
    coarse = encode(cube, mode="band", noise=rows * [1, 9, 9])
    assert len(coarse) < len(data)
    assert np.var(decode(coarse) - cube) > 2 * np.var(decode(data) - cube)


@pytest.mark.parametrize(
    ("array", "options", "words"),
    [
        (np.array(["a"]), {}, "cannot encode"),
        (np.ones(3, bool), {"mode": "band"}, "without loss only"),
        (np.ma.masked_equal([1, 2], 2), {}, "mask"),
        (np.ones(3), {"qs": 2}, "--qs"),
        (np.ones(3), {"whole_product": True}, "no option"),
        (np.ones(3), {"mode": "band", "noise": [[1, 2]]}, "cannot read `noise`"),
        (np.ones(3), {"mode": "band", "noise": [[1, 2, 3], [1, 2, 3]]}, "cannot read `noise`"),
    ],
)
def test_what_cannot_be_encoded_is_refused(array, options, words):
    with pytest.raises(UsageError, match=words):
        encode(array, **options)


def test_every_changed_byte_and_every_truncation_is_noticed():
    data = encode(scene(2, 6, 6))
    for place in range(len(data)):
        for bad in (data[:place], data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]):
            with pytest.raises(DataError, match="damaged"):
                decode(bad)


@pytest.mark.parametrize("mode", MODES)
def test_a_forged_header_gives_an_array_or_a_clear_error(mode):
    body, refused = encode(scene(3, 8, 8), mode=mode)[:-4], 0
    for place in range(3, min(len(body), 150)):
        forged = body[:place] + bytes([body[place] ^ 1 << place % 8]) + body[place + 1 :]
        try:
            decode(forged + zlib.crc32(forged).to_bytes(4, "little"))
        except DataError:
            refused += 1
    assert refused > 20
