"""Near-lossless mode keeps its bound, has no bias, keeps marks, and loses nothing twice."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hsicompress
import plain_decoder
from fuzz_streams import mangled
from hsicompress._codec.modes import MODES
from hsicompress._container.reader import Container
from hsicompress._core.bytestream import BrokenStream
from scenes import clean_cube, command, mse, noisy, round_trip, scene

K, SIGMA_A2 = 0.4, 60.0  # of `scene`


def law(cube, k, sigma_a2):
    """Each sample's noise deviation."""
    k, sigma_a2 = (np.reshape(np.asarray(value), (-1, 1, 1)) for value in (k, sigma_a2))
    least = (k / 4) ** 2 * (cube.dtype.kind == "f")
    return np.sqrt(np.maximum(k * np.maximum(cube.astype(float), 0) + sigma_a2, least))


def rounding(cube):
    return np.abs(np.spacing(cube)) if cube.dtype.kind == "f" else 0.5


def trip(cube, k=K, sigma_a2=SIGMA_A2, **options):
    """In memory, with known noise. Return the size too."""
    columns = np.arange(len(cube)) + 1, np.ravel(k), np.ravel(sigma_a2)
    table = np.transpose(np.broadcast_arrays(*columns))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = hsicompress.encode(cube, mode="near-lossless", noise=table, **options)
    return hsicompress.decode(data), len(data)


def same_bits(one, other):
    return one.dtype == other.dtype and one.tobytes() == other.tobytes()


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_the_bound_holds_against_the_reports_own_noise(dtype, tmp_path, small_tiles):
    cube = scene(20, 64, 60, dtype=dtype)
    report, out = round_trip(cube, tmp_path, mode="near-lossless")
    errors = np.abs(out.astype(float) - cube)
    assert (errors <= law(cube, report.k, report.sigma_a2) / 2 + rounding(cube)).all()
    assert report.mse_over_noise.values == pytest.approx(1 / 12, rel=0.15)
    assert report.mse.values == pytest.approx(mse(out, cube))
    assert (report.max_error.values == errors.max((1, 2))).all()
    assert report.predicted_error.values == pytest.approx(1 + report.mse_over_noise.values)
    assert (report.qs == 1).all() and report.attrs["verdict"] == "good"
    part = hsicompress.open(tmp_path / "round_trip.h5", chunks=None)[17:19, 5:40, 30:33]
    assert same_bits(part.values, out[17:19, 5:40, 30:33])


@st.composite
def odd_cubes(draw):
    """A cube of any type and scale with marks in it, which of them must be exact, and options."""
    dtype = np.dtype(draw(st.sampled_from(["u1", "i2", "i4", "u8", "f4", "f8"])))
    shape = draw(st.sampled_from([(1, 1, 1), (2, 1, 40), (3, 30, 2), (9, 20, 21), (18, 17, 16)]))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    kind = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    scales = [1e-20, 1e-3, 1, 1e20] if dtype.kind == "f" else [1, 1, 1 + (kind.max >> 12)]
    scale, level = draw(st.sampled_from(scales)), draw(st.sampled_from([0, 20, 3000]))
    k, sigma_a2 = draw(st.sampled_from([(0, 4), (0, 300), (1, 0), (0.3, 9), (7, 0.5), (2, -10)]))
    clean = level * random.uniform(0.5, 1.5, shape[1:]) + np.full(shape, 12.0 * (sigma_a2 <= 0))
    values = scale * random.normal(clean, law(clean, k, sigma_a2))
    cube = values.clip(kind.min * 0.99, kind.max * 0.99).astype(dtype)
    nodata = draw(st.sampled_from([None, 0]))
    marks = [kind.min, kind.max] + [np.nan, np.inf] * (dtype.kind == "f") + [0] * (nodata == 0)
    marked = np.zeros(shape, bool)
    for mark in draw(st.lists(st.sampled_from(marks), max_size=3)):
        places = random.random(shape[draw(st.integers(0, 1)) :]) < draw(
            st.sampled_from([0.01, 0.2])
        )
        places = np.broadcast_to(places, shape) & (np.arange(cube.size).reshape(shape) > 0)
        cube[places], marked[places] = mark, True
    options = {
        "k": k * float(scale),
        "sigma_a2": max(sigma_a2, 0.1 - k * max(cube[0, 0, 0] / scale, 0)) * float(scale) ** 2,
        "qs": draw(st.sampled_from([0.05, 1, 1, 2, 7.3, 500])),
        "max_error": draw(st.sampled_from([None, None, 0, 1.0 * scale, 2.7 * scale])),
        "nodata": nodata,
    }
    return cube, marked, options


