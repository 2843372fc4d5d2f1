"""A large cube is planned from a sample, and every guard holds for trouble outside that sample."""

import pickle
import warnings

import numpy as np
import pytest

import hsicompress
import plain_decoder
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.ranges import widened, with_ranges
from hsicompress._container.reader import Container
from hsicompress._io.opening import open_source
from hsicompress._pipeline import one_pass
from hsicompress._pipeline.runner import Runner
from scenes import clean_cube, mse, noisy, restored

CLEAN = clean_cube(20, 768, 48)
STATISTICS = ["minimum", "maximum", "mean", "valid_samples", "fill_samples", "saturated_samples"]
UNSEEN = slice(258, 286)  # lines of tile 4 that are not in the sample
TILES = 12


@pytest.fixture(autouse=True)
def as_a_scene(monkeypatch):
    monkeypatch.setattr("hsicompress._core.plan.SMALL_CUBE_SAMPLES", 0)
    monkeypatch.setattr("hsicompress._core.plan.STRIP_TILE", (64, 48))
    monkeypatch.setattr(one_pass, "FEWEST_SAMPLES", 0)
    monkeypatch.setattr(one_pass, "STRIPS", 4)


@pytest.fixture
def cube():
    samples = noisy(CLEAN)
    for strip in one_pass._strips(open_source(samples, band_axis=0)):
        assert strip.rows.stop <= UNSEEN.start or strip.rows.start >= UNSEEN.stop
    return samples


