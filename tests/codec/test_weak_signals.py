"""Spectral mode keeps signals that are under the noise in each sample, and clear when summed."""

import numpy as np
import pytest

import hsicompress
from hsicompress._codec.modes import transform_coded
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


def test_a_large_cube_keeps_a_plume_in_a_tile_unlike_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(transform_coded, "LARGE_CUBE_SAMPLES", 0)
    clean = CLEAN.copy()
    clean[:, 48:] = CLEAN[::-1, 48:]
    deviation, signal = np.sqrt(0.4 * clean + 60), plume(4, np.s_[40:], (70, 55))
    cube = noisy(clean + 20 * signal * deviation, dtype=np.float32)
    report, result = round_trip(cube, tmp_path, mode="spectral", tile=(48, 96))
    assert 0.75 < np.sum((result - clean) / deviation * signal) / 20 < 1.2
    assert report.mse_over_noise.max() < 1.2


@pytest.mark.parametrize("strength", [40, 200])
def test_a_plume_is_kept_beside_a_stronger_one(strength):
    weak, strong = plume(4, np.s_[40:], (40, 60)), plume(4, np.s_[35:])
    noise = np.random.default_rng(1).normal(size=weak.shape)
    planes = (20 * weak + strength * strong + noise).astype(np.float32)
    restored = np.zeros_like(planes)
    find_patches(planes, restored, np.zeros(planes.shape, bool), np.full(len(planes), 3.5))
    assert 0.75 < np.sum((restored - strength * strong) * weak) / 20 < 1.25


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
