"""`verify` notices all that would keep a file from being restored."""

import hashlib
from pathlib import Path

import h5py
import numpy as np
import pytest

import hsicompress
from damage import in_tiles, with_attachments
from hsicompress._codec.modes import MODES
from hsicompress._container import tiled_digest
from hsicompress._container.spool import Spool
from hsicompress._core.plan import Grid
from hsicompress._jobs.verify import verify_file
from hsicompress._pipeline.runner import Runner
from scenes import restored, scene

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
ALL_BANDS = "7-8,12,20,28,36,44,52,82,94,105,125,140,160,195,210"  # of the fixtures with tiles


@pytest.mark.parametrize("mode", ["band", "spectral"])
@pytest.mark.parametrize(
    ("tile", "place"), [(0, "rows 0:12, columns 0:26"), (3, "rows 12:24, columns 26:51")]
)
def test_damage_to_a_tiles_shared_stream_loses_all_its_bands(tmp_path, mode, tile, place):
    intact = FIXTURES / f"{mode}-bounded-tiles.h5"
    with h5py.File(intact) as file:
        sizes = file["decoding/stream_sizes"][()]
    # In version 1 the streams end the file, and each tile's shared stream is its first.
    data = bytearray(intact.read_bytes())
    data[-int(sizes[tile:].sum())] ^= 1
    (path := tmp_path / "damaged.h5").write_bytes(data)
    with pytest.raises(hsicompress.DataError) as refusal:
        hsicompress.verify(path)
    assert str(refusal.value).splitlines()[1:] == [f"  bands {ALL_BANDS}, {place}"]


@pytest.mark.parametrize("action", [hsicompress.verify, hsicompress.open])
def test_bytes_after_the_end_are_noticed(tmp_path, action):
    hsicompress.compress(scene(3, 40, 40), path := tmp_path / "cube.h5")
    size = path.stat().st_size
    path.write_bytes(path.read_bytes() + bytes(5))
    with pytest.raises(hsicompress.DataError, match=f"too long, at {size + 5} bytes where {size}"):
        action(path)


def sha256(cube):
    return hashlib.sha256(cube.transpose(1, 0, 2).astype("<i2").tobytes()).hexdigest()


@pytest.mark.parametrize("held", [1, 1 << 20])
def test_tiles_in_any_order_give_the_digest_of_the_lines(monkeypatch, held):
    monkeypatch.setattr(tiled_digest, "HELD_BYTES", held)
    cube, grid = scene(3, 20, 25), Grid((3, 20, 25), (8, 9))
    digest = tiled_digest.TiledDigest(grid, cube.dtype)
    for tile in np.random.default_rng(0).permutation(9).tolist():
        digest.add(tile, cube[:, *grid.bounds(tile)].transpose(1, 0, 2))
    assert digest.hexdigest() == sha256(cube)


@pytest.mark.parametrize("runner", [None, Runner(2, None, False)])
@pytest.mark.parametrize("mode", MODES)
def test_decoding_checks_the_recorded_digest(tmp_path, mode, runner):
    path = in_tiles(tmp_path / "cube.h5", scene(3, 40, 40), mode=mode)
    verify_file(path, decode=True, runner=runner)
    right = with_attachments(path, tmp_path / "1.h5", {}, record={"sha256": sha256(restored(path))})
    verify_file(right, decode=True, runner=runner)
    wrong = with_attachments(path, tmp_path / "2.h5", {}, record={"sha256": "0" * 64})
    verify_file(wrong)
    with pytest.raises(hsicompress.DataError, match="SHA-256"):
        verify_file(wrong, decode=True, runner=runner)


@pytest.mark.parametrize("mode", MODES)
def test_decoding_finds_a_stream_that_was_wrong_before_its_checksum(tmp_path, monkeypatch, mode):
    path, add = in_tiles(tmp_path / "cube.h5", scene(3, 64, 32), mode=mode), Spool.add

    def add_cut_short(spool, tile, streams):
        add(spool, tile, [streams[0], streams[1][: 3 if tile else None], *streams[2:]])

    monkeypatch.setattr(Spool, "add", add_cut_short)
    broken = with_attachments(path, tmp_path / "broken.h5", {})
    verify_file(broken)
    with pytest.raises(hsicompress.DataError, match="rows 32:64"):
        verify_file(broken, decode=True)
