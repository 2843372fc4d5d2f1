"""The predictive coder restores every bit of any block, and spends few on what is redundant."""

import os
import pickle
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsicompress._codec.predictive.block import (
    Method,
    decode_block,
    decode_streams,
    encode_block,
    encode_streams,
)
from hsicompress._codec.predictive.encode import encode_predicted
from hsicompress._codec.predictive.engine.covariance import covariances
from hsicompress._core.bytestream import BrokenStream
from odd_blocks import TYPES, extremes, odd_block, random_bits, signal
from plain_decoder import predictive_modes
from scenes import scene

SUPPORT = Path(__file__).parents[1] / "support"
GROUP = 16
SHAPE = 24, 64, 64
sides = st.sampled_from([1, 2, 3, 7, 16, 17, 35])
shapes = st.tuples(st.sampled_from([1, 2, 9, 17, 41]), sides, sides)
blocks = st.builds(odd_block, st.integers(0, 1 << 30), shapes, st.sampled_from(TYPES))


def predicted(block, most_pixels=1 << 15):
    """Streams by prediction, even where deflating would be smaller."""
    head, *groups = encode_predicted(block, GROUP, most_pixels).streams
    return [bytes([Method.PREDICTED]) + head, *groups]


def decoded(streams, like):
    whole = slice(0, like.shape[1]), slice(0, like.shape[2])
    return decode_streams(streams, GROUP, like.shape, like.dtype, np.arange(len(like)), whole)


def same_bits(one, other):
    return (one.shape, one.dtype, one.tobytes()) == (other.shape, other.dtype, other.tobytes())


def size_of(block):
    data = encode_block(block)
    assert same_bits(decode_block(data, block.shape, block.dtype), block)
    return len(data)


@pytest.fixture(scope="module")
def counts():
    return np.rint(signal(np.random.default_rng(0), SHAPE)).astype(np.int16)


@settings(max_examples=250)
@given(blocks, st.sampled_from([64, 1 << 15]))
def test_every_bit_comes_back(block, most_pixels):
    before = block.copy()
    for streams in predicted(block, most_pixels), encode_streams(block, GROUP).streams:
        assert same_bits(decoded(streams, block), before)
    assert same_bits(block, before)


