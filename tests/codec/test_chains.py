"""Band mode predicts a band's levels from the bands before it, which changes only the size."""

import numpy as np
import pytest
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter

import hsicompress
import plain_decoder
from hsicompress._codec.modes import band, transform_coded
from hsicompress._codec.transform_coding.chain import blocks, coder, trellis
from hsicompress._codec.transform_coding.tile.streams import CHAINED, Group
from hsicompress._container.reader import Container
from hsicompress._core.options import NoiseTable
from scenes import round_trip

NOISE = 6.0


def mixed_cube(bands=32, height=45, width=51, seed=0, contrast=300):
    """Three finely textured materials, and the same with white noise."""
    rng = np.random.default_rng(seed)
    shares = gaussian_filter(rng.normal(size=(3, height, width)), (0, 0.6, 0.6))
    spectra = 1 + 0.5 * np.sin(np.arange(bands)[:, None] * [0.05, 0.2, 0.35] + [0, 1, 2])
    clean = 3000 + np.tensordot(spectra * np.reshape(contrast, (-1, 1)), shares, 1)
    return clean, np.rint(rng.normal(clean, NOISE)).astype("i2")


def known(cube):
    return NoiseTable({b + 1: (0, NOISE**2, 0) for b in range(len(cube))})


def chained(folder):
    container = Container(folder / "round_trip.h5")
    stored = container.read_streams(0, range(1, container.contents.plan.streams_to_a_tile))
    return np.array([Group.unpack(data, 1).flags[0] & CHAINED > 0 for data in stored.values()])


@pytest.mark.parametrize("shape", [(8, 8), (13, 21), (1, 9), (7, 3)])
def test_the_blocks_are_an_orthonormal_dct(shape):
    planes = np.random.default_rng(0).normal(0, 100, (1, *shape)).astype("f4")
    covering = blocks.Blocks.covering(shape)
    parts, marks = blocks.forward(planes, np.ones(1), covering), covering.marks()
    assert -sum(part.sum() for part in marks) == planes.size
    assert not any(part[:, marked == 0].any() for part, marked in zip(parts, marks, strict=True))
    assert np.isclose(sum((part**2).sum() for part in parts), (planes**2).sum(), rtol=1e-5)
    assert np.isclose(parts[0][0, 0], dctn(planes[0, :8, :8], norm="ortho")[0, 0], atol=1e-3)


def test_the_trellis_beats_rounding_at_the_same_density():
    planes = np.random.default_rng(0).uniform(-1000, 1000, (1, 157, 203)).astype("f4")
    used, restored = coder.blocks_with_samples(np.zeros(planes.shape, bool))[1], 0 * planes
    steps, effort = np.array([1 / trellis.SPACING]), coder.Effort(2048, False)
    coder.encode_chain(planes, np.arange(1), steps, used, effort, restored)
    errors = restored - planes
    assert abs(errors.mean()) < 0.01
    assert 10 * np.log10(2**2 / 12 / np.mean(errors**2)) > 0.95  # decibels


def test_no_sample_depends_on_another_band():
    planes = ((mixed_cube()[1] - 3000) / NOISE).astype("f4")
    used = coder.blocks_with_samples(np.zeros(planes.shape, bool))[1]
    results = np.zeros((2, *planes.shape), "f4")
    for members, restored in zip((np.arange(32), np.arange(30, 32)), results, strict=True):
        coder.encode_chain(
            planes, members, np.full(len(members), 3.5), used, coder.Effort(2048, False), restored
        )
    assert results[1, 31].any()
    assert (results[0, 30:] == results[1, 30:]).all()


def test_a_chain_is_far_smaller_at_the_same_error(tmp_path):
    cube = mixed_cube()[1]
    alone, _ = round_trip(cube, tmp_path, independent_bands=True)
    assert not chained(tmp_path).any()
    report, _ = round_trip(cube, tmp_path)
    assert chained(tmp_path).all()
    assert report.attrs["coded_bytes"] < 0.5 * alone.attrs["coded_bytes"]
    assert report.mse.values.mean() == pytest.approx(alone.mse.values.mean(), rel=0.07)


