"""The subspace of a tile's spectra that rises above the noise, and its pixels' scores in it."""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.klt.eigenvectors import strongest, strongest_in_haste
from hsicompress._codec.transform_coding.klt.imputing import imputed_scatter
from hsicompress._codec.transform_coding.klt.sketch import summed_lines, whole_tile
from hsicompress._codec.transform_coding.klt.spectra import Spectra

FEWEST_TO_SKETCH = 32  # pixels for each band


class Principal(NamedTuple):
    """Some principal components of a tile, strongest first."""

    powers: np.ndarray
    vectors: np.ndarray  # (component, band)
    scores: np.ndarray  # float32 (component, pixel)


class Subspace(NamedTuple):
    """Orthonormal vectors that span a tile's signal, roughly strongest first."""

    vectors: np.ndarray  # (vector, band)
    scores: np.ndarray  # float32 (vector, pixel)
    covariance: np.ndarray  # of the scores
    pixels: Spectra  # the tile, with its holes imputed

    def principal(self, floor: float, most: int) -> Principal:
        """Return at most so many components, of a power above the floor."""
        powers, turn = (part[:most] for part in strongest(self.covariance, floor))
        return Principal(powers, turn @ self.vectors, turn.astype(np.float32) @ self.scores)


def noise_ceiling(bands: int, pixels: int) -> float:
    """Return the largest power that a component of unit noise has (Marchenko and Pastur)."""
    return (1 + (bands / pixels) ** 0.5) ** 2


def signal_subspace(
    planes: np.ndarray, holes: np.ndarray, least_power: float, in_haste: bool
) -> Subspace:
    """Find the components that are stronger than noise of `least_power`. Imputes the `holes`."""
    bands, area = len(planes), planes[0].size
    sketching = in_haste and area >= FEWEST_TO_SKETCH * bands
    sketch = summed_lines(planes, least_power) if sketching else whole_tile(planes)
    count = sketch.sums.values.shape[1]
    covariance = imputed_scatter(sketch, holes.reshape(bands, -1)) / count
    solve = strongest_in_haste if sketching else strongest
    vectors = solve(covariance, least_power * noise_ceiling(bands, count))[1]
    scores = sketch.pixels.scores(vectors)
    return Subspace(vectors, scores, Spectra(scores).scatter() / area, sketch.pixels)
