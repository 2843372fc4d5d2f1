"""Take Indian Pines through every mode, for the table and the pictures of docs/tutorial.md.

python scripts/tutorial.py [--write-docs]

Needs the `benchmarks` extra: the cube comes with the package tensorly.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_indian_pines

import hsicompress
from _docs import markdown_table, rewrite

DOCS = Path(__file__).parents[1] / "docs"
MODES = ("lossless", "near-lossless", "band", "spectral")
BANDS = {"clean": 120, "noisy": 104}
PIXEL = 70, 100
REACH = 3  # noise deviations, at the ends of the colour scale


def draw_bands(
    cube: np.ndarray, restored: dict[str, np.ndarray], deviations: np.ndarray
) -> plt.Figure:
    figure, axes = plt.subplots(4, len(MODES), figsize=(9, 8.6), layout="constrained")
    for column, mode in enumerate(MODES):
        axes[0, column].set_title(mode)
        for row, (kind, number) in zip((0, 2), BANDS.items(), strict=True):
            before, after = cube[number - 1], restored[mode][number - 1]
            black, white = np.percentile(before, (1, 99))
            axes[row, column].imshow(after, "gray", vmin=black, vmax=white)
            change = (after - before) / deviations[number - 1]
            image = axes[row + 1, column].imshow(change, "RdBu_r", vmin=-REACH, vmax=REACH)
            axes[row, 0].set_ylabel(f"band {number} ({kind})")
            axes[row + 1, 0].set_ylabel("its change")
    plt.setp(axes, xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, shrink=0.4, label="change, in noise deviations")
    return figure


def draw_spectrum(
    cube: np.ndarray, restored: dict[str, np.ndarray], deviations: np.ndarray
) -> plt.Figure:
    figure, axes = plt.subplots(len(MODES), figsize=(9, 6), sharex=True, layout="constrained")
    numbers, spectrum = np.arange(1, len(cube) + 1), cube[:, *PIXEL]
    axes[0].plot(numbers, spectrum, "k", linewidth=1)
    axes[0].set_title(f"the pixel at row {PIXEL[0]}, column {PIXEL[1]}", loc="left", fontsize=10)
    axes[0].set_ylabel("counts")
    for axis, mode in zip(axes[1:], MODES[1:], strict=True):
        axis.axhspan(-1, 1, color="0.92")
        axis.plot(numbers, (restored[mode][:, *PIXEL] - spectrum) / deviations, linewidth=1)
        axis.set_title(f"its change in {mode} mode", loc="left", fontsize=10)
        axis.set(ylim=(-4, 4), ylabel="deviations")
    axes[-1].set_xlabel("band")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write-docs", action="store_true")
    arguments = parser.parse_args()
    cube = load_indian_pines().tensor.transpose(2, 0, 1)
    rows, restored = [], {}
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := Path(folder) / "pines.npy", cube.astype("uint16"))
        deviations = np.sqrt(hsicompress.estimate_noise(source, band_axis=0).noise_variance.values)
        for mode in MODES:
            file = Path(folder) / f"{mode}.h5"
            summary = hsicompress.compress(source, file, mode=mode, band_axis=0).attrs
            restored[mode] = hsicompress.open(file).values.astype(float)
            size = f"{summary['file_bytes'] / 1e6:.2f}", f"{summary['ratio']:.1f}"
            errors = f"{summary['mse_over_noise']:.2f}", f"{summary['max_error']:g}"
            rows.append([mode, *size, *errors, summary["cost"]])
        exact, options = summary["doubtful_bands"], {"mode": "spectral", "band_axis": 0}
        summary = hsicompress.compress(
            source, file, exact_bands=exact, overwrite=True, **options
        ).attrs
        command = [sys.executable, "-m", "hsicompress", "advise", source, "--band-axis", "0"]
        advice = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    advice = f"```console\n$ hsicompress advise pines.npy --band-axis 0\n{advice}```"
    remedy = (
        "```sh\nhsicompress compress pines.npy spectral.h5 --mode spectral --band-axis 0 \\\n"
        f"    --exact-bands {exact} --overwrite\n```\n\n"
        f"The file has grown to {summary['file_bytes'] / 1e6:.2f} MB, and its verdict is now "
        f"*{summary['verdict']}*."
    )
    header = ["mode", "MB", "ratio", "MSE / noise", "largest error", "cost"]
    print(table := markdown_table(header, rows))
    if arguments.write_docs:
        rewrite(DOCS / "tutorial.md", "advice", advice)
        rewrite(DOCS / "tutorial.md", "modes", table)
        rewrite(DOCS / "tutorial.md", "remedy", remedy)
        for name, draw in (("bands", draw_bands), ("spectrum", draw_spectrum)):
            draw(cube, restored, deviations).savefig(DOCS / "img" / f"tutorial-{name}.png", dpi=90)


if __name__ == "__main__":
    main()
