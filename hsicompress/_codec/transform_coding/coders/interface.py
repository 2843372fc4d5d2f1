"""The interface of the coders, and the range of planes that they can hold."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hsicompress._codec.transform_coding.entropy.level_coder import OutOfRange

# Samples stay within this many steps of zero, so that float32 resolves a step and levels fit.
MAX_STEPS = 1 << 15
# Every coder holds a plane of that range up to 512x512, and any plane with this norm in steps.
MAX_NORM = 1 << 23
_REFUSED_NORM = 4 * MAX_NORM  # short of it, levels fit int32 and the entropy coder has the say


def check_range(planes: np.ndarray, steps: np.ndarray) -> None:
    """Raise OutOfRange for planes that are far too large, or not finite."""
    rows = planes.reshape(len(planes), -1)
    with np.errstate(all="ignore"):
        norms = np.sqrt(rows[:, None] @ rows[:, :, None]).ravel() / steps
        if not (norms <= _REFUSED_NORM).all():  # squares may merely have overflowed
            norms = np.linalg.norm(rows / steps[:, None].astype(np.float64), axis=1)
    if not (norms <= _REFUSED_NORM).all():
        raise OutOfRange


@dataclass
class Coded:
    """A coder's streams, and what it knows of their decoding."""

    streams: list[bytes]
    restored: np.ndarray  # what `decode` returns for the streams
    passed: np.ndarray  # for each plane, the share of its noise that came through


class Coder(Protocol):
    """A way to code float32 planes (plane, y, x) that have noise of variance 1 and a mean near 0.

    Each has a step and gets a stream. With `inter_plane`, earlier planes serve as context for
    later ones, and the streams decode only together. Planes that are too large to decode
    again raise OutOfRange.
    """

    def encode(self, planes: np.ndarray, steps: np.ndarray, inter_plane: bool) -> Coded: ...

    def decode(
        self, streams: list[bytes], shape: tuple[int, int], steps: np.ndarray, inter_plane: bool
    ) -> np.ndarray: ...
