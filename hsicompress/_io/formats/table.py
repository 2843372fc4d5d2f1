"""The table of formats. A format's module, and so its library, loads only when it is met."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from hsicompress._core.text import decode
from hsicompress._io.files import signatures
from hsicompress._io.files.suffixes import ENVI_SUFFIXES, TIFF
from hsicompress._io.formats.envi.files import headers_of
from hsicompress._io.formats.gdal import drivers


class Format(NamedTuple):
    """How a format is recognised, read and written. Functions are named "module:function"."""

    recognises: Callable[[Path, bytes], object]  # from its path and its first bytes
    raster: str = ""  # (path) -> Cube, for a file of one cube that knows its axes
    array: str = ""  # (path, variable, band_axis) -> Cube, for a file of one bare array
    stack: str = ""  # the same, for a raster that may hold several cubes or leave its axes open
    catalogue: str = ""  # (path) -> context of a Catalogue, for a file of named arrays
    writer: str = ""  # (Output) -> context of a Put
    suffixes: tuple[str, ...] = ()  # of the outputs that go to the writer


def _starts(*marks: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, start: start.startswith(marks)


def _is_envi_header(path: Path, start: bytes) -> object:
    text = decode(start).lstrip().upper()
    return path.suffix.lower() == ".hdr" or re.match(r"ENVI[^\n\r]*[\n\r][^\0]*=", text)


def _is_pgm(path: Path, start: bytes) -> object:
    return re.match(rb"P[25]\s", start) and (path.suffix.lower() == ".pgm" or not headers_of(path))


# The first that recognises a file reads it or refuses it; no other is tried.
FORMATS = (
    Format(
        _starts(signatures.NPY), array="npy:open_npy", writer="npy:write_npy", suffixes=(".npy",)
    ),
    Format(lambda _, start: signatures.is_hdf5(start), catalogue="hdf5:catalogued"),
    Format(_starts(signatures.MATLAB), catalogue="matlab5:catalogued"),
    Format(_starts(signatures.HDF4), catalogue="hdf4:catalogued"),
    Format(
        _starts(*signatures.NETCDF3),
        catalogue="netcdf.classic_reader:catalogued",
        writer="netcdf.writer:write_netcdf",
        suffixes=(".nc",),
    ),
    Format(
        _starts(*signatures.TIFF),
        stack="gdal.tiff.reader:open_geotiff",
        writer="gdal.tiff.writer:write_geotiff",
        suffixes=TIFF,
    ),
    Format(drivers.is_esri, "gdal.reader:open_raster"),
    Format(
        _is_envi_header,
        "envi.reader:open_envi",
        writer="envi.writer:write_envi",
        suffixes=ENVI_SUFFIXES,
    ),
    Format(_starts(*signatures.LAN), "lan:open_lan"),
    Format(_is_pgm, "pgm:open_pgm"),
    Format(drivers.is_named_as_itself, "gdal.reader:open_raster"),
    Format(lambda path, _: headers_of(path), "envi.reader:open_envi_data"),
    Format(drivers.located, "gdal.reader:open_raster"),
)


def format_of(path: Path) -> Format | None:
    start = signatures.first_bytes(path)
    return next((format_ for format_ in FORMATS if format_.recognises(path, start)), None)


def writer_for(path: Path) -> Any:
    """Return the writer that an output's suffix chooses, or None."""
    writers = (format_.writer for format_ in FORMATS if path.suffix.lower() in format_.suffixes)
    return next(map(load, writers), None)


def load(function: str) -> Any:
    module, _, name = function.partition(":")
    return getattr(import_module(f"{__package__}.{module}"), name)
