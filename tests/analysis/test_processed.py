"""What processing does to nearly every band is no reason for doubt, and hides no band's content."""

import numpy as np
import pytest
from scipy import ndimage

import hsicompress
from scenes import clean_cube, mse, noisy, round_trip

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = clean_cube(36, 64, 64)
CUBE = noisy(CLEAN)
DEVIATIONS = np.sqrt(0.4 * CLEAN.mean((1, 2), keepdims=True) + 60)
RANDOM = np.random.default_rng(0)
STRIPES, OFFSETS = RANDOM.normal(size=(36, 1, 64)), RANDOM.uniform(0, 4.3, (6, 64, 1))


def estimate(cube):
    return hsicompress.estimate_noise(cube, band_axis=0)


def enlarged(cube, factor, order):
    return np.stack([ndimage.zoom(band, factor, order=order)[:64, :64] for band in cube])


def interpolated(cube, bands=83):
    weights = np.linspace(0, len(cube) - 1, bands)[:, None] - np.arange(len(cube))
    return np.tensordot(np.maximum(1 - np.abs(weights), 0), cube, 1)


def coarse(cube):
    cube[::6] = np.rint(np.rint(cube[::6] / (3 * DEVIATIONS[::6])) * 4.3 + OFFSETS)
    return cube


# Each is linear, or nearly so, and therefore tells the noise that it leaves.
PROCESSING = {
    "nearest": lambda cube: enlarged(cube, 1.7, 0),
    "bilinear": lambda cube: enlarged(cube, 2, 1),
    "cubic": lambda cube: enlarged(cube, 1.5, 3),
    "binned": lambda cube: cube.reshape(18, 2, 64, 64).mean(1),
    "smoothed": lambda cube: ndimage.gaussian_filter1d(cube, 0.8, 0),
    "interpolated": interpolated,
    "striped": lambda cube: cube + 1.5 * DEVIATIONS * STRIPES,
    "destriped": lambda cube: cube - cube.mean(1, keepdims=True) + CLEAN.mean(1, keepdims=True),
    "calibrated": lambda cube: cube * np.linspace(0.7, 1.3, 36)[:, None, None],
    "coarse": coarse,
}


def processed(kind, cube=CUBE):
    return PROCESSING[kind](cube.astype(float)).astype(np.float32)


def heights():
    picture = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(64, 64)), 3)
    return np.random.default_rng(2).normal(2000 + 400 * picture / picture.std(), 5)


@pytest.mark.parametrize("kind", PROCESSING)
def test_processing_raises_no_doubt_and_the_estimate_is_not_too_high(kind):
    found, true = estimate(processed(kind)), mse(processed(kind), processed(kind, CLEAN))
    assert set(found.status.values) <= {"ok", "additive"}
    assert (found.noise_variance < 1.3 * true).all()
    assert np.median(found.noise_variance / true) > 1 / 100


@pytest.mark.parametrize("kind", PROCESSING)
def test_a_band_with_content_of_its_own_is_still_found(kind):
    found = estimate(np.insert(processed(kind), 9, heights(), 0))
    assert np.flatnonzero(found.status == "doubtful").tolist() == [9]
    assert found.noise_variance[9] < (400 / 19) ** 2


def test_an_interpolated_cube_is_rounded_within_its_true_noise(tmp_path):
    cube = processed("interpolated")
    true = mse(cube, processed("interpolated", CLEAN))
    report, result = round_trip(cube, tmp_path, mode="near-lossless")
    assert (np.abs(result - cube).max((1, 2)) < np.sqrt(true) / 2).all()
    assert (mse(result, cube) > true / 2000).all()
    assert 8 * report.attrs["coded_bytes"] / cube.size < 5


def test_bright_detail_that_few_source_bands_have_is_no_noise_once_interpolated(tmp_path):
    random, clean = np.random.default_rng(6), CLEAN.copy()
    clean[16:18] *= random.normal(1, 0.1, (64, 64))
    cube = processed("interpolated", noisy(clean))
    true = mse(cube, processed("interpolated", clean))
    result = round_trip(cube, tmp_path, mode="near-lossless")[1]
    assert (np.abs(result - cube).max((1, 2)) < np.sqrt(true) / 2).all()


def test_a_denoised_cube_is_not_taken_for_an_interpolated_one():
    pixels = CUBE.reshape(36, -1).astype(float)
    vectors = np.linalg.eigh(np.cov(pixels))[1][:, -14:]
    denoised = (vectors @ vectors.T @ pixels).reshape(CUBE.shape).astype(np.float32)
    assert np.nanmedian(estimate(denoised).noise_variance / DEVIATIONS.ravel() ** 2) < 1 / 100


def test_dark_water_is_quiet_as_its_law_says():
    clean = CLEAN * np.where(np.arange(64) < 24, 0.01, 1)
    found = estimate(noisy(clean, k=1, sigma_a2=4))
    assert set(found.status.values) == {"ok"}
    assert np.median(found.k) == pytest.approx(1, 0.15)


def test_coarse_counts_of_little_but_noise_are_no_labels():
    cube = CUBE.copy()
    cube[::6] = np.rint(np.rint(RANDOM.normal(50, 0.7, (6, 64, 64))) * 4.3 + OFFSETS)
    assert "exact" not in estimate(cube).status


