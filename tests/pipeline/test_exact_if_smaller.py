"""No lossy mode writes more than lossless mode would: where exact is smaller, it is stored."""

import numpy as np
import pytest
from scipy.ndimage import zoom

import hsicompress
from hsicompress._pipeline import coding
from hsicompress._pipeline.lossless_floor import lossless_floor
from scenes import restored, scene

pytestmark = [
    pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning"),
    pytest.mark.usefixtures("exact_if_smaller"),
]


FINE = {"qs": 0.02}  # a step under one count, which only wastes bytes


@pytest.mark.parametrize(
    ("mode", "tile"),
    [("band", None), ("band", "32x64"), ("spectral", None), ("near-lossless", None)],
)
def test_a_cube_that_is_smaller_without_loss_is_stored_so(tmp_path, mode, tile):
    cube, path = scene(16, 96, 64), tmp_path / "asked.h5"
    exact = hsicompress.compress(cube, tmp_path / "exact.h5", mode="lossless", tile=tile).attrs
    summary = hsicompress.compress(cube, path, mode=mode, tile=tile, **FINE).attrs
    assert summary["file_bytes"] <= 1.01 * exact["file_bytes"]
    assert (summary["mode"], summary["stored_mode"]) == (mode, "lossless")
    assert summary["sha256"] == exact["sha256"]
    assert f"smaller than {mode} mode" in summary["cost"]
    assert summary["history"].startswith("lossless compression")
    assert np.array_equal(restored(path), cube)
    hsicompress.verify(path, decode=True)
    packet = hsicompress.encode(cube, mode=mode, tile=tile, **FINE)
    assert len(packet) <= len(hsicompress.encode(cube, tile=tile))
    advice = hsicompress.advise(cube, mode=mode, tile=tile, **FINE)
    assert advice.file_bytes.item() == pytest.approx(summary["file_bytes"], rel=0.02)


def test_the_report_keeps_the_noise_and_the_fill(tmp_path):
    cube = scene(16, 48, 48)
    cube[:, :9] = -500
    report = hsicompress.compress(cube, tmp_path / "exact.h5", **FINE)
    lossy = hsicompress.compress(cube, tmp_path / "lossy.h5", independent_bands=True)
    assert (report.stored_mode, set(report.status.values)) == ("lossless", {"exact"})
    assert report.k.notnull().all() and report.fill_samples.all()
    for name in ("k", "sigma_a2", "noise_variance", "snr"):
        np.testing.assert_allclose(report[name], lossy[name], rtol=0.004)
    for name in ("shift", "minimum", "valid_samples", "fill_samples"):
        assert np.array_equal(report[name], lossy[name])
    assert report.qs.isnull().all() and not (report.mse.any() or report.max_error.any())
    assert report.bytes.sum() > lossy.bytes.sum()
    masked = hsicompress.open(tmp_path / "exact.h5", mask_and_scale=True, chunks=None)
    assert np.array_equal(masked.isnull(), cube == -500)


@pytest.mark.parametrize(
    ("options", "status"),
    [(FINE, "identical"), ({"exact_bands": "1-16", "coder": "walsh"}, "identical"), ({}, "lossy")],
)
def test_a_product_is_called_lossy_only_if_its_cube_changed(tmp_path, options, status):
    np.save(source := tmp_path / "cube.npy", scene(16, 48, 48))
    hsicompress.compress(source, path := tmp_path / "x.h5", whole_product=True, **options)
    assert hsicompress.verify(path, against=source).status.item() == status
    written = hsicompress.restore(path, tmp_path / "back")
    is_same = written[0].read_bytes() == source.read_bytes()
    assert (is_same, len(written)) == ((False, 2) if status == "lossy" else (True, 1))


@pytest.mark.parametrize("options", [{"drop_bands": 2}, {"independent_bands": True}])
def test_not_where_a_lossless_file_is_not_what_was_asked_for(tmp_path, options):
    report = hsicompress.compress(scene(16, 48, 48), tmp_path / "x.h5", **options, **FINE)
    assert report.stored_mode == "band"


@pytest.mark.parametrize(("floor", "counts"), [(lossless_floor, [0]), (lambda *_: 0, [1, 2, 3])])
def test_an_ordinary_scene_is_not_coded_twice(tmp_path, monkeypatch, floor, counts):
    monkeypatch.setattr("hsicompress._pipeline.exact_if_smaller.lossless_floor", floor)
    encoder, probed = coding.LOSSLESS.encoder, []

    def counting(*arguments):
        return lambda block: probed.append(1) or encoder(*arguments)(block)

    monkeypatch.setattr(coding.LOSSLESS, "encoder", counting)
    summary = hsicompress.compress(scene(40, 256, 64), tmp_path / "x.h5", tile="32x64").attrs
    assert summary["stored_mode"] == "band"
    assert len(probed) in counts


SHAPED = {
    "plain": lambda cube: cube,
    "repeated pixels": lambda cube: cube.repeat(2, 1).repeat(2, 2),
    "interpolated pixels": lambda cube: zoom(cube, (1, 2, 2), order=3),
    "interpolated bands": lambda cube: zoom(cube, (3, 1, 1), order=1),
    "repeated bands": lambda cube: cube.repeat(3, 0),
    "tiled": lambda cube: np.tile(cube, (1, 2, 3)),
    "calibrated counts": lambda cube: cube // 8 * np.float32(0.37),
    "framed by fill": lambda cube: np.pad(cube, [(0, 0), (30, 30), (30, 30)]),
    "constant, NaN and vast": lambda cube: cube[:4] * [[[0]], [[np.nan]], [[1e300]], [[1]]] + 0.1,
    "one line": lambda cube: cube[:, :1],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SHAPED)
def test_the_floor_lies_under_the_lossless_size(name):
    cube = SHAPED[name](scene(12, 32, 64))
    share = lossless_floor(cube) / len(hsicompress.encode(cube))
    assert (0.7 if name == "plain" else 0) <= share <= 1.05


@pytest.mark.parametrize("mode", ["band", "near-lossless"])
def test_a_real_cube_that_was_resampled_in_wavelength(shared, tmp_path, mode):
    source, sizes = shared / "data" / "processed" / "hyspex.npy", []
    for each in mode, "lossless":
        sizes.append(
            hsicompress.compress(source, tmp_path / f"{each}.h5", mode=each, band_axis=2).file_bytes
        )
    assert sizes[0] <= 1.01 * sizes[1]
