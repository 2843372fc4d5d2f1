"""Hold `hsicompress advise` against the real files of all modes: their sizes, and the time.

python scripts/benchmark_advice.py SOURCE... [--write-docs]

A SOURCE is anything that `compress` reads. An array in a .npy or .mat file is (line, sample, band).
Each job runs as a command of its own, as a user's would, after one run that compiles its code.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _docs import markdown_table, rewrite
from hsicompress._codec.modes import MODES

PAGE = Path(__file__).parents[1] / "docs" / "1-choose/modes.md"
LOSSY = [name for name, mode in MODES.items() if not mode.is_lossless]


def timed(*arguments: object) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "hsicompress", *map(str, arguments), "--quiet", "--overwrite"]
    subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
    return time.perf_counter() - start


def measure(source: Path, folder: Path) -> list[str]:
    reading = ["--band-axis", 2] if source.suffix in (".npy", ".mat") else []
    table, file = folder / "advice.json", folder / "cube.h5"
    timed("advise", source, *reading, "--json", table)
    advising = timed("advise", source, *reading, "--json", table)
    advice = json.loads(table.read_text(encoding="utf-8"))
    rows, summary = {row["mode"]: row for row in advice["modes"]}, advice["summary"]
    compressing, misses = 0.0, []
    for mode, row in rows.items():
        compressing += timed("compress", source, file, *reading, "--mode", mode)
        misses.append(row["file_bytes"] / file.stat().st_size - 1)
    return [
        source.stem,
        f"{summary['coded_tiles']} of {summary['tiles']}",
        f"{max(misses, key=abs):+z.1%}",
        f"{advising / compressing:.0%}",
        *(f"{rows[mode]['weak_signal_kept']:.2f}" for mode in LOSSY),
        rows[next(iter(MODES))]["verdict"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", type=Path)
    parser.add_argument("--write-docs", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(source, Path(folder)) for source in arguments.sources]
    header = ["Source", "Tiles coded", "Worst size", "Time", *(f"Kept, {mode}" for mode in LOSSY)]
    print(table := markdown_table([*header, "Default's verdict"], rows))
    if arguments.write_docs:
        rewrite(PAGE, "advice", table)


if __name__ == "__main__":
    main()
