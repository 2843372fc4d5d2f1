"""Other programs read a served cube as a GeoTIFF and as NetCDF."""

import multiprocessing
import os
import shutil
import subprocess
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr

import hsicompress
from clients import by_netcdf, by_rasterio, ignore_proxies, shape_by_rasterio
from damage import flip, stream_start
from format_helpers import GRIDS, RICH, save
from hsicompress._codec.modes import MODES
from hsicompress._container.cube import CompressedCube
from hsicompress._container.reader import Container
from hsicompress._container.spool import Spool
from hsicompress._container.writer import write_container
from hsicompress._core.plan import Grid
from hsicompress._server.files import sending
from hsicompress._server.files.geotiff import FETCHED_BYTES
from scenes import restored, scene
from served import ask, served

pytestmark = pytest.mark.filterwarnings(
    "ignore::hsicompress.HsicompressWarning", "ignore::rasterio.errors.NotGeoreferencedWarning"
)
FIXTURES = Path(__file__).parents[1] / "fixtures"
# With tiles that become TIFF tiles of another size, strips, and TIFF tiles of the same size.
TYPES = {"int16": "24x24", "uint16": "24x64", "float32": "16x32"}
NAMES = [f"{mode} {dtype}" for mode in MODES for dtype in TYPES]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    for dtype, tile in TYPES.items():
        cube = scene(5, 53, 41, dtype=dtype)
        cube[:, :3, :5] = 9
        source = save(folder / f"{dtype}.hdr", cube, replace(RICH, nodata=9))
        for mode in MODES:
            hsicompress.compress(source, folder / f"{mode} {dtype}.h5", mode=mode, tile=tile)
    return folder


@pytest.fixture(scope="module")
def address(folder):
    with served(folder) as address:
        yield address


@pytest.fixture(scope="module")
def client():
    """Call a function of `clients` in another process."""
    with multiprocessing.get_context("spawn").Pool(1, ignore_proxies) as pool:
        yield lambda function, *arguments: pool.apply_async(function, arguments).get(120)


@pytest.fixture
def decoded(monkeypatch):
    """How often each tile was decoded, by a server that does not warm up."""
    counts, decode = Counter(), CompressedCube._decode

    def counting(cube, tile, *part):
        counts[tile] += 1
        return decode(cube, tile, *part)

    monkeypatch.setattr(CompressedCube, "_decode", counting)
    monkeypatch.setattr("hsicompress._server.site._warm_up", lambda scenes: None)
    return counts


def url_of(address, name):
    return address + name.replace(" ", "%20")


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not on PATH")


def assert_is_the_scene(found, expected):
    assert found["samples"].dtype == expected.dtype and np.array_equal(found["samples"], expected)
    assert found["grid"] == (32611, GRIDS["north_up"])
    assert found["values"] == (9, RICH.gains, RICH.offsets)
    assert (found["names"], found["wavelengths"]) == (RICH.band_names, RICH.wavelengths)


@pytest.mark.parametrize("name", NAMES)
def test_rasterio_reads_every_sample_and_the_grid(folder, address, client, name):
    found = client(by_rasterio, f"{url_of(address, name)}.tif")
    assert_is_the_scene(found, restored(folder / f"{name}.h5"))


@pytest.mark.parametrize("name", NAMES)
def test_gdal_translate_copies_every_sample_and_the_grid(folder, address, tmp_path, name):
    source, copy = f"/vsicurl/{url_of(address, name)}.tif", tmp_path / "copy.tif"
    command = [tool("gdal_translate"), "-q", "-co", "INTERLEAVE=BAND", source, copy]
    direct = os.environ | {"no_proxy": "127.0.0.1"}
    assert not subprocess.run(command, check=True, capture_output=True, env=direct).stderr
    assert_is_the_scene(by_rasterio(copy), restored(folder / f"{name}.h5"))


@pytest.mark.parametrize("name", NAMES)
def test_netcdf_reads_every_sample_and_the_grid(folder, address, client, name):
    found = client(by_netcdf, f"{url_of(address, name)}.nc")
    expected = restored(folder / f"{name}.h5")
    assert found["samples"].dtype == expected.dtype and np.array_equal(found["samples"], expected)
    assert np.array_equal(found["x"], 297315 + 30 * np.arange(41))
    assert np.array_equal(found["y"], 4233285 - 30 * np.arange(53))
    assert found["fill"] == 9 and "32611" in found["crs"]
    assert (found["wavelength"], found["gain"]) == (RICH.wavelengths, RICH.gains)
    assert found["band_name"] == RICH.band_names


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
@pytest.mark.parametrize(
    "name",
    ["v1/band-bounded-tiles", "v2/lossless-bytes", "v2/lossless-random", "v2/lossless-double"],
)
def test_a_download_is_what_decompress_writes(tmp_path, monkeypatch, name, suffix):
    monkeypatch.setattr("hsicompress._server.files.netcdf.MOST_CHUNK_BYTES", 3000)
    monkeypatch.setattr(sending, "LARGE_PIECE_BYTES", 777)
    monkeypatch.setattr(sending, "SMALL_PIECE_BYTES", 777)
    with served(path := FIXTURES / f"{name}.h5") as address:
        whole = ask(url := address + path.stem + suffix).body
        assert ask(url, Range="bytes=-1001").body == whole[-1001:]
    (tmp_path / f"served{suffix}").write_bytes(whole)
    hsicompress.decompress(path, tmp_path / f"written{suffix}")
    found, expected = (
        hsicompress.open_cube(tmp_path / f"{n}{suffix}") for n in ("served", "written")
    )
    for cube in (found, expected):
        cube.attrs.pop("source_interleave", None)
    xr.testing.assert_identical(found, expected)


