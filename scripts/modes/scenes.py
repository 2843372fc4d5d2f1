"""The real cubes, with what is known about them, and the error measure that all codecs share."""

from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.io import loadmat

ACRONYMS = ("aviris",)


@dataclass
class Scene:
    name: str
    cube: np.ndarray  # (band, y, x)
    anomalies: np.ndarray | None = None  # (y, x), True on a target
    classes: np.ndarray | None = None  # (y, x), 0 where unlabelled

    @cached_property
    def noise_variance(self) -> np.ndarray:
        """What a regression on all other bands leaves of each: it owes nothing to hsicompress."""
        spectra = self.cube.reshape(len(self.cube), -1)
        precision = np.linalg.inv(np.cov(spectra, ddof=len(spectra)))
        return 1 / precision.diagonal()

    def error(self, restored: np.ndarray) -> float:
        """The mean over bands of MSE / noise variance."""
        mse = np.square(np.subtract(restored, self.cube, dtype=np.float64)).mean(axis=(1, 2))
        return float(np.mean(mse / self.noise_variance))


def indian_pines() -> Scene:
    """Purdue University's scene and class map (CC BY 3.0), as tensorly ships them."""
    if find_spec("tensorly") is None:
        raise SystemExit("Indian Pines comes with tensorly: pip install '.[benchmarks]'")
    from tensorly.datasets import load_indian_pines

    bunch = load_indian_pines()
    cube = _bands_first(np.asarray(bunch.tensor).astype(np.uint16))
    return Scene("AVIRIS Indian Pines", cube, classes=np.asarray(bunch.ticks[0]))


def load_scene(path: Path) -> Scene:
    """Read a (line, sample, band) cube. In a .mat file, a variable `map` marks the anomalies."""
    try:
        arrays = loadmat(str(path)) if path.suffix == ".mat" else {"data": np.load(path)}
    except (OSError, ValueError, NotImplementedError) as error:
        raise SystemExit(f"cannot read {path} as .npy or MATLAB 5: {error}") from error
    cubes = [array for array in arrays.values() if np.ndim(array) == 3]
    if not cubes:
        raise SystemExit(f"{path} holds no (line, sample, band) array.")
    cube = _bands_first(max(cubes, key=np.size))
    if cube[0].size <= len(cube) or not (np.ptp(cube, axis=(1, 2)) > 0).all():
        raise SystemExit(
            f"{path}: the error measure needs more pixels than bands, no constant band and no NaN."
        )
    words = [word.upper() if word in ACRONYMS else word.title() for word in path.stem.split("_")]
    return Scene(" ".join(words), cube, arrays["map"] > 0 if "map" in arrays else None)


def gather(paths: list[Path]) -> list[Scene]:
    """Indian Pines, then the given cubes. A copy of Indian Pines among them is not run twice."""
    first = indian_pines()
    others = (load_scene(path) for path in paths)
    return [first, *(scene for scene in others if not np.array_equal(scene.cube, first.cube))]


def _bands_first(cube: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(cube, -1, 0))
