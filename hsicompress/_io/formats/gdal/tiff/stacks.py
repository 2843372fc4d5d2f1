"""Find the cube in a TIFF of several pages, or in one whose description gives its layout.

tifffile says which pages belong together and what their axes are, for its own shaped files and
for OME-TIFF, ImageJ, MetaMorph and others.
"""

import json
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from html import unescape
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from hsicompress._core.errors import DataError, UsageError, warn
from hsicompress._core.text import read_xml
from hsicompress._io.files.left_out import name_left_out, name_unexplained, warn_of_ignored
from hsicompress._io.files.neighbours import beside
from hsicompress._io.formats.gdal.dataset import GdalStore
from hsicompress._io.formats.gdal.tiff.fields import open_tiff
from hsicompress._io.samples.choice import choose_variable, with_shapes
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.store import Box, Store, sample_type

# With these, tifffile would look for other files by their names, or judge all pages by a few.
_UNUSED = dict.fromkeys(("is_mmstack", "is_ndtiff", "is_ndpi", "is_scanimage", "is_uniform"), False)
_PLAIN = ("generic", "uniform")  # tifffile's kinds of series that no description gave
_OME_FILE = re.compile(r"""\b(FileName|MetadataFile)\s*=\s*(["'])(.*?)\2""", re.DOTALL)
_GDAL_TAGS = {33550, 33922, 34264, 34735, 42112, 42113}
_BUILT_IN_CODECS, _DIFFERENCES = (1, 8, 32946), 2  # none and deflate; the predictor for integers
_MOST_COLOURS = 4
_TILE_FRAME_BYTES = 8  # round each tile of a cloud-optimised file
_DIRECTORY_BYTES = 512  # of a page whose tags tifffile did not read
_ALIGNMENT = 4096  # up to which writers pad before the samples


class Page(NamedTuple):
    """One image of a TIFF, by its file and the offset of its directory."""

    path: Path
    offset: int
    number: int | None  # from 0, unless it hangs from another image

    @property
    def gdal_name(self) -> str:
        return f"GTIFF_DIR:off:{self.offset}:{self.path}"


class Stack(NamedTuple):
    """The planes of a cube in a TIFF: those of each page, page after page."""

    store: Store | None  # None if they are just the bands of the first page
    pages: list[Page]
    letters: str  # tifffile's names of the store's axes, with "*" for one made of several
    planes: list[tuple[str, int]]  # the axes that the store's first is made of, outermost first
    kind: str  # of description: "shaped", "ome", "imagej"..., or "" if there is none
    ome_xml: str = ""
    image: int = 0  # which of that text's it is
    files: tuple[Path, ...] = ()  # beside those of its pages
    names: tuple[str, ...] = ()  # ImageJ's labels


