"""Which files make up a product: all of a folder, a zip, or a file and its companions."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hsicompress._core.errors import DataError
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.archives import MAX_FILES, MAX_PRODUCT_BYTES, is_zip
from hsicompress._io.files.failures import reading
from hsicompress._io.files.member_names import fault_in_names

# What the names of one scene's files share.
_SCENE_IDS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"^EO1H\d{13}[0-9A-Z]{5}",  # Hyperion
        r"^.+-(?=SPECTRAL_IMAGE|METADATA\.XML)",  # EnMAP, DESIS
        r"(?<=_)\d{8}T\d{6}_\d{7}_\d{3}(?!\d)",  # EMIT
        r"^(ang|AV3|prm|emit)\d{8}t\d{6}",  # JPL's spectrometers
        r"^f\d{6}t\d\dp\d\dr\d\d",  # AVIRIS
        r"^\d{8}_\d{6}_\d\d_4\d{3}(?=_)",  # Tanager
    )
]
_SIDECAR = re.compile(
    r"(\.(aux|hdr|xml|ovr|msk|sta|enp|met|lbl|json|vat|dbf|md5|sha\d+))+|[-_](MTL\w*|RPC|meta(data)?)\.\w+",
    re.IGNORECASE,
)
_SUFFIX = re.compile(r"\.[^.]+")
# With the same stem, one of these is the cube in another format: a product of its own.
_CUBES = (*suffixes.CUBES, ".img", *suffixes.INTERLEAVED)


@dataclass
class Listing:
    files: dict[str, Path]  # by their names in the product, sorted
    folders: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)  # namesakes that are no companions
    links: list[str] = field(default_factory=list)  # the files that are symbolic links
    comments: list[bytes] = field(default_factory=list)  # a zip's, which are in no file


def product_files(
    source: Path, cube_files: Iterable[Path] = (), output: Path | None = None
) -> list[Path]:
    """List all the files that are read to keep a product. Only a lone file needs `cube_files`."""
    with reading(source):
        if is_zip(source):
            return [source.absolute()]
        if source.is_dir():
            return list(list_folder(source, output).files.values())
        return list(list_companions(source, cube_files).files.values())


def refusal(source: Path, reason: str, remedy: str) -> DataError:
    return DataError(f"{source} cannot be kept whole: {reason}. {remedy}.")


def check_limits(source: Path, count: int, size: int) -> None:
    remedy = "Give the cube's own file, or split the product"
    if count > MAX_FILES:
        raise refusal(source, f"it is past the limit of {MAX_FILES} files and folders", remedy)
    if size > MAX_PRODUCT_BYTES:
        raise refusal(source, f"it is past the limit of {MAX_PRODUCT_BYTES >> 30} GiB", remedy)


def list_folder(source: Path, output: Path | None) -> Listing:
    """List a folder to any depth, without an earlier `output` of ours that lies in it."""
    files, folders, waiting = {}, [], [""]
    while waiting:
        prefix = waiting.pop()
        with os.scandir(source.absolute() / prefix) as entries:
            for entry in entries:
                name = prefix + entry.name
                if entry.is_dir(follow_symlinks=False):
                    folders.append(name)
                    waiting.append(f"{name}/")
                else:
                    files[name] = Path(entry.path)
                check_limits(source, len(files) + len(folders), 0)
    if output and output.is_file() and signatures.is_ours(output):
        files = {n: path for n, path in files.items() if path.resolve() != output.resolve()}
    return _checked(source, Listing(files, sorted(folders)))


def list_companions(source: Path, cube_files: Iterable[Path]) -> Listing:
    folder = source.absolute().parent
    own = [_name_in(folder, path, source) for path in (source, *cube_files)]
    listing = Listing({name: folder / name for name in own})
    stems = {stem.casefold() for name in own for stem in (name, Path(name).stem)}
    scenes = {found[0].casefold() for n in own for id in _SCENE_IDS if (found := id.search(n))}
    for name in sorted(set(os.listdir(folder)) - set(own)):  # noqa: PTH208 - there may be many
        folded = name.casefold()
        ends = [folded[len(stem) :] for stem in stems if folded.startswith(stem)]
        is_namesake = any(not end or _SUFFIX.fullmatch(end) for end in ends)
        in_scene = not name.startswith(".") and any(scene in folded for scene in scenes)
        if not (is_namesake or in_scene or any(map(_SIDECAR.fullmatch, ends))):
            continue
        path = folder / name
        if path.is_dir() or (path.is_file() and signatures.is_ours(path)):
            continue
        suffix = path.suffix.lower()
        if suffix in suffixes.ARCHIVES or (is_namesake and suffix in _CUBES):
            listing.passed_over.append(name)
        else:
            listing.files[name] = path
    _add_sidecars(listing, folder, own)
    return _checked(source, listing)


def _add_sidecars(listing: Listing, folder: Path, own: Sequence[str]) -> None:
    """Add the companions' own sidecars, as `scene.png.aux.xml` is one of `scene.png`."""
    for companion in listing.files.keys() - set(own):
        for suffix in (".aux.xml", ".hdr", ".xml"):
            if os.path.isfile(folder / (companion + suffix)):  # noqa: PTH113 - it may be too long
                listing.files[companion + suffix] = folder / (companion + suffix)


def _name_in(folder: Path, path: Path, source: Path) -> str:
    name = Path(os.path.relpath(path.absolute(), folder)).as_posix()
    if name.startswith("../"):
        raise refusal(source, f"it needs {path}, outside its folder", "Give a folder with both")
    return name


def _checked(source: Path, listing: Listing) -> Listing:
    listing.files = dict(sorted(listing.files.items()))
    for name, path in listing.files.items():
        if not path.is_file():
            kind = "a link to a folder" if path.is_dir() else "a broken link, a pipe or a device"
            raise refusal(source, f"{name!r} is {kind}", "Replace it by its content, or move it")
        path.open("rb").close()  # now, not after the cube is coded
        if path.is_symlink():
            listing.links.append(name)
    size = sum(path.stat().st_size for path in listing.files.values())
    check_limits(source, len(listing.files) + len(listing.folders), size)
    if fault := fault_in_names(list(listing.files), listing.folders):
        raise refusal(source, fault, "Rename it")
    return listing
