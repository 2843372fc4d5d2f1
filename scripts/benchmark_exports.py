"""Measure the size, time and peak memory of each kind of export, on a short scene and a long one.

python scripts/benchmark_exports.py [--write-docs]

Needs Linux. Memory is flat if it is about the same for both scenes.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from rio_cogeo import cog_validate

from _docs import markdown_table, rewrite

PAGE = Path(__file__).resolve().parents[1] / "docs" / "5-use/exports.md"
LINES = 850, 3400
EXPORTS = ("out.tif", "out.tif --deflate", "out.tif --cog", "out.nc --deflate", "out.png")


def measured(line: str, folder: str) -> tuple[float, float]:
    """Run a command, and return its processor seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "hsicompress", *line.split(), "--overwrite", "--quiet"]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
    if status:
        sys.exit(f"`{line}` failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write-docs", action="store_true")
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for lines in LINES:
            measured(f"simulate scene.hdr --lines {lines}", folder)
            measured(f"compress scene.hdr {lines}.h5 --mode lossless", folder)
        plain_seconds = 0.0
        for export in EXPORTS:
            (_, short), (seconds, long) = (
                measured(f"decompress {lines}.h5 {export} --workers 2", folder) for lines in LINES
            )
            output, plain_seconds = Path(folder, export.split()[0]), plain_seconds or seconds
            if "--cog" in export and not cog_validate(output, strict=True)[0]:
                sys.exit("the COG is not valid")
            figures = output.stat().st_size / 1e6, seconds / plain_seconds, short, long
            rows.append([f"`{export}`", *map(format, figures, (".0f", ".1f", ".0f", ".0f"))])
    header = ["output", "MB", "processor time, over plain", *(f"peak MB, {n} lines" for n in LINES)]
    print(table := markdown_table(header, rows))
    if arguments.write_docs:
        rewrite(PAGE, "exports", table)


if __name__ == "__main__":
    main()
