"""Write the fixture files of the current format version, from simulated data.

    python scripts/make_fixtures.py [FOLDER]

It never touches a folder that exists: a frozen version's files are what later releases must decode.
Beside each NAME.h5, NAME.npz holds the `pixels` that it decodes to, its `source` if it makes a
promise about that, and any of a whole product's files, as `file:NAME`.
FOLDER-packets gets the bytes of `encode` as NAME.bin, and a Zarr store; `pixels.npz` there holds
what each packet and each of the store's arrays decodes to.
"""

import gzip
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import h5py
import numpy as np
import rasterio
import scipy.io
import xarray as xr
import zarr

import hsicompress
from hsicompress._codec.modes import MODES
from hsicompress._container.versions import FORMAT_VERSION
from hsicompress._core.options import CODERS, NoiseTable

FOLDER = Path(__file__).parent.parent / "tests" / "fixtures" / f"v{FORMAT_VERSION}"
# Dead, bright and dark ones, and enough for two groups in the predictive modes.
BANDS = [7, 8, 12, 20, 28, 36, 44, 52, 82, 88, 94, 105, 112, 125, 140, 150, 160, 195, 210]
EXACT_BANDS = "12,140-150"
FILL = -9999
SMALL_TILE = "12x24"
# The package's constants, set so that a small cube is coded as only a large one would be.
AS_IF_LARGE = {
    "_codec.modes.transform_coded.LARGE_CUBE_SAMPLES": 0,
    "_codec.modes.band.SHORT_RUN": 12,
    "_codec.transform_coding.chain.coder.FEWEST_ROWS": 1,
}
FROM_A_SAMPLE = {
    "_core.plan.SMALL_CUBE_SAMPLES": 0,
    "_core.plan.STRIP_TILE": (16, 8),
    "_pipeline.one_pass.FEWEST_SAMPLES": 0,
    "_pipeline.one_pass.LEAST_DRAWN_SHARE": 0,
    "_pipeline.one_pass.STRIPS": 2,
}
BANDS_LAST = ("product-matlab", "product-neon")
EXACT_IF_SMALLER = "_pipeline.exact_if_smaller.ENABLED"


class Case(NamedTuple):
    name: str  # follows the mode's
    mode: str
    source: Any
    options: dict[str, Any]
    constants: Mapping[str, Any] = {}


@contextmanager
def changed(constants: Mapping[str, Any]) -> Iterator[None]:
    """Change some of the encoder's constants. Unless they say so, a lossy mode stays lossy."""
    with ExitStack() as stack:
        for name, value in {EXACT_IF_SMALLER: False, **constants}.items():
            stack.enter_context(mock.patch(f"hsicompress.{name}", value))
        yield


