"""Patches: the cache of decoded tiles, and cubes in threads and forked processes."""

import io
import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsicompress
from hsicompress._container.cube import CompressedCube
from hsicompress._container.tile_cache import TILES
from scenes import scene
from small_hyperion import compressed

CUBE = scene(12, 256, 256)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return compressed(tmp_path_factory.mktemp("patches") / "a.h5", CUBE)


@pytest.fixture
def decoded(monkeypatch):
    tiles, decode = [], CompressedCube._decode

    def slowly(cube, tile, *rest):
        tiles.append(tile)
        time.sleep(0.002)  # so that threads meet
        return decode(cube, tile, *rest)

    TILES.clear()
    monkeypatch.setattr(CompressedCube, "_decode", slowly)
    return tiles


def test_threads_decode_a_tile_once(file, decoded):
    cube = hsicompress.open(file, chunks=None)
    with ThreadPoolExecutor(4) as pool:
        patches = list(pool.map(lambda _: cube[:, :32, :32].values, range(8)))
    patches[0][:] = 0  # it is the caller's own
    assert_array_equal(patches[1], CUBE[:, :32, :32])
    assert_array_equal(cube[[2, 5], 3:9, 4], CUBE[[2, 5], 3:9, 4])
    assert decoded == [0]


def test_a_tile_that_is_read_again_is_decoded_whole(file, decoded):
    cube = hsicompress.open(file, chunks=None)
    for at in range(32, 64):
        assert_array_equal(cube[1:4, at, at], CUBE[1:4, at, at])
    assert decoded == [9, 9]


def test_the_cache_is_bounded_and_forgets_the_oldest(file, decoded, monkeypatch):
    monkeypatch.setenv("HSICOMPRESS_CACHE_MB", "1")
    cube = hsicompress.open(file, chunks=None)
    assert_array_equal(cube.copy(), CUBE)
    assert 1 << 19 < TILES.held_bytes <= 1 << 20
    decoded.clear()
    cube[:, -1, -1].load(), cube[:, 0, 0].load()
    assert decoded == [0]


class SlowDisk(io.FileIO):
    def seek(self, *where):
        position = super().seek(*where)
        time.sleep(0.005)
        return position


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_share_a_cube_on_dask_and_its_file_object(file):
    def read(top):
        assert np.array_equal(cube[:, top : top + 64].values, CUBE[:, top : top + 64])

    with SlowDisk(file) as disk:
        cube = hsicompress.open(disk)
        read(0)  # starts dask's threads
        context = multiprocessing.get_context("fork")
        children = [context.Process(target=read, args=[top]) for top in (64, 128, 192)]
        for child in children:
            child.start()
        for child in children:
            child.join(20)
            child.kill()
    assert [child.exitcode for child in children] == [0, 0, 0]
