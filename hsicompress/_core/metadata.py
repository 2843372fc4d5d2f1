"""A cube's metadata, in a form that belongs to no file format."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from hsicompress._core.metadata_schema import INTERLEAVES as INTERLEAVES
from hsicompress._core.metadata_schema import checked_fields
from hsicompress._core.metadata_types import ControlPoint, PixelMask, Vector

PER_BAND = ["band_numbers", "wavelengths", "fwhm", "band_names", "good_bands", "gains", "offsets"]
PER_BAND += ["label_bands", "colours"]
# The tags that count lines and columns from the image's corner, in each of GDAL's domains.
_OFFSET_TAGS = {"RPC": ("LINE_OFF", "SAMP_OFF"), "GEOLOCATION": ("LINE_OFFSET", "PIXEL_OFFSET")}
LOSSY_STARTS = ("lossy compression", "near-lossless compression")  # of a line of history

Tags = dict[str, str]
BandTags = dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Metadata:
    """All that a source says about its samples: bands, units, place, missing values and tags."""

    band_numbers: tuple[int, ...] | None = None  # the source's numbers, if not 1, 2, 3...
    wavelengths: tuple[float, ...] | None = None
    wavelength_units: str | None = None
    band_names: tuple[str, ...] | None = None
    description: str | None = None
    nodata: float | int | None = None
    history: tuple[str, ...] = ()  # one line for each lossy compression it went through
    extra: Tags = field(default_factory=dict)  # other keys; a list is "{a, b}"
    fwhm: tuple[float, ...] | None = None
    good_bands: tuple[int, ...] | None = None  # ENVI's bad-band list: 1 is good, 0 is bad
    gains: tuple[float, ...] | None = None  # physical value = gain * sample + offset
    offsets: tuple[float, ...] | None = None
    units: str | None = None  # of the physical value
    crs: str | None = None  # WKT, or "EPSG:32611"
    transform: tuple[float, ...] | None = None  # six numbers in GDAL's order, at pixel corners
    projection: tuple[str, ...] | None = None  # ENVI's words for the CRS: UTM, 11, North, WGS-84
    interleave: str | None = None
    band_extra: BandTags = field(default_factory=dict)  # other per-band lists
    label_bands: tuple[int, ...] | None = None  # 1 where a band holds classes, flags or a mask
    missing_values: tuple[float | int, ...] = ()  # finite samples that are missing, beside nodata
    implied_fill: float | int | None = None  # the one of them that no attribute declared
    valid_range: tuple[float | None, float | None] | None = None  # samples outside it are missing
    mask: PixelMask | None = None
    colours: tuple[str, ...] | None = None  # GDAL's colour interpretation: red, alpha, palette
    palette: tuple[tuple[int, ...], ...] = ()  # red, green, blue and alpha for each class
    control_points: tuple[ControlPoint, ...] = ()
    control_crs: str | None = None
    domains: dict[str, Tags] = field(default_factory=dict)  # GDAL's: RPC, EXIF, xml:XMP
    band_domains: dict[str, BandTags] = field(default_factory=dict)
    groups: dict[str, Tags] = field(default_factory=dict)  # attributes of HDF5's groups, by path
    vectors: dict[str, Vector] = field(default_factory=dict)
    coordinate_attrs: dict[str, Tags] = field(default_factory=dict)  # of per-band lists, x and y
    # The types of the attributes that were numbers, by "owner@key". The owner of `extra` is "".
    numeric_types: Tags = field(default_factory=dict)
    comments: tuple[str, ...] = ()  # the lines of an ENVI header that start with a semicolon
    leading_bytes: str | None = None  # those before ENVI's `header offset`, packed
    tiff_fields: Tags = field(default_factory=dict)  # EXIF and private fields, as the file had them

    def numbers(self, band_count: int) -> tuple[int, ...]:
        """The number by which users know each band."""
        return self.band_numbers or tuple(range(1, band_count + 1))

    @property
    def scales_alike(self) -> bool:
        """Whether all bands share a gain and an offset, which is all that CF can express."""
        return len(set(self.gains or ())) < 2 and len(set(self.offsets or ())) < 2

    def select(self, bands: Sequence[int], band_count: int, row: int, column: int) -> "Metadata":
        """Describe the bands at these positions, in a window that starts at (row, column)."""
        positions, row, column = [int(band) for band in bands], int(row), int(column)

        def pick(values: tuple | None) -> Any:
            return None if values is None else tuple(values[band] for band in positions)

        changes = {name: pick(getattr(self, name)) for name in PER_BAND}
        changes["band_numbers"] = unless_counting(pick(self.numbers(band_count)))
        changes["band_extra"] = {key: pick(values) for key, values in self.band_extra.items()}
        changes["band_domains"] = {
            domain: {key: pick(values) for key, values in tags.items()}
            for domain, tags in self.band_domains.items()
        }
        if positions != list(range(band_count)):
            renumbered = {band + 1: at for at, band in enumerate(positions, 1)}
            changes["extra"] = with_default_bands(self.extra, renumbered)
        return replace(self, **changes)._from_corner(row, column)

    def _from_corner(self, row: int, column: int) -> "Metadata":
        """Count every pixel position from (row, column)."""
        if not (row or column):
            return self
        transform, mask = self.transform, self.mask
        if transform:
            x, x_column, x_row, y, y_column, y_row = transform
            x += column * x_column + row * x_row
            y += column * y_column + row * y_row
            transform = (x, x_column, x_row, y, y_column, y_row)
        starts = {"y": row, "x": column, None: 0}
        return replace(
            self,
            transform=transform,
            extra=_moved(self.extra, row, column),
            mask=mask and mask._replace(row=mask.row + row, column=mask.column + column),
            control_points=tuple(
                point._replace(row=point.row - row, column=point.column - column)
                for point in self.control_points
            ),
            domains={
                name: _moved_tags(tags, _OFFSET_TAGS.get(name, ()), (row, column))
                for name, tags in self.domains.items()
            },
            vectors={
                name: vector._replace(values=rest)
                for name, vector in self.vectors.items()
                if (rest := vector.values[starts[vector.dimension] :])
            },
        )

    def to_json(self) -> str:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if self.nodata is not None and not math.isfinite(self.nodata):
            values["nodata"] = str(float(self.nodata))
        known = {name: value for name, value in values.items() if not _is_unset(value)}
        return json.dumps(
            known, allow_nan=False, separators=(",", ":"), default=lambda scalar: scalar.item()
        )

    @classmethod
    def from_json(cls, text: str, band_count: int) -> "Metadata":
        """Parse `to_json`'s text. ValueError unless it is well formed for that many bands."""
        try:
            values = json.loads(text)
        except RecursionError:
            raise ValueError("the metadata is nested too deeply") from None
        if not isinstance(values, dict):
            raise ValueError("the metadata is not a JSON object")
        return cls(**checked_fields(values, band_count))