@pytest.fixture
def compress(tmp_path, monkeypatch):
    """Compress in one pass, and check the report against that of two, and against the samples.

    Return the restored cube, the report, and how many tiles each kind of task read.
    """

    def once(cube, name, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            report = hsicompress.compress(cube, tmp_path / name, band_axis=0, **options)
        return report, [str(each.message) for each in caught]

    def both(cube, **options):
        with monkeypatch.context() as patch:
            patch.setattr(one_pass, "FEWEST_SAMPLES", np.inf)
            expected, expected_warnings = once(cube, "two.h5", **options)
        tasks, run = [], Runner.run
        with monkeypatch.context() as patch:
            patch.setattr(Runner, "run", lambda *a: tasks.append((a[1], len(a[3]))) or run(*a))
            report, given = once(cube, "one.h5", **options)
        assert given == expected_warnings
        for name in STATISTICS:
            np.testing.assert_array_equal(report[name], expected[name], name)
        for status in ("exact", "dead", "empty"):
            assert np.array_equal(report.status == status, expected.status == status)
        back = restored(tmp_path / "one.h5")
        errors = np.nan_to_num(back.astype(float) - cube)
        np.testing.assert_allclose(report.max_error.fillna(0), abs(errors).max((1, 2)), 1e-6)
        squares = report.mse.fillna(0) * report.valid_samples
        np.testing.assert_allclose(squares, (errors**2).sum((1, 2)), 1e-4)
        assert tasks[0][0] == "sampling"
        return back, report, [task for task in tasks if task[0] != "sampling"]

    return both


ONE_PASS = [("compressing", TILES)]


@pytest.mark.parametrize("mode", ["band", "spectral"])
def test_a_cloud_outside_the_sample_keeps_its_range_in_one_pass(cube, compress, tmp_path, mode):
    brightness = np.ones(CLEAN.shape[1:])
    brightness[UNSEEN] += np.outer(np.hanning(28), np.hanning(48))
    cube = noisy(CLEAN * brightness + 8000 * (brightness - 1))
    back, report, tasks = compress(cube, mode=mode)
    assert tasks == ONE_PASS
    plan = Container(tmp_path / "one.h5").contents.plan
    assert (plan.parameters["highest"] < report.maximum - 1000).all()
    assert (back.min((1, 2)) >= report.minimum).all() and (back.max((1, 2)) <= report.maximum).all()
    two = restored(tmp_path / "two.h5")
    for part in (np.s_[:], np.s_[:, UNSEEN]):
        expected = mse(two[part], cube[part]).mean()
        assert mse(back[part], cube[part]).mean() == pytest.approx(expected, 0.15)
    law = report.k * report["mean"] + report.sigma_a2
    np.testing.assert_allclose(report.noise_variance, law, 1e-3)


@pytest.mark.parametrize("fill", [0, -9999, -50])
def test_fill_at_the_edges_takes_one_pass(cube, compress, fill):
    cube[:, :, :9], cube[:, [0, -1]] = fill, fill
    back, _, tasks = compress(cube)
    assert tasks == ONE_PASS
    assert np.array_equal(back == fill, cube == fill)


def test_fill_that_is_data_in_one_band_after_all_is_counted_again_but_not_coded(cube, compress):
    cube[5, UNSEEN][:4] = np.random.default_rng(0).integers(-70, 300, (4, 48))
    cube[5, 270, 10:40] = np.arange(-65, -35)
    cube[:, :, :9] = -50
    back, _, tasks = compress(cube)
    assert [label for label, _ in tasks] == ["compressing", "surveying"]
    assert (back[cube == -50] == -50).all()


def test_nan_and_marks_outside_the_sample_take_one_pass(compress):
    cube = noisy(CLEAN, dtype=np.float32)
    cube[3, UNSEEN, 5:9], cube[:, 270, 20], cube[7, 275, 30] = np.nan, -9999, -3e38
    back, _, tasks = compress(cube)
    assert tasks == ONE_PASS
    special = ~(cube > -9999)
    np.testing.assert_array_equal(back[special], cube[special])


def test_saturation_and_a_spike_outside_the_sample_cost_at_most_their_tiles(cube, compress):
    glint = 20000 * np.outer(np.hanning(28), np.hanning(48))
    cube[:, UNSEEN] = np.minimum(cube[:, UNSEEN] + glint, 16383)
    cube[2, 767, 7] = -30000
    back, report, tasks = compress(cube)
    assert tasks == [*ONE_PASS, ("correcting", 1)]
    assert report.saturated_samples.all()
    assert np.array_equal(back == 16383, cube == 16383)
    assert back[2, 767, 7] == -30000


def test_saturation_that_the_sample_shows_is_kept_at_once(cube, compress):
    top = np.quantile(cube, 0.98, (1, 2), keepdims=True).astype(cube.dtype)
    cube = np.minimum(cube, top)
    back, _, tasks = compress(cube)
    assert tasks == ONE_PASS
    assert np.array_equal(back == top, cube == top)


def test_a_chance_pile_in_a_quiet_band_is_kept_without_coding_again(cube, compress):
    cube[5] = np.random.default_rng(0).normal(40, 2, cube[5].shape).round()
    piled = np.s_[5, [1, 70, 270, 500, 767], 9]
    cube[piled] = cube[5].max() + 1
    back, _, tasks = compress(cube)
    assert tasks == ONE_PASS
    assert np.array_equal(back[5] == cube[5].max(), cube[5] == cube[5].max())


def rare_fill(cube):
    cube[:, UNSEEN, 10:14] = -999
    return cube == -999


def dead_in_the_sample(cube):
    cube[5, : UNSEEN.start] = cube[5, UNSEEN.stop :] = 7


def empty_in_the_sample(cube):
    cube[5, : UNSEEN.start] = cube[5, UNSEEN.stop :] = -9999


def a_rare_flag(cube):
    cube[5], cube[5, UNSEEN, 3:30] = 0, 1
    return np.s_[5]


def labels_but_for_the_sample(cube):
    seen = {row for s in one_pass._strips(open_source(cube, band_axis=0)) for row in np.r_[s.rows]}
    for row in set(range(cube.shape[1])) - seen:
        cube[5, row] = 1000 + 100 * ((np.arange(48) + 2) // 5 % 3 + (row + 2) // 5 % 3)
    return np.s_[5]


def a_pile_at_a_value_that_the_plan_took_for_ordinary(cube):
    seen, pile = one_pass._strips(open_source(cube, band_axis=0))[0].rows.start, cube[5].min() - 1
    cube[5, seen, :2], cube[5, 270, :40] = (pile - 1, pile), pile
    return 5, 270, np.s_[:40]


def a_dark_lake(cube):
    cube += 3000
    cube[:, UNSEEN] = noisy(CLEAN[:, UNSEEN] / 50)


@pytest.mark.parametrize(
    "plant",
    [
        rare_fill,
        dead_in_the_sample,
        empty_in_the_sample,
        a_rare_flag,
        labels_but_for_the_sample,
        a_pile_at_a_value_that_the_plan_took_for_ordinary,
        a_dark_lake,
    ],
)
def test_what_changes_the_plan_gives_the_file_of_two_passes(cube, compress, tmp_path, plant):
    exact = plant(cube)
    back, _, tasks = compress(cube)
    assert tasks.count(*ONE_PASS) == 2
    assert (tmp_path / "one.h5").read_bytes() == (tmp_path / "two.h5").read_bytes()
    assert exact is None or np.array_equal(back[exact], cube[exact])


def test_a_sample_of_little_but_fill_is_not_planned_from(cube, compress):
    cube[:, : UNSEEN.start] = cube[:, UNSEEN.stop :] = 0
    assert [label for label, _ in compress(cube)[2]] == ["surveying", "compressing"]


def test_the_file_is_the_same_for_any_workers(cube, tmp_path, monkeypatch):
    monkeypatch.setattr("hsicompress._container.spool.HELD_BYTES", 0)
    cube[2, 270, 7], cube[3, 767, 7] = 30000, 20000
    hsicompress.compress(cube, tmp_path / "1.h5", band_axis=0, workers=1)
    labels, run = [], Runner.run

    def as_on_a_cluster(runner, label, task, items, collect):
        labels.append(label)
        run(runner, label, pickle.loads(pickle.dumps(task)), items[::-1], collect)

    with monkeypatch.context() as patch:
        patch.setattr(Runner, "run", as_on_a_cluster)
        hsicompress.compress(cube, tmp_path / "3.h5", band_axis=0, workers=3)
    assert labels == ["sampling", "compressing", "correcting"]
    assert (tmp_path / "1.h5").read_bytes() == (tmp_path / "3.h5").read_bytes()
    assert restored(tmp_path / "3.h5")[2, 270, 7] == 30000


def test_the_specification_covers_a_tiles_own_ranges(tmp_path, monkeypatch):
    monkeypatch.setattr("hsicompress._analysis.sampling.SAMPLED_PIXELS", 512)
    cube, path = noisy(CLEAN[:16, :128, :8]) - 900, tmp_path / "narrow.h5"
    hsicompress.compress(cube, path, band_axis=0)
    back = restored(path)
    assert (back.max((1, 2)) > Container(path).contents.plan.parameters["highest"]).any()
    assert np.abs(plain_decoder.decode(path) - back).max() <= 1


@pytest.mark.parametrize("dtype", ["u1", "i2", "u8", "i8", "f4", "f8"])
def test_a_tiles_range_can_reach_the_ends_of_any_type(dtype):
    kind = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    planned = TransformPlan(*[None] * 10, *np.array([[5, 5, 5], [9, 9, 9]], dtype), None)
    ends = np.array([[kind.min, 6, 0], [8, kind.max, 99]], dtype)
    plan, change = widened(planned, *ends, coded=np.array([True, True, False]))
    for each in (plan, with_ranges(planned, change)):
        assert each.lowest.tolist() == [kind.min, 5, 5]
        assert each.highest.tolist() == [9, kind.max, 9]
