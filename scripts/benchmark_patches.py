"""The time of a random 32x32 patch of all bands: lossless `--tile 32x32` against a GeoTIFF.

    python scripts/benchmark_patches.py [SCENE]

Without a scene it simulates one of 512 lines. The GeoTIFF is deflated, with the same tiles. Both
files are opened once, and read in turn at the same places. Neither reader keeps decoded tiles; the
files' bytes are in the system's cache.
"""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

os.environ |= {"HSICOMPRESS_CACHE_MB": "0", "GDAL_CACHEMAX": "16"}

import numpy as np
import rasterio

import hsicompress

SIDE, PATCHES = 32, 100
Read = Callable[[int, int], np.ndarray]


def write_geotiff(cube: np.ndarray, path: Path) -> None:
    bands, height, width = cube.shape
    tiles = {"tiled": True, "blockxsize": SIDE, "blockysize": SIDE, "compress": "deflate"}
    with rasterio.open(path, "w", "GTiff", width, height, bands, dtype=cube.dtype, **tiles) as file:
        file.write(cube)


def geotiff_reader(path: Path) -> Read:
    file = rasterio.open(path)

    def read(y: int, x: int) -> np.ndarray:
        return file.read(window=((y, y + SIDE), (x, x + SIDE)))

    return read


def our_reader(path: Path, **options: object) -> Read:
    cube = hsicompress.open(path, **options)
    return lambda y, x: cube[:, y : y + SIDE, x : x + SIDE].values


def median_times(readers: list[Read], cube: np.ndarray, step: int) -> np.ndarray:
    """Each reader's median milliseconds, at corners that are multiples of `step`."""
    ends = (np.array(cube.shape[1:]) - SIDE) // step + 1
    corners = step * np.random.default_rng(0).integers(ends, size=(PATCHES, 2))
    times = np.empty((PATCHES, len(readers)))
    for number, (y, x) in enumerate(corners.tolist()):
        for place, read in enumerate(readers):
            with rasterio.Env(GDAL_CACHEMAX=0):  # which empties GDAL's cache
                pass
            start = time.perf_counter()
            patch = read(y, x)
            times[number, place] = time.perf_counter() - start
            assert np.array_equal(patch, cube[:, y : y + SIDE, x : x + SIDE], equal_nan=True)
    return 1000 * np.median(times, 0)


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        scene = sys.argv[1] if sys.argv[1:] else Path(folder, "scene.hdr")
        if not sys.argv[1:]:
            hsicompress.simulate(scene, lines=512)
        usual, tiled, geotiff = (Path(folder, name) for name in ("a.h5", "b.h5", "c.tif"))
        hsicompress.compress(scene, usual, mode="lossless")
        hsicompress.compress(scene, tiled, mode="lossless", tile=(SIDE, SIDE))
        write_geotiff(cube := hsicompress.open_cube(scene, chunks=None).values, geotiff)
        sizes = [path.stat().st_size / 1e6 for path in (usual, tiled, geotiff)]
        print("MB: default tiles {:.2f}, 32x32 tiles {:.2f}, GeoTIFF {:.2f}".format(*sizes))
        print(f"The file grows by {sizes[1] / sizes[0] - 1:.1%}.\n")
        readers = [geotiff_reader(geotiff), our_reader(tiled, chunks=None), our_reader(tiled)]
        print("| patch | GeoTIFF, ms | `open(chunks=None)` | `open()` |\n|---|--:|--:|--:|")
        for name, step in ("anywhere", 1), ("on one tile", SIDE):
            theirs, *ours = median_times(readers, cube, step)
            cells = " | ".join(f"{own:.1f} ({own / theirs:.2f}×)" for own in ours)
            print(f"| {name} | {theirs:.1f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
