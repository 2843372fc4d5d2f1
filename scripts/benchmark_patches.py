"""The time of a random 32x32 patch of all bands: lossless `--tile 32x32` against a GeoTIFF.

    python scripts/benchmark_patches.py [SCENE] [--write-docs]

Without a scene it simulates one of 512 lines. The GeoTIFF is deflated, with the same tiles. Both
files are opened once, and read in turn at the same places. Neither reader keeps decoded tiles; the
files' bytes are in the system's cache.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio

import hsicompress
from _docs import markdown_table, rewrite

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
    """Each reader's median CPU milliseconds, at corners that are multiples of `step`."""
    ends = (np.array(cube.shape[1:]) - SIDE) // step + 1
    corners = step * np.random.default_rng(0).integers(ends, size=(PATCHES, 2))
    times = np.empty((PATCHES, len(readers)))
    for number, (y, x) in enumerate(corners.tolist()):
        for place, read in enumerate(readers):
            with rasterio.Env(GDAL_CACHEMAX=0):  # which empties GDAL's cache
                pass
            start = time.process_time()
            patch = read(y, x)
            times[number, place] = time.process_time() - start
            assert np.array_equal(patch, cube[:, y : y + SIDE, x : x + SIDE], equal_nan=True)
    return 1000 * np.median(times, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", nargs="?")
    parser.add_argument("--write-docs", action="store_true")
    arguments = parser.parse_args()
    os.environ["HSICOMPRESS_CACHE_MB"] = "0"
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        scene = arguments.scene or Path(folder, "scene.hdr")
        if not arguments.scene:
            hsicompress.simulate(scene, lines=512)
        usual, tiled, geotiff = (Path(folder, name) for name in ("a.h5", "b.h5", "c.tif"))
        hsicompress.compress(scene, usual, mode="lossless")
        hsicompress.compress(scene, tiled, mode="lossless", tile=(SIDE, SIDE))
        write_geotiff(cube := hsicompress.open_cube(scene, chunks=None).values, geotiff)
        before, after, theirs = (path.stat().st_size / 1e6 for path in (usual, tiled, geotiff))
        readers = [geotiff_reader(geotiff), our_reader(tiled, chunks=None), our_reader(tiled)]
        rows = []
        for name, step in ("anywhere, so on four tiles", 1), ("on one tile", SIDE):
            rival, *ours = median_times(readers, cube, step)
            rows.append(
                [name, f"{rival:.1f}", *(f"{own:.1f} ({own / rival:.2f}×)" for own in ours)]
            )
    text = markdown_table(["patch", "GeoTIFF, ms", "`open(chunks=None)`", "`open()`"], rows)
    text += (
        f"\n\nThe file takes {after:.1f} MB, {after / before - 1:.1%} more than in the default "
        f"tiles. The GeoTIFF takes {theirs:.1f} MB."
    )
    print(text)
    if arguments.write_docs:
        rewrite(Path(__file__).parents[1] / "docs" / "benchmarks.md", "patches", text)


if __name__ == "__main__":
    main()
