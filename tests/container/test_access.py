"""Reading parts of a file: --bands, --window, `open`, and the xarray backend."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 - adds .rio
import xarray as xr

import hsicompress
from damage import in_tiles
from hsicompress._codec.modes import MODES
from hsicompress._container.reader import Container
from hsicompress._container.versions import FORMAT_VERSION
from scenes import restored, scene

GRID = rasterio.Affine(30, 0, 297_300, 0, -30, 4_233_300)


@pytest.fixture(scope="module", params=MODES)
def made(request, tmp_path_factory):
    folder, cube = tmp_path_factory.mktemp("made"), scene(20)
    cube[4], cube[:, :5, :7] = 0, -9999
    profile = {"crs": "EPSG:32611", "transform": GRID, "dtype": "int16", "nodata": -9999}
    with rasterio.open(folder / "source.tif", "w", "GTiff", 80, 96, 20, **profile) as tiff:
        tiff.write(cube)
        for band in tiff.indexes:
            tiff.update_tags(band, wavelength=400 + 10 * band)
    return in_tiles(folder / "cube.h5", folder / "source.tif", mode=request.param)


@pytest.fixture
def file(made, tmp_path):
    return Path(shutil.copy(made, tmp_path))


@pytest.fixture
def decoded(monkeypatch):
    """How many bands each decoded tile was asked for."""
    calls, original = [], Container.decoder.fget

    def counting(container):
        decoder = original(container)

        def decode(plan, streams, bands, *geometry):
            calls.append(len(bands))
            return decoder.decode(plan, streams, bands, *geometry)

        return mock.Mock(wraps=decoder, decode=decode)

    monkeypatch.setattr(Container, "decoder", property(counting))
    return calls


@pytest.mark.parametrize("suffix", [".hdr", ".bip", ".tif", ".nc", ".npy"])
def test_a_part_equals_that_part_of_the_whole(file, suffix):
    output = file.with_name(f"part{suffix}")
    hsicompress.decompress(file, output, bands="12,3-5", window="30:70,10:41")
    part = hsicompress.open_cube(output, band_axis=0 if suffix == ".npy" else None)
    assert np.array_equal(part, restored(file)[[11, 2, 3, 4], 30:70, 10:41])
    if suffix != ".npy":
        assert part.band.values.tolist() == [12, 3, 4, 5]
        assert part.wavelength.values.tolist() == [520, 430, 440, 450]
        assert part.rio.transform() == GRID @ rasterio.Affine.translation(10, 30)
        assert part.rio.nodata == -9999
        assert "compression by hsicompress" in str(part.attrs)


def test_a_part_decodes_only_what_it_needs(file, decoded):
    hsicompress.decompress(file, file.with_name("part.npy"), bands=[7], window=((0, 9), (20, 40)))
    assert decoded == [1, 1]


@pytest.mark.parametrize("chunks", ["tiles", None])
def test_open_is_lazy(file, decoded, chunks):
    array = hsicompress.open(file, chunks=chunks)
    assert array.dims == ("band", "y", "x")
    part = array.sel(band=7)[:9, :9]
    assert not decoded
    assert part.values.shape == (9, 9)
    assert decoded == [1]


def test_xarray_finds_the_backend(file, decoded):
    dataset = xr.open_dataset(file, chunks={})
    assert not decoded
    assert dataset.band_data.chunks[1] == (32, 32, 32)
    assert dataset.rio.crs.to_epsg() == 32611
    assert dataset.rio.transform() == GRID
    assert np.array_equal(pickle.loads(pickle.dumps(dataset)).band_data, restored(file))


def test_the_backend_masks_on_request(file):
    masked = xr.open_dataset(file, engine="hsicompress", mask_and_scale=True).band_data
    missing = restored(file) == -9999
    missing[4] = True  # a dead band
    assert np.array_equal(masked.isnull(), missing)


def test_many_threads_read_at_once(file):
    array, whole = xr.open_dataset(file, engine="hsicompress").band_data, restored(file)
    with ThreadPoolExecutor(8) as pool:
        assert np.array_equal(list(pool.map(lambda band: array[band].values, range(20))), whole)


def test_h5py_lists_the_container(file):
    report = hsicompress.read_report(file)
    with h5py.File(file) as container:
        assert set(container) == {
            "decoding",
            "manifest",
            "metadata",
            "record",
            "report",
            "settings",
            "spare",
            "streams",
        }
        assert container.attrs["format_version"] == FORMAT_VERSION
        assert b"hsicompress serve FILE" in container.attrs[min(container.attrs)]
        assert np.array_equal(container["report/k"], report.k, equal_nan=True)
        streams = container["streams"][()]
    assert streams.tobytes() in file.read_bytes()
    assert len(streams) < report.attrs["coded_bytes"] < len(streams) + 3000


@pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
def test_a_second_generation_says_so(file):
    again = hsicompress.compress(hsicompress.open(file), file.with_name("again.h5"), qs=5)
    was_lossy = hsicompress.read_report(file).attrs["max_error"] > 0
    assert again.attrs["history"].count(" compression by") == 2
    assert ("already compressed with loss" in again.attrs["warnings"]) == was_lossy


def test_an_opened_file_is_not_written_over(file):
    with pytest.raises(hsicompress.DataError, match="never written over"):
        hsicompress.compress(hsicompress.open(file)[:3], file, overwrite=True)