def test_noise_and_a_band_like_no_other_are_coded_alone(tmp_path):
    clean, cube = mixed_cube(contrast=np.where(np.arange(32) == 5, 0, 300))
    cube[9] = mixed_cube(seed=1)[1][0]
    report, result = round_trip(cube, tmp_path, noise=known(cube))
    assert np.flatnonzero(~chained(tmp_path)).tolist() == [5, 9]
    errors = ((result - clean) ** 2).mean((1, 2)) / NOISE**2
    assert errors[5] < 0.1
    assert report.predicted_error[[5, 20]].values == pytest.approx(errors[[5, 20]], abs=0.2)


def test_dark_pixels_keep_their_mean_in_bands_that_lose_their_noise(tmp_path):
    faint = np.arange(32) % 8 == 4
    _, cube = mixed_cube(height=96, width=96, contrast=np.where(faint, 4, 300))
    _, result = round_trip(cube, tmp_path, noise=known(cube))
    assert not chained(tmp_path)[faint].any()
    dark = cube.mean(0) < np.quantile(cube.mean(0), 0.25)
    assert abs((result - cube)[:, dark].mean(1)).max() < 0.15 * NOISE


def test_a_signal_far_under_the_step_is_kept(tmp_path):
    cube = mixed_cube()[1].astype("f4")
    signal = 0.3 * NOISE * np.random.default_rng(1).choice([-1, 1], cube.shape).astype("f4")
    before, after = (round_trip(c, tmp_path, noise=known(c))[1] for c in (cube, cube + signal))
    assert ((after - before) * signal).sum() / (signal**2).sum() == pytest.approx(1, abs=0.05)


def test_stripes_cost_little_once_they_are_known(tmp_path):
    cube = mixed_cube(height=128, width=16)[1]
    stripes = np.random.default_rng(1).normal(0, 3 * NOISE, (32, 1, 16)).astype("i2")
    plain, striped = (round_trip(c, tmp_path, noise=known(c))[0] for c in (cube, cube + stripes))
    assert chained(tmp_path).all()
    assert striped.attrs["coded_bytes"] < 1.27 * plain.attrs["coded_bytes"]


@pytest.mark.parametrize("fewest_rows", [1, 99])
def test_runs_fill_and_edges_follow_the_specification(tmp_path, monkeypatch, fewest_rows):
    monkeypatch.setattr(transform_coded, "LARGE_CUBE_SAMPLES", 0)
    monkeypatch.setattr(band, "SHORT_RUN", 12)
    monkeypatch.setattr(coder, "FEWEST_ROWS", fewest_rows)
    cube = mixed_cube()[1] + np.random.default_rng(1).integers(-9, 9, (32, 1, 51)).astype("i2")
    y, x = np.indices(cube.shape[1:])
    cube[:, x + y < 30], cube[3] = -9999, 0
    _, result = round_trip(cube, tmp_path, nodata=-9999)
    assert chained(tmp_path).sum() == 31
    assert np.abs(plain_decoder.decode(tmp_path / "round_trip.h5") - result).mean() < 0.001
    lazy = hsicompress.open(tmp_path / "round_trip.h5")
    assert (lazy[[10, 25], 7:30, 33:].values == result[[10, 25], 7:30, 33:]).all()


@pytest.mark.parametrize(("independent", "lost"), [(False, range(14, 22)), (True, [14])])
def test_damage_reaches_to_the_end_of_its_run(tmp_path, monkeypatch, independent, lost):
    monkeypatch.setattr(transform_coded, "LARGE_CUBE_SAMPLES", 0)
    monkeypatch.setattr(band, "SHORT_RUN", 12)
    _, result = round_trip(mixed_cube()[1], tmp_path, independent_bands=independent)
    path = tmp_path / "round_trip.h5"
    stream, data = Container(path).read_streams(0, [15])[15], path.read_bytes()
    path.write_bytes(data.replace(stream, bytes(len(stream))))
    with pytest.warns(hsicompress.HsicompressWarning, match="15"):
        hsicompress.decompress(path, tmp_path / "saved.npy", salvage=True)
    changed = (np.load(tmp_path / "saved.npy") != result).any((1, 2))
    assert np.flatnonzero(changed).tolist() == list(lost)


def test_levels_too_wide_for_a_chain_are_coded_alone(tmp_path):
    clean, _ = mixed_cube(contrast=np.where(np.arange(32) < 4, 40_000, 300))
    cube = np.random.default_rng(0).normal(clean, NOISE).astype("f4")
    report, _ = round_trip(cube, tmp_path, noise=known(cube))
    assert (chained(tmp_path) == (np.arange(32) >= 4)).all()
    assert abs(report.mse / NOISE**2 - 1).max() < 0.25
