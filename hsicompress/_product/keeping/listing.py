"""Which files make up a product: all of a folder, a zip or a tar, or a file and its companions."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hsicompress._core.atomic import is_temporary
from hsicompress._core.errors import DataError
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.archives import MAX_FILES, MAX_PRODUCT_BYTES, is_archive
from hsicompress._io.files.failures import reading
from hsicompress._io.files.member_names import fault_in_names
from hsicompress._io.files.neighbours import names_containing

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
# What a cube's name has in the place of the measurement, in the names of its ancillary files.
_MEASUREMENT = re.compile(r"[-_](rdn|rad|radiance|rfl|refl|reflectance|corr|raw|img)$")
_ANCILLARY = re.compile(
    r"[-_](igm|glt|loc|obs|ort|sca|mask|qa|quality|uncert|uncertainty|dark|white|nav|ephem|eph|"
    r"gain|spc|rcc|h2o|wvl|calib|quicklook|preview|rgb)(_ort)?(\.[^.]+)*"
)
_REFERENCES = ("darkref_", "whiteref_", "dark_", "white_")  # a camera's frames, before the stem
_SUFFIX = re.compile(r"\.[^.]+")
# With the same stem, one of these is the cube in another format: a product of its own.
_CUBES = (*suffixes.CUBES, ".img", *suffixes.INTERLEAVED)


@dataclass
class Listing:
    """The files and folders of a product, and what must be said of them."""

    files: dict[str, Path]  # by their names in the product, sorted
    folders: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)  # namesakes that are no companions
    links: list[str] = field(default_factory=list)  # the files that are symbolic links
    comments: list[bytes] = field(default_factory=list)  # a zip's, which are in no file
    related: list[str] = field(default_factory=list)  # other files whose names have the cube's
    # Of a product that came as a zip or a tar: the files unpacked from it, with their permissions.
    members: dict[str, int | None] = field(default_factory=dict)
    archive: str = ""  # its own name in the product


def product_files(
    source: Path,
    cube_files: Iterable[Path] = (),
    output: Path | None = None,
    ancillary: bool = True,
) -> list[Path]:
    """List all the files that are read to keep a product. Only a lone file needs `cube_files`."""
    with reading(source):
        if is_archive(source):
            return [source.absolute()]
        if source.is_dir():
            return list(list_folder(source, output).files.values())
        return list(list_companions(source, cube_files, ancillary).files.values())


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
                elif not is_temporary(entry.name):
                    files[name] = Path(entry.path)
                check_limits(source, len(files) + len(folders), 0)
    if output and output.is_file() and signatures.is_ours(output):
        files = {n: path for n, path in files.items() if path.resolve() != output.resolve()}
    return _checked(source, Listing(files, sorted(folders)))


def list_companions(source: Path, cube_files: Iterable[Path], ancillary: bool = True) -> Listing:
    """List a cube's own files, and those beside it whose names show that they belong to it.

    Without `ancillary`, the list is release 2's: no geometry, masks or reference frames.
    """
    folder = source.absolute().parent
    own = [_name_in(folder, path, source) for path in (source, *cube_files)]
    listing = Listing({name: folder / name for name in own})
    stems = {stem.lower() for name in own for stem in (name, Path(name).stem)}
    scenes = {found[0].lower() for n in own for id in _SCENE_IDS if (found := id.search(n))}
    texts = {_MEASUREMENT.sub("", stem) for stem in stems} | scenes
    for name in sorted({n for text in texts for n in names_containing(source, text)} - set(own)):
        lower, path = name.lower(), folder / name
        ends = [lower[len(stem) :] for stem in stems if lower.startswith(stem)]
        is_namesake = any(not end or _SUFFIX.fullmatch(end) for end in ends)
        in_scene = not name.startswith(".") and any(scene in lower for scene in scenes)
        belongs = is_namesake or in_scene or any(map(_SIDECAR.fullmatch, ends))
        belongs = belongs or (ancillary and any(_is_ancillary(lower, stem) for stem in stems))
        if not (belongs or any(_has_word(lower, stem) for stem in stems)):
            continue
        if is_temporary(name) or path.is_dir() or (path.is_file() and signatures.is_ours(path)):
            continue
        suffix = path.suffix.lower()
        if not belongs:
            listing.related.append(name)
        elif suffix in suffixes.ARCHIVES or (is_namesake and suffix in _CUBES):
            listing.passed_over.append(name)
        else:
            listing.files[name] = path
    _add_sidecars(listing, folder, own)
    listing.related = [name for name in listing.related if name not in listing.files]
    return _checked(source, listing)


def _is_ancillary(name: str, stem: str) -> bool:
    """Whether a file is named as the geometry, a mask or a reference frame of a cube."""
    if name.startswith(_REFERENCES) and stem in (rest := name.partition("_")[2], Path(rest).stem):
        return True
    starts = stem, _MEASUREMENT.sub("", stem)
    return any(name.startswith(s) and _ANCILLARY.fullmatch(name[len(s) :]) for s in starts)


def _has_word(name: str, stem: str) -> bool:
    """Whether a name has a stem among its words, and is not the next of a numbered series."""
    word = rf"(?<![^\W_]){re.escape(stem)}(?![^\W_]|[-_. ]\d)"
    return not (name.startswith(".") or stem.isdecimal()) and bool(re.search(word, name))


def add_loose_files(listing: Listing, source: Path, loose: Sequence[Path]) -> Listing:
    """Add files that lie around a product. Names then count from the folder that holds all."""
    home = source.absolute() if source.is_dir() else source.absolute().parent
    top = Path(os.path.commonpath([home, *(path.absolute().parent for path in loose)]))
    added = {path.absolute().relative_to(top).as_posix(): path.absolute() for path in loose}
    prefix = "".join(f"{part}/" for part in home.relative_to(top).parts)
    archive = listing.archive and prefix + listing.archive
    if archive and fault_in_names([*added, *(prefix + name for name in listing.files)], ()):
        prefix = f"{archive}/"  # its members would take the names of files beside it
    moved = Listing(
        added | {prefix + name: path for name, path in listing.files.items()},
        [prefix + name for name in listing.folders],
        links=[prefix + name for name in listing.links if name in listing.members],
        comments=listing.comments,
        members={prefix + name: mode for name, mode in listing.members.items()},
        archive=archive,
    )
    return _checked(source, moved)


def _add_sidecars(listing: Listing, folder: Path, own: Sequence[str]) -> None:
    """Add the companions' own sidecars, as `scene.png.aux.xml` is one of `scene.png`."""
    for companion in listing.files.keys() - set(own):
        for suffix in (".aux.xml", ".hdr", ".xml"):
            if os.path.isfile(folder / (companion + suffix)):  # noqa: PTH113 - it may be too long
                listing.files[companion + suffix] = folder / (companion + suffix)


def _name_in(folder: Path, path: Path, source: Path) -> str:
    """Name a file relative to a folder. One elsewhere, as on another drive, is refused."""
    whole, top = (Path(os.path.abspath(place)) for place in (path, folder))  # noqa: PTH100
    if not whole.is_relative_to(top):
        raise refusal(source, f"it needs {path}, outside its folder", "Give a folder with both")
    return whole.relative_to(top).as_posix()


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
