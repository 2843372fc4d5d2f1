"""Time and memory on a whole scene, beside other codecs in the same run.

    python scripts/benchmark_speed.py [SCENE] [--only TABLE]... [--write-docs]

SCENE is an int16 cube whose first and last lines may be separators; by default one is simulated.
Needs the `benchmarks` extra, a POSIX system, temporary space for 25 times the scene, and two cores
with nothing else to do.
"""

import argparse
import compileall
import sys
import tempfile
import time
import warnings
from pathlib import Path

import hsicompress
from _docs import rewrite
from speed import tables

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
TABLES = {
    "rivals": tables.against_rivals,
    "lossless": tables.against_lossless,
    "batch": tables.within_a_batch,
    "parts": tables.workers_and_parts,
    "sizes": tables.sizes,
    "start-up": tables.start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("scene", nargs="?", type=Path)
    add("--only", action="append", choices=TABLES, help="make just this table; may be repeated")
    add("--mode", action="append", choices=tables.MODES, help="just this mode; may be repeated")
    add("--rounds", type=int, default=3, help="each time is the median of so many (default 3)")
    add("--lines", type=int, default=3400, help="of the simulated scene (default 3400)")
    add("--avx2", action="store_true", help="time AVX2 alone even if the processor has no more")
    add("--wide", action="store_true", help="add a float32 cube of 1.8 GB to the sizes")
    add("--release", type=Path, help="a checkout of the last release, to time its first run too")
    add("--write-docs", action="store_true", help=f"rewrite the tables in {PAGE.name}")
    given = parser.parse_args()
    if given.rounds < 1:
        parser.error("--rounds must be 1 or more.")
    warnings.simplefilter("ignore", hsicompress.HsicompressWarning)
    compileall.compile_dir(Path(hsicompress.__file__).parent, quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as folder:
        scene = given.scene or Path(folder) / "scene.hdr"
        if not given.scene:
            hsicompress.simulate(scene, lines=given.lines)
        modes = given.mode or tables.MODES
        settings = given.rounds, given.avx2, given.wide, given.release
        bench = tables.Bench(scene, Path(folder), modes, *settings)
        for name in given.only or TABLES:
            start = time.perf_counter()
            print(table := TABLES[name](bench), end="\n\n", flush=True)
            print(f"{name} took {time.perf_counter() - start:.0f} s\n", file=sys.stderr)
            if given.write_docs:
                rewrite(PAGE, name, table)


if __name__ == "__main__":
    main()
