"""What a rerun of `batch` costs for each scene, in all and beyond digesting and verifying.

    python scripts/benchmark_rerun.py [SCENES]

The scenes are three lines of Hyperion's 242 bands, so that little but the fixed cost is left.
"""

import hashlib
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path

import hsicompress
from hsicompress._jobs.verify import verify_file

REPEATS = 3
SUFFIXES = {"ENVI": ".hdr", "GeoTIFF": ".tif", "NetCDF": ".nc"}


def make_scenes(folder: Path, suffix: str, count: int) -> None:
    """Ten to a subfolder."""
    hsicompress.simulate(folder / f"model{suffix}", lines=3)
    for number, model in product(range(count), list(folder.iterdir())):
        copy = folder / "in" / str(number // 10) / f"scene{number}{model.suffix}"
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(model, copy)


def cpu_seconds(work: Callable[[], None]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def table_row(kind: str, count: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        make_scenes(Path(name), SUFFIXES[kind], count)
        sources, outputs = Path(name, "in"), Path(name, "out")
        options = {"recursive": True, "mode": "lossless", "workers": 1}
        hsicompress.batch(sources, outputs, **options)

        def rerun() -> None:
            if hsicompress.batch(sources, outputs, **options).attrs["skipped"] != count:
                sys.exit("The rerun did not skip every scene.")

        def digest_and_verify() -> None:
            for path in sources.glob("*/*"):
                hashlib.sha256(path.read_bytes())
            for path in outputs.glob("*/*"):
                verify_file(path)

        whole, needed = (1000 * cpu_seconds(work) / count for work in (rerun, digest_and_verify))
    return f"| {kind} | {whole:.1f} | {whole - needed:.1f} |"


def main(count: int = 100) -> None:
    warnings.simplefilter("ignore", hsicompress.HsicompressWarning)
    print("| source | CPU ms for each scene | beyond digesting and verifying |\n|---|--:|--:|")
    for kind in SUFFIXES:
        print(table_row(kind, count), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
