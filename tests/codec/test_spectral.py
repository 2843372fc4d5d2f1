"""Spectral mode: smaller, cleaner, and no loss of rare spectra."""

import numpy as np
import pytest

from hsicompress._codec.modes import transform_coded
from hsicompress._codec.transform_coding.klt import sketch
from hsicompress._codec.transform_coding.klt.eigenvectors import strongest_in_haste
from hsicompress._codec.transform_coding.klt.rotation import cheapest_rotation
from hsicompress._codec.transform_coding.klt.spectra import RoundedSpectra, Spectra
from hsicompress._codec.transform_coding.klt.subspace import signal_subspace
from hsicompress._codec.transform_coding.klt.term_choice import choose_terms
from scenes import clean_cube, mse, noisy, round_trip

CLEAN = clean_cube(80, 96, 96)
DEVIATION = np.sqrt(0.4 * CLEAN + 60)


def test_smaller_and_cleaner_than_band_mode(tmp_path):
    cube = noisy(CLEAN)
    band, _ = round_trip(cube, tmp_path, independent_bands=True)
    spectral, result = round_trip(cube, tmp_path, mode="spectral")
    assert spectral.attrs["coded_bytes"] < band.attrs["coded_bytes"] / 6
    assert np.median(mse(result, CLEAN) / mse(cube, CLEAN)) < 0.2
    assert len(set(spectral["bytes"].values)) == 1


def test_components_that_are_busy_in_different_places_are_taken_apart():
    left = np.arange(64) < 32
    sources = np.random.default_rng(0).normal(0, 1 + 20 * np.array([left, ~left]), (64, 2, 64))
    mixing = np.array([[0.8, 0.6], [-0.6, 0.8]])  # of equal variances, so a KLT cannot undo it
    rotation = cheapest_rotation(np.einsum("ms,ysx->myx", mixing, sources), 1)
    assert np.allclose(rotation @ rotation.T, np.eye(2))
    assert np.abs(rotation @ mixing).max(1).min() > 0.999


def test_single_pixels_keep_their_absorptions(tmp_path):
    cube, random = noisy(CLEAN, dtype=np.float32), np.random.default_rng(0)
    places = [(slice(b, b + 3), 4 * n, random.integers(96)) for n, b in enumerate(range(0, 72, 3))]
    for place in places:
        cube[place] -= 15 * DEVIATION[place]
    _, result = round_trip(cube, tmp_path, mode="spectral")
    for place in places:
        assert ((CLEAN[place] - result[place]) / DEVIATION[place]).min() > 7.5


@pytest.mark.parametrize("qs", [3.5, 7])
def test_the_guard_holds_for_every_sample(tmp_path, qs):
    cube, random = noisy(CLEAN, dtype=np.float32), np.random.default_rng(0)
    spikes = random.random(cube.shape) < 2e-4
    cube[spikes] += random.uniform(4, 25, spikes.sum()) * DEVIATION[spikes]
    report, result = round_trip(cube, tmp_path, mode="spectral", qs=qs)
    k, sigma_a2 = (report[name].values[:, None, None] for name in ("k", "sigma_a2"))
    local = np.sqrt(k * np.maximum(cube, result) + sigma_a2)
    assert 0.5 < (np.abs(result - cube) / local).max() / (6 * qs / 3.5) < 1.02


Y, X = np.indices((60, 128))


@pytest.mark.parametrize(
    "picture",
    [
        (Y == 31) & (X == 77),
        Y == 59,
        (-1.0) ** X,
        *(np.cos(2 * np.pi * Y / n) for n in (2, 3, 4, 5)),
    ],
    ids=["a pixel", "the last line", "columns", *(f"lines of period {n}" for n in (2, 3, 4, 5))],
)
def test_a_sketch_hides_no_picture(picture):
    random = np.random.default_rng(0)
    spectrum = random.choice([-1, 1], 64) / 8
    signal = spectrum[:, None, None] * picture * np.sqrt(8 / np.mean(picture**2))
    planes = (signal + random.normal(size=signal.shape)).astype(np.float32)
    found = signal_subspace(planes, np.zeros(planes.shape, bool), 1, in_haste=True).principal(
        1.3, 9
    )
    assert abs(found.vectors[0] @ spectrum) > 0.95
    assert found.powers[0] == pytest.approx(9, rel=0.1)


