"""Turn a plain GeoTIFF into a deflated one, or a Cloud Optimized one.

Both need their tiles in order, and a cube's parts come in any. So the cube is first written plain,
beside the output, and GDAL then copies that through a small cache.
"""

import errno
import math
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from hsicompress._io.files.aliases import plain_name
from hsicompress._io.formats.gdal.tiff.fields import open_tiff
from hsicompress._io.samples.output import Output

LEVEL = 1  # on noisy samples, higher levels take longer and gain little
CACHE_BYTES = 64 << 20
LARGEST_COG_TILE_BYTES = 16 << 20  # such a tile holds all the bands


@contextmanager
def deflating(path: Path, output: Output) -> Iterator[Path]:
    """Yield a name for the plain file. Once that is written, its deflated copy goes to `path`."""
    with tempfile.TemporaryDirectory(prefix=f"{path.name}.", dir=path.parent) as folder:
        plain, packed = Path(folder, "plain.tif"), Path(folder, "packed.tif")
        yield plain
        with (
            warnings.catch_warnings(),
            rasterio.Env(
                GDAL_CACHEMAX=CACHE_BYTES, GDAL_PAM_ENABLED="NO", GDAL_TIFF_INTERNAL_MASK="YES"
            ),
            plain_name(plain, takes_unicode=True) as source,
        ):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            try:
                rasterio.shutil.copy(source, source.with_name(packed.name), **_options(output))
            except (RasterioError, CPLE_BaseError) as error:
                raise OSError(str(error).rstrip(".")) from error
        _check_whole(packed)
        packed.replace(path)


def _options(output: Output) -> dict[str, Any]:
    """GDAL's creation options. COPY_SRC_MDD is left out: it loses the bands' wavelengths."""
    options: dict[str, Any] = {"compress": "deflate", "bigtiff": "if_safer"}
    options |= {"num_threads": output.workers}
    if not output.cog:
        predictor = 3 if output.dtype.kind == "f" else 2
        interleave = "pixel" if output.metadata.interleave == "bip" else "band"
        layout = {"tiled": "yes", "interleave": interleave}
        return options | layout | {"driver": "GTiff", "predictor": predictor, "zlevel": LEVEL}
    # An overview's pixel is a real spectrum: an average would take in the undeclared fill.
    tiles = {**_cog_tiles(output), "overview_resampling": "nearest"}
    return options | tiles | {"driver": "COG", "predictor": "yes", "level": LEVEL}


def _cog_tiles(output: Output) -> dict[str, int]:
    """Choose tiles that are as wide as no level: validators would take those for strips."""
    bands, _, width = output.shape
    side = 256 if 256**2 * bands * output.dtype.itemsize <= LARGEST_COG_TILE_BYTES else 128
    halvings = round(math.log2(width / side))
    if halvings < 0 or abs(width / 2**halvings - side) >= 1:
        return {"blocksize": side}
    return (
        {"blocksize": side // 2, "overview_count": halvings}
        if halvings
        else {"blocksize": 2 * side}
    )


def _check_whole(path: Path) -> None:
    """Raise OSError unless every tile is in the file. GDAL may keep quiet about a full disk."""
    size = path.stat().st_size
    try:
        with open_tiff(path) as tiff:
            tiles = [
                tile
                for page in tiff.pages
                for tile in zip(page.dataoffsets, page.databytecounts, strict=True)
            ]
    except ValueError:  # tifffile's word for a file that is cut short
        tiles = []
    if not tiles or not all(0 < start < start + count <= size for start, count in tiles):
        raise OSError(errno.EIO, "some of its tiles did not reach the disk")
