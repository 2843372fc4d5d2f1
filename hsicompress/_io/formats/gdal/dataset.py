"""Open a raster with GDAL, and read its samples.

A dataset is opened for each read. Threads then share no handle, and closing it empties its part of
GDAL's block cache, which would otherwise grow to a twentieth of the machine's memory.
"""

import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import Interleaving
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from hsicompress._core.fields import nodata_value
from hsicompress._io.crs import shortest
from hsicompress._io.files.aliases import plain_name
from hsicompress._io.samples.store import Box, Store

_WARNING_FILTERS, _CACHE_SIZE = threading.RLock(), threading.Lock()
_CACHE_BYTES = 8 << 20
# Without these, GDAL fills in the missing part of a truncated image and carries on.
_STRICT = {"GDAL_ERROR_ON_LIBJPEG_WARNING": "YES", "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO"}
_STRICT["GDAL_ONE_BIG_READ"] = "NO"
_OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}  # whatever a file names, no URL is fetched
_PAGE = re.compile(r"(GTIFF_DIR:(?:off:)?\d+:)?(.*)", re.DOTALL)


@contextmanager
def no_grid_needed() -> Iterator[None]:
    """Silence rasterio's warning of a missing grid. Python's filters are shared by all threads."""
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def opened(source: Path | str | bytes, driver: str) -> Iterator[Any]:
    """Open a file, a TIFF's page or some bytes with one driver, strictly and offline."""
    with rasterio.Env(**_STRICT, **_OFFLINE), ExitStack() as stack:
        if isinstance(source, bytes):
            source = stack.enter_context(rasterio.MemoryFile(source)).name
        elif not str(source).isascii() and (found := _PAGE.fullmatch(str(source))):
            alias = stack.enter_context(plain_name(Path(found[2]), takes_unicode=True))
            source = f"{found[1] or ''}{alias}"
        with no_grid_needed():
            dataset = stack.enter_context(rasterio.open(source, driver=driver))
        yield dataset


def window(box: Box) -> Window:
    return Window.from_slices(box[1], box[2])


def georeference(dataset: Any, name: str) -> dict[str, Any]:
    """Return a dataset's CRS, grid and nodata, as fields of Metadata."""
    # With no world file, GDAL's PNM driver leaves the grid as whatever was in memory.
    has_no_grid = dataset.transform.is_identity or (
        dataset.driver == "PNM" and len(dataset.files) < 2
    )
    return {
        "crs": shortest(dataset.crs.to_wkt()) if dataset.crs else None,
        "transform": None if has_no_grid else tuple(dataset.transform.to_gdal()),
        "nodata": nodata_value(dataset.nodata, f"the nodata value of {name}"),
    }


@contextmanager
def _small_cache(dataset: Any) -> Iterator[None]:
    """Keep GDAL from holding a second copy of a tile that has all of the bands in it."""
    together = dataset.count if dataset.interleaving == Interleaving.pixel else 1
    samples = together * math.prod(dataset.block_shapes[0])
    if together == 1 or samples * np.dtype(dataset.dtypes[0]).itemsize <= _CACHE_BYTES:
        yield
        return
    with _CACHE_SIZE:  # the setting belongs to the whole process
        before = get_gdal_config("GDAL_CACHEMAX")
        set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
        try:
            yield
        finally:
            set_gdal_config("GDAL_CACHEMAX", before)


class GdalStore(Store):
    """The bands of a dataset. `source` is GDAL's name for it."""

    def __init__(self, source: str, driver: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.source, self.driver, self.shape, self.dtype = source, driver, shape, dtype
        self.explained: dict[Path, int] = {}

    def fill(self, out: np.ndarray, box: Box) -> None:
        with opened(self.source, self.driver) as dataset, _small_cache(dataset):
            if (dataset.count, *dataset.shape) != self.shape:
                raise ValueError("its size is not what it was said to be")
            bands = list(range(box[0].start + 1, box[0].stop + 1))
            dataset.read(bands, window=window(box), out=out)

    def extents(self) -> dict[Path, int]:
        return self.explained
