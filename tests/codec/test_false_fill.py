"""A valid pixel never decodes to what compression itself treats as fill."""

import json

import numpy as np
import pytest

import hsicompress
from hsicompress._analysis.fill import fill_record, recorded_fill, with_fill
from hsicompress._analysis.screen import widest_limits
from hsicompress._codec.false_fill import FalseFill
from scenes import mse, round_trip, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
CASES = [(mode, "i2") for mode in ("near-lossless", "band", "spectral")] + [("near-lossless", "f4")]


def shore(dtype=np.int16):
    """Land, and water whose noise spreads round 0. A corner is fill, and one band is dead."""
    cube = scene(10, 64, 64)
    cube[:, 32:] = np.rint(np.random.default_rng(3).normal(0, 8, (10, 32, 64)))
    cube[4] = cube[:, :12, :12] = 0
    return cube.astype(dtype)


@pytest.mark.parametrize(("mode", "dtype"), CASES)
def test_dark_water_does_not_become_a_pixel_of_zeros(tmp_path, mode, dtype):
    cube = shore(dtype)
    rows = "".join(f"{band},0,64\n" for band in range(1, 11))
    (noise := tmp_path / "noise.csv").write_text("band,k,sigma_a2\n" + rows)
    report, back = round_trip(cube, tmp_path, mode=mode, qs=6, noise=noise)
    assert np.array_equal(back.any(0), cube.any(0))
    assert np.mean(back[:, 32:] != cube[:, 32:]) > 0.6  # which is not for want of loss
    live = report["status"].values != "dead"
    measured = mse(cube, back) * cube[0].size / report["valid_samples"].values
    np.testing.assert_allclose(report["mse"].values[live], measured[live], rtol=1e-6)


@pytest.mark.parametrize("recorded", [True, False], ids=["version 3", "as in older files"])
def test_water_that_coding_has_flattened_is_not_masked(tmp_path, monkeypatch, recorded):
    cube = scene(10, 64, 64)
    cube[:, 32:] = np.rint(np.random.default_rng(6).normal(-1, 8, (10, 32, 64)))
    cube[:, :12, :12] = -500  # fill that has to be found
    if not recorded:
        monkeypatch.setattr("hsicompress._container.views.missing.FILL_RECORD", "absent")
    round_trip(cube, tmp_path, mode="spectral", qs=4)
    physical = hsicompress.open(tmp_path / "round_trip.h5", mask_and_scale=True).values
    assert np.array_equal(np.isnan(physical), cube == -500)


def test_the_record_of_fill_reads_back_and_anything_else_is_ignored():
    spectra = np.array([[1.5, np.nan, -7]], np.float32)
    limits = with_fill(widest_limits(spectra.dtype, 3), {(0, 0.1), (2, 0.1), (2, -7)}, spectra)
    record = json.loads(json.dumps(fill_record(limits), allow_nan=False))
    values, found = recorded_fill(record, 3, spectra.dtype)
    assert list(map(set, values)) == [{np.float32(0.1)}, set(), {np.float32(0.1), -7}]
    np.testing.assert_array_equal(found, spectra)
    for other in None, {}, record | {"values": [[0, "4"]]}, record | {"spectra": [[1]]}:
        assert recorded_fill(other, 3, spectra.dtype) is None


def kept(source, restored, batches, spectra=(), exact=None):
    """The (band, pixel) of the samples to keep, as the bands of (band, pixel) come in batches."""
    limits = widest_limits(source.dtype, len(source))._replace(fill_spectra=np.array(spectra))
    exact = np.zeros(source.shape, bool) if exact is None else exact
    guard, found = FalseFill(source, exact, np.ones(len(source), bool), limits), []
    for bands in map(np.array, batches):
        rows, pixels = guard.samples_to_keep(bands, lambda row, at, b=bands: restored[b[row]][at])
        found += zip(bands[rows].tolist(), pixels.tolist(), strict=True)
    return sorted(found)


def test_the_farthest_sample_of_the_last_batch_that_has_one_is_kept():
    source, restored = np.zeros((2, 9, 5), np.int16)
    source[[0, 1], 0] = 2, -3  # nothing in the later batch could tell this pixel from fill
    source[[0, 5], 1] = 9, 1
    source[[0, 5], 2], restored[5, 2] = 1, 1  # this one comes back as data
    source[[0, 8], 3] = 1  # and so does this, by the band that is never coded
    assert kept(source, restored, [range(4), range(4, 8)]) == [(1, 0), (5, 1)]


def test_a_spectrum_of_found_fill_is_not_made_either_and_nodata_tells_nothing():
    source, spectrum = np.array([[5, 5, np.nan], [7, 8, 9]]), [5.0, 7.0]
    restored = np.transpose([spectrum] * 3)
    assert kept(source, restored, [[0, 1]], [spectrum], np.isnan(source)) == [(1, 1), (1, 2)]


def test_among_few_bands_zeros_are_no_fill():
    assert kept(np.ones((7, 3)), np.zeros((7, 3)), [range(7)]) == []