@settings(max_examples=100)
@given(odd_cubes())
def test_any_cube_keeps_its_bound_and_marks_and_is_unchanged_by_a_second_pass(case):
    cube, marked, options = case
    try:
        out = trip(cube, **options)[0]
    except hsicompress.DataError as error:  # a mark has pulled the band's mean below the law
        assert "not above 0" in str(error)
        return
    assert same_bits(out[marked], cube[marked])
    source, result = cube[~marked], out[~marked]
    with np.errstate(all="ignore"):
        bound = (options["qs"] * law(cube, options["k"], options["sigma_a2"]) / 2)[~marked]
    errors = np.abs(result.astype(np.longdouble) - source)
    assert (errors <= bound + rounding(source)).all()
    assert options["max_error"] is None or (errors <= options["max_error"]).all()
    assert options["nodata"] is None or ((result == 0) == (source == 0)).all()
    assert same_bits(trip(out, **options)[0], out)


@pytest.mark.parametrize("width", [1.5, 2, 2.5, 3, 4, 6])
def test_bins_of_any_number_of_counts_are_unbiased(width):
    variance = width**2 + 1
    cube = noisy(clean_cube(4, 96, 96, brightness=100), 0, variance)
    errors = trip(cube, 0, variance)[0].astype(float) - cube
    assert errors.any((1, 2)).all()
    assert np.abs(errors.mean((1, 2))).max() < 0.02 * variance**0.5
    assert (errors**2).mean() < 0.105 * variance


@pytest.mark.parametrize(("most", "dtype"), [(3, "i2"), (15, "i2"), (3, "f4")])
def test_growing_bins_keep_the_sum_of_dim_light(most, dtype):
    gains = np.linspace(most / 3, most, 24)[:, None, None]
    cube = noisy(gains * clean_cube(24, 64, 64, brightness=60), gains, 4 * gains**2, dtype=dtype)
    photons = (trip(cube, gains, 4 * gains**2)[0].astype(float) - cube) / gains
    assert photons.any((1, 2)).all()
    assert abs(photons.mean()) < 1 / 36  # plain middles would add 1 / 12


@pytest.mark.parametrize("pedestal", [-30000, -1500])
def test_the_law_is_followed_down_a_negative_pedestal(pedestal):
    cube = scene(6, 48, 48)
    out = trip(cube + pedestal, K, SIGMA_A2 - K * pedestal)[0] - pedestal
    assert (out != cube).mean() > 0.9
    assert (np.abs(out - cube) <= law(cube, K, SIGMA_A2) / 2 + 0.5).all()


def test_a_band_that_would_be_biased_is_exact():
    cube = scene(3, 64, 64, dtype=np.float32)
    cube[1] = np.random.default_rng(0).normal(1000, 0.3, cube[1].shape)  # far quieter than its law
    out = trip(cube)[0]
    assert [same_bits(*planes) for planes in zip(out, cube, strict=True)] == [False, True, False]


def test_counts_coarser_than_the_step_are_exact():
    counts = noisy(clean_cube(6, 48, 48, brightness=30), 0, 0.5)
    for cube in (16 * counts, np.float32(16.3) * counts):
        assert same_bits(trip(cube, 0, 0.5 * 16**2)[0], cube)


def test_a_step_under_one_count_is_lossless(tmp_path):
    cube = scene(14, 40, 40)
    report, out = round_trip(cube, tmp_path, mode="near-lossless", qs=0.02)
    assert same_bits(out, cube) and report.qs.isnull().all()
    assert report.attrs["history"].startswith("lossless")


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_named_and_labelled_bands_are_exact_and_dropped_ones_are_filled(dtype, tmp_path):
    cube = scene(18, 48, 48, dtype=dtype)
    cube[5] = np.random.default_rng(0).integers(0, 6, (4, 4)).repeat(12, 0).repeat(12, 1)
    cube[6] = 77
    options = {"mode": "near-lossless", "exact_bands": "2", "drop_bands": "9", "nodata": -5}
    report, out = round_trip(cube, tmp_path, **options)
    assert np.flatnonzero(mse(out, cube) == 0).tolist() == [1, 5, 6]
    assert (out[8] == -5).all() and report.mse.values == pytest.approx(mse(out, cube))


def test_a_doubtful_band_is_rounded_within_a_noise_far_below_its_estimate(tmp_path):
    random, cube = np.random.default_rng(0), scene(14, 64, 64, dtype=np.float32)
    texture = 2000 + 1000 * np.sin(np.arange(64) / 5) * np.cos(np.arange(64) / 7)[:, None]
    cube[3] = random.normal(random.normal(texture, 30), 4)  # fine content, and then noise of 4
    report, out = round_trip(cube, tmp_path, mode="near-lossless")
    assert (report.status[3], report.qs[3]) == ("doubtful", 1 / 8)
    assert 1 < np.abs(out[3] - cube[3]).max() <= 4 / 2


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_saturation_fill_and_dead_columns_are_exact_and_none_is_made(dtype, small_tiles):
    cube = scene(10, 64, 64, dtype=dtype).clip(600, 2500)
    cube[:, :20, :9], cube[4, :, 40] = -20000, 1234
    out = trip(cube, qs=2)[0]
    for value in (-20000, 600, 2500):
        assert ((out == value) == (cube == value)).all()
    assert (out[4, :, 40] == 1234).all() and (out != cube).mean() > 0.5
    assert same_bits(trip(out, qs=2)[0], out)