def with_fill(whole: xr.DataArray) -> xr.DataArray:
    """A slanted edge, a hole, a dead detector and a spike."""
    cube = whole.sel(band=BANDS)[:, :24, 60:103].copy()
    rows, columns = np.indices(cube.shape[1:])
    cube.values[1:, columns > 34 + rows // 2] = FILL
    cube[1:, 18:21, :9], cube[3, :, 7], cube[5, 9, 9] = FILL, 0, 20_000
    return cube.assign_attrs(_FillValue=FILL)


def as_floats(cube: xr.DataArray) -> xr.DataArray:
    floats = (cube[:, :20, :21] / 40).astype(np.float32).where(cube[:, :20, :21] != FILL, FILL)
    floats[2, 5, 5:8], floats[4], floats[:, 0] = [np.nan, np.inf, -np.inf], np.nan, FILL
    return floats.assign_attrs(_FillValue=FILL)


def clipped(cube: xr.DataArray) -> xr.DataArray:
    """Ragged saturation in the first bands, and a few counts in the last."""
    cube = cube[1:14, :, 10:34].copy()
    for band in cube.values[:6]:
        band.clip(max=np.percentile(band, 70).astype(band.dtype), out=band)
    cube.values[6:] = np.random.default_rng(0).poisson(cube.values[6:].clip(0) / 200)
    return cube


def lossy_cases(cube: xr.DataArray) -> Iterator[Case]:
    for mode in ("band", "spectral", "near-lossless"):
        yield Case("exact-bands", mode, cube[:, :20], {"exact_bands": EXACT_BANDS})
        yield Case("bounded-float", mode, as_floats(cube), {"max_error": 0.25})
        yield Case("clipped", mode, clipped(cube), {})
        options = {"max_error": 9, "nodata": 100, "drop_bands": [12], "tile": SMALL_TILE}
        yield Case("bounded-tiles", mode, cube, options)
        few = cube[1:9, 1:18, 10:29].drop_attrs()
        yield Case("bytes", mode, (few // 32).clip(0, 255).astype(np.uint8), {})
        yield Case("wide", mode, few.astype(np.int64) * 2**24 + few % 977, {})
        yield Case("double", mode, few / 7e5, {})
    for mode in ("band", "spectral"):
        # Blocks of two levels leave so much over the bound that the corrections are deflated.
        yield Case("bounded-btc", mode, cube[1::6], {"coder": "btc", "max_error": 9})
        for coder in CODERS:
            yield Case(coder, mode, cube if coder == "dct" else cube[::3], {"coder": coder})
        for transform in ("none", "log"):
            yield Case(transform, mode, cube[::2, :20], {"transform": transform})
    yield Case("independent", "band", cube[::2], {"independent_bands": True})
    yield Case("found-fill", "band", cube.drop_attrs().where(cube != FILL, -500)[::2], {})
    yield Case("stored-exactly", "band", cube, {"qs": 0.02}, {EXACT_IF_SMALLER: True})
    yield Case("fill", "near-lossless", cube, {})
    yield Case("float", "near-lossless", as_floats(cube), {"qs": 2})
    yield Case("exact-bands-float", "near-lossless", as_floats(cube), {"exact_bands": EXACT_BANDS})
    yield Case("fine", "near-lossless", cube[:, :12], {"qs": 0.2})


def chain_cases(whole: xr.DataArray) -> Iterator[Case]:
    """Enough textured bands for several spans of weights, and a few of mostly noise among them."""
    cube = whole.sel(band=[*range(12, 50), 122, 124, 126, 170])[:, :29, 60:95].copy()
    yield Case("chain", "band", cube, {"qs": 2})
    yield Case("smallest-tiles", "band", cube[:20, :13, :20], {"qs": 2, "tile": "8x8"})
    rows, columns = np.indices(cube.shape[1:])
    cut = cube[6:].where(rows + columns > 24, FILL).assign_attrs(_FillValue=FILL)
    yield Case("large", "band", cut, {"qs": 2}, AS_IF_LARGE)


def sampled_cases(whole: xr.DataArray) -> Iterator[Case]:
    """A plan from a sample of the lines, so that some tiles have ranges of their own."""
    cube = whole[12:44:2, 1:, 60:68]
    for mode in ("band", "spectral"):
        yield Case("ranges", mode, cube, {}, FROM_A_SAMPLE)
    yield Case("ranges-float", "band", cube.astype(np.float32), {}, FROM_A_SAMPLE)


def spectral_cases(whole: xr.DataArray) -> Iterator[Case]:
    """Enough bands for products of components, and a faint plume that needs a patch."""
    cube = whole[8:220:5, 1:33, :32].copy()
    yield Case("terms", "spectral", cube, {"qs": 1.5})
    rows, columns = np.indices(cube.shape[1:])
    plume = np.exp(-((rows - 20) ** 2 + (columns - 15) ** 2) / 30)
    depths = 6 * np.random.default_rng(0).random((12, 1, 1))
    cube = cube.copy()
    cube.values[-12:] -= np.rint(depths * plume).astype(cube.dtype)
    yield Case("plume", "spectral", cube, {})
    yield Case("large", "spectral", cube, {}, AS_IF_LARGE)


def shadow_cases(whole: xr.DataArray) -> Iterator[Case]:
    """Photon counts that need curves and dither in a shadow, and masks where they are clipped."""
    light = whole[8:56:3, :32, :48].copy()
    levels = light.values.clip(0) * (300 / light.values.mean())
    levels[:, :, :10] = 1.6
    light.values = np.random.default_rng(0).poisson(levels).clip(max=400).astype(np.int16)
    for mode in ("band", "spectral"):
        yield Case("shadow", mode, light, {})
    photons = NoiseTable(dict.fromkeys(light.band.values.tolist(), (1, 1, 0)))
    yield Case("coarse", "near-lossless", light[:, :12], {"qs": 3, "noise": photons})
    levels[-4:] = 5
    faint = light.copy(data=np.random.default_rng(0).poisson(levels).astype(np.int16))
    yield Case("faint", "spectral", faint[4:, :, 16:], {})


def lossless_cases(cube: xr.DataArray) -> Iterator[Case]:
    """One for each way in which samples become levels, and each way of coding a tile."""
    random, few = np.random.default_rng(0), cube.values[1:5, :16, 10:34]
    blurred = few + random.random(few.shape)
    for name, source in {
        "fill": cube,
        "scaled-float": as_floats(cube),
        "float": (blurred - blurred[:, 5:6, 5:6] + 1e-9).astype(np.float32),
        "double": blurred[:2],
        "wide": (blurred * 5000).astype(np.int32),
        "gain": np.rint(cube.values[1:5, :, 10:34] // 16 * 2.7).astype(np.uint16),
        "gain-float": few.astype(np.float32) * np.float32(0.37) + np.float32(11.3),
        "paired": np.concatenate([cube.values[1:, :8, 10:26] + n for n in (0, 9)]),
        "narrow": cube.values[4:12, :, 10:19],
        "steps": 8 * (few // 8),
        "bytes": (few // 64).astype(np.uint8),
        "repeated": few.repeat(2, 1).repeat(2, 2),
        "classes": np.tile(random.integers(0, 9, (1, 3, 5), np.uint8), (2, 5, 4)),
        "ramp": np.arange(2 * 9 * 20).reshape(2, 9, 20) ** 3 * 2**20 + 1,
        "random": random.integers(0, 2**64, (2, 5, 6), np.uint64),
    }.items():
        yield Case(name, "lossless", source, {})
    yield Case("tiles", "lossless", cube, {"tile": SMALL_TILE})


def product_cases(cube: xr.DataArray, scratch: Path) -> Iterator[Case]:
    """Samples that lie plainly in a file, and each way in which a file may have compressed them."""
    cube, options = cube[:8, :12], {"whole_product": True}
    hsicompress.compress(cube, exact := scratch / "exact.h5", mode="lossless")
    folders = {
        name: scratch / name for name in ("envi", "zip", "gzip", "hdf5", "tiff", "matlab", "neon")
    }
    for name, folder in folders.items():
        folder.mkdir()
        (folder / "notes.txt").write_text("A simulated scene.\n", encoding="utf-8")
        if name in ("envi", "zip", "gzip"):
            hsicompress.decompress(exact, folder / "scene.hdr")
    _add_companions(folders["zip"])
    (folders["envi"] / "docs").mkdir()
    (folders["envi"] / "docs" / "same.txt").hardlink_to(folders["envi"] / "notes.txt")
    _write_packed_samples(cube.values, folders)
    yield Case("product", "lossless", folders.pop("envi"), options)
    yield Case("product", "band", scratch / "envi", options)
    archive = Path(shutil.make_archive(str(folders["zip"]), "zip", folders.pop("zip")))
    yield Case("product-zip", "lossless", archive, options | {"variable": "scene.img"})
    for name, folder in folders.items():
        yield Case(f"product-{name}", "lossless", folder, options)


def _add_companions(folder: Path) -> None:
    """A further cube in a folder of its own, and an empty folder."""
    for name in ("geometry", "empty"):
        (folder / name).mkdir()
    rows, columns = np.indices((48, 64))
    ramps = [4_000_000 + 2993 * rows + 41 * n * columns + rows * columns // 7 for n in (1, 2, 3)]
    np.save(folder / "geometry" / "places.npy", np.array(ramps, np.int32))


def _write_packed_samples(samples: np.ndarray, folders: Mapping[str, Path]) -> None:
    header, data = folders["gzip"] / "scene.hdr", folders["gzip"] / "scene.img"
    header.write_text(header.read_text("utf-8") + "file compression = 1\n", encoding="utf-8")
    data.write_bytes(gzip.compress(data.read_bytes(), mtime=0))
    with h5py.File(folders["hdf5"] / "scene.h5", "w") as file:
        file.create_dataset("radiance", data=samples, chunks=(4, 8, 16), compression="gzip")
        file["quality"] = (samples[1] == FILL).astype(np.uint8)
    bands, height, width = samples.shape
    place = {"crs": "EPSG:32611", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    profile = {"count": bands, "height": height, "width": width, "dtype": samples.dtype, **place}
    with rasterio.open(folders["tiff"] / "scene.tif", "w", compress="deflate", **profile) as file:
        file.write(samples)
    bands_last = samples.transpose(1, 2, 0)
    scipy.io.savemat(folders["matlab"] / "scene.mat", {"data": bands_last}, do_compression=True)
    with h5py.File(folders["neon"] / "scene.h5", "w") as file:
        parts = np.divmod(bands_last.clip(0).astype(int) * 701, 50_000)
        for name, part, kind in zip(("Integer", "Decimal"), parts, ("u1", "u2"), strict=True):
            part[bands_last == FILL] = fill = np.iinfo(kind).max
            item = file.create_dataset(f"SITE/Radiance/Radiance{name}Part", data=part, dtype=kind)
            item.attrs.update(Scale_Factor=50_000.0, Data_Ignore_Value=fill)


def write(case: Case, folder: Path) -> None:
    path = folder / f"{case.mode}-{case.name}.h5"
    options = {"mode": case.mode, "band_axis": 2 if case.name in BANDS_LAST else 0, **case.options}
    with changed(case.constants):
        hsicompress.compress(case.source, path, **options)
    arrays: dict[str, Any] = {"pixels": hsicompress.open(path).values}
    if isinstance(case.source, Path):
        folder = case.source.with_suffix("")  # an archive was made of it
        for file in filter(Path.is_file, sorted(folder.rglob("*"))):
            arrays[f"file:{file.relative_to(folder).as_posix()}"] = np.fromfile(file, np.uint8)
    elif case.mode == "lossless":
        if arrays["pixels"].tobytes() != np.asarray(case.source).tobytes():
            sys.exit(f"{path.name} does not give back its source.")
    elif case.options.keys() & {"max_error", "exact_bands"}:
        arrays["source"] = np.asarray(case.source)
    np.savez_compressed(path.with_suffix(".npz"), **arrays)


def packet_cases(cube: xr.DataArray) -> Iterator[Case]:
    """Every mode, and each way in which an array is seen as a cube."""
    few, floats = cube.values[:, :12, 16:], as_floats(cube).values[:6, :10]
    for mode in MODES:
        yield Case("tiles", mode, few, {"nodata": FILL, "tile": "8x32"})
        yield Case("float", mode, floats, {"nodata": FILL})
    yield Case("independent", "band", few[1:6], {"nodata": FILL, "independent_bands": True})
    yield Case("walsh", "band", few[1:4], {"coder": "walsh", "transform": "log"})
    yield Case("bands-last", "near-lossless", few[1:7].transpose(1, 2, 0), {"band_axis": -1})
    for name, source in {
        "big-endian": few[1:3].astype(">i4"),
        "four-axes": few[1:7, :4].reshape(2, 3, 4, -1),
        "one-axis": few[1, 0],
        "scalar": np.array(2.5),
        "empty": few[:, :0],
        "boolean": few[1:3] > few[1].mean(),
        "half": floats[1:3].astype(np.float16),
    }.items():
        yield Case(name, "lossless", source, {})


def write_packets(cube: xr.DataArray, folder: Path) -> None:
    """The store has an array for each mode, with a whole chunk and a padded one, and a shard."""
    folder.mkdir()
    pixels: dict[str, Any] = {}
    for case in packet_cases(cube):
        data = hsicompress.encode(case.source, mode=case.mode, **case.options)
        (folder / f"{case.mode}-{case.name}.bin").write_bytes(data)
        pixels[f"{case.mode}-{case.name}"] = hsicompress.decode(data)
    store = zarr.create_group(folder / "store.zarr")
    for name, mode in {**{mode: mode for mode in MODES}, "lossless-sharded": "lossless"}.items():
        array = store.create_array(
            name,
            data=cube.values[1:9, :13, 10:34],
            chunks=(8, 16, 16),
            shards=None if name == mode else (8, 16, 32),
            fill_value=FILL,
            serializer={"name": "hsicompress", "configuration": {"mode": mode}},
            compressors=None,
        )
        pixels[f"store.zarr/{name}"] = array[...]
    np.savez_compressed(folder / "pixels.npz", **pixels)


def main(folder: Path = FOLDER) -> None:
    if folder.exists():
        sys.exit(f"{folder} exists, and a frozen version's fixtures never change.")
    warnings.simplefilter("ignore", hsicompress.HsicompressWarning)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (made := scratch / "made").mkdir()
        hsicompress.simulate(scratch / "scene.hdr", lines=64)
        whole = hsicompress.open_cube(scratch / "scene.hdr").load()
        cube = with_fill(whole)
        for case in (
            *lossy_cases(cube),
            *chain_cases(whole),
            *sampled_cases(whole),
            *spectral_cases(whole),
            *shadow_cases(whole),
            *lossless_cases(cube),
            *product_cases(cube, scratch),
        ):
            write(case, made)
        with changed({}):
            write_packets(cube, scratch / "packets")
        # Only now: a part of the set must not pass for frozen.
        shutil.copytree(scratch / "packets", folder.with_name(f"{folder.name}-packets"))
        shutil.copytree(made, folder)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
