#!/usr/bin/env python3
"""Measure lossless and near-lossless mode against other codecs.

Indian Pines (Purdue University, CC BY 3.0) is always run. It comes with the `benchmarks` extra.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from _docs import rewrite
from modes.scenes import gather
from predictive import tables

PAGE = Path(__file__).resolve().parents[1] / "docs" / "1-choose/sizes.md"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cubes", nargs="*", type=Path, help="16-bit .npy or .mat, as (line, sample, band)"
    )
    parser.add_argument(
        "--ccsds", type=Path, metavar="JSON", help="the bytes of CCSDS 123, by each file's stem"
    )
    parser.add_argument(
        "--floats", nargs="+", type=Path, default=[], metavar="FILE", help="cubes of floats"
    )
    parser.add_argument("--write-docs", action="store_true", help=f"rewrite {PAGE.name}'s tables")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    scenes = gather(arguments.cubes)
    for scene in scenes:
        if scene.cube.dtype.kind == "f" or scene.cube.itemsize > 2:
            raise SystemExit(f"{scene.name} is {scene.cube.dtype}. JPEG-LS takes up to 16 bits.")
    standard = json.loads(arguments.ccsds.read_text(encoding="utf-8")) if arguments.ccsds else {}
    floats = {path.name: tables.round_trip(path, mode="lossless")[1] for path in arguments.floats}
    gains = np.random.default_rng(0).uniform(0.001, 0.03, (len(scenes[0].cube), 1, 1))
    floats[f"{scenes[0].name} times gains"] = (scenes[0].cube * gains).astype(np.float32)
    measures = {
        "integers": lambda: tables.integers(scenes, standard),
        "floats": lambda: tables.floats(floats),
        "near-lossless": lambda: tables.near_lossless(scenes),
        "fixed-bound": lambda: tables.fixed_bound(scenes),
    }
    for name, measure in measures.items():
        print(f"Measuring: {name}", file=sys.stderr)
        if arguments.write_docs:
            rewrite(PAGE, name, measure())
        else:
            print(f"## {name}, in bits a sample\n\n{measure()}\n")


if __name__ == "__main__":
    main()