class PagesStore(Store):
    """Pages of one size, with the planes of each following those of the last."""

    def __init__(self, pages: list[Page], page_shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.pages, self.page_shape, self.dtype = pages, page_shape, dtype
        self.shape = (len(pages) * page_shape[0], *page_shape[1:])

    def fill(self, out: np.ndarray, box: Box) -> None:
        depth, start, stop = self.page_shape[0], box[0].start, box[0].stop
        wanted = range(start // depth, -(-stop // depth))
        for path, indices in groupby(wanted, lambda index: self.pages[index].path):
            with open_tiff(path, is_lsm=False, **_UNUSED) as tiff:
                for index in indices:
                    first, last = max(start, index * depth), min(stop, (index + 1) * depth)
                    planes = slice(first - index * depth, last - index * depth)
                    part = self._read(tiff, self.pages[index], (planes, *box[1:]))
                    out[first - start : last - start] = part

    def _read(self, tiff: TiffFile, page: Page, box: Box) -> np.ndarray:
        """Decode a page with tifffile if it needs no further library, and else with GDAL.

        GDAL goes through all the directories before it, which is slow for thousands of lines.
        """
        tiff.filehandle.seek(page.offset)
        image = TiffPage(tiff, page.number or 0)
        is_simple = image.compression in _BUILT_IN_CODECS and image.predictor <= _DIFFERENCES
        is_whole = image.bitspersample == 8 * self.dtype.itemsize and all(image.dataoffsets)
        if not (is_simple and is_whole):
            return GdalStore(page.gdal_name, "GTiff", self.page_shape, self.dtype).take(box)
        samples = image.asarray(squeeze=False, maxworkers=1)[:, 0]  # (planes, y, x, samples)
        return np.moveaxis(samples, 3, 1).reshape(self.page_shape)[box]


def find_stack(path: Path, variable: str | None) -> Stack:
    """Choose the cube among a TIFF's images, and warn of the images and bytes that are left."""
    with _opened(path.absolute()) as (tiff, xml, files):
        levels = [level for series in tiff.series for level in series.levels]
        images = [each for each in levels if not _is_derived(each.keyframe)] or levels[:1]
        _check_is_whole(tiff, images, path)
        chosen = _chosen(images, variable, path)
        stack = _stack(chosen, path)._replace(ome_xml=xml, files=files)
        if chosen[0] in tiff.series:
            stack = stack._replace(image=tiff.series.index(chosen[0]))
        if stack.kind == "imagej":
            labels = (tiff.imagej_metadata or {}).get("Labels")
            stack = stack._replace(names=tuple(labels) if isinstance(labels, list) else ())
        name_unexplained(_spelt_as(path, tiff), _explained_bytes(tiff, levels))
    return stack


@contextmanager
def _opened(path: Path) -> Iterator[tuple[TiffFile, str, tuple[Path, ...]]]:
    """Open a TIFF, with the OME-XML that describes it and the other file that this may be in."""
    with open_tiff(path, **_UNUSED) as tiff:
        xml, first = tiff.ome_metadata or "", tiff.pages.first
        # GDAL copies the XML when it puts a set's planes, or some of them, into one page.
        is_stale = xml and (_is_gdals(first) or first.samplesperpixel > _MOST_COLOURS)
        is_stale = is_stale and all(_is_derived(page.aspage()) for page in tiff.pages[1:2])
        master = None if is_stale else _ome_metadata_file(xml, path)
        if not (master or is_stale):
            yield tiff, xml, ()
            return
    options: dict[str, Any] = {} if master else {"is_ome": False}
    if master and master.suffix.lower() == ".ome":
        options["omexml"] = read_xml(master, "OME metadata")
    elif master:
        path = master
    with open_tiff(path, **options, **_UNUSED) as tiff:
        if master:
            _ome_metadata_file(xml := tiff.ome_metadata or "", path)
        yield tiff, xml, (master,) if master else ()


def _ome_metadata_file(xml: str, path: Path) -> Path | None:
    """Check that OME-XML names no file in another folder; return the one with the full XML."""
    found = None
    for key, name in sorted({(key, unescape(name)) for key, _, name in _OME_FILE.findall(xml)}):
        if re.search(r"[/\\:]", name) or not name.strip("."):
            raise DataError(
                f"{path} names {name[:80]!r}, which is not a file beside it. "
                "Put the files of the set in one folder, and export it again."
            )
        if key == "MetadataFile" and not (found := next(iter(beside(path, name)), None)):
            warn(f"{path} is one file of an OME-TIFF set whose metadata, {name}, is not beside it.")
    return found


def _is_gdals(page: Any) -> bool:
    return any(code in page.tags for code in _GDAL_TAGS)


def _is_derived(page: Any) -> bool:
    return bool(page.is_reduced or page.is_mask)


def _check_is_whole(tiff: TiffFile, images: list[TiffPageSeries], path: Path) -> None:
    """Refuse a file that was cut short. Warn of a description that another program left stale."""
    first, handle = tiff.pages.first, tiff.filehandle
    described = 0
    with suppress(ValueError, TypeError, KeyError):
        if first.is_shaped:
            described = math.prod(json.loads(first.shaped_description or "")["shape"]) // first.size
        elif first.is_imagej:
            described = int((tiff.imagej_metadata or {})["images"]) // first.samplesperpixel
    len(tiff.pages)  # which follows the chain of directories to its end
    handle.seek(tiff.pages.next_page_offset or 0)
    following = handle.read(tiff.tiff.offsetsize).ljust(tiff.tiff.offsetsize, b"\xff")
    is_cut = struct.unpack(tiff.tiff.offsetformat, following)[0] >= handle.size
    held = sum(_planes_held(series) for series in images)
    if described <= held:
        if is_cut:
            name_left_out(path, ["a pointer to more images, which a file cut short would lack"])
    elif is_cut or (
        not _is_gdals(first) and (first.is_imagej or '"truncated": true' in first.description)
    ):
        raise DataError(
            f"{path} is a stack of {described} images, but only {held} can be read from it: "
            "it is too short. Fetch it again."
        )
    elif not _is_gdals(first):
        warn(f"the description in {path} is of {described} images, but it holds only {held}.")


def _planes_held(series: TiffPageSeries) -> int:
    return series.size // series.keyframe.size if _is_end_to_end(series) else len(series)


def _is_end_to_end(series: TiffPageSeries) -> bool:
    """Tell whether all of a series lies uncompressed in one run of bytes within its file."""
    if series.is_multifile or not series.parent or series.dataoffset is None:
        return False
    return series.dataoffset + series.nbytes <= series.parent.filehandle.size


def _chosen(images: list[TiffPageSeries], variable: str | None, path: Path) -> list[TiffPageSeries]:
    """Return the series that make the cube: all if their pages are alike, or else one."""
    if len(images) == 1:
        warn_of_ignored(path, variable, None)
        return images
    kinds = {(series.keyframe.shape, series.dtype) for series in images}
    if variable is None and len(kinds) == 1 and not any(series.is_truncated for series in images):
        return images
    names = [series.name for series in images]
    if not all(names) or len(set(names)) < len(names):
        names = [f"image{number}" for number in range(1, len(images) + 1)]
    shapes = {name: series.shape for name, series in zip(names, images, strict=True)}
    try:
        name = choose_variable(shapes, variable, path)
    except UsageError as error:
        if variable is None:  # the file is at fault, not an option
            raise DataError(str(error), choices=error.choices) from None
        raise
    name_left_out(path, with_shapes([other for other in names if other != name], shapes))
    return [images[names.index(name)]]


def _stack(chosen: list[TiffPageSeries], path: Path) -> Stack:
    series, key = chosen[0], chosen[0].keyframe
    frames: list[Any] = [frame for each in chosen for frame in each]
    if None in frames:
        raise DataError(
            f"{path} describes {len(frames)} planes, and {frames.count(None)} of them are in no "
            "file beside it. Put all the files of the set in one folder, under their first names."
        )
    paths = {tiff: _spelt_as(path, tiff) for tiff in {frame.parent for frame in frames}}
    pages = [
        Page(paths[frame.parent], frame.offset, None if frame.is_subifd else frame.index)
        for frame in frames
    ]
    if len(chosen) > 1 and len({page.path for page in pages}) == 1:
        pages.sort(key=lambda page: page.number or 0)
    depth, height, width = page_shape = key.samplesperpixel, key.imagelength, key.imagewidth
    is_by_pixel = depth > 1 and key.axes.endswith("S")
    is_flat = len(chosen) == 1 and _is_end_to_end(series)
    count = series.size // (depth * height * width) if is_flat else len(pages) * key.imagedepth
    kind = series.kind if len(chosen) == 1 and _fits_its_pages(series, count) else ""
    sizes = list(zip(series.axes, series.shape, strict=True))
    start = (is_flat and series.dataoffset) or 0
    dtype = series.dtype.newbyteorder(key.parent.byteorder)
    if is_flat and series.kind == "shaped" and (thin := _thin_cube(sizes)):
        letters, shape = "".join(letter for letter, _ in thin), tuple(side for _, side in thin)
        flat = RawStore(pages[0].path, start, shape, dtype)
        return Stack(flat, pages[:1], letters, thin[:1], series.kind)
    if not kind or min(height, width) == 1:
        sizes = [("I", count), *list(zip(key.axes, key.shape, strict=True))[key.imagedepth > 1 :]]
    if is_by_pixel:  # GDAL gives a pixel's samples as planes
        sizes.insert(-2, sizes.pop())
    planes = [(letter, side) for letter, side in sizes[:-2] if side > 1]
    letters = (planes[0][0] if len(planes) == 1 else "*") + sizes[-2][0] + sizes[-1][0]
    store: Store | None = None
    if is_flat and count > 1 and not is_by_pixel:
        store = RawStore(pages[0].path, start, (count * depth, height, width), dtype)
        pages = pages if len(pages) == count else pages[:1]
    elif count != len(pages):
        raise DataError(
            f"{path} is a stack of {count} planes under one directory, in colour or in tiles, "
            "which cannot be read. Save it as a grey stack, or with a page for each plane."
        )
    elif pages != [Page(path.absolute(), key.parent.pages.first.offset, 0)]:
        store = PagesStore(pages, page_shape, sample_type(series.dtype, str(path)))
    return Stack(store, pages, letters, planes, kind)


def _thin_cube(sizes: list[tuple[str, int]]) -> list[tuple[str, int]] | None:
    """Return the three axes of an array that ends in one of length 1, and so has odd pages."""
    if sizes[-1][1] > 1 or (len(sizes) == 3 and "Q" in dict(sizes)):  # then it is an image
        return None
    thick = sizes if len(sizes) == 3 else [size for size in sizes if size[1] > 1]
    return thick if len(thick) == 3 else None


def _fits_its_pages(series: TiffPageSeries, count: int) -> bool:
    """Tell whether a description gave a series its axes, and they end with those of a page."""
    key = series.keyframe
    in_page = [side for side in key.shape[key.imagedepth > 1 :] if side > 1]
    sides = [side for side in series.shape if side > 1]
    is_whole = math.prod(sides) == count * math.prod(in_page)
    return series.kind not in _PLAIN and is_whole and sides[len(sides) - len(in_page) :] == in_page


def _spelt_as(path: Path, tiff: TiffFile) -> Path:
    """Return a TIFF's path as the user's `path` leads to it. tifffile resolves links."""
    real = Path(tiff.filehandle.path)
    spellings = path.absolute(), path.absolute().with_name(real.name)
    return next((each for each in spellings if each.exists() and each.samefile(real)), real)


def _explained_bytes(tiff: TiffFile, levels: list[TiffPageSeries]) -> int:
    """Count the bytes of the images that were read, named or derived, and of their directories."""
    is_aligned = min(tiff.pages.first.dataoffsets, default=1) % _ALIGNMENT == 0
    explained = _ALIGNMENT * is_aligned
    for series in levels:
        key = series.keyframe
        frames = [frame for frame in series if frame is not None and frame.parent is tiff]
        chunks = sum(len(frame.databytecounts) for frame in frames)
        coded = sum(sum(frame.databytecounts) for frame in frames)
        explained += max(coded, series.nbytes * _is_end_to_end(series)) + _TILE_FRAME_BYTES * chunks
        directory = sum(tiff.tiff.tagsize + tag.valuebytecount for tag in key.tags)
        # GDAL leaves the old directory behind when it rewrites one.
        explained += 3 * directory + 16 * chunks + _DIRECTORY_BYTES * len(frames)
    return explained
