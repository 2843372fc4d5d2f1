"""The modes of format version 1."""

from hsicompress._codec.modes.band import BandMode
from hsicompress._codec.modes.spectral import SpectralMode
from hsicompress._codec.version1 import decode_tile

MODES = {"band": BandMode(), "spectral": SpectralMode()}
for _mode in MODES.values():
    _mode.decode = decode_tile  # type: ignore