@pytest.mark.parametrize("strength", [30, 30000], ids=["in integers", "in floats"])
def test_a_sketch_finds_weak_signal_beside_strong_and_imputes_holes(strength):
    random = np.random.default_rng(0)
    spectra = np.linalg.qr(random.normal(size=(62, 2)))[0].T
    pictures = random.normal(size=(2, *Y.shape)) * np.array([strength, 3])[:, None, None]
    whole = np.tensordot(spectra.T, pictures, 1) + random.normal(size=(62, *Y.shape))
    holes = random.random(whole.shape) < 1e-4
    planes = np.where(holes, 0, whole).astype(np.float32)
    found = signal_subspace(planes, holes, 1, in_haste=True).principal(1.3, 9)
    assert found.powers[:2] == pytest.approx([strength**2, 10], rel=0.05)
    assert len(found.powers) <= 3
    assert abs(planes - whole).max() < 5


@pytest.mark.parametrize("shape", [(1, 5, 7), (7, 64, 256), (202, 13, 171)])
@pytest.mark.parametrize("peak", [5, sketch.LARGEST_ROUNDED])
def test_products_in_integers_are_those_in_floats_and_never_overflow(shape, peak):
    random = np.random.default_rng(0)
    planes = (peak - random.random(shape)).astype(np.float32)  # so that no term of a sum cancels
    for rounded in sketch.summed_lines(planes, 1)[:2]:
        assert isinstance(rounded, RoundedSpectra)
        exact, (bands, places) = Spectra(rounded.values.astype(float)), rounded.values.shape
        assert np.allclose(rounded.scatter(), exact.scatter(np.float64), 0, 3 * peak * places**0.5)
        for count in 0, 1, 5:
            vectors, pictures = (np.full((count, n), n**-0.5) for n in (bands, places))
            assert np.allclose(rounded.scores(vectors), exact.scores(vectors), 5e-3, 1)
            assert np.allclose(rounded.loadings(pictures), exact.loadings(pictures), 1e-2, 1)
    planes[0, 0, 0] = -1e12
    assert not isinstance(sketch.summed_lines(planes, 1).pixels, RoundedSpectra)


@pytest.mark.parametrize(
    "outstanding", [[], [5] * 6, [1e9, 2], np.geomspace(1e5, 2, 60), np.geomspace(9, 2, 150)]
)
@pytest.mark.parametrize("noise", [0, 1])
def test_lanczos_finds_every_outstanding_eigenvector(outstanding, noise):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(150, 150)))[0]
    powers = np.append(outstanding, noise * np.linspace(0.6, 1.4, 150 - len(outstanding)))
    covariance = basis * powers @ basis.T
    found, vectors = strongest_in_haste(covariance, 1.5)
    assert found == pytest.approx(outstanding, rel=0.01)
    assert np.allclose(vectors @ vectors.T, np.eye(len(found)))
    assert np.allclose(vectors @ covariance @ vectors.T, np.diag(found), atol=1e-4)


def test_a_term_that_lies_in_a_few_pixels_is_found():
    random = np.random.default_rng(0)
    leaders = random.normal(size=(1, 64, 256)).astype(np.float32)
    leaders[0, 0, 1:5] = 40, -50, 60, -30  # between the pixels that are sampled evenly
    square = np.where(abs(leaders) > 9, leaders**2, 0).reshape(1, -1)
    scores = (random.normal(size=square.shape) + square / 10).astype(np.float32)
    assert choose_terms(leaders, scores, 100, in_haste=True) == [0]


@pytest.mark.parametrize("large", [False, True])
def test_masks_that_differ_by_band_cost_little(tmp_path, monkeypatch, large):
    if large:
        monkeypatch.setattr(transform_coded, "LARGE_CUBE_SAMPLES", 0)
    cube = noisy(CLEAN)
    whole = round_trip(cube, tmp_path, mode="spectral")[0].attrs["coded_bytes"]
    for band in range(0, 80, 8):
        cube[band, :, band] = 0
        cube[band + 1, band : band + 9, 20:50] = -9999
    report, result = round_trip(cube, tmp_path, mode="spectral")
    assert report.attrs["coded_bytes"] < 1.08 * whole
    assert np.array_equal(result <= 0, cube <= 0)


def test_products_of_the_leading_components_cost_little(tmp_path):
    random = np.random.default_rng(0)
    causes = random.normal(size=(6, 96, 96))
    flat = 9000 + np.tensordot(random.normal(0, 300, (80, 6)), causes, 1)
    bent = flat + np.tensordot(random.normal(0, 10, (80, 6)), causes * causes[0], 1)
    sizes = [
        round_trip(noisy(clean, k=0), tmp_path, mode="spectral")[0].attrs["coded_bytes"]
        for clean in (flat, bent)
    ]
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize("shape", [(1, 64, 64), (3, 64, 64), (400, 6, 7)])
def test_few_bands_and_few_pixels(tmp_path, shape):
    cube = noisy(clean_cube(*shape))
    report, result = round_trip(cube, tmp_path, mode="spectral")
    assert np.allclose(report.mse, mse(result, cube))
    assert report.mse_over_noise.median() < 1.5