def lossy_compressions(history: Iterable[str]) -> int:
    """How many lossy compressions a history records."""
    return sum(line.startswith(LOSSY_STARTS) for line in history)


def earlier_losses(history: Sequence[str]) -> int:
    """How many lossy compressions came before a compressed file's own, its history's last line."""
    return lossy_compressions(history[:-1])


def unless_counting(numbers: tuple[int, ...]) -> tuple[int, ...] | None:
    """The band numbers, or None if they are just 1, 2, 3..."""
    return None if numbers == tuple(range(1, len(numbers) + 1)) else numbers


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, tuple | dict) and not value)


def _moved_tags(tags: Tags, keys: Sequence[str], corner: tuple[int, int]) -> Tags:
    """Shift the tags that hold a row and a column to a new corner; drop unreadable ones."""
    moved = dict(tags)
    for key, shift in zip(keys, corner, strict=False):
        try:
            moved[key] = f"{float(tags[key].split()[0]) - shift:.15g}"  # a unit may follow
        except (KeyError, IndexError, ValueError):
            moved.pop(key, None)
    return moved


def _moved(extra: Tags, row: int, column: int) -> Tags:
    """Shift the ENVI keys that hold pixel positions; drop those that make no sense."""
    moved = dict(extra)
    shifts: dict[str, Callable[[int], int]] = {
        "x start": lambda _: column,
        "y start": lambda _: row,
        "geo points": lambda item: (-column, -row, 0, 0)[item % 4],  # x, y, latitude, longitude
        "rpc info": lambda item: (-row, -column, 0)[min(item, 2)],  # starts with the two offsets
    }
    for key in shifts.keys() & extra.keys():
        try:
            numbers = [float(item) for item in extra[key].strip("{}").split(",")]
        except ValueError:
            del moved[key]
            continue
        text = ", ".join(f"{n + shifts[key](item):.15g}" for item, n in enumerate(numbers))
        moved[key] = f"{{{text}}}" if extra[key].startswith("{") else text
    return moved


def with_default_bands(extra: Tags, renumbered: dict[int, int]) -> Tags:
    """Renumber the bands that ENVI shows first, or forget them if one has gone."""
    try:
        shown = [renumbered[int(item)] for item in extra["default bands"].strip("{}").split(",")]
    except (KeyError, ValueError):
        return {key: value for key, value in extra.items() if key != "default bands"}
    return extra | {"default bands": "{" + ", ".join(map(str, shown)) + "}"}
