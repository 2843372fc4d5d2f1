"""Compress hyperspectral cubes with a loss about the size of their own noise."""

from hsicompress._api.archive import batch, prepare, restore, verify
from hsicompress._api.compressing import advise, compress, decode, encode
from hsicompress._api.measures import compare, estimate_noise, read_report, simulate
from hsicompress._api.reading import decompress, open, open_cube
from hsicompress._core.errors import DataError, HsicompressError, HsicompressWarning, UsageError
from hsicompress._core.version import VERSION as __version__

__all__ = [
    "DataError",
    "HsicompressError",
    "HsicompressWarning",
    "UsageError",
    "__version__",
    "advise",
    "batch",
    "compare",
    "compress",
    "decode",
    "decompress",
    "encode",
    "estimate_noise",
    "open",
    "open_cube",
    "prepare",
    "read_report",
    "restore",
    "simulate",
    "verify",
]
