"""What a 64x64 window of a whole scene fetches over HTTP, in each mode.

    python scripts/benchmark_access.py [SCENE] [--write-docs]

Without a scene it simulates one of Hyperion's size.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hsicompress
from _docs import markdown_table, rewrite
from hsicompress._codec.modes import MODES
from hsicompress._container.cube import CompressedCube
from hsicompress._container.reader import Container

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from range_server import serving

PAGE = Path(__file__).parents[1] / "docs" / "5-use/remote.md"
SIDE = 64


def table_row(path: Path) -> list[object]:
    """The most that opening and reading fetch, of windows that straddle two rows of tiles."""
    container, shares, requests = Container(path), [], []
    grid = container.contents.plan.grid
    with serving(path.parent) as server:
        for row in range(grid.tile[0] - SIDE // 2, grid.shape[1] - SIDE, 5 * grid.tile[0]):
            server.sent.clear()
            cube = CompressedCube(Container(f"{server.url}/{path.name}", measured=False))
            cube.read(np.arange(cube.shape[0]), slice(row, row + SIDE), slice(SIDE, 2 * SIDE))
            shares.append(sum(server.sent) / container.file_bytes)
            requests.append(len(server.sent))
    return [path.stem, f"{max(shares):.1%}", max(requests)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", nargs="?", type=Path)
    parser.add_argument("--write-docs", action="store_true")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", hsicompress.HsicompressWarning)
    with tempfile.TemporaryDirectory() as folder:
        if not (scene := arguments.scene):
            hsicompress.simulate(scene := Path(folder, "scene.hdr"), lines=3400)
        for mode in MODES:
            hsicompress.compress(scene, path := Path(folder, f"{mode}.h5"), mode=mode)
            rows.append(table_row(path))
            path.unlink()
    print(table := markdown_table(["mode", "share of the file", "requests"], rows))
    if arguments.write_docs:
        rewrite(PAGE, "access", table)


if __name__ == "__main__":
    main()
