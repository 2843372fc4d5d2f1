"""Finding valid pixels that lossy coding would turn into fill, such as 0 in every band.

One sample of such a pixel is then stored exactly, which is enough to tell it from fill.
"""

from collections.abc import Callable

import numpy as np

from hsicompress._analysis.scan import Limits
from hsicompress._analysis.screen import FEWEST_BANDS_FOR_FILL

Pixels = tuple[np.ndarray, ...]  # an index into a band's plane


class FalseFill:
    """The pixels of one tile that may yet decode to a spectrum of fill, as its bands are coded.

    A pixel is safe once a sample that differs from fill in the source also differs as restored.
    That holds whether or not the band is later stored exactly.
    """

    def __init__(
        self, source: np.ndarray, exact: np.ndarray, varying: np.ndarray, limits: Limits
    ) -> None:
        """`source` and the marks of its `exact` samples are (band, ...); `varying` is by band."""
        self._source, self._exact, self._uncoded = source, exact, varying.copy()
        zeros = [np.zeros(len(source), source.dtype)] * (len(source) >= FEWEST_BANDS_FOR_FILL)
        self._spectra = [*zeros, *limits.fill_spectra]
        lossy = np.zeros(source.shape[1:], bool)
        for band in np.flatnonzero(varying):
            lossy |= ~exact[band]
            if lossy.all():
                break
        self._suspects = [lossy.nonzero()] * len(self._spectra)

    def samples_to_keep(
        self, bands: np.ndarray, restored: Callable[[int, Pixels], np.ndarray]
    ) -> tuple[np.ndarray, ...]:
        """Return an index of the samples in these coded `bands` that must be stored exactly.

        The index, like `restored(row, pixels)`, counts bands by their row in `bands`.
        """
        self._uncoded[bands] = False
        kept = [(np.zeros(0, np.intp),) * self._source.ndim]
        for number, spectrum in enumerate(self._spectra if len(bands) else ()):
            pixels = self._suspects[number]
            for row, band in enumerate(bands.tolist()):
                if not len(pixels[0]):
                    break
                differs = self._differ(band, pixels, spectrum)
                pixels = _some(pixels, ~differs | (restored(row, pixels) == spectrum[band]))
            # Where a band that is still to come differs from fill, that band can settle it.
            later = self._differ(np.flatnonzero(self._uncoded)[:, None], pixels, spectrum).any(0)
            self._suspects[number], pixels = _some(pixels, later), _some(pixels, ~later)
            differs = self._differ(bands[:, None], pixels, spectrum)
            values = self._source[bands[:, None], *pixels].astype(float)
            with np.errstate(invalid="ignore"):  # exact samples may be infinite
                farthest = np.where(differs, abs(values - spectrum[bands, None]), -1).argmax(0)
            kept.append(_some((farthest, *pixels), differs.any(0)))
        return tuple(map(np.concatenate, zip(*kept, strict=True)))

    def _differ(self, bands: int | np.ndarray, pixels: Pixels, spectrum: np.ndarray) -> np.ndarray:
        """Mark the samples that differ from a spectrum of fill, and are not exact anyway."""
        return (self._source[bands, *pixels] != spectrum[bands]) & ~self._exact[bands, *pixels]


def _some(pixels: Pixels, chosen: np.ndarray | np.bool) -> Pixels:
    return tuple(axis[chosen] for axis in pixels)
