"""No lossy mode writes more than lossless mode would: where exact is smaller, it is stored."""

import numpy as np
import pytest

import hsicompress
from hsicompress._pipeline import coding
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


@pytest.mark.parametrize("options", [{"drop_bands": 2}, {"independent_bands": True}])
def test_not_where_a_lossless_file_is_not_what_was_asked_for(tmp_path, options):
    report = hsicompress.compress(scene(16, 48, 48), tmp_path / "x.h5", **options, **FINE)
    assert report.stored_mode == "band"


def test_an_ordinary_scene_is_probed_and_not_coded_twice(tmp_path, monkeypatch):
    encoder, probed = coding.LOSSLESS.encoder, []

    def counting(*arguments):
        return lambda block: probed.append(1) or encoder(*arguments)(block)

    monkeypatch.setattr(coding.LOSSLESS, "encoder", counting)
    summary = hsicompress.compress(scene(40, 256, 64), tmp_path / "x.h5", tile="32x64").attrs
    assert summary["stored_mode"] == "band"
    assert 1 <= len(probed) <= 3


@pytest.mark.parametrize("mode", ["band", "near-lossless"])
def test_a_real_cube_that_was_resampled_in_wavelength(shared, tmp_path, mode):
    source, sizes = shared / "data" / "processed" / "hyspex.npy", []
    for each in mode, "lossless":
        sizes.append(
            hsicompress.compress(source, tmp_path / f"{each}.h5", mode=each, band_axis=2).file_bytes
        )
    assert sizes[0] <= 1.01 * sizes[1]
