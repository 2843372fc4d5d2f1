"""Files of every format version decode for ever. Never change a fixture to make this pass."""

import hashlib
import json
import runpy
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

import hsicompress
import plain_decoder
from hsicompress._codec.modes import MODES
from hsicompress._container.versions import FORMAT_VERSION
from scenes import restored, scene

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
# A digest of each folder.
FROZEN = {"v1": "ef0717ce1d86c668", "v2": "d7c6e52c4891bccd", "v2-packets": "beaa4c1d595cf83b"}
BOUNDS = {"float": 0.25, "tiles": 9}
EXACT_BANDS = [12, 140, 150]


def each_fixture(pattern="*", suffix=".h5"):
    paths = sorted(FIXTURES.glob(f"v[0-9]*/{pattern}{suffix}"))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


def kept_beside(path):
    with np.load(path.with_suffix(".npz")) as arrays:
        return dict(arrays)


def assert_decoded_alike(found, expected, name):
    """The predictive modes decode to the same bits everywhere, and the others nearly so."""
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    if "lossless" in name:
        assert found.tobytes() == expected.tobytes()
    elif expected.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-3)
    else:
        assert np.abs(found.astype(int) - expected).max() <= 1
        assert np.mean(found != expected) < 0.002


@pytest.mark.parametrize("name", FROZEN)
def test_no_fixture_is_changed_or_gone(name):
    folder, digest = FIXTURES / name, hashlib.sha256()
    for file in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*")):
        if (folder / file).is_file():
            digest.update(file.encode() + (folder / file).read_bytes())
    assert digest.hexdigest()[:16] == FROZEN[name]


def test_the_script_leaves_a_frozen_version_alone(tmp_path):
    script = runpy.run_path(str(ROOT / "scripts" / "make_fixtures.py"))
    assert script["FOLDER"].resolve() == (FIXTURES / f"v{FORMAT_VERSION}").resolve()
    with pytest.raises(SystemExit, match="never change"):
        script["main"](tmp_path)
    assert not any(tmp_path.iterdir())


@each_fixture()
def test_a_fixture_opens_whole(path):
    hsicompress.verify(path, decode=True)
    array, report = hsicompress.open(path, chunks=None), hsicompress.read_report(path)
    assert_decoded_alike(array.values, kept_beside(path)["pixels"], path.name)
    assert path.name.startswith(report.attrs["mode"])
    assert path.parent.name == f"v{report.attrs['format_version']}"
    if "wavelength" in array.coords or not path.name.startswith("lossless"):
        assert np.array_equal(array.wavelength, report.wavelength)
    assert path.name.startswith("lossless") or report.noise_variance.max() > 0


@each_fixture()
def test_the_specification_is_enough_to_decode_from(path):
    assert_decoded_alike(plain_decoder.decode(path), kept_beside(path)["pixels"], path.name)


@each_fixture("*-bounded-*")
@pytest.mark.parametrize("decode", [restored, plain_decoder.decode])
def test_a_fixtures_bound_holds_in_either_decoder(path, decode):
    kept = hsicompress.read_report(path).status.values != "dropped"
    bound, source = BOUNDS[path.stem.rpartition("-")[2]], kept_beside(path)["source"]
    np.testing.assert_allclose(decode(path)[kept], source[kept], rtol=0, atol=bound)


@each_fixture("*-exact-bands*")
def test_a_fixtures_exact_bands_and_fill_are_exact(path):
    found, source = hsicompress.open(path, chunks=None), kept_beside(path)["source"]
    exact = np.isin(found.band, EXACT_BANDS)
    assert found.values[exact].tobytes() == source[exact].tobytes()
    assert found.values[~exact].tobytes() != source[~exact].tobytes()
    assert np.array_equal(found.values == -9999, source == -9999)


@each_fixture("*-product*")
def test_a_fixtures_product_is_restored(path, tmp_path):
    hsicompress.restore(path, tmp_path)
    kept = kept_beside(path)
    files = {key[5:]: kept[key].tobytes() for key in kept if key.startswith("file:")}
    assert (tmp_path / "notes.txt").read_bytes() == files["notes.txt"]
    if "scene.h5" in files:
        (tmp_path / "first.h5").write_bytes(files["scene.h5"])
        with h5py.File(tmp_path / "scene.h5") as found, h5py.File(tmp_path / "first.h5") as first:
            assert all(np.array_equal(found[name], first[name]) for name in ("radiance", "quality"))
    elif path.name.startswith("lossless"):
        assert {name: (tmp_path / name).read_bytes() for name in files} == files
    else:
        found = hsicompress.open_cube(tmp_path / "scene.hdr").values
        assert_decoded_alike(found, kept["pixels"], path.name)


@each_fixture(suffix=".bin")
@pytest.mark.parametrize("decode", [hsicompress.decode, plain_decoder.decode_packet])
def test_a_packet_decodes_in_either_decoder(path, decode):
    expected = kept_beside(path.with_name("pixels"))[path.stem]
    assert_decoded_alike(decode(path.read_bytes()), expected, path.name)


@each_fixture("store.zarr/*", "/zarr.json")
def test_a_zarr_store_opens_whole(path):
    folder = path.parent
    expected = kept_beside(folder.parent.with_name("pixels"))[f"store.zarr/{folder.name}"]
    assert_decoded_alike(zarr.open_array(folder, mode="r")[...], expected, folder.name)
    if "sharded" not in folder.name:
        chunk = plain_decoder.decode_packet((folder / "c/0/0/1").read_bytes())
        assert_decoded_alike(chunk[:, :13, :8], expected[:, :, 16:], folder.name)
        assert (chunk[:, 13:] == -9999).all() and (chunk[:, :, 8:] == -9999).all()


@pytest.mark.parametrize("mode", MODES)
def test_what_is_written_today_follows_the_specification(tmp_path, mode):
    hsicompress.compress(scene(18, 37, 50), path := tmp_path / "new.h5", mode=mode)
    assert_decoded_alike(plain_decoder.decode(path), restored(path), mode)
    data = hsicompress.encode(scene(18, 9, 12), mode=mode)
    assert_decoded_alike(plain_decoder.decode_packet(data), hsicompress.decode(data), mode)


def test_the_tables_have_not_changed():
    digest = hashlib.sha256(json.dumps(plain_decoder.MODEL).encode()).hexdigest()
    assert digest[:16] == "d74f1cf0e9bb58e7"
