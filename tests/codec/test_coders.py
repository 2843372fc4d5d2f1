"""The checks that every coder passes, and the parts that the coders share."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from hsicompress._codec.transform_coding.coders import btc, make_coder, walsh
from hsicompress._codec.transform_coding.coders.interface import MAX_NORM, MAX_STEPS, OutOfRange
from hsicompress._codec.transform_coding.entropy import envelope, level_coder, model
from hsicompress._codec.transform_coding.entropy.context import SMALLEST_SCALE, TERMS
from hsicompress._codec.transform_coding.quantise import retained_noise, trellis
from hsicompress._codec.transform_coding.transform import block_dct, matrix, partition_search, stack
from hsicompress._codec.transform_coding.transform.partition import grid_partition, read_partition
from hsicompress._core.options import CODERS
from plain_decoder import coders as plain
from scenes import clean_cube

sides = st.integers(1, 70)
seeds = st.integers(0, 2**32 - 1)
every_coder = pytest.mark.parametrize("name", CODERS)


def planes_of(seed, count=2, height=96, width=128, contrast=10):
    clean = clean_cube(count, height, width, seed)
    clean = contrast * (clean - clean.mean()) / max(clean.std(), 1)
    return clean, (clean + np.random.default_rng(seed).normal(size=clean.shape)).astype(np.float32)


@every_coder
@given(height=sides, width=sides, seed=seeds, inter_plane=st.booleans(), step=st.floats(0.05, 30))
@settings(max_examples=40)
def test_decoding_gives_what_the_encoder_says(name, height, width, seed, inter_plane, step):
    coder, steps = make_coder(name), np.array([step, 2 * step, step])
    coded = coder.encode(planes_of(seed, 3, height, width)[1], steps, inter_plane)
    assert np.array_equal(
        coder.decode(coded.streams, (height, width), steps, inter_plane), coded.restored
    )
    assert ((coded.passed >= 0) & (coded.passed <= 1)).all()


@every_coder
@pytest.mark.parametrize(("count", "inter_plane"), [(1, False), (3, True), (9, False)])
@pytest.mark.parametrize(("shape", "step"), [((21, 51), 6.0), ((35, 3), 0.02), ((1, 70), 3.5)])
def test_the_specification_is_enough_to_decode_from(name, count, inter_plane, shape, step):
    planes = planes_of(1, count, *shape)[1]
    planes[:, -1, 2] = 3000 * step  # so that there are escapes
    coded = make_coder(name).encode(planes, np.full(count, step), inter_plane)
    found = plain.CODERS[name](coded.streams, shape, step, inter_plane)
    np.testing.assert_allclose(found, coded.restored, rtol=1e-5, atol=0.003 * step)


@every_coder
def test_a_plane_decodes_alone(name):
    coder, steps = make_coder(name), np.full(2, 3.5)
    coded = coder.encode(planes_of(0)[1], steps, False)
    alone = coder.decode(coded.streams[1:], (96, 128), steps[1:], False)
    assert np.array_equal(alone[0], coded.restored[1])


@every_coder
def test_a_larger_step_gives_fewer_bytes_and_more_error(name):
    planes = planes_of(0, contrast=3)[1]
    fine, coarse = (make_coder(name).encode(planes, np.full(2, step), False) for step in (2, 12))
    assert len(coarse.streams[0]) < len(fine.streams[0])
    assert np.mean((coarse.restored - planes) ** 2) > np.mean((fine.restored - planes) ** 2)


@every_coder
def test_a_flat_plane_costs_next_to_nothing(name):
    coded = make_coder(name).encode(np.zeros((1, 128, 128), np.float32), np.array([3.5]), False)
    assert len(coded.streams[0]) < 40
    assert not coded.restored.any()


@every_coder
def test_the_widest_allowed_range(name):
    planes = np.random.default_rng(0).choice([-MAX_STEPS, MAX_STEPS], (2, 48, 48)).astype("f4")
    planes[1], planes[1, :, :24] = MAX_STEPS, -MAX_STEPS
    coder, steps = make_coder(name), np.ones(2)
    result = coder.decode(coder.encode(planes, steps, False).streams, (48, 48), steps, False)
    assert np.abs(result - planes).max() < 3


@pytest.mark.parametrize("name", ["dct", "dct32", "walsh"])
@pytest.mark.parametrize("contrast", [0, 3, 30, 300])
def test_the_default_step_loses_about_the_noise(name, contrast):
    clean, planes = planes_of(0, contrast=contrast)
    coded = make_coder(name).encode(planes, np.full(2, 3.5), False)
    assert 0.8 < np.mean((coded.restored - planes) ** 2) < 1.3
    passed = np.mean((coded.restored - clean) * (planes - clean))
    assert coded.passed.mean() == pytest.approx(passed, abs=0.13)


@pytest.mark.parametrize("name", ["dct", "dct32"])
@given(height=sides, width=sides, seed=seeds, count=st.integers(4, 21), step=st.floats(0.002, 30))
@settings(max_examples=40)
def test_a_stack_decodes_to_the_bits_of_its_planes_alone(name, height, width, seed, count, step):
    random, coder, shape = np.random.default_rng(seed), make_coder(name), (height, width)
    planes, steps = planes_of(seed, count, *shape)[1], step * random.uniform(1, 4, count)
    planes[random.random(planes.shape) < 0.003] = 2000 * step  # far beyond what contexts expect
    planes[2] = 0
    coded = coder.encode(planes, steps, False)
    order = random.permutation(count)
    mixed = coder.decode([coded.streams[plane] for plane in order], shape, steps[order], False)
    assert np.array_equal(mixed, coded.restored[order])
    for plane in range(count):
        alone = coder.decode([coded.streams[plane]], shape, steps[[plane]], False)
        assert np.array_equal(alone[0], coded.restored[plane])


@given(height=sides, width=sides, seed=seeds, spread=st.floats(0, 15), count=st.integers(8, 16))
def test_levels_give_the_same_streams_in_a_stack(height, width, seed, spread, count):
    random = np.random.default_rng(seed)
    sizes = np.exp(random.uniform(-4, spread, (count, height * width)))
    levels = np.rint(random.normal(0, sizes)).clip(-(2**23), 2**23).astype(np.int32)
    partition = grid_partition(count, (height, width), 8)
    stacked = stack.from_rows(levels, height * width)
    streams = level_coder.encode_stack(stacked, count, partition, trellis=False)
    for plane in range(count):
        assert [streams[plane]] == level_coder.encode_levels(
            levels[[plane]], partition, trellis=False
        )
    assert np.array_equal(level_coder.decode_stack(streams, partition, trellis=False), stacked)


@every_coder
@pytest.mark.parametrize(("count", "inter_plane"), [(2, True), (4, False), (8, False)])
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (33, 40)])
def test_any_size_of_sample_is_decodable_or_refused(name, count, inter_plane, shape):
    coder, steps, refused = make_coder(name), np.full(count, 0.5), []
    pattern = np.zeros((count, *shape))
    pattern[0], pattern[1, -1, -1] = -1 / np.sqrt(pattern[0].size), 1  # each has a norm of 1
    for norm in [*(MAX_NORM * 2 ** np.arange(0, 3.1, 0.25)), 1e30, np.inf]:
        with np.errstate(invalid="ignore"):
            planes = (pattern * norm * steps[0]).astype(np.float32)
        try:
            coded = coder.encode(planes, steps, inter_plane)
        except OutOfRange:
            refused.append(norm)
            continue
        restored = coder.decode(coded.streams, shape, steps, inter_plane)
        assert np.array_equal(restored, coded.restored)
        assert name == "btc" or np.abs(restored - planes).max() < 2 + 1e-6 * norm
    assert MAX_NORM < refused[0] < 1e30


def test_no_scale_overflows_the_lanes_that_some_decoders_add_it_in():
    largest = dict.fromkeys(TERMS, envelope.UNIT * envelope.MAX_MAGNITUDE) | {"one": 1}
    largest["diagonal"] *= 2
    assert model.PLAIN_WEIGHTS.min() >= 0
    assert (model.PLAIN_WEIGHTS @ list(largest.values())).max() + SMALLEST_SCALE < 2**31


@pytest.mark.parametrize("name", ["dct", "dct32"])
@given(seed=seeds, count=st.integers(1, 17), inter_plane=st.booleans(), octaves=st.floats(15, 25))
@settings(max_examples=40)
def test_spikes_of_any_size_are_decodable_or_refused(name, seed, count, inter_plane, octaves):
    random, coder, steps = np.random.default_rng(seed), make_coder(name), np.ones(count)
    planes = random.standard_cauchy((count, 9, 20)) ** 3 * (random.random((count, 9, 20)) < 0.3)
    planes[-1] = np.abs(planes).max() / 9 + 1  # all of it in one coefficient
    planes = (planes * 2**octaves / np.linalg.norm(planes, axis=(1, 2)).max()).astype(np.float32)
    try:
        coded = coder.encode(planes, steps, inter_plane)
    except OutOfRange:
        assert 2**octaves > MAX_NORM
    else:
        restored = coder.decode(coded.streams, (9, 20), steps, inter_plane)
        assert np.array_equal(restored, coded.restored)
        assert np.sqrt(np.mean((restored - planes) ** 2)) < 0.5 + 1e-7 * 2**octaves


@pytest.mark.parametrize("count", [1, 3, 7])
def test_a_path_searched_in_pieces_is_nearly_as_good(count, monkeypatch):
    planes, steps, coder = planes_of(0, count, 131, 127)[1], np.full(count, 3.5), make_coder("dct")
    pieces = coder.encode(planes, steps, True)
    assert np.array_equal(coder.decode(pieces.streams, (131, 127), steps, True), pieces.restored)
    monkeypatch.setattr(trellis, "SHORTEST_PIECE", planes.size)
    whole = coder.encode(planes, steps, True)
    assert pieces.streams != whole.streams
    costs = [
        np.sum((coded.restored - planes) ** 2)
        + trellis.distortion_per_byte(3.5) * sum(map(len, coded.streams))
        for coded in (pieces, whole)
    ]
    assert costs[0] == pytest.approx(costs[1], 1e-3)


@pytest.mark.parametrize("area", [5, 16, 999])
def test_rows_and_stacks_agree_on_the_noise_that_passes(area):
    random, exponents = np.random.default_rng(0), np.array([1.0, 3, 8])
    levels = np.rint(random.normal(0, [[0.3], [1], [5]], (3, area))).astype(np.int32)
    nonzero, passed = shares = retained_noise.level_shares(levels, exponents)
    assert np.allclose(
        shares, retained_noise.stack_shares(stack.from_rows(levels, area), exponents)
    )
    assert np.allclose(nonzero, np.mean(levels != 0, 1), atol=0.01)
    assert passed[0] == pytest.approx(nonzero[0])


def test_adaptive_blocks_beat_fixed_ones():
    planes = planes_of(0)[1]
    planes[:, 20::23, 11::31] += 300
    adaptive, fixed = (
        make_coder(n).encode(planes, np.full(2, 3.5), False) for n in ("dct", "dct32")
    )
    assert len(adaptive.streams[0]) < 0.9 * len(fixed.streams[0])
    assert np.mean((adaptive.restored - planes) ** 2) < 1.05 * np.mean(
        (fixed.restored - planes) ** 2
    )


@given(height=sides, width=sides, seed=seeds, spread=st.floats(0, 15), inter_plane=st.booleans())
def test_the_entropy_coder_is_lossless(height, width, seed, spread, inter_plane):
    random = np.random.default_rng(seed)
    sizes = np.exp(random.uniform(-4, spread, (3, height * width)))
    levels = np.rint(random.normal(0, sizes)).clip(-(2**23), 2**23).astype(np.int32)
    partition = grid_partition(3, (height, width), 16)
    streams = level_coder.encode_levels(levels, partition, trellis=False, inter_plane=inter_plane)
    decoded = level_coder.decode_levels(
        *level_coder.pack(streams), partition, trellis=False, inter_plane=inter_plane
    )
    assert np.array_equal(decoded, levels)


@given(height=st.integers(1, 130), width=st.integers(1, 130), seed=seeds)
def test_blocks_tile_the_plane_and_their_dct_is_orthonormal(height, width, seed):
    planes, ones = planes_of(seed, 1, height, width, 100)[1], np.ones(1, np.float32)
    cuts = partition_search.own_cuts(planes, ones)
    partition = read_partition(*level_coder.pack(cuts), (height, width))
    covered = np.zeros((height, width), int)
    for top, left, rows, columns in partition.blocks[0, : partition.counts[0], :4]:
        covered[top : top + rows, left : left + columns] += 1
    assert (covered == 1).all()
    coefficients = block_dct.forward(planes, ones, partition)
    assert np.sum(coefficients[0, : height * width] ** 2) == pytest.approx(np.sum(planes**2), 1e-4)
    assert np.allclose(block_dct.inverse(coefficients, ones, partition), planes, atol=2e-3)


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (16, 16), (7, 75)])
@pytest.mark.parametrize(("count", "inner"), [(1, 1), (4, 0), (7, 5)])
def test_mixing_is_a_matrix_product_whose_rows_stand_alone(shape, count, inner):
    random = np.random.default_rng(0)
    weights, planes = random.normal(size=(count, inner)), random.random((inner, *shape), np.float32)
    mixed = matrix.mix(weights, planes)
    assert np.allclose(mixed, np.tensordot(weights, planes, 1), atol=1e-5)
    assert np.array_equal(matrix.mix(weights[-1:], planes), mixed[-1:])


def test_the_dct_is_scipys():
    planes = planes_of(0, 1, 23, 32)[1]
    ours = block_dct.forward(planes, np.ones(1, np.float32), grid_partition(1, (23, 32), 32))
    assert np.allclose(
        ours[0, : 23 * 32], scipy.fft.dctn(planes[0], norm="ortho").ravel(), atol=1e-3
    )


def test_the_walsh_transform_is_in_sequency_order():
    hadamard = scipy.linalg.hadamard(16)
    basis = hadamard[np.argsort((np.diff(hadamard) != 0).sum(1))]
    block = np.random.default_rng(0).integers(-99, 99, (16, 16))
    ours = walsh.forward(block[None].astype(np.float32), np.array([float(walsh.PARTS)]))
    assert np.array_equal(ours[0, 0, 0], basis @ block @ basis.T)


def test_the_two_rules_for_two_levels():
    planes, steps = planes_of(0, 1, 8, 8, 100)[1], np.array([0.01])
    moments, least = (
        btc.TwoLevelCoder(8, rule).encode(planes, steps, False) for rule in (True, False)
    )
    assert len(np.unique(moments.restored)) == len(np.unique(least.restored)) == 2
    assert moments.restored.mean() == pytest.approx(planes.mean(), abs=0.01)
    assert moments.restored.std() == pytest.approx(planes.std(), abs=0.01)
    ordered = np.sort(planes.ravel())
    best = min(ordered[:n].var() * n + ordered[n:].var() * (64 - n) for n in range(1, 64))
    assert np.sum((least.restored - planes) ** 2) == pytest.approx(best, 1e-3)


def test_a_like_neighbour_is_reused():
    random, steps = np.random.default_rng(0), np.array([3.5])
    pattern = np.tile(random.choice([-50, 50], (1, 8, 8)), (1, 8, 8))
    planes = (pattern + random.normal(0, 0.5, pattern.shape)).astype(np.float32)
    coded = make_coder("btc").encode(planes, steps, False)
    assert len(coded.streams[0]) < 40
    assert np.abs(coded.restored - pattern).max() < 1
