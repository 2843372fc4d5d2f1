"""Lossless Zarr chunks of 64x64 pixels and all bands, beside Blosc with Zstandard and shuffle.

python scripts/benchmark_zarr.py CUBES [--write-docs]

CUBES is the folder of real cubes that docs/1-choose/sizes.md lists. Needs the `zarr` extra.
"""

import argparse
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

import hsicompress
from _docs import markdown_table, rewrite

PAGE = Path(__file__).parents[1] / "docs" / "2-compress/zarr.md"


def stored_bytes(cube: np.ndarray, **codecs: Any) -> int:
    chunks: dict[str, Any] = {}
    array = zarr.create_array(chunks, data=cube, chunks=(len(cube), 64, 64), **codecs)
    assert np.array_equal(array[...], cube)
    return sum(len(data) for key, data in chunks.items() if key.startswith("c/"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cubes", type=Path)
    parser.add_argument("--write-docs", action="store_true")
    arguments = parser.parse_args()
    rows, shares = [], []
    for path in sorted(arguments.cubes.iterdir()):
        if path.suffix in (".npy", ".mat"):
            cube = hsicompress.open_cube(path, band_axis=2, chunks=None).values
            ours = stored_bytes(cube, serializer={"name": "hsicompress"}, compressors=None)
            blosc = stored_bytes(
                cube, compressors=BloscCodec(cname="zstd", clevel=9, shuffle="shuffle")
            )
            shares.append(ours / blosc)
            rows.append([path.stem, f"{blosc:,}", f"{ours:,}", f"{shares[-1]:.2f}"])
    rows.append(["geometric mean", "", "", f"{geometric_mean(shares):.2f}"])
    print(markdown_table(["cube", "Blosc, bytes", "hsicompress, bytes", "share"], rows))
    if arguments.write_docs:
        sentence = (
            f"On {len(shares)} real cubes, such chunks take {min(shares):.2f} to {max(shares):.2f} "
            f"of the bytes of Blosc, and {geometric_mean(shares):.2f} in the geometric mean."
        )
        rewrite(PAGE, "zarr", sentence)


if __name__ == "__main__":
    main()