@settings(max_examples=80)
@given(blocks, st.data())
def test_a_part_needs_only_the_streams_up_to_its_bands(block, data):
    bands = np.array(sorted(data.draw(st.sets(st.integers(0, len(block) - 1), min_size=1))))
    ends = [data.draw(st.integers(1, side)) for side in block.shape[1:]]
    part = tuple(slice(data.draw(st.integers(0, end - 1)), end) for end in ends)
    for streams in predicted(block), encode_streams(block, GROUP).streams:
        needed = streams[: bands[-1] // GROUP + 2]
        result = decode_streams(needed, GROUP, block.shape, block.dtype, bands, part)
        assert same_bits(result, block[bands][:, *part])


@pytest.mark.parametrize("dtype", TYPES, ids=str)
def test_the_specification_is_enough_to_decode_from(dtype):
    for seed in range(9):
        shape = [(3, 20, 37), (18, 17, 6), (9, 12, 16)][seed % 3]
        block = odd_block(100 * TYPES.index(dtype) + seed, shape, dtype)
        for streams in predicted(block), encode_streams(block, GROUP).streams:
            assert same_bits(predictive_modes.decode_streams(streams, GROUP, shape, dtype), block)


def test_the_specification_covers_long_windows_and_many_states(monkeypatch):
    block = np.rint(signal(np.random.default_rng(1), (100, 16, 70), noise=300)).astype(np.int16)
    monkeypatch.setattr("hsicompress._codec.predictive.engine.encode.CELLS_TO_A_STATE", 2000)
    assert same_bits(predictive_modes.decode_block(encode_block(block), block.shape, "i2"), block)


@pytest.mark.parametrize("dtype", TYPES, ids=str)
def test_extremes_come_back_and_noise_does_not_grow(dtype):
    random = np.random.default_rng(2)
    block = signal(random, (9, 24, 24), 60, 3).astype(dtype)
    block[4, 5, : len(extremes(dtype))] = extremes(dtype)
    assert same_bits(decoded(predicted(block), block), block)
    noise = random_bits(random, block.shape, dtype)
    assert size_of(noise) <= noise.nbytes + 2


def test_the_size_is_near_the_entropy_of_the_noise():
    """Noise that grows with the signal: one scale for each band would not do."""
    random = np.random.default_rng(3)
    light = np.exp(random.uniform(3, 9, SHAPE[1:]))
    clean = light * (1 + 0.3 * np.sin(np.arange(96) / 9))[:, None, None]
    entropy = np.log2(2 * np.pi * np.e * clean).mean() / 2
    bits = 8 * size_of(np.rint(random.normal(clean, np.sqrt(clean))).astype(np.int16)) / clean.size
    assert entropy < bits < entropy + 0.25


def test_pictures_are_predicted_within_a_band():
    random = np.random.default_rng(4)
    steps = np.rint(random.normal(0, 4, (1, 128, 128)))
    entropy = np.log2(2 * np.pi * np.e * 16) / 2
    assert 8 * size_of(steps.cumsum(1).cumsum(2).astype(np.int16)) / steps.size < entropy + 0.4


GAINS = np.random.default_rng(5).uniform(0.001, 0.05, (SHAPE[0], 1, 1))
DISGUISES = {
    "12 bits in the top of 16": lambda counts: counts.astype(np.uint16) << 4,
    "64 bits": lambda counts: counts.astype(np.int64) * 1_000_003 - (1 << 62),
    "whole floats": lambda counts: counts.astype(np.float32),
    "reflectance": lambda counts: counts / np.float32(10000),
    "a gain for each band": lambda counts: counts * GAINS.astype(np.float32),
    "float64 gains": lambda counts: counts * GAINS,
    "gain and offset": lambda counts: (counts * GAINS + 3.3).astype(np.float32),
    "rounded gain": lambda counts: np.rint(counts * 2.7).astype(np.int16),
}


@pytest.mark.parametrize("disguise", DISGUISES)
def test_scaled_integers_cost_about_what_the_integers_do(counts, disguise):
    assert size_of(DISGUISES[disguise](counts)) < 1.05 * size_of(counts)


def test_floats_are_modelled():
    block = signal(np.random.default_rng(6), SHAPE).astype(np.float32)
    shuffled = zlib.compress(block.reshape(-1, 1).view(np.uint8).T.tobytes())
    assert size_of(block) < len(shuffled) / 1.15
    assert size_of(block.astype(np.float64)) < 1.01 * size_of(block)


def test_unused_bits_of_floats_are_free():
    bits = signal(np.random.default_rng(7), SHAPE).astype(np.float32).view(np.uint32)
    shaved = bits >> 10 << 10
    groomed = shaved | np.arange(SHAPE[2], dtype=np.uint32) % 2 * 1023
    whole, *sizes = (8 * size_of(some.view("f4")) / bits.size for some in (bits, shaved, groomed))
    assert sizes == pytest.approx([whole - 10, whole - 9], abs=0.1)


def test_fill_and_doubled_pixels_are_nearly_free(counts):
    filled = counts.copy()
    filled[:, np.tri(*SHAPE[1:], dtype=bool)] = -9999
    assert size_of(filled) < 0.52 * size_of(counts)
    assert size_of(counts.repeat(2, 2)) < 1.05 * size_of(counts)


def test_spikes_do_not_spoil_the_rest(counts):
    random, spiky = np.random.default_rng(8), counts.copy()
    hit = random.random(SHAPE) < 0.002
    spiky[hit] = random.integers(8000, 30000, hit.sum())
    assert size_of(spiky) < 1.04 * size_of(counts)


def test_coordinates_and_classes_take_under_a_bit():
    y, x = np.mgrid[:200, :200]
    for block in np.array([45 + y * 1e-4 + x * 3e-5]), (x // 23 + y // 31 * 3)[None] % 7:
        assert 8 * size_of(block) < block.size


def test_a_changed_word_is_noticed(counts):
    streams = encode_streams(counts, GROUP).streams
    streams[1] = (
        streams[1][:100] + bytes([streams[1][100] ^ 64, streams[1][101] ^ 64]) + streams[1][102:]
    )
    with pytest.raises(BrokenStream):
        decoded(streams, counts)


def some_blocks():
    return [odd_block(seed, (18, 19, 21), TYPES[seed % len(TYPES)]) for seed in range(40)]


def run_apart(program, data, **variables):
    """Run a program on `data` under other settings of numba, and return its `result`."""
    prologue = (
        "import pickle, sys, numpy as np\n"
        "from hsicompress._codec.predictive.block import *\n"
        "data = pickle.load(sys.stdin.buffer)\n"
        "def decoded(streams, like):\n"
        "    whole = slice(0, like.shape[1]), slice(0, like.shape[2])\n"
        "    return decode_streams(streams, 16, like.shape, like.dtype, np.arange(18), whole)\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", f"{prologue}{program}\npickle.dump(result, sys.stdout.buffer)"],
        input=pickle.dumps(data),
        env=os.environ | variables,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


def test_a_processor_without_avx2_or_fma_reads_and_writes_alike():
    cases = [(block, predicted(block)) for block in some_blocks() if block.dtype in ("i2", "f4")]
    program = (
        "result = [(decoded(s, b), encode_predicted(b, 16, 1 << 15).streams) for b, s in data]"
    )
    results = run_apart(program, cases, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    for (block, _), (theirs, (head, *groups)) in zip(cases, results, strict=True):
        assert same_bits(theirs, block)
        assert same_bits(decoded([bytes([Method.PREDICTED]) + head, *groups], block), block)


def test_mangled_streams_stay_in_bounds():
    program = (
        f"sys.path.append({str(SUPPORT)!r})\n"
        "from mangled_blocks import outcomes\n"
        "result = outcomes(decoded, data, 1500)"
    )
    cases = [(block, predicted(block)) for block in some_blocks()]
    cases += [(block, encode_streams(block, GROUP).streams) for block, _ in cases[:10]]
    outcomes = run_apart(program, cases, NUMBA_BOUNDSCHECK="1")
    assert min(outcomes["refused"], outcomes["decoded"]) > 20


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_patchs_tile_is_coded_in_pairs_of_rows(dtype):
    block = scene(32, 6, 16).astype(dtype)
    block[:, 3, 5], block[7, 1, 2] = block[:, 2, 5], -9999  # a copy and an exception
    streams, bands = encode_streams(block, GROUP).streams, np.array([1, 7, 30])
    assert streams[0][0] == Method.PAIRED
    part = decode_streams(streams, GROUP, block.shape, block.dtype, bands, np.s_[1:4, 2:9])
    assert same_bits(part, block[bands, 1:4, 2:9])
    assert same_bits(predictive_modes.decode_streams(streams, GROUP, block.shape, dtype), block)
    with pytest.raises(BrokenStream):
        decode_streams(streams, GROUP, (32, 3, 32), block.dtype, bands, np.s_[0:3, 0:32])


@pytest.mark.parametrize("peak", [3, 2000, 32767])
def test_the_covariances_are_exact_at_any_range(peak):
    rng = np.random.default_rng(0)
    levels = rng.choice([-peak, peak], (13, 5000)).astype("i2") * (rng.random(5000) < 0.9)
    levels[3], levels[5] = levels[2], 7
    cells = np.sort(rng.choice(5000, 4801, replace=False))
    firsts = np.arange(13) // 8 * 4
    means, products = covariances(levels, cells, firsts, 12)
    expected = np.cov(levels[:, cells], bias=True)
    assert means == pytest.approx(levels[:, cells].mean(1))
    for band, first in enumerate(firsts):
        found = products[band, : band + 1 - first]
        assert found == pytest.approx(expected[band, first : band + 1], rel=1e-9, abs=1e-6)