def test_only_the_tiles_that_are_asked_for_are_decoded(folder, client, decoded):
    with served(folder / "band uint16.h5") as address:
        url = f"{address}band%20uint16.tif"
        assert client(shape_by_rasterio, url) == (5, 53, 41)
        assert not decoded
        client(by_rasterio, url, ((30, 40), (3, 9)))
        assert decoded == {1: 1}
        client(by_rasterio, url)
        assert decoded == {0: 1, 1: 1, 2: 1}


def test_a_client_that_reads_on_finds_the_next_tiles_decoded_once(folder, decoded):
    with served(folder / "band float32.h5") as address:
        size = int(ask(url := f"{address}band%20float32.tif", "HEAD").headers["Content-Length"])
        ask(url, Range=f"bytes=0-{size - 5 * FETCHED_BYTES}")  # the first three of eight tiles
        assert decoded.keys() <= set(range(6))
        for _ in range(1000):
            time.sleep(0.02 * (len(decoded) < 6))
        assert decoded.keys() == set(range(6))
        ask(url)
    assert decoded == dict.fromkeys(range(8), 1)


def test_damage_is_an_error_that_names_the_tile(folder, client, tmp_path, caplog):
    path = Path(shutil.copy(folder / "band float32.h5", tmp_path / "hurt.h5"))
    expected = restored(path)
    flip(path, stream_start(path, 3, 5))
    with served(path) as address:
        for reply in ask(f"{address}hurt.tif"), ask(f"{address}hurt.nc", Range="bytes=0-"):
            assert reply.status == 500
            assert b"rows 16:32, columns 32:41 (tile 3)" in reply.body
        for corner in (
            client(by_rasterio, f"{address}hurt.tif", ((0, 9), (0, 9))),
            client(by_netcdf, f"{address}hurt.nc", np.s_[:, :9, :9]),
        ):
            assert np.array_equal(corner["samples"], expected[:, :9, :9])
        with pytest.raises(rasterio.RasterioIOError):
            client(by_rasterio, f"{address}hurt.tif")
        with pytest.raises(RuntimeError, match="NetCDF"):
            client(by_netcdf, f"{address}hurt.nc")
    assert "(tile 3)" in caplog.text


def test_a_view_of_more_than_4_gb_is_right_at_its_far_end(client, tmp_path):
    """One real tile is repeated, since coding so many would take too long."""
    cube = np.zeros((5, 512, 512), np.float32)
    cube[:, -4:, -4:] = np.arange(1, 81).reshape(5, 4, 4)
    source = save(tmp_path / "tile.hdr", cube, replace(RICH, nodata=9), (512, 512))
    hsicompress.compress(source, tmp_path / "tile.h5", mode="lossless", tile="512x512")
    small, side = Container(tmp_path / "tile.h5"), 30 * 512
    plan = replace(small.contents.plan, grid=Grid((5, side, side), (512, 512)))
    streams = list(small.read_streams(0, range(plan.streams_to_a_tile)).values())
    with closing(Spool(plan, path := tmp_path / "large.h5")) as spool:
        for tile in range(len(spool.sizes)):
            spool.add(tile, streams)
        index = {"sizes": spool.sizes, "checksums": spool.checksums}
        write_container(path, replace(small.contents, plan=plan, **index), spool)
    end = [side - 6, side]
    with served(path) as address:
        for suffix in (".tif", ".nc"):
            url = f"{address}large{suffix}"
            assert int(ask(url, "HEAD").headers["Content-Length"]) > 2**32
            assert ask(url, Range="bytes=0-").status == 416
        for corner in (
            client(by_rasterio, f"{address}large.tif", (end, end)),
            client(by_netcdf, f"{address}large.nc", np.s_[:, -6:, -6:]),
        ):
            assert np.array_equal(corner["samples"], cube[:, -6:, -6:])


@pytest.mark.parametrize(("name", "lines"), [("gdalinfo", 6), ("h5dump", 14)])
def test_other_tools_say_at_once_what_a_file_is(folder, name, lines):
    done = subprocess.run([tool(name), folder / "band int16.h5"], capture_output=True, check=True)
    start = b" ".join(done.stdout.splitlines()[:lines])
    assert b"compressed by hsicompress" in start and b"hsicompress serve FILE" in start
