"""Both modes on a simulated scene, the only kind whose noise-free values are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hsicompress
from modes.ours import MODES, round_trip

LINES, SEED = 514, 0
INSIDE_SEPARATORS = slice(1, -1)


@dataclass
class AgainstTruth:
    """Errors are over the true noise variance, for each band, and NaN in the dead ones."""

    mode: str
    ratio: float
    measured: np.ndarray
    predicted: np.ndarray


def against_truth() -> Iterator[AgainstTruth]:
    with TemporaryDirectory() as folder:
        scene, truth_path = Path(folder) / "scene.hdr", Path(folder) / "truth.npy"
        noise = hsicompress.simulate(scene, lines=LINES, seed=SEED, truth=truth_path)
        truth = np.load(truth_path)[:, INSIDE_SEPARATORS]
        means = truth.mean(axis=(1, 2), dtype=np.float64)
        variance = noise["k"].to_numpy() * means + noise["sigma_a2"].to_numpy()
        for mode in MODES:
            trip = round_trip(scene, mode)
            pairs = zip(trip.restored[:, INSIDE_SEPARATORS], truth, strict=True)
            mse = [np.square(restored - true).mean(dtype=np.float64) for restored, true in pairs]
            predicted = trip.report["predicted_error"].to_numpy()
            yield AgainstTruth(mode, trip.report.attrs["ratio"], mse / variance, predicted)
