"""Write GeoTIFF.

GDAL encodes the tags of an empty file in memory, and the samples follow as one flat array. So
threads write at once, nothing piles up in GDAL's cache, and a full disk cannot pass unnoticed,
as it can when GDAL flushes a file on closing it.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.crs import CRS

from hsicompress._core.atomic import staged
from hsicompress._core.errors import warn
from hsicompress._core.fields import fits
from hsicompress._io.crs import parse_crs
from hsicompress._io.formats.envi.keys import portable_crs
from hsicompress._io.formats.envi.syntax import FILE_ORDER
from hsicompress._io.formats.gdal.dataset import no_grid_needed
from hsicompress._io.formats.gdal.tiff import tags as names
from hsicompress._io.formats.gdal.tiff.deflate import deflating
from hsicompress._io.formats.gdal.tiff.fields import (
    STRIP_OFFSETS,
    STRIP_SIZES,
    add_fields,
    integers,
)
from hsicompress._io.formats.gdal.tiff.tagging import describe, takes_palette
from hsicompress._io.samples.output import Output, Put, raw_samples

_STRIP_BYTES = 64 << 10
CLASSIC_BYTES = 4_000_000_000  # leaves room for the tags below the limit of 32-bit offsets
_ALIGNMENT = 4096


@contextmanager
def write_geotiff(output: Output) -> Iterator[Put]:
    with (
        staged([output.path], output.overwrite, output.inputs) as (part,),
        deflating(part, output) if output.deflate else nullcontext(part) as plain,
        _plain_geotiff(plain, output) as put,
    ):
        yield put


@contextmanager
def _plain_geotiff(path: Path, output: Output) -> Iterator[Put]:
    bands, rows, columns = output.shape
    by_pixel = output.metadata.interleave == "bip"
    line_bytes = columns * output.dtype.itemsize * (bands if by_pixel else 1)
    strip_lines = min(rows, 64, 1 << max(1, _STRIP_BYTES // line_bytes).bit_length() - 1)
    heights = np.diff([*range(0, rows, strip_lines), rows])
    sizes = np.tile(heights * line_bytes, 1 if by_pixel else bands)
    is_big, interleave = sizes.sum() > CLASSIC_BYTES, "pixel" if by_pixel else "band"
    header = empty_tiff(output, is_big, interleave=interleave, blockysize=strip_lines)
    offset = len(header) + -len(header) % _ALIGNMENT
    integers(header, STRIP_SIZES)[:] = sizes
    integers(header, STRIP_OFFSETS)[:] = offset + np.cumsum(sizes) - sizes
    path.write_bytes(header)
    order = FILE_ORDER["bip" if by_pixel else "bsq"]
    with raw_samples(path, offset, output.shape, output.dtype.newbyteorder("<"), order) as put:
        yield put


def empty_tiff(output: Output, is_big: bool, **layout: Any) -> bytearray:
    """A TIFF with all its tags and no samples. `layout` holds GDAL's options for its blocks."""
    metadata, (bands, rows, columns) = output.metadata, output.shape
    crs, nodata = portable_crs(metadata), metadata.nodata
    has_nodata = nodata is not None and fits(nodata, output.dtype)
    profile = {
        "dtype": output.dtype.name,
        "crs": parse_crs(crs) if crs else None,
        "transform": rasterio.Affine.from_gdal(*metadata.transform) if metadata.transform else None,
        "nodata": output.dtype.type(nodata).item() if has_nodata else None,
        "photometric": "palette" if takes_palette(metadata, bands, output.dtype) else "minisblack",
        "endianness": "little",
        "sparse_ok": True,
        "bigtiff": "yes" if is_big else "no",
        **layout,
    }
    with (
        no_grid_needed(),
        rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_TIFF_INTERNAL_MASK="YES"),
        rasterio.MemoryFile() as file,
    ):
        with file.open("GTiff", columns, rows, bands, **profile) as dataset:
            describe(dataset, metadata, will_be_copied=output.deflate)
            if nodata is not None and not has_nodata:
                dataset.update_tags(**{names.NODATA: nodata})
            if profile["crs"] and not _has_keys_for(profile["crs"]):
                warn(
                    f"GeoTIFF cannot express the CRS of {output.path}. It is kept in the tag "
                    f"{names.CRS}, which only hsicompress reads; a .nc output holds it for all."
                )
                dataset.update_tags(**{names.CRS: crs})
        header = bytearray(file.read())
    add_fields(header, metadata.tiff_fields)
    return header


def _has_keys_for(crs: CRS) -> bool:
    """Tell whether GeoTIFF's keys can express a CRS. GDAL drops a rotated pole without a word."""
    with rasterio.MemoryFile() as file:
        file.open("GTiff", 1, 1, 1, crs=crs, dtype="uint8").close()
        with file.open() as probe:
            return bool(probe.crs)
