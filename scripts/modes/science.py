"""What users do with a cube, to be done before and after compression."""

import numpy as np
import xarray as xr
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from modes.ours import round_trip

SPLITS = 5
TRAINING_SHARE = 0.1
SVM_PENALTY = 100
ABSORBING_PIXELS = 20
ABSORPTION_BANDS = 3
ABSORPTION_DEPTH = 15  # local noise deviations


def accuracies(training: np.ndarray, tested: list[np.ndarray], classes: np.ndarray) -> np.ndarray:
    """Percent of held-out pixels classified rightly, (split, tested cube), by an RBF SVM."""
    labels = classes.ravel()
    labelled, scores = np.flatnonzero(labels), []
    for seed in range(SPLITS):
        taught, held_out = train_test_split(
            labelled, train_size=TRAINING_SHARE, stratify=labels[labelled], random_state=seed
        )
        model = make_pipeline(StandardScaler(), SVC(C=SVM_PENALTY))
        model.fit(_spectra(training)[taught], labels[taught])
        scores.append([model.score(_spectra(cube)[held_out], labels[held_out]) for cube in tested])
    return 100 * np.array(scores)


def rx_auc(cube: np.ndarray, anomalies: np.ndarray) -> float:
    """The area under the ROC curve of global RX: Mahalanobis distance from the scene's mean."""
    spectra = _spectra(cube)
    spectra -= spectra.mean(axis=0)
    precision = np.linalg.pinv(np.cov(spectra, rowvar=False), hermitian=True)
    return float(roc_auc_score(anomalies.ravel(), np.sum(spectra @ precision * spectra, axis=1)))


def spectral_angles(cube: np.ndarray, restored: np.ndarray) -> np.ndarray:
    """Degrees, for each pixel that is not zero throughout."""
    before, after = _spectra(cube), _spectra(restored)
    lengths = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    cosines = np.sum(before * after, axis=1)[lengths > 0] / lengths[lengths > 0]
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def absorption_kept(cube: np.ndarray, noise: xr.Dataset, mode: str) -> np.ndarray:
    """Give single pixels a narrow absorption, and return the share of each that is restored."""
    random = np.random.default_rng(0)
    pixels = random.choice(cube[0].size, ABSORBING_PIXELS, replace=False)
    rows, columns = np.unravel_index(pixels[:, None], cube.shape[1:])
    firsts = random.integers(len(cube) - ABSORPTION_BANDS + 1, size=(ABSORBING_PIXELS, 1))
    bands = firsts + np.arange(ABSORPTION_BANDS)
    levels = cube[bands, rows, columns].astype(np.float64)
    variances = noise["k"].to_numpy()[bands] * levels + noise["sigma_a2"].to_numpy()[bands]
    # The fitted line can reach zero below a band's usual levels.
    variances = np.maximum(variances, noise["noise_variance"].to_numpy()[bands] / 4)
    # A signed type, since a deep absorption in a dark band goes below zero.
    marked = cube.astype(np.promote_types(cube.dtype, np.int8))
    marked[bands, rows, columns] = levels - ABSORPTION_DEPTH * np.sqrt(variances)
    restored = round_trip(marked, mode).restored
    planted, kept = (levels - version[bands, rows, columns] for version in (marked, restored))
    return kept.sum(axis=1) / planted.sum(axis=1)


def _spectra(cube: np.ndarray) -> np.ndarray:
    return cube.reshape(len(cube), -1).T.astype(np.float64)
