"""Spectral mode keeps signals that are under the noise in each sample, and clear when summed."""

import numpy as np
import pytest

import hsicompress
from hsicompress._codec.transform_coding.klt.weak_signals import find_patches
from scenes import clean_cube, noisy, round_trip

CLEAN = clean_cube(80, 96, 96)
DEVIATION = np.sqrt(0.4 * CLEAN + 60)


def plume(radius, bands, centre=(40, 55)):
    """In noise deviations, with a norm of 1. Its spectrum is ragged, like no component."""
    y, x = np.indices(CLEAN.shape[1:])
    picture = np.exp(-((y - centre[0]) ** 2 + (x - centre[1]) ** 2) / (2 * radius**2))
    spectrum = np.zeros(len(CLEAN))
    spectrum[bands] = np.random.default_rng(0).normal(size=len(spectrum[bands]))
    signal = spectrum[:, None, None] * picture
    return signal / np.linalg.norm(signal)


@pytest.mark.parametrize(
    ("radius", "bands", "centre"),
    [
        (0.1, np.s_[:], (40, 55)),
        (1.5, np.s_[40:], (40, 55)),
        (4, np.s_[40:], (0, 95)),
        (4, np.s_[30:34], (40, 55)),
        (9, np.s_[:], (40, 55)),
    ],
)
def test_a_plume_of_twenty_deviations_is_kept(tmp_path, radius, bands, centre):
    signal = plume(radius, bands, centre)
    cube = noisy(CLEAN + 20 * signal * DEVIATION, dtype=np.float32)
    _, result = round_trip(cube, tmp_path, mode="spectral")
    assert 0.75 < np.sum((result - CLEAN) / DEVIATION * signal) / 20 < 1.2


def test_noise_alone_costs_next_to_nothing():
    noise = np.random.default_rng(0).standard_normal((100, 64, 256), np.float32)
    holes, steps = np.zeros(noise.shape, bool), np.full(100, 3.5)
    restored = np.zeros_like(noise)
    patches = find_patches(noise, restored, holes, steps)
    assert 8 * len(patches.pack()) / noise.size < 0.002
    assert restored.var() < 0.002


def test_a_window_through_a_patch_is_that_part_of_the_whole(tmp_path):
    cube = noisy(CLEAN + 30 * plume(4, np.s_[40:]) * DEVIATION, dtype=np.float32)
    _, whole = round_trip(cube, tmp_path, mode="spectral")
    part = np.s_[50:60, 38:70, 20:57]
    opened = hsicompress.open(tmp_path / "round_trip.h5", chunks=None)
    assert np.array_equal(opened[part].values, whole[part])
