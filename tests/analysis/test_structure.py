"""What no other band predicts is still not noise if it has a structure in space."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import hsicompress
from scenes import clean_cube, mse, noisy, round_trip

CLEAN = clean_cube(24, 96, 96)
CUBE, VARIANCE = noisy(CLEAN), 0.4 * CLEAN.mean((1, 2)) + 60
DEVIATIONS = np.sqrt(VARIANCE)[:, None, None]
Y, X = np.mgrid[:96, :96]
both_modes = pytest.mark.parametrize("mode", ["band", "spectral"])


def estimate(cube):
    return hsicompress.estimate_noise(cube, band_axis=0)


def counts(values):
    return np.rint(values).astype(np.int16)


def picture(blur, seed=0):
    values = gaussian_filter(np.random.default_rng(seed).normal(size=X.shape), blur)
    return 2000 + 400 * values / values.std()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [(24, 96, 96), (60, 40, 40), (14, 30, 200)])
def test_an_ordinary_cube_raises_no_alarm(shape, seed):
    found = estimate(noisy(clean_cube(*shape, seed=seed), seed=seed))
    assert "exact" not in found.status
    assert (found.status == "doubtful").mean() < 0.15
    assert not (found.fill_samples.any() or found.saturated_samples.any())


@both_modes
@pytest.mark.parametrize("blur", [0.7, 4])
def test_a_band_with_content_of_its_own(tmp_path, mode, blur):
    heights = picture(blur)
    source = np.insert(CUBE, 9, counts(np.random.default_rng(1).normal(heights, 5)), 0)
    report, result = round_trip(source, tmp_path, mode=mode)
    assert np.flatnonzero(report.status == "doubtful").tolist() == [9]
    assert (result[9] - heights).std() < 0.1 * heights.std()
    assert np.allclose(np.delete(report.noise_variance.values, 9), VARIANCE, rtol=0.15)


@both_modes
@pytest.mark.parametrize(("depth", "radius"), [(40, 10), (40, 2), (6, 15)])
def test_an_absorption_in_one_band(tmp_path, mode, depth, radius):
    shape = depth * DEVIATIONS[11] * np.exp(-((Y - 50) ** 2 + (X - 40) ** 2) / (2 * radius**2))
    source = CUBE.copy()
    source[11] -= counts(shape)
    _, result = round_trip(source, tmp_path, mode=mode)
    assert ((CLEAN[11] - result[11]) * shape).sum() / (shape**2).sum() > 0.9


@pytest.mark.parametrize("size", [1.5, 10])
@pytest.mark.parametrize("shape", [(24, 1, 96), (24, 96, 1)], ids=["columns", "lines"])
def test_the_offsets_of_detectors_are_not_noise(shape, size):
    offsets = size * DEVIATIONS * np.random.default_rng(2).normal(4, 1, shape)
    found = estimate(counts(CUBE + offsets))
    assert "doubtful" not in found.status
    assert 0.5 < np.median(found.noise_variance / VARIANCE) < 1.3


@both_modes
def test_raw_frames_come_back_within_their_noise(tmp_path, mode):
    raw = counts(CUBE + 10 * DEVIATIONS * np.random.default_rng(2).normal(4, 1, (24, 1, 96)))
    _, result = round_trip(raw, tmp_path, mode=mode)
    assert np.median(mse(result, raw) / VARIANCE) < 1.5**2


@both_modes
@pytest.mark.parametrize("unevenness", [0.003, 0.015])
def test_a_white_reference_averages_to_the_same_responses(tmp_path, mode, unevenness):
    random = np.random.default_rng(3)
    responses = np.linspace(500, 3000, 24)[:, None, None] * random.normal(
        1, unevenness, (24, 1, 96)
    )
    lines = noisy(responses.repeat(100, 1), k=0.1, sigma_a2=4)
    _, result = round_trip(lines, tmp_path, mode=mode)
    moved = (result - lines).mean(1) / (lines.std(1) / 10)  # in standard errors
    assert np.sqrt(np.mean(moved**2)) < 2


@pytest.mark.parametrize("side", [2, 4, 5])
def test_a_mosaic_of_filters_is_not_noise(tmp_path, side):
    filters = Y % side * side + X % side
    light = np.random.default_rng(4).uniform(0.5, 1.3, side**2)[filters] * picture(5) / 4
    frame = noisy(light, k=0.1, sigma_a2=4)[None]
    report, result = round_trip(frame, tmp_path)
    assert report.status.item() == "doubtful"
    assert report.noise_variance.item() < 2 * (0.1 * light.mean() + 4)
    sums = (np.bincount(filters.ravel(), image.ravel()) for image in (result, frame))
    assert np.allclose(*sums, rtol=0.01)


def test_texture_that_a_few_bands_share_is_not_noise():
    clean = np.array([0.8, 1, 1.3, 0.9])[:, None, None] * picture(0.4)
    found = estimate(noisy(clean, k=0, sigma_a2=100))
    assert set(found.status.values) == {"doubtful"}
    assert (found.noise_variance > 70).all()
    assert (found.noise_variance < 200).all()


def test_a_grey_picture_saved_in_three_bands_keeps_its_noise():
    grey = noisy(picture(6), k=0, sigma_a2=100)
    assert np.allclose(estimate(np.stack([grey] * 3)).noise_variance, 100, rtol=0.2)


def test_a_rough_picture_among_a_few_bands_that_are_alike():
    rough = picture(5) + picture(0.3, seed=1) / 2
    found = estimate(np.insert(CUBE[:4], 4, counts(rough), 0))
    assert found.status[4] == "doubtful"
    assert found.noise_variance[4] < (0.06 * rough.std()) ** 2


def test_the_quiet_half_of_a_mosaic_sets_the_noise():
    deviations = np.where(X < 48, 3, 40)
    found = estimate(counts(np.random.default_rng(5).normal(CLEAN, deviations)))
    assert "doubtful" not in found.status
    assert np.median(found.noise_variance) < 2 * 3**2


@pytest.mark.parametrize(("bands", "within"), [(24, 1.5), (1, 10)])
def test_spikes_in_most_pixels_hardly_raise_the_noise(bands, within):
    random = np.random.default_rng(6)
    spikes = (random.random(CUBE.shape) < 0.04) * random.integers(0, 20_000, CUBE.shape)
    found = estimate(counts(CUBE + spikes)[:bands])
    assert np.median(found.noise_variance / estimate(CUBE[:bands]).noise_variance) < within
