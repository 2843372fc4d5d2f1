#!/usr/bin/env python3
"""Measure band and spectral mode against other codecs, and what each mode keeps of the science.

Indian Pines (Purdue University, CC BY 3.0) is always run. It comes with the `benchmarks` extra.
"""

import argparse
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from _docs import rewrite
from modes import plots, tables
from modes.curves import sweep
from modes.detection import Targets
from modes.ours import MODES
from modes.scenes import Scene, gather
from modes.simulated import against_truth

DOCS = Path(__file__).resolve().parents[1] / "docs"
SIZES, SCIENCE = DOCS / "1-choose/sizes.md", DOCS / "1-choose/science.md"


def measure(scenes: list[Scene], folder: Path) -> dict[str, str]:
    """Save the plots, and return the tables by their names in the pages."""
    sweeps = []
    for scene in scenes:
        print(f"Coding {scene.name}", file=sys.stderr)
        sweeps.append(sweep(scene))
    print("Coding the simulated scene", file=sys.stderr)
    simulated = list(against_truth())
    for mode in MODES:
        plots.rate_distortion(sweeps, mode, folder / f"modes-{mode}.png")
    plots.truth_errors(simulated, folder / "modes-truth.png")
    print("Classifying, and looking for anomalies, absorptions and plumes", file=sys.stderr)
    return {
        "ratios": tables.ratios(sweeps),
        **{f"rivals-{mode}": tables.rivals(sweeps, mode) for mode in MODES},
        "classification": tables.classification(sweeps),
        "anomalies": tables.anomalies(sweeps),
        "spectra": tables.spectra(sweeps),
        "plumes": tables.plumes(scenes),
        "simulated": tables.simulated(simulated),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cubes",
        nargs="*",
        type=Path,
        help=".npy or .mat, as (line, sample, band); a variable `map` marks anomalies",
    )
    parser.add_argument(
        "--targets",
        nargs=2,
        type=Path,
        metavar=("CUBE", "LABELS.npz"),
        help="for ACE: a cube, and its `masks` (material, y, x) and `spectra` (material, band)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--plots", type=Path, default=Path("modes-plots"), help="folder (default: %(default)s)"
    )
    where.add_argument(
        "--write-docs", action="store_true", help="rewrite the manual's tables and plots"
    )
    arguments = parser.parse_args()
    scenes = gather(arguments.cubes)
    folder = DOCS / "img" if arguments.write_docs else arguments.plots
    folder.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):  # the figures then do not depend on the number of cores
        results = measure(scenes, folder)
        if arguments.targets:
            results["targets"] = tables.targets(Targets.load(*arguments.targets))
    for name, table in results.items():
        if arguments.write_docs:
            rewrite(SIZES if name.startswith(("ratios", "rivals")) else SCIENCE, name, table)
        else:
            print(f"## {name}\n\n{table}\n")
    print(f"The plots are in {folder}", file=sys.stderr)


if __name__ == "__main__":
    main()
