"""Compress hyperspectral cubes with a loss about the size of their own noise."""

from hsicompress._api import (
    batch,
    compare,
    compress,
    decompress,
    estimate_noise,
    open,
    open_cube,
    read_report,
    simulate,
    verify,
)
from hsicompress._errors import DataError, HsicompressError, HsicompressWarning, UsageError
from hsicompress._version import VERSION as __version__

__all__ = [
    "DataError",
    "HsicompressError",
    "HsicompressWarning",
    "UsageError",
    "__version__",
    "batch",
    "compare",
    "compress",
    "decompress",
    "estimate_noise",
    "open",
    "open_cube",
    "read_report",
    "simulate",
    "verify",
]
