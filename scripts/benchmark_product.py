"""What keeping a whole product costs over its cube alone, in time, memory and bytes.

    python scripts/benchmark_product.py [PRODUCT...] [--mode MODE]... [--repeats 3] [--write-docs]

Without a product it simulates a Hyperion scene of full size, as an L1R and as a zipped L1T.
After lossless mode, each restored file is held against the SHA-256 of its original.
"""

import argparse
import hashlib
import resource
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

import hsicompress
from _docs import markdown_table, rewrite
from hsicompress._codec.modes import MODES
from speed import ours

PAGE = Path(__file__).parents[1] / "docs" / "2-compress/whole-product.md"
SCENE_ID = "EO1H0000002000001110XX"
HEADER = [
    *("product", "mode", "cube alone, s", "whole, s", "times as long", "in CPU time", "MiB"),
    *("added, kB", "restore, s", "MiB", "same SHA-256"),
]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mebibytes: float


def simulated(folder: Path, lines: int) -> list[Path]:
    hsicompress.simulate(folder / "scene.hdr", lines=lines)
    cube = hsicompress.open_cube(folder / "scene.hdr").to_numpy().astype(np.int16)
    return [write_l1r(cube, folder / f"{SCENE_ID}.L1R"), write_l1t(cube, folder / "L1T.ZIP")]


def write_l1r(cube: np.ndarray, path: Path) -> Path:
    from pyhdf.SD import SD, SDC

    file, lines = SD(str(path), SDC.WRITE | SDC.CREATE), cube.transpose(1, 0, 2).copy()
    file.create(path.name, SDC.INT16, lines.shape)[:] = lines
    file.end()
    return path


def write_l1t(cube: np.ndarray, path: Path) -> Path:
    """A GeoTIFF for each band, in which the swath runs aslant through a fill of 0."""
    from rasterio import Affine, MemoryFile

    columns = np.arange(cube.shape[1])[::-1, None] // 4 + np.arange(cube.shape[2])
    image, grid = np.zeros((len(columns), columns.max() + 1), np.int16), Affine.scale(30, -30)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle:
        for number, band in enumerate(cube, 1):
            np.put_along_axis(image, columns, band, 1)
            with MemoryFile() as memory:
                with memory.open(
                    "GTiff", *image.shape[::-1], 1, "EPSG:32611", grid, "int16"
                ) as out:
                    out.write(image, 1)
                bundle.writestr(f"{SCENE_ID}_B{number:03}_L1T.TIF", memory.read())
    return path


def measure(command: str, source: Path, output: Path, *flags: object) -> Cost:
    shutil.rmtree(output, ignore_errors=True)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    cost = ours.job(command, source, output, *flags)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Cost(cost.seconds, sum(after[:2]) - sum(before[:2]), cost.mebibytes)


def best(costs: list[Cost]) -> Cost:
    """The least times, and the most memory."""
    seconds, cpu_seconds, mebibytes = zip(*costs, strict=True)
    return Cost(min(seconds), min(cpu_seconds), max(mebibytes))


def originals(product: Path, restored: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if product.is_dir():
        names = [path.relative_to(product) for path in product.rglob("*") if path.is_file()]
        yield from ((str(name), (product / name).open("rb")) for name in names)
    elif zipfile.is_zipfile(product):
        with zipfile.ZipFile(product) as bundle:
            yield from ((n, bundle.open(n)) for n in bundle.namelist() if not n.endswith("/"))
    else:
        names = {product.name, *(path.name for path in restored.iterdir())}
        yield from ((name, product.with_name(name).open("rb")) for name in names)


def count_same(product: Path, restored: Path) -> str:
    same = []
    for name, original in originals(product, restored):
        with original, (restored / name).open("rb") as copy:
            digests = {hashlib.file_digest(file, "sha256").digest() for file in (original, copy)}
        same.append(len(digests) == 1)
    return f"{sum(same)} of {len(same)}"


def table_row(product: Path, mode: str, folder: Path, repeats: int) -> list[str]:
    cube_file, whole_file, restored = folder / "cube.h5", folder / "whole.h5", folder / "restored"
    runs = [
        (
            measure("compress", product, cube_file, "--mode", mode),
            measure("compress", product, whole_file, "--mode", mode, "--whole-product"),
            measure("restore", whole_file, restored),
        )
        for _ in range(repeats)
    ]
    alone, whole, back = (best(list(costs)) for costs in zip(*runs, strict=True))
    return [
        *(product.name.removeprefix(f"{SCENE_ID}."), mode),
        *(f"{alone.seconds:.1f}", f"{whole.seconds:.1f}", f"{whole.seconds / alone.seconds:.2f}"),
        *(f"{whole.cpu_seconds / alone.cpu_seconds:.2f}", f"{whole.mebibytes:.0f}"),
        f"{(whole_file.stat().st_size - cube_file.stat().st_size) / 1000:.0f}",
        *(f"{back.seconds:.1f}", f"{back.mebibytes:.0f}"),
        count_same(product, restored) if MODES[mode].is_lossless else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("products", type=Path, nargs="*")
    parser.add_argument("--mode", choices=MODES, action="append", help="lossless and band if none")
    parser.add_argument("--repeats", type=int, default=3, help="the first may have to compile")
    parser.add_argument("--lines", type=int, default=3400, help="of the simulated scene")
    parser.add_argument("--write-docs", action="store_true", help=f"rewrite {PAGE.name}'s table")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        rows = [
            table_row(product, mode, Path(name), given.repeats)
            for product in given.products or simulated(Path(name), given.lines)
            for mode in given.mode or ("lossless", "band")
        ]
    print(table := markdown_table(HEADER, rows))
    if given.write_docs:
        rewrite(PAGE, "cost", table)


if __name__ == "__main__":
    main()
