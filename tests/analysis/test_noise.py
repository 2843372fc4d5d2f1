"""Blind noise estimation, against cubes whose noise is known, and the transforms that use it."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hsicompress
from hsicompress._codec.transform_coding.transform.stabilise import make_stabiliser
from scenes import clean_cube, command, mse, noisy, round_trip

CLEAN = clean_cube(48, 128, 128)
VARIANCE = 0.4 * CLEAN.mean((1, 2)) + 60


def estimate(cube, **options):
    return hsicompress.estimate_noise(cube, band_axis=0, **options)


def assert_recovered(found, bands=slice(None), within=0.06):
    assert np.abs(np.sqrt(found.noise_variance.values[bands] / VARIANCE[bands]) - 1).max() < within
    assert np.median(found.k.values[bands]) == pytest.approx(0.4, 0.1)


def test_photon_noise():
    found = estimate(noisy(CLEAN))
    assert_recovered(found, within=0.03)
    assert set(found.status.values) == {"ok"}


def test_additive_noise_gets_no_slope():
    found = estimate(noisy(CLEAN, k=0, sigma_a2=400))
    assert (found.status == "additive").mean() > 0.9
    assert np.allclose(found.noise_variance, 400, rtol=0.08)


def test_a_pedestal_gives_a_negative_intercept():
    found = estimate(noisy(CLEAN) + np.int16(5000))
    assert_recovered(found)
    assert (found.sigma_a2 < 0).all()


def test_dead_columns_saturation_and_hot_pixels_stay_out():
    cube = noisy(CLEAN)
    cube[3, :, 17] = cube[20, :, 90:93] = 0
    cube[30:40] = np.minimum(cube[30:40], np.percentile(cube[30:40], 97))
    cube[7, ::19, ::23] = 32000
    with pytest.warns(hsicompress.HsicompressWarning, match="band 8 look like undeclared fill"):
        found = estimate(cube)
    assert_recovered(found, slice(0, 30))
    assert_recovered(found, slice(30, 40), within=0.12)


def test_a_duplicated_band_keeps_its_noise():
    cube = noisy(CLEAN)
    found = estimate(np.concatenate([cube, cube[5:7]]))
    assert_recovered(found, slice(0, 48))
    assert np.allclose(found.noise_variance[48:], VARIANCE[5:7], rtol=0.1)


def test_an_interpolated_band_errs_low():
    cube = noisy(CLEAN)
    cube[10] = np.rint((cube[9] + cube[11].astype(float)) / 2)
    found = estimate(cube)
    assert "doubtful" not in found.status
    assert found.noise_variance[10] < VARIANCE[10] / 2
    assert_recovered(found, slice(12, None))


@pytest.mark.filterwarnings("ignore:.*undeclared fill")
def test_noise_that_resampling_has_correlated_between_neighbours():
    from scipy.ndimage import rotate

    def resampled(cube):
        return rotate(cube.astype(float), 13, (1, 2), order=3)

    cube, truth = resampled(noisy(CLEAN)), resampled(CLEAN)
    swath = truth.all(0)
    actual = ((cube - truth)[:, swath] ** 2).mean(1)
    found = estimate(np.rint(cube).astype(np.int16))
    assert np.abs(np.sqrt(found.noise_variance / actual) - 1).max() < 0.04


def test_a_single_image():
    clean = np.repeat(np.arange(200, 3400, 200), 16)[None, None] * np.ones((1, 256, 1))
    found = estimate(noisy(clean))
    assert found.k.item() == pytest.approx(0.4, 0.15)
    assert found.noise_variance.item() == pytest.approx(0.4 * clean.mean() + 60, 0.1)


def test_fewer_pixels_than_bands():
    clean = clean_cube(300, 12, 12)
    found = estimate(noisy(clean))
    assert np.median(found.noise_variance / (0.4 * clean.mean((1, 2)) + 60)) == pytest.approx(
        1, 0.25
    )


def test_multiplicative_noise(tmp_path):
    variance = 0.02**2 * CLEAN**2 + 100
    cube = np.random.default_rng(0).normal(CLEAN, np.sqrt(variance)).astype(np.float32)
    report, result = round_trip(cube, tmp_path, transform="log")
    assert np.median(report.sigma_mu2) == pytest.approx(0.02**2, 0.1)
    errors = (result - cube) ** 2 / variance
    for part in (CLEAN < 800, CLEAN > 3000):
        assert 0.75 < errors[part].mean() < 1.3


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_do_not_matter(unit):
    found = estimate(noisy(CLEAN, dtype=np.float32) * np.float32(unit))
    assert np.allclose(found.noise_variance / unit**2, VARIANCE, rtol=0.08)


def test_integers_have_at_least_their_rounding():
    ramp = np.add.outer(np.arange(64), np.arange(64)).astype(np.uint8)
    assert estimate(ramp[None]).noise_variance.item() == 1 / 12


def test_compress_reads_the_table_that_noise_writes(tmp_path):
    cube = noisy(CLEAN)
    cube[2] = 0
    np.save(source := tmp_path / "cube.npy", cube)
    assert command("noise", source, "--csv", tmp_path / "noise.csv") == 0
    given_, result = round_trip(cube, tmp_path, noise=tmp_path / "noise.csv")
    blind, expected = round_trip(cube, tmp_path)
    assert set(given_.status.values) == {"given", "dead"}
    assert np.array_equal(given_.k, blind.k, equal_nan=True)
    assert np.array_equal(result, expected)


def test_a_table_is_obeyed_and_its_gaps_are_estimated(tmp_path):
    (table := tmp_path / "noise.csv").write_text("band,k,sigma_a2\n1,0,25\n2,-0.1,25\n")
    cube = noisy(CLEAN)
    with pytest.warns(hsicompress.HsicompressWarning, match="lacks band 3-48"):
        report, result = round_trip(cube, tmp_path, noise=table)
    assert np.allclose(mse(result, cube)[:2], 25, rtol=0.15)
    assert_recovered(report, slice(2, None))


@pytest.mark.parametrize(("row", "cause"), [("49,1,1", "band 49"), ("1,0,0", "not above 0")])
def test_a_table_that_cannot_be_right(tmp_path, row, cause):
    (table := tmp_path / "noise.csv").write_text(f"band,k,sigma_a2\n{row}\n")
    with pytest.raises(hsicompress.DataError, match=cause):
        round_trip(noisy(CLEAN), tmp_path, noise=table)


def stabilised(transform, slope, sigma_a2, values):
    parameters = (np.array([value], float) for value in (slope, sigma_a2, slope**2, 500))
    stabiliser, block = make_stabiliser(transform, *parameters), values[None, None]
    planes, offsets, _ = stabiliser.forward(block, np.zeros(block.shape, bool), np.ones(1))
    return stabiliser, planes, offsets


@given(
    transform=st.sampled_from(["anscombe", "log", "none"]),
    slope=st.sampled_from([-0.1, 0, 1e-12, 1e-5, 0.04, 1.2, 50]),
    sigma_a2=st.sampled_from([-2000, 0, 6, 4197]),
    level=st.floats(-40_000, 40_000),
)
def test_transforms_invert_for_every_value(transform, slope, sigma_a2, level):
    assume(sigma_a2 > 0 or slope > 0.01)  # the model must give data a variance above 0
    values = level + np.linspace(-300, 300, 41)
    stabiliser, planes, offsets = stabilised(transform, slope, sigma_a2, values)
    assert (np.diff(planes) > 0).all()
    result = stabiliser.inverse(planes, offsets, np.array([-np.inf]), np.array([np.inf]))
    assert np.allclose(result.ravel(), values, rtol=1e-4, atol=0.01)


def test_the_transform_is_the_papers_up_to_a_constant():
    values, k, sigma_a2 = np.linspace(0, 8000, 50), 0.5, 64 - 3 / 32
    theirs = 2 / k * np.sqrt(k * values + 3 * k**2 / 8 + sigma_a2)
    assert np.ptp(stabilised("anscombe", k, sigma_a2, values)[1].ravel() - theirs) < 1e-3
