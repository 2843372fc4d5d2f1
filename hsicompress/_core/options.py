"""The options of a compression, checked once, and the notations for bands and windows."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from hsicompress._core.errors import UsageError

CODERS = ("dct", "dct32", "walsh", "btc")
TRANSFORMS = ("anscombe", "none", "log")
BTC_LEVELS = ("mse", "moments")
DEFAULT_QS = 3.5
FEWEST_SPECTRAL_BANDS = 12  # with fewer, bands say too little about each other
SMALLEST_QS, LARGEST_QS = 0.01, 10_000.0
TILE_SIDES = range(8, 513)  # smaller tiles are mostly overhead, and files hold no larger ones

PathName = str | PathLike[str]
Bands = str | int | Iterable[int]
Numbers = str | Sequence[float]  # as text, with commas between
Wavelengths = Numbers | Sequence[Sequence[float]]
Tile = str | tuple[int, int]
Window = str | tuple[tuple[int | None, int | None] | slice, tuple[int | None, int | None] | slice]


@dataclass(frozen=True)
class NoiseTable:
    """Known noise that was given as numbers rather than as a file."""

    rows: dict[int, tuple[float, float, float]]  # a band's number: k, sigma_a2, sigma_mu2

    def __str__(self) -> str:
        return "the noise table"


@dataclass(frozen=True)
class Options:
    """The options of a compression, checked on construction."""

    mode: str = "band"
    qs: float | None = None
    coder: str = "dct"
    transform: str = "anscombe"
    target_mse: float | None = None
    target_ratio: float | None = None
    max_error: float | None = None
    noise: PathName | NoiseTable | None = None
    drop_bands: Bands | None = None
    nodata: float | None = None
    btc_block: int | None = None
    btc_levels: str | None = None
    exact_bands: Bands | None = None
    whole_product: bool = False
    independent_bands: bool = False
    tile: Tile | None = None

    def __post_init__(self) -> None:
        check_choice("coder", self.coder, CODERS)
        check_choice("transform", self.transform, TRANSFORMS)
        check_choice("btc-levels", self.btc_levels or "mse", BTC_LEVELS)
        _check_range("qs", self.qs, SMALLEST_QS, LARGEST_QS)
        _check_range("target-mse", self.target_mse, 1e-4, 1e6)
        _check_range("target-ratio", self.target_ratio, 1, 1e6)
        _check_range("max-error", self.max_error, 0, math.inf)
        if self.btc_block is not None and self.btc_block not in range(8, 17):
            raise UsageError(f"--btc-block must be from 8 to 16, not {self.btc_block!r}.")
        if self.coder != "btc" and (self.btc_block or self.btc_levels):
            raise UsageError("--btc-block and --btc-levels need --coder btc.")
        goals = {"qs": self.qs, "target-mse": self.target_mse, "target-ratio": self.target_ratio}
        given = [f"--{name}" for name, value in goals.items() if value is not None]
        if len(given) > 1:
            raise UsageError(f"{' and '.join(given)} each set the step. Give only one of them.")
        for name in ("drop_bands", "exact_bands"):  # as text: an iterator could be read only once
            if (bands := getattr(self, name)) is not None:
                ranges = sorted(set(_band_ranges(bands, f"--{name.replace('_', '-')}")))
                object.__setattr__(self, name, ",".join(_span(*ends) for ends in ranges) or None)
        if self.tile is not None:
            object.__setattr__(self, "tile", "{}x{}".format(*_tile_sides(self.tile)))

    @property
    def tile_sides(self) -> tuple[int, int] | None:
        """The lines and samples of a tile, if they are given."""
        return None if self.tile is None else _tile_sides(self.tile)

    @property
    def files(self) -> list[Path]:
        return [Path(self.noise)] if isinstance(self.noise, str | PathLike) else []

    def as_json(self) -> dict[str, Any]:
        """The options that have a value, as JSON can hold them."""
        settings = {name: value for name, value in vars(self).items() if value is not None}
        for switch in ("whole_product", "independent_bands"):
            if settings.pop(switch, False):
                settings[switch] = True
        for name in settings.keys() & {"qs", "target_mse", "target_ratio", "max_error"}:
            settings[name] = float(settings[name])
        if self.noise is not None:
            settings["noise"] = self.files[0].name if self.files else str(self.noise)
        for name in settings.keys() & {"nodata", "btc_block"}:
            settings[name] = str(settings[name])
        return settings


@dataclass(frozen=True)
class Restoring:
    """The options of a decompression: which part of the file is restored, and how."""

    bands: Bands | None = None
    window: Window | None = None
    salvage: bool = False
    add_noise: bool = False
    storage_options: dict[str, Any] | None = None
    scale: bool = False
    good_bands: bool = False
    wavelengths: Wavelengths | None = None
    bbox: Numbers | None = None
    bbox_crs: Any = None
    deflate: bool = False
    cog: bool = False
    rgb: Numbers | None = None


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise UsageError(f"--{name} must be one of {', '.join(choices)}, not {value!r}.")


def _check_range(name: str, value: float | None, lowest: float, highest: float) -> None:
    if value is None:
        return
    if isinstance(value, Real) and math.isfinite(value) and lowest <= float(value) <= highest:
        return
    span = f"from {lowest:g} to {highest:g}" if highest < math.inf else f"of {lowest:g} or more"
    raise UsageError(f"--{name} must be a finite number {span}, not {value!r}.")


def _tile_sides(tile: Tile) -> tuple[int, int]:
    sides: list[Any] = []
    if isinstance(tile, str):
        match = re.fullmatch(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*", tile)
        sides = [int(side) for side in match.groups()] if match else []
    elif isinstance(tile, Iterable) and not isinstance(tile, bytes):
        sides = list(tile)
    if len(sides) != 2 or not all(
        isinstance(side, Integral) and side in TILE_SIDES for side in sides
    ):
        raise UsageError(
            f"--tile must be lines by samples, like 32x32, each from {TILE_SIDES[0]} to "
            f"{TILE_SIDES[-1]}, not {tile!r}."
        )
    return int(sides[0]), int(sides[1])


def band_positions(bands: Bands, numbers: Sequence[int], flag: str) -> list[int]:
    """Where the named bands lie among `numbers`, in the order given. A range may span gaps."""
    position = {number: index for index, number in enumerate(numbers)}
    chosen: list[int] = []
    for first, last in _band_ranges(bands, flag):
        inside = sorted(number for number in position if first <= number <= last)
        if not inside or first < min(numbers) or last > max(numbers):
            missing = first if first not in position else last
            raise UsageError(
                f"{flag}: there is no band {missing}. The bands are {format_bands(numbers)}."
            )
        chosen += [position[number] for number in inside]
    if not chosen:
        raise UsageError(f"{flag} names no band. Write bands like 10,20-30.")
    return list(dict.fromkeys(chosen))


def _band_ranges(bands: Bands, flag: str) -> list[tuple[int, int]]:
    if not isinstance(bands, str):
        listed = list(bands) if isinstance(bands, Iterable) else [bands]
        if not all(isinstance(band, Integral) for band in listed):
            raise UsageError(f"{flag} takes whole band numbers, counted from 1.")
        return [(int(band), int(band)) for band in listed]
    ranges = []
    for part in filter(str.strip, bands.split(",")):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-\u2013]\s*(\d{1,9})\s*)?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise UsageError(f"{flag}: cannot read {part.strip()!r}. Write bands like 10,20-30.")
        ranges.append((int(match[1]), int(match[2] or match[1])))
    return ranges


def format_bands(numbers: Iterable[int]) -> str:
    """Band numbers in the flags' notation: 10,20-30."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][1] + 1 == number:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(_span(*run) for run in runs)


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"


def window_slices(window: Window | None, height: int, width: int) -> tuple[slice, slice]:
    """The rows and columns of a window, which must lie inside the image."""
    if window is None:
        return slice(0, height), slice(0, width)
    try:
        if isinstance(window, str):
            parts = [part.split(":") for part in window.split(",")]
            pairs: list = [[int(end) if end.strip() else None for end in part] for part in parts]
        else:
            pairs = [
                (s.start, s.stop) if isinstance(s, slice) and not s.step else s for s in window
            ]
        (top, bottom), (left, right) = pairs
        rows = range(top or 0, height if bottom is None else bottom)
        columns = range(left or 0, width if right is None else right)
    except (ValueError, TypeError):
        raise UsageError(f"--window: cannot read {window!r}. Write it like 0:64,100:164.") from None
    if not (0 <= rows.start < rows.stop <= height and 0 <= columns.start < columns.stop <= width):
        raise UsageError(
            f"--window {rows.start}:{rows.stop},{columns.start}:{columns.stop} is empty or leaves "
            f"the image, which is 0:{height},0:{width}."
        )
    return slice(rows.start, rows.stop), slice(columns.start, columns.stop)
