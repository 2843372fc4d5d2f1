"""Write the fixture files of the current format version, from simulated data.

    python scripts/make_fixtures.py [FOLDER]

It never touches a folder that exists: a frozen version's files are what later releases must decode.
Beside each NAME.h5, NAME.npz holds the `pixels` that it decodes to, its `source` if it makes a
promise about that, and any of a whole product's files, as `file:NAME`.
FOLDER-packets gets the bytes of `encode` as NAME.bin, and a Zarr store; `pixels.npz` there holds
what each packet and each of the store's arrays decodes to.
"""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import h5py
import numpy as np
import xarray as xr
import zarr

import hsicompress
from hsicompress._codec.modes import MODES
from hsicompress._container.versions import FORMAT_VERSION
from hsicompress._core.options import CODERS
from hsicompress._core.plan import WHOLE_TILE

FOLDER = Path(__file__).parent.parent / "tests" / "fixtures" / f"v{FORMAT_VERSION}"
# Dead, bright and dark ones, and enough for two groups in the predictive modes.
BANDS = [7, 8, 12, 20, 28, 36, 44, 52, 82, 88, 94, 105, 112, 125, 140, 150, 160, 195, 210]
EXACT_BANDS = "12,140-150"
FILL = -9999
SMALL_TILE = 16, 32


class Case(NamedTuple):
    name: str  # follows the mode's
    mode: str
    source: Any
    options: dict[str, Any]
    tile: tuple[int, int] = WHOLE_TILE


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
        options = {"max_error": 9, "nodata": 100, "drop_bands": [12]}
        yield Case("bounded-tiles", mode, cube, options, SMALL_TILE)
    for mode in ("band", "spectral"):
        for coder in CODERS:
            yield Case(coder, mode, cube, {"coder": coder})
        for transform in ("none", "log"):
            yield Case(transform, mode, cube[:, :20], {"transform": transform})
    yield Case("fill", "near-lossless", cube, {})
    yield Case("float", "near-lossless", as_floats(cube), {"qs": 2})
    yield Case("exact-bands-float", "near-lossless", as_floats(cube), {"exact_bands": EXACT_BANDS})
    yield Case("fine", "near-lossless", cube[:, :12], {"qs": 0.2})


def spectral_cases(whole: xr.DataArray) -> Iterator[Case]:
    """Enough bands for products of components, and a faint plume that needs a patch."""
    cube = whole[8:220:5, 1:41, :40].copy()
    yield Case("terms", "spectral", cube, {"qs": 1.5})
    rows, columns = np.indices(cube.shape[1:])
    plume = np.exp(-((rows - 20) ** 2 + (columns - 15) ** 2) / 30)
    depths = 6 * np.random.default_rng(0).random((12, 1, 1))
    cube = cube.copy()
    cube.values[-12:] -= np.rint(depths * plume).astype(cube.dtype)
    yield Case("plume", "spectral", cube, {})


def shadow_cases(whole: xr.DataArray) -> Iterator[Case]:
    """Photon counts that need curves and dither in a shadow, and masks where they are clipped."""
    light = whole[8:56:3, :32, :48].copy()
    levels = light.values.clip(0) * (300 / light.values.mean())
    levels[:, :, :10] = 1.6
    light.values = np.random.default_rng(0).poisson(levels).clip(max=400).astype(np.int16)
    for mode in ("band", "spectral"):
        yield Case("shadow", mode, light, {})


def lossless_cases(cube: xr.DataArray) -> Iterator[Case]:
    """One for each way in which samples become levels, and each way of coding a tile."""
    random, few = np.random.default_rng(0), cube.values[1:5, :16, 10:34]
    blurred = few + random.random(few.shape)
    for name, source in {
        "fill": cube,
        "scaled-float": as_floats(cube),
        "float": (blurred - few.mean()).astype(np.float32),
        "double": blurred[:2],
        "wide": (blurred * 5000).astype(np.int32),
        "gain": np.rint(cube.values[1:5, :, 10:34] // 16 * 2.7).astype(np.uint16),
        "gain-float": few.astype(np.float32) * np.float32(0.37) + np.float32(11.3),
        "narrow": cube.values[4:12, :, 10:19],
        "steps": 8 * (few // 8),
        "bytes": (few // 64).astype(np.uint8),
        "repeated": few.repeat(2, 1).repeat(2, 2),
        "classes": np.tile(random.integers(0, 9, (1, 3, 5), np.uint8), (2, 5, 4)),
        "random": random.integers(0, 2**64, (2, 5, 6), np.uint64),
    }.items():
        yield Case(name, "lossless", source, {})
    yield Case("tiles", "lossless", cube, {}, SMALL_TILE)


def product_cases(cube: xr.DataArray, scratch: Path) -> Iterator[Case]:
    """Samples that lie plainly in a file, and samples that its library has compressed."""
    hsicompress.compress(cube[:, :12], exact := scratch / "exact.h5", mode="lossless")
    for name in ("envi", "hdf5"):
        (scratch / name).mkdir()
        (scratch / name / "notes.txt").write_text("A simulated scene.\n", encoding="utf-8")
    hsicompress.decompress(exact, scratch / "envi" / "scene.hdr")
    with h5py.File(scratch / "hdf5" / "scene.h5", "w") as file:
        file.create_dataset("radiance", data=cube[:, :12], chunks=(4, 8, 16), compression="gzip")
        file["quality"] = (cube[1, :12] == FILL).astype(np.uint8)
    options = {"whole_product": True}
    yield Case("product", "lossless", scratch / "envi", options)
    yield Case("product", "band", scratch / "envi", options)
    yield Case("product-hdf5", "lossless", scratch / "hdf5", options)


def write(case: Case, folder: Path) -> None:
    path = folder / f"{case.mode}-{case.name}.h5"
    with mock.patch("hsicompress._core.plan.WHOLE_TILE", case.tile):
        hsicompress.compress(case.source, path, mode=case.mode, band_axis=0, **case.options)
    arrays: dict[str, Any] = {"pixels": hsicompress.open(path).values}
    if isinstance(case.source, Path):
        for file in sorted(case.source.iterdir()):
            arrays[f"file:{file.name}"] = np.fromfile(file, np.uint8)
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
        yield Case("tiles", mode, few, {"nodata": FILL}, (8, 32))
        yield Case("float", mode, floats, {"nodata": FILL})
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
        with mock.patch("hsicompress._core.plan.WHOLE_TILE", case.tile):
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
            *spectral_cases(whole),
            *shadow_cases(whole),
            *lossless_cases(cube),
            *product_cases(cube, scratch),
        ):
            write(case, made)
        write_packets(cube, scratch / "packets")
        # Only now: a part of the set must not pass for frozen.
        shutil.copytree(scratch / "packets", folder.with_name(f"{folder.name}-packets"))
        shutil.copytree(made, folder)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
