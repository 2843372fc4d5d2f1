"""The table of format versions, for files and for the bytes of `encode`.

Every version here is frozen. The living modes decode the last one until the format next changes;
its decoder then moves to `_legacy`, as CONTRIBUTING.md describes.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, Protocol

from hsicompress._core.errors import DataError

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._codec.added_noise import TileNoise
    from hsicompress._core.plan import Box, Plan


class Version(NamedTuple):
    """How the files and packets of one format version are read."""

    modes: str  # a module whose MODES holds a TileDecoder for each name; it loads on first use
    has_manifest: bool = True  # `layout/` reads such a file, and `version1.py` any other
    has_packets: bool = True


VERSIONS = {
    1: Version("hsicompress._legacy.version1", has_manifest=False, has_packets=False),
    2: Version("hsicompress._legacy.version2"),
    3: Version("hsicompress._codec.modes"),
}
FORMAT_VERSION = max(VERSIONS)  # the one that is written


class TileDecoder(Protocol):
    """All that reading a file asks of its mode. `Mode` says what each method must do."""

    def group_size(self, bands: int) -> int: ...

    def streams_for(self, plan: Plan, band: int) -> Iterable[int]: ...

    def check_plan(self, plan: Plan) -> None: ...

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> np.ndarray | None: ...

    def decode(
        self,
        plan: Plan,
        streams: Mapping[int, bytes],
        bands: np.ndarray,
        shape: tuple[int, int],
        part: Box,
        noise: TileNoise | None = None,
    ) -> np.ndarray: ...


def decoder_of(version: int, mode: str) -> TileDecoder:
    """The decoder of a mode, as that version defined it. ValueError if it had no such mode."""
    modes = import_module(VERSIONS[version].modes).MODES
    if mode not in modes:
        raise ValueError("its mode is unknown")
    return modes[mode]


def too_new(name: str, version: object) -> DataError:
    """The error for a file of a later version than any in the table."""
    return DataError(
        f"{name} has format version {version}; this hsicompress reads up to version "
        f"{FORMAT_VERSION}. Upgrade hsicompress."
    )
