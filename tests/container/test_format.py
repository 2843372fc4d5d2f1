"""Files of every format version decode for ever. Never change a fixture to make this pass."""

import hashlib
import io
import json
import runpy
import zlib
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

import hsicompress
import plain_decoder
from hsicompress._codec.modes import MODES
from hsicompress._container.versions import FORMAT_VERSION
from hsicompress._core.options import Options
from hsicompress._core.plan import Grid
from plain_decoder.container import read
from plain_decoder.whole_product import raw_files
from product_helpers import NOTE, tree
from scenes import restored, scene

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
# A digest of each folder.
FROZEN = {
    "v1": "ef0717ce1d86c668",
    "v2": "d7c6e52c4891bccd",
    "v2-packets": "beaa4c1d595cf83b",
    "v3": "30323cf5966e0f1f",
    "v3-packets": "b9de42079833970b",
}
BOUNDS = {"float": 0.25, "tiles": 9, "btc": 9}
EXACT_BANDS = [12, 140, 150]


def each_fixture(pattern="*", suffix=".h5", first=1):
    paths = sorted(FIXTURES.glob(f"v[{first}-9]*/{pattern}{suffix}"))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


def kept_beside(path):
    with np.load(path.with_suffix(".npz")) as arrays:
        return dict(arrays)


def assert_decoded_alike(found, expected, name):
    """The predictive modes decode to the same bits everywhere, and the others nearly so."""
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    if "lossless" in name or "stored-exactly" in name:
        assert found.tobytes() == expected.tobytes()
    elif "-wide" in name or "-double" in name:  # their transforms are in float32 all the same
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * expected.max())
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
    with script["changed"](script["AS_IF_LARGE"] | script["FROM_A_SAMPLE"]):  # they still exist
        assert MODES["band"].chain_length(Grid.for_shape((24, 8, 8)), Options()) == 12


def assert_is_the_fixture(found, path):
    """These are the pixels that the file has always given, and its bound, if any, holds."""
    kept = kept_beside(path)
    assert_decoded_alike(found, kept["pixels"], path.name)
    if "-bounded-" in path.name:
        coded = hsicompress.read_report(path).status.values != "dropped"
        bound = BOUNDS[path.stem.rpartition("-")[2]]
        np.testing.assert_allclose(found[coded], kept["source"][coded], rtol=0, atol=bound)


@each_fixture()
def test_a_fixture_opens_whole(path):
    hsicompress.verify(path, decode=True)
    array, report = hsicompress.open(path, chunks=None), hsicompress.read_report(path)
    assert_is_the_fixture(array.values, path)
    assert path.name.startswith(report.attrs["mode"])
    assert path.parent.name == f"v{report.attrs['format_version']}"
    if "wavelength" in array.coords or not path.name.startswith("lossless"):
        assert np.array_equal(array.wavelength, report.wavelength)
    assert path.name.startswith("lossless") or report.noise_variance.max() > 0


@each_fixture()
def test_the_specification_is_enough_to_decode_from(path):
    assert_is_the_fixture(plain_decoder.decode(path), path)


@each_fixture("*-exact-bands*")
def test_a_fixtures_exact_bands_and_fill_are_exact(path):
    found, source = hsicompress.open(path, chunks=None), kept_beside(path)["source"]
    exact = np.isin(found.band, EXACT_BANDS)
    assert found.values[exact].tobytes() == source[exact].tobytes()
    assert found.values[~exact].tobytes() != source[~exact].tobytes()
    assert np.array_equal(found.values == -9999, source == -9999)


@each_fixture("*-found-fill")
def test_a_fixtures_recorded_fill_is_masked(path):
    masked = hsicompress.open(path, mask_and_scale=True, chunks=None)[1:]
    pixels = kept_beside(path)["pixels"][1:]
    assert (pixels == -500).any() and np.array_equal(masked.isnull(), pixels <= -500)


@each_fixture("band-bounded-tiles", first=3)
def test_a_fixtures_digest_is_as_specified(path):
    source, digest, (rows, columns) = kept_beside(path)["source"], 0, read(path)[0]["tile"]
    for y, x in product(range(0, source.shape[1], rows), range(0, source.shape[2], columns)):
        checksum = zlib.crc32(source[:, y : y + rows, x : x + columns].astype("<i2").tobytes())
        digest = (digest * 0x100000001B3 + checksum) % 2**64
    with h5py.File(path) as file:
        assert json.loads(file["record"][()])["source_digest"] == f"{digest:016x}"


@each_fixture("*-product*")
@pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
def test_a_fixtures_product_is_restored(path, tmp_path):
    hsicompress.restore(path, tmp_path)
    kept = kept_beside(path)
    files = {key[5:]: kept[key].tobytes() for key in kept if key.startswith("file:")}
    found = {name: data for name, data in tree(tmp_path).items() if name != NOTE and data}
    assert found.keys() == files.keys()
    is_lossy = not path.name.startswith("lossless")
    for name, data in raw_files(path, hsicompress.open(path, chunks=None).values).items():
        assert found[name] == data
        assert (data == files[name]) != (is_lossy and name == "scene.img")
    main = next(tmp_path.glob("scene.[hmt]*"))
    cube = hsicompress.open_cube(main, band_axis=2 if path.stem.endswith(("matlab", "neon")) else 0)
    assert_decoded_alike(cube.values, kept["pixels"], path.name)
    if "hdf5" in path.name:
        with h5py.File(main) as file, h5py.File(io.BytesIO(files["scene.h5"])) as first:
            assert np.array_equal(file["quality"], first["quality"])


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


def test_a_further_cube_records_no_warning_of_the_main_one(tmp_path):
    (folder := tmp_path / "product").mkdir()
    for name, bands in ("main", 40), ("further", 12):
        np.save(folder / f"{name}.npy", scene(bands, 64, 64))
    options = {"mode": "lossless", "whole_product": True, "variable": "main"}
    with pytest.warns(hsicompress.HsicompressWarning, match="axes"):
        hsicompress.compress(folder, path := tmp_path / "x.h5", **options)
    assert not hsicompress.read_report(io.BytesIO(read(path)[3]["product/cube-1"])).warnings


def test_the_tables_have_not_changed():
    digest = hashlib.sha256(json.dumps(plain_decoder.MODEL).encode()).hexdigest()
    assert digest[:16] == "d74f1cf0e9bb58e7"
