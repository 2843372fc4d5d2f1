"""Draw the picture of docs/tutorial.md: two bands of Indian Pines after each mode.

Needs the `benchmarks` extra: the cube comes with the package tensorly.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_indian_pines

import hsicompress

DOCS = Path(__file__).parents[1] / "docs"
MODES = ("lossless", "near-lossless", "band", "spectral")
BANDS = {"clean": 120, "noisy": 104}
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


def main() -> None:
    cube, restored = load_indian_pines().tensor.transpose(2, 0, 1), {}
    counts = cube.astype("uint16")
    deviations = np.sqrt(hsicompress.estimate_noise(counts).noise_variance.values)
    with tempfile.TemporaryDirectory() as folder:
        for mode in MODES:
            hsicompress.compress(counts, file := Path(folder, f"{mode}.h5"), mode=mode)
            restored[mode] = hsicompress.open(file).values.astype(float)
    draw_bands(cube, restored, deviations).savefig(DOCS / "img" / "tutorial-bands.png", dpi=90)


if __name__ == "__main__":
    main()
