"""The Zarr codec, as Zarr and xarray find it by its name."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr

import hsicompress
from hsicompress._codec.modes import MODES
from scenes import scene

zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def codec(**configuration):
    return {"name": "hsicompress", "configuration": configuration}


def stored(folder, cube, chunks, serializer, **more):
    array = zarr.create_array(
        folder,
        shape=cube.shape,
        dtype=cube.dtype,
        chunks=chunks,
        serializer=serializer,
        compressors=None,
        **more,
    )
    array[...] = cube
    return zarr.open_array(folder)


def error(found, cube):
    return np.mean((found.astype(float) - cube) ** 2 / (0.4 * cube + 60))


@pytest.mark.parametrize("serializer", [{"name": "hsicompress"}, codec()])
@pytest.mark.parametrize("shards", [None, (20, 64, 64)])
def test_the_default_is_lossless_with_edge_chunks_and_shards(tmp_path, serializer, shards):
    cube = scene(20, 70, 45)
    array = stored(tmp_path, cube, (20, 32, 32), serializer, shards=shards)
    assert np.array_equal(array[...], cube)
    assert np.array_equal(pickle.loads(pickle.dumps(array))[3, 30:40], cube[3, 30:40])
    assert array.nbytes_stored() < 0.7 * cube.nbytes


@pytest.mark.parametrize("mode", MODES)
def test_the_padding_of_edge_chunks_does_no_harm(tmp_path, mode):
    cube = scene(20, 70, 81)
    array = stored(tmp_path, cube, (20, 64, 64), codec(mode=mode), fill_value=1500)
    assert error(array[:, 64:], cube[:, 64:]) < 1.6
    assert error(array[:, :, 64:], cube[:, :, 64:]) < 1.6
    array.resize((20, 128, 128))
    assert (array[:, 70:] == 1500).all()
    assert (array[:, :, 81:] == 1500).all()


@pytest.mark.parametrize("mode", MODES)
def test_xarray_writes_it_through_dask_with_bands_last(tmp_path, mode):
    cube = scene(20, 70, 64).transpose(1, 2, 0)
    dataset = xr.Dataset({"radiance": (("y", "x", "band"), cube)}).chunk(y=35)
    encoding = {"radiance": {"serializer": codec(mode=mode, band_axis=-1), "compressors": None}}
    dataset.to_zarr(tmp_path / "a", encoding=encoding, zarr_format=3)
    again = xr.open_zarr(tmp_path / "a")
    assert error(again.radiance.values, cube) <= (0 if mode == "lossless" else 1.5)
    again.to_zarr(tmp_path / "b")  # with the encoding that it was read with
    assert "hsicompress" in (tmp_path / "b/radiance/zarr.json").read_text()


def test_with_a_noise_table_small_chunks_agree_with_large_ones(tmp_path):
    cube, table = scene(14, 32, 32), tmp_path / "noise.csv"
    table.write_text("band,k,sigma_a2\n" + "".join(f"{n},0.4,60\n" for n in range(1, 15)))
    serializer = codec(mode="near-lossless", noise=str(table))
    small, large = (stored(tmp_path / f"{n}", cube, (14, n, n), serializer) for n in (8, 32))
    table.unlink()  # the array's own metadata holds the numbers
    configuration = json.loads((tmp_path / "8/zarr.json").read_text())["codecs"][0]["configuration"]
    assert configuration["noise"][0] == [1, 0.4, 60, 0]
    assert 0.05 < error(small[...], cube) < 0.1
    # Each chunk keeps its own extremes exactly, and its outermost bins end at them.
    chunks, differ = (a.reshape(14, 4, 8, 4, 8) for a in (cube, small[...] != large[...]))
    low, high = chunks.min((2, 4), keepdims=True), chunks.max((2, 4), keepdims=True)
    inside = np.minimum(chunks - low, high - chunks) > np.sqrt(0.4 * chunks + 60)
    assert inside.mean() > 0.9 and not differ[inside].any()


@pytest.mark.parametrize(
    ("configuration", "dtype", "words"),
    [
        ({"mode": "best"}, "int16", "must be one of"),
        ({"level": 3}, "int16", "no option"),
        ({"band_axis": 3}, "int16", "has 3 axes"),
        ({}, "complex64", "cannot encode"),
        ({"mode": "band", "noise": [[1, 0.4, 60]]}, "int16", "chunks of all bands"),
    ],
)
def test_a_bad_configuration_is_refused_before_anything_is_written(
    tmp_path, configuration, dtype, words
):
    with pytest.raises(hsicompress.UsageError, match=words):
        stored(tmp_path, np.ones((8, 4, 4), dtype), (4, 4, 4), codec(**configuration))
    assert not list(tmp_path.iterdir())


def test_a_damaged_or_foreign_chunk_is_an_error(tmp_path):
    array = stored(tmp_path, scene(3, 16, 16), (3, 16, 16), codec())
    chunk = tmp_path / "c/0/0/0"
    for data in (chunk.read_bytes()[:-9], hsicompress.encode(scene(3, 8, 8))):
        chunk.write_bytes(data)
        with pytest.raises(hsicompress.DataError, match="from a copy"):
            array[...]


@pytest.mark.parametrize(
    ("mode", "fill", "more"),
    [
        ("band", -1, {"fill_value": -1}),
        ("band", 0, {}),
        ("near-lossless", -1, {"attributes": {"_FillValue": -1}, "shards": (14, 64, 64)}),
    ],
)
def test_no_sample_becomes_the_fill_value_or_stops_being_it(tmp_path, mode, fill, more):
    cube = np.random.default_rng(0).normal(5, 20, (14, 32, 32)).round().astype("i2")
    cube[:, :9, :9] = fill
    found = stored(tmp_path, cube, cube.shape, codec(mode=mode), **more)[...]
    assert np.array_equal(found == fill, cube == fill) and not np.array_equal(found, cube)


def filters(name, **configuration):
    return {"filters": [{"name": name, "configuration": configuration}]}


DELTA = filters("numcodecs.delta", dtype="<i2")
TURNED = filters("transpose", order=[1, 2, 0])
SHARDED = {"shards": (16, 32, 32)}


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
@pytest.mark.parametrize(
    ("configuration", "more", "words"),
    [
        ({"drop_bands": [2]}, {"shards": (16, 32, 32), "chunks": (8, 32, 32)}, "holds 8 of the 16"),
        ({"max_error": 1}, DELTA, "numcodecs.delta changes"),
        ({"max_error": 1}, DELTA | SHARDED, "numcodecs.delta changes"),
        ({"drop_bands": [2]}, TURNED | SHARDED, "moves the band axis"),
        ({}, TURNED, "moves the band axis"),
        ({"exact_bands": [17]}, SHARDED, "no band 17"),
        ({"nodata": float("nan")}, SHARDED, "cannot occur in int16"),
        ({"nodata": {1}}, {}, "cannot hold"),
        ({"band_axis": 3}, SHARDED, "has 3 axes"),
    ],
)
def test_company_that_would_break_a_promise_is_refused(tmp_path, configuration, more, words):
    layout = {"shape": (16, 32, 32), "chunks": (16, 32, 32), "dtype": "i2"} | more
    with pytest.raises(hsicompress.UsageError, match=words):
        zarr.create_array(tmp_path, serializer=codec(mode="band", **configuration), **layout)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
def test_lossless_mode_follows_any_filter_and_old_stores_are_not_refused(tmp_path):
    cube = scene(16, 32, 32).astype("i2")
    packed = filters("numcodecs.fixedscaleoffset", offset=0, scale=1, dtype="<f4", astype="<i2")
    for name, more in enumerate((DELTA, TURNED | SHARDED, packed | {"fill_value": np.nan})):
        values = cube.astype("f4" if "fill_value" in more else "i2")
        array = stored(tmp_path / f"{name}", values, cube.shape, codec(), **more)
        assert np.array_equal(array[...], cube)
    metadata = tmp_path / "0/zarr.json"
    metadata.write_text(metadata.read_text().replace('"lossless"', '"band"'))
    assert np.array_equal(zarr.open_array(tmp_path / "0")[...], cube)


@pytest.mark.parametrize("stale", [None, 0])
def test_dimension_names_tell_the_band_axis(tmp_path, stale):
    cube, names = scene(14, 32, 32).transpose(1, 2, 0), ("y", "x", "band")
    serializer = codec(mode="band", drop_bands=range(2, 3), band_axis=stale)
    found = stored(tmp_path, cube, cube.shape, serializer, dimension_names=names)[...]
    assert np.flatnonzero(~found.any((0, 1))).tolist() == [1]


@pytest.mark.parametrize("nodata", [np.float32("nan"), -np.inf])
def test_the_metadata_is_strict_json(tmp_path, nodata):
    serializer = codec(mode="band", nodata=nodata, qs=np.float32(2), band_axis=np.int8(0))
    zarr.create_array(tmp_path, shape=(4, 8, 8), dtype="f4", serializer=serializer)
    json.loads((tmp_path / "zarr.json").read_text(), parse_constant=pytest.fail)
    np.testing.assert_equal(zarr.open_array(tmp_path).serializer._settings[0].nodata, nodata)


def test_a_zarr_that_hides_the_new_array_still_has_its_public_check(tmp_path, monkeypatch):
    monkeypatch.setattr("hsicompress._plugins.zarr_creation._CREATOR", "renamed")
    with pytest.raises(hsicompress.UsageError, match="chunks of all bands"):
        stored(tmp_path, scene(8, 4, 4), (4, 4, 4), codec(mode="band", drop_bands=[2]))
