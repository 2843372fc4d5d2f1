"""Repeat the five papers' experiments, and rewrite the tables and plots of docs/papers.md.

Needs the `benchmarks` extra.
"""

import argparse
import platform
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from _docs import markdown_table, rewrite
from papers import block_coders, hyperspectral, operating_point, stripes
from papers.bench import Bench

PAGE = Path(__file__).resolve().parents[1] / "docs" / "papers.md"
EXPERIMENTS = {
    "hyperspectral": hyperspectral.run,
    "operating-point": operating_point.run,
    "stripes": stripes.run,
    "walsh": block_coders.run_walsh,
    "two-level": block_coders.run_two_level,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="the six .pgm test images and published.csv")
    parser.add_argument("cubes", type=Path, help=".npy and .mat cubes, as (line, sample, band)")
    parser.add_argument("--only", choices=EXPERIMENTS, help="repeat just this experiment")
    arguments = parser.parse_args()
    if not (arguments.images / "published.csv").is_file():
        parser.error(f"{arguments.images} holds no published.csv. Give the test images' folder.")
    if not any(path.suffix in (".npy", ".mat") for path in arguments.cubes.glob("*")):
        parser.error(f"{arguments.cubes} holds no .npy or .mat file. Give the cubes' folder.")
    with TemporaryDirectory() as scratch:
        bench = Bench(arguments.images, arguments.cubes, Path(scratch), PAGE)
        for name in [arguments.only] if arguments.only else EXPERIMENTS:
            start = time.perf_counter()
            rows = [claim.row() for claim in EXPERIMENTS[name](bench)]
            table = markdown_table(("claim", "measured", "test", "verdict"), rows)
            rewrite(PAGE, f"{name}-claims", table)
            print(f"{name}, {time.perf_counter() - start:.0f} s\n{table}\n", flush=True)
    rewrite(PAGE, "machine", f"Timings are from one core of: {_processor()}.")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


if __name__ == "__main__":
    main()