def test_coarse_counts_of_a_smooth_scene_are_no_labels():
    clean = ndimage.gaussian_filter(CLEAN, (0, 8, 8))
    cube = noisy(clean, k=0, sigma_a2=4)
    cube[7] = np.rint(cube[7] / (np.ptp(clean[7]) / 20))
    assert "exact" not in estimate(cube).status


@pytest.mark.parametrize("spilt", [0, 0.05])
def test_noise_that_was_clipped_is_no_label_and_no_photon_count(spilt):
    random, cube = np.random.default_rng(3), CUBE.copy()
    cube[7] = np.rint(random.normal(-5, 8, (64, 64))).clip(0) - (random.random((64, 64)) < spilt)
    assert "exact" not in estimate(cube).status


def test_a_bright_pixel_that_resampling_repeats_is_no_fill():
    cube = CUBE.copy()
    cube[5, 10, 10] = 30_000
    assert not estimate(enlarged(cube, 2.5, 0)).fill_samples.any()
    with pytest.warns(hsicompress.HsicompressWarning, match="the value 30000"):
        estimate(np.where(np.arange(64) < 40, 30_000, enlarged(cube, 2.5, 0)))


def test_the_tail_of_a_dark_band_is_no_fill():
    cube = CUBE.copy()
    cube[7:10] = np.rint(np.random.default_rng(4).normal(0, 0.7, (3, 64, 64))).clip(-9, 2)
    cube[7:10, ::11, 3] = 5
    assert not estimate(cube).fill_samples.any()


def test_a_few_samples_that_were_clipped_at_zero_are_no_fill():
    cube = CUBE.copy()
    cube[7] -= cube[7].min() - 25
    cube[7, 0, :8], cube[7, 9, ::3] = np.arange(25, 33), 0
    assert not estimate(cube).fill_samples.any()


def test_too_few_samples_to_be_called_fill_are_still_kept_exactly(tmp_path):
    cube = enlarged(CUBE, 2, 0)
    cube[7, 5, ::13] = -999
    cube[9] -= cube[9].min() - 25
    cube[9, 0, :8], cube[9, 9, ::3] = np.arange(25, 33), 0
    assert np.array_equal(round_trip(cube, tmp_path)[1][cube <= 0], cube[cube <= 0])


def test_fill_that_is_scattered_over_an_enlarged_cube_is_found():
    cube = enlarged(CUBE, 2, 0)
    cube[[3, 9, 15, 21], [5, 9, 30, 50], 7] = -5000
    with pytest.warns(hsicompress.HsicompressWarning, match="4 samples .* the value -5000"):
        estimate(cube)


def test_a_small_gap_in_the_data_hides_no_fill_beyond_it():
    cube = CUBE.copy()
    cube[7, 0, :9], cube[7, 1, :5] = cube[7].min() - np.array([0, 1, 2, 3, 4, 5, 6, 7, 30]), -5000
    with pytest.warns(hsicompress.HsicompressWarning, match="5 samples .* the value -5000"):
        estimate(cube)


def saturated_less_dark(random):
    counts = np.minimum(CUBE[7], np.median(CUBE[7]))
    return counts - random.integers(0, 9, (64, 1))


def saturated_less_dark_columns(random):
    return np.minimum(CUBE[7], np.quantile(CUBE[7], 0.8)) - random.integers(0, 9, 64)


def roads(random):
    diagonals = np.add.outer(np.arange(64), np.arange(64))
    return np.where(diagonals % 7, 55, diagonals // 7 * 10)


def photons_of_a_texture(random):
    return random.poisson(random.gamma(0.3, 3, (64, 64)))


@pytest.mark.parametrize(
    "band", [saturated_less_dark, saturated_less_dark_columns, roads, photons_of_a_texture]
)
def test_what_only_looks_coarse_or_clipped_is_exact(band):
    cube = CUBE.copy()
    cube[7] = band(np.random.default_rng(5))
    assert np.flatnonzero(estimate(cube).status == "exact").tolist() == [7]


def test_naming_bands_exact_changes_no_other_estimate(tmp_path):
    cube = np.insert(CUBE, 9, heights(), 0)
    first, second = estimate(cube), round_trip(cube, tmp_path, exact_bands="10,20-24")[0]
    named = (second.status == "exact").values
    assert np.flatnonzero(named).tolist() == [9, 19, 20, 21, 22, 23]
    assert second.noise_variance[named].isnull().all()
    assert np.array_equal(second.noise_variance[~named], first.noise_variance[~named])


def test_real_products_have_no_doubtful_or_exact_band(shared):
    for name in ("cubes/hyperion_paris", "processed/rosis_pavia", "processed/hyspex"):
        cube = np.load(shared / f"data/{name}.npy")
        assert set(hsicompress.estimate_noise(cube, band_axis=2).status.values) <= {
            "ok",
            "additive",
        }


def test_a_real_band_that_was_clipped_is_no_photon_count(shared):
    cube = shared / "data/processed/enmap_water.tif"
    assert "exact" not in hsicompress.estimate_noise(cube).status


def test_edges_in_an_enlarged_real_cube_are_no_spikes(shared):
    cube = np.load(shared / "data/cubes/hyperion_paris.npy").transpose(2, 0, 1)[:, :48, :48]
    larger = ndimage.zoom(cube.astype(np.float32), (1, 2, 2), order=1)
    assert "doubtful" not in estimate(np.rint(larger)).status
