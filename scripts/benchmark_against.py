"""The time of `verify --against`, over that of `verify --decode` and of hashing the source.

    python scripts/benchmark_against.py [SOURCE] [--mode MODE]... [--lines 3400] [--write-docs]

Without a source, which is a folder with one scene, it simulates a Hyperion scene.
"""

import argparse
import hashlib
import resource
import tempfile
import time
from pathlib import Path

import hsicompress
from _docs import markdown_table, rewrite
from speed import ours

PAGE = Path(__file__).parents[1] / "docs" / "4-verify/originals.md"
HEADER = [
    *("mode", "kept", "`--decode`, s", "SHA-256 of the source, s", "`--against`, s"),
    *("times as long", "in CPU time", "MiB"),
]


def hashing_cost(folder: Path) -> tuple[float, float]:
    """The seconds, and the CPU seconds, that the SHA-256 of every file takes."""
    start, cpu = time.perf_counter(), time.process_time()
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb") as file:
            hashlib.file_digest(file, "sha256")
    return time.perf_counter() - start, time.process_time() - cpu


def verify(*arguments: object) -> tuple[ours.Cost, float]:
    """The cost of one run, and its CPU seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = ours.process("verify", *arguments, "--quiet")
    return cost, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def row(source: Path, output: Path, mode: str, is_whole: bool) -> list[str]:
    ours.job("compress", source, output, "--mode", mode, *["--whole-product"] * is_whole)
    hsicompress.open(output)[0, :1].load()  # so that no run waits for the compiler
    (decode, decode_cpu), (hashing, hashing_cpu) = verify(output, "--decode"), hashing_cost(source)
    against, cpu = verify(output, "--against", source)
    return [
        *(mode, "whole product" if is_whole else "cube"),
        *(f"{seconds:.1f}" for seconds in (decode.seconds, hashing, against.seconds)),
        f"{against.seconds / (decode.seconds + hashing):.2f}",
        f"{cpu / (decode_cpu + hashing_cpu):.2f}",
        f"{against.mebibytes:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("source", nargs="?", type=Path)
    parser.add_argument("--mode", action="append")
    parser.add_argument("--lines", type=int, default=3400)
    parser.add_argument("--write-docs", action="store_true", help=f"rewrite {PAGE.name}'s table")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not (source := given.source):
            (source := Path(folder, "scene")).mkdir()
            hsicompress.simulate(source / "scene.hdr", lines=given.lines)
        rows = [
            row(source, Path(folder, "scene.h5"), mode, is_whole)
            for mode in given.mode or ["lossless", "band"]
            for is_whole in (False, True)
        ]
    print(table := markdown_table(HEADER, rows))
    if given.write_docs:
        rewrite(PAGE, "against", table)


if __name__ == "__main__":
    main()
