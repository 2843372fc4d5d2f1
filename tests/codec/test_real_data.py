"""The whole job on real files, and against yardsticks that are not ours."""

import runpy
import subprocess
import sys

import numpy as np
import pytest

import hsicompress
from scenes import command, mse, restored, round_trip

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")


def make_scene(shared, folder, *flags):
    subprocess.run([sys.executable, shared / "tools/make_scene.py", folder, *flags], check=True)


@pytest.mark.parametrize(
    ("mode", "rival", "least"), [("band", "j2k", 3.1), ("spectral", "klt+j2k", 1.3)]
)
def test_real_cubes_beat_jpeg_2000(shared, tmp_path, mode, rival, least):
    yardstick, folder, gains = runpy.run_path(shared / "tools/rivals.py"), shared / "data/cubes", []
    for name, cube in yardstick["cubes"](folder).items():
        report, result = round_trip(cube, tmp_path, mode=mode)
        theirs = yardstick["rival_bytes"](folder, name, rival, yardstick["error"](cube, result))
        gains.append(theirs / report.attrs["coded_bytes"])
        assert report.attrs["file_bytes"] - report.attrs["coded_bytes"] <= 48 << 10
        assert 0.8 < report.mse_over_noise.median() < 1.2
    assert np.exp(np.log(gains).mean()) >= least


def test_every_real_file_round_trips(shared, tmp_path):
    paths = [*shared.glob("data/formats/*"), *shared.glob("data/cubes/*")]
    sources = [path for path in paths if path.suffix not in (".hdr", ".json")]
    assert len(sources) == 13
    for source in sources:
        assert command("compress", source, tmp_path / "x.h5", "--overwrite") == 0
        assert command("decompress", tmp_path / "x.h5", tmp_path / "x.hdr", "--overwrite") == 0
        before, after = hsicompress.open_cube(source), hsicompress.open_cube(tmp_path / "x.hdr")
        report = hsicompress.read_report(tmp_path / "x.h5")
        assert (before.shape, before.dtype) == (after.shape, after.dtype)
        assert np.allclose(mse(before.values, after.values), report.mse, rtol=0.05)
        assert before.coords.to_dataset().equals(after.coords.to_dataset())


def test_a_scene_with_known_truth(shared, tmp_path):
    make_scene(shared, tmp_path, "--lines", "514", "--truth")
    numbers, k, sigma_a2 = np.loadtxt(tmp_path / "noise.csv", delimiter=",", skiprows=1).T
    live = numbers.astype(int) - 1
    cube, truth = (
        hsicompress.open_cube(tmp_path / "scene.hdr").values,
        np.load(tmp_path / "truth.npy"),
    )
    photons = k * truth[live, 1:-1].mean((1, 2))
    variance = photons + sigma_a2
    for mode, least_ratio in (("band", 15), ("spectral", 45)):
        report, result = round_trip(cube, tmp_path, mode=mode)
        assert report.attrs["ratio"] >= least_ratio
        assert np.array_equal(np.delete(result, live, 0), np.delete(cube, live, 0))
        assert (result[:, [0, -1]] == -32767).all()
        errors = mse(result[live, 1:-1], cube[live, 1:-1])
        assert np.allclose(errors, report.mse[live])
        assert np.mean(np.abs(errors / variance - 1) <= 0.3) >= 0.95
        left = mse(result[live, 1:-1], truth[live, 1:-1]) / variance
        assert np.median(np.abs(left - report.predicted_error[live])) <= 0.15
        noisiest = np.argsort(truth[live, 1:-1].mean((1, 2)) / np.sqrt(variance))[:20]
        assert left[noisiest].mean() <= 0.107
    assert np.median(left) <= 0.25
    misses = np.abs(np.sqrt(report.noise_variance[live] / variance) - 1)
    assert (np.percentile(misses, [50, 95]) <= [0.02, 0.08]).all()
    dominant = photons > sigma_a2
    assert np.median(np.abs(report.k[live][dominant] / k[dominant] - 1)) <= 0.1


def test_hyperion_in_each_layout(shared, tmp_path):
    ratios = {}
    for layout, pattern in (("envi", "*.hdr"), ("l1r", "*.hdr"), ("l1t", "*.ZIP")):
        make_scene(shared, tmp_path / layout, "--lines", "194", "--layout", layout)
        source = next((tmp_path / layout).glob(pattern))
        ratios[layout] = hsicompress.compress(source, tmp_path / f"{layout}.h5").attrs["ratio"]
    assert np.array_equal(restored(tmp_path / "l1r.h5"), restored(tmp_path / "envi.h5"))
    fill = ~hsicompress.open_cube(source).values.any(0)
    assert np.array_equal(~restored(tmp_path / "l1t.h5").any(0), fill)
    assert ratios["l1t"] == pytest.approx(ratios["envi"], 0.15)
