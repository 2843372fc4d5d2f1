"""Fill that nothing declares: it is found, named, kept exactly, and changes nothing else."""

import warnings

import numpy as np
import pytest
import scipy.ndimage
import xarray as xr

import hsicompress
from hsicompress._core.plan import Grid
from scenes import clean_cube, command, mse, noisy, round_trip, scene

CUBE = scene(16, 64, 64)
REFLECTANCE = (CUBE / 10_000).astype(np.float32)
Y, X = np.mgrid[:64, :64]
RANDOM = np.random.default_rng(0)
PLACES = {
    "border": X + Y / 3 < 25,
    "most": X + Y / 3 < 60,
    "scattered": RANDOM.random(CUBE.shape) < 0.01,
    "five pixels": np.isin(64 * Y + X, [70, 900, 1500, 2222, 4000]),
    "ten samples": (RANDOM.permutation(CUBE.size) < 10).reshape(CUBE.shape),
    "one band": (np.arange(16) == 5)[:, None, None] & (X < 9),
}


def filled(cube, where, value):
    where = np.broadcast_to(where, cube.shape)
    return np.where(where, np.asarray(value, cube.dtype), cube), where


def estimate(source, **options):
    """The estimate, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = hsicompress.estimate_noise(source, band_axis=0, **options)
    return found, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("cube", "value"),
    [
        (REFLECTANCE, 65535),
        (REFLECTANCE, -9999),
        (REFLECTANCE, -3),
        (REFLECTANCE, 9.96921e36),
        (CUBE, 32767),
        (CUBE, -32768),
        (CUBE, -8000),
    ],
)
def test_fill_is_named_counted_and_left_out(cube, value, place):
    source, where = filled(cube, PLACES[place], value)
    found, said = estimate(source)
    assert f"undeclared fill, with the value {value}." in said
    assert np.array_equal(found.fill_samples, where.sum((1, 2)))
    assert np.array_equal(found.valid_samples, (~where).sum((1, 2)))
    usual, _ = estimate(filled(cube.astype(np.float32), where, np.nan)[0])
    assert np.allclose(found.noise_variance, usual.noise_variance, rtol=0.1)


@pytest.mark.parametrize("mode", ["band", "spectral"])
@pytest.mark.parametrize("value", [65535, np.linspace(-70, 90, 16)[:, None, None]])
def test_fill_comes_back_exactly_and_the_rest_as_well_as_ever(tmp_path, mode, value):
    source, where = filled(REFLECTANCE, PLACES["border"], value)
    with pytest.warns(hsicompress.HsicompressWarning, match="undeclared fill"):
        _, result = round_trip(source, tmp_path, mode=mode)
    assert np.array_equal(result[where], source[where])
    assert hsicompress.open(tmp_path / "round_trip.h5").attrs.get("nodata") is None
    _, usual = round_trip(filled(REFLECTANCE, where, np.nan)[0], tmp_path, mode=mode)
    errors = (mse(np.where(where, source, restored), source) for restored in (result, usual))
    assert np.allclose(*errors, rtol=0.1, atol=0)


def test_two_codes_and_a_border_of_zeros():
    source = filled(CUBE, PLACES["border"], 0)[0]
    source[:, 5, 40:50], source[:, 9, 40:50] = -9999, 30_000
    found, said = estimate(source)
    assert "the values -9999, 0, 30000." in said
    assert (found.fill_samples == PLACES["border"].sum() + 20).all()


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("value", [0, -9999, -1e38, 500])
def test_the_count_is_of_all_tiles(value):
    source, where = filled(REFLECTANCE, X + Y < 70, value)
    assert np.array_equal(estimate(source)[0].fill_samples, where.sum((1, 2)))


@pytest.mark.parametrize("value", [0, -9999, 65535, np.finfo(np.float32).min.item(), np.nan])
def test_declared_fill_draws_no_warning(value):
    source = filled(REFLECTANCE, PLACES["border"], value)[0]
    labelled = xr.DataArray(source, dims=("band", "y", "x"), attrs={"_FillValue": value})
    for found, said in (estimate(source, nodata=value), estimate(labelled)):
        assert not said
        assert not found.fill_samples.any()


@pytest.mark.parametrize("value", [-9999, -1e38])
def test_the_remedy_in_the_warning_can_be_typed(tmp_path, capsys, value):
    np.save(path := tmp_path / "cube.npy", source := filled(REFLECTANCE, X < 9, value)[0])
    remedy = estimate(source)[1].partition("To declare it, give ")[2].removesuffix(".")
    assert command("noise", path, *remedy.split()) == 0
    assert "fill" not in capsys.readouterr().err


def test_hyperions_separators_are_as_good_as_declared():
    source = scene(242, 24, 24)
    source[:, [0, -1]] = -32767
    found, said = estimate(source)
    assert not said
    assert (found.valid_samples == 22 * 24).all()


def test_hyperions_zeros_in_a_slanted_swath_are_as_good_as_declared():
    source = scene(242, 32, 32)
    source[:7] = source[:, (X + Y < 12)[:32, :32]] = source[93, (X + Y == 40)[:32, :32]] = 0
    found, said = estimate(source)
    assert not said
    assert set(found.status.values[:7]) == {"dead"}
    assert found.valid_samples[93] == found.valid_samples[94] == np.count_nonzero(source[94])


@pytest.mark.parametrize("mode", ["band", "near-lossless", "lossless"])
def test_a_slanted_dead_detector_is_exact_and_unmasked_in_every_mode(mode, tmp_path):
    source, outside = scene(242, 32, 32), (X + Y < 12)[:32, :32]
    source[[115, 193]] -= source[[115, 193]].min((1, 2), keepdims=True) - 9
    source[:, outside] = source[93, (X + Y == 40)[:32, :32]] = source[115, 22:, 3] = 0
    source[[115, 193], 20, 20], source[193, 9, 9] = -4, 0
    result = round_trip(source, tmp_path, mode=mode)[1]
    assert not result[[93, 115]][source[[93, 115]] == 0].any()
    with hsicompress.open(next(tmp_path.glob("*.h5")), mask_and_scale=True) as opened:
        assert (np.isnan(opened.values) == outside).all()


@pytest.mark.parametrize("mode", ["band", "spectral"])
def test_a_stuck_column_is_exact_in_a_scenes_last_few_lines(mode, tmp_path):
    source = scene(16, 72, 64)
    source[5, :, 9] = np.median(source[5])
    result = round_trip(source, tmp_path, mode=mode, tile="64x64")[1]
    assert (result[5, :, 9] == source[5, :, 9]).all()
    assert (result[5, 64:] != source[5, 64:]).mean() > 0.5


def test_no_scene_ends_in_a_tile_too_short_to_show_a_stuck_column():
    for lines in range(110, 9000):
        side = Grid.for_shape((242, lines, 256)).tile[0]
        assert 32 <= side <= 64
        assert (lines - 1) % side + 1 >= 8


def test_a_true_zero_is_no_fill_though_other_bands_have_that_fill():
    source = filled(CUBE, PLACES["one band"], 0)[0]
    source[7] -= source[7].min() - 7
    source[7, 0, 20:30] = -4, 0, *range(7, 15)
    assert np.flatnonzero(estimate(source)[0].fill_samples).tolist() == [5]


@pytest.mark.parametrize("deviation", [0.5, 3, 200])
def test_a_bright_plateau_with_noise_on_it_is_data(deviation):
    plateau = np.rint(np.random.default_rng(1).normal(30_000, deviation, CUBE.shape))
    found, said = estimate(filled(CUBE, X < 12, plateau)[0])
    assert not said
    assert (found.valid_samples == 64 * 64).all()


def test_a_shadow_of_a_few_photons_is_data():
    light = np.where(X < 25, 0.4, clean_cube(16, 64, 64, brightness=300))
    assert not estimate(np.random.default_rng(1).poisson(light).astype(np.int16))[1]


@pytest.mark.parametrize("darkest", [0, -40])
def test_zeros_among_dark_data_are_fill_where_they_end_in_a_cliff(darkest):
    smooth = scipy.ndimage.zoom(clean_cube(1, 24, 24)[0], 4)
    image = noisy(smooth, k=0, sigma_a2=25)[None]
    image += darkest - image.min()
    border = np.add.outer(np.arange(96) / 3, np.arange(96)) > 90
    source = filled(image, border, 0)[0]
    assert estimate(source)[0].fill_samples.item() == np.count_nonzero(source == 0)
    assert not estimate((image - np.quantile(image, 0.3).astype(np.int16)).clip(0))[1]


def test_a_bright_target_is_data():
    source = CUBE.copy()
    source[:, 30:32, 30] = np.linspace(20_000, 30_000, 16)[:, None]
    found, said = estimate(source)
    assert not said
    assert (found.maximum >= 20_000).all()


@pytest.mark.parametrize("mode", ["band", "spectral"])
def test_no_outlier_raises_the_noise(tmp_path, mode):
    source = REFLECTANCE.copy()
    places = np.arange(16), np.arange(16), np.arange(16)
    source[places] = np.geomspace(1e3, 1e20, 16)
    report, result = round_trip(source, tmp_path, mode=mode)
    usual = estimate(REFLECTANCE)[0].noise_variance
    assert np.allclose(report.noise_variance, usual, rtol=0.1, atol=0)
    assert np.array_equal(result[places], source[places])
    assert (mse(result, source) < 1.5 * usual).all()