def test_a_second_pass_over_floats_is_no_larger():
    out, size = trip(scene(6, 48, 48, dtype=np.float32))
    assert trip(out)[1] == size


def test_a_second_pass_that_no_longer_finds_the_fill_changes_nothing():
    cube = noisy(np.full((3, 40, 40), 100), 0, 300)
    cube[:, :3] = 255
    with pytest.warns(UserWarning, match="undeclared fill"):
        hsicompress.estimate_noise(cube, band_axis=0)
    out = trip(cube, 0, 300)[0]
    assert (out != cube).mean() > 0.8 and same_bits(trip(out, 0, 300)[0], out)


def test_the_tighter_of_the_two_bounds_holds():
    cube = scene(6, 48, 48)
    loose, tight = (np.abs(trip(cube, max_error=bound)[0] - cube) for bound in (1000, 9.9))
    assert (loose == np.abs(trip(cube)[0] - cube)).all() and loose.max() > 15
    assert tight.max() == 9 and (tight <= law(cube, K, SIGMA_A2) / 2 + 0.5).all()


def test_doubling_the_step_saves_most_of_a_bit():
    cube = scene(30, 64, 64)
    fine, coarse = (8 * trip(cube, qs=qs)[1] / cube.size for qs in (0.5, 1))
    assert 0.85 < fine - coarse < 1.05 and coarse < 3.2


def test_targets_are_met(tmp_path):
    cube = scene(30, 96, 96)
    report = round_trip(cube, tmp_path, mode="near-lossless", target_ratio=4)[0]
    assert report.attrs["ratio"] == pytest.approx(4, rel=0.03)
    report = round_trip(cube, tmp_path, mode="near-lossless", target_mse=0.3)[0]
    assert report.mse_over_noise.values == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("flags", [("--coder", "walsh"), ("--transform", "log")])
def test_options_of_other_modes_are_refused_by_name(flags, tmp_path, capsys):
    np.save(source := tmp_path / "cube.npy", scene(3, 16, 16))
    assert command("compress", source, tmp_path / "out.h5", "--mode", "near-lossless", *flags) == 2
    assert f"{flags[0]} makes no sense with --mode near-lossless" in capsys.readouterr().err


@pytest.fixture(params=["i2", "i2 capped", "i4 with an exact band", "f4", "f4 with an exact band"])
def marked_file(request, tmp_path):
    """Bins that grow slowly, quickly and not at all, with fill, saturation and a dead band."""
    dtype, gains = request.param[:2], np.resize([0, 0.6, 9], 18)
    clean = clean_cube(18, 12, 17, brightness=400)
    cube = noisy(clean, gains[:, None, None], 30, dtype=dtype).clip(max=900) - 100
    cube[:, :2, :3], cube[3, 5, 5], cube[7] = -9999, -32768, 5
    rows = "".join(f"{band + 1},{gain},{30 + 100 * gain}\n" for band, gain in enumerate(gains))
    (table := tmp_path / "noise.csv").write_text(f"band,k,sigma_a2\n{rows}")
    options = {"exact_bands": "5"} if "exact" in request.param else {}
    options |= {"max_error": 20} if "capped" in request.param else {}
    with pytest.warns(UserWarning, match="undeclared fill"):
        _, out = round_trip(cube, tmp_path, mode="near-lossless", noise=table, **options)
    assert (out != cube).mean() > 0.5
    return tmp_path / "round_trip.h5", out


def test_the_specification_gives_the_same_bits(marked_file):
    path, out = marked_file
    assert same_bits(plain_decoder.decode(path), out)


def test_mangled_streams_decode_or_are_refused(marked_file):
    container, random, refused = Container(marked_file[0]), np.random.default_rng(0), 0
    plan = container.contents.plan
    for trial in range(90):
        streams = container.read_streams(0, range(3))
        streams[trial % 3] = mangled(streams[trial % 3], random)
        try:
            with np.errstate(all="ignore"):
                block = MODES[plan.mode].decode(
                    plan, streams, np.arange(18), (12, 17), plan.grid.bounds(0)
                )
            assert block.shape == plan.grid.shape
        except BrokenStream:
            refused += 1
    assert refused > 45
