"""Finding the products in a tree of folders, each once."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path

from hsicompress._batch.loose_files import Keepers, has_room_for, is_named_as_data, looks_like_data
from hsicompress._batch.naming import tagged_name
from hsicompress._batch.scene import Request, Scene, real_path
from hsicompress._container.recognition import is_container
from hsicompress._core.atomic import is_temporary
from hsicompress._core.errors import HsicompressError, withholding_warnings
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.archives import is_archive, may_hold_a_cube
from hsicompress._io.files.failures import reading
from hsicompress._io.sidecars import describes_itself, is_product_header
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.walk import Folder, walk

# A file with one of these is tried whatever it holds, so that a broken one fails and is seen.
_CUBE_SUFFIXES = (suffixes.HEADER, *suffixes.CUBES)
_HYPERION_BAND = re.compile(r"EO1H.*_B\d{3}(_L1\w*)?\.TIFF?", re.IGNORECASE)
_ENMAP_IMAGE = re.compile(r"(.+-)SPECTRAL_IMAGE\w*\.(TIFF?|JP2|BSQ|BIL|BIP|HDR)", re.IGNORECASE)
NO_CUBE, HIDDEN, COMPRESSED = "not recognised as a cube", "hidden", "already compressed"
UNREADABLE = "cannot be read"


class Search:
    """Finds and opens a batch's scenes, and remembers the files that it passed over."""

    def __init__(self, request: Request, out_dir: Path, runner: Runner) -> None:
        self.request, self.out_dir, self.runner = request, out_dir, runner
        self.passed_over: dict[Path, str] = {}  # with the reason

    def scenes_in(self, root: Path) -> list[Scene]:
        """Find and open the scenes in a tree, with outputs that mirror it."""
        folders = list(walk(root, is_whole=signatures.is_zarr))
        scenes = [scene for folder in folders for scene in self._candidates(root, folder)]
        self.survey("searching", [scene for scene in scenes if not scene.failure])
        # A header leads to one data file, but may describe others: x.bil and x.bsq.
        read = _files_of(scenes)
        headers = {_lower(s.source.with_suffix("")) for s in scenes if _is_header(s.source)}
        further = [
            self._scene(root, file)
            for folder in folders
            for file in folder.files
            if self.passed_over.get(file) == NO_CUBE and file.suffix.lower() in suffixes.FLAT
            if _lower(file.with_suffix("")) in headers and file.resolve() not in read
        ]
        self.survey("searching", further)
        scenes = _each_once(scenes + further)
        tried = {scene.source for scene in scenes}
        for folder in folders:
            for file in set(folder.files) - tried:
                self.passed_over.setdefault(file, "it belongs to another file")
        scenes.sort(key=_source)
        return sorted(scenes + self._settle_loose_files(root, folders, scenes), key=_source)

    def _settle_loose_files(
        self, root: Path, folders: list[Folder], scenes: list[Scene]
    ) -> list[Scene]:
        """Give other files to whole products; return a failed scene for each that may be data."""
        taken = _files_of(scenes) | {scene.source.resolve() for scene in scenes}
        files = [file for folder in folders for file in folder.files if file in self.passed_over]
        loose = [file for file in sorted(files) if real_path(file) not in taken]
        unread = [f for f in loose if self.passed_over[f].startswith((NO_CUBE, UNREADABLE))]
        data = set(filter(is_named_as_data, unread))
        if self.request.options.whole_product:
            hidden = [file for folder in folders for file in _hidden_files(folder)]
            others = [*loose, *(file for file in hidden if real_path(file) not in taken)]
            self._hand_out(root, [file for file in others if file not in data], scenes)
        kept = {file for scene in scenes for file in scene.loose or ()}
        data.update(file for file in unread if file not in kept and looks_like_data(file))
        failed = [self._scene(root, file) for file in data]
        for scene in failed:
            scene.failure = (
                f"{scene.source} looks like data, but is in no output "
                f"({self.passed_over[scene.source]}). If it has lost its header, is packed or is "
                "incomplete, mend that; if it is no cube, move it away."
            )
        return failed

    def _hand_out(self, root: Path, files: list[Path], scenes: list[Scene]) -> None:
        keepers, shares = Keepers(root, scenes), defaultdict(list)
        out_dir = self.out_dir.resolve()
        has_outputs = out_dir.is_relative_to(root.resolve())
        for file in sorted(files):
            is_output = has_outputs and real_path(file).is_relative_to(out_dir)
            if not is_output and _can_be_kept(file) and (keeper := keepers.keeper_of(file)):
                shares[keeper].append(file)
        for scene in scenes:
            scene.loose = (
                shares[scene] if shares[scene] and has_room_for(scene, shares[scene]) else []
            )
            if not scene.failure and (folder := keepers.own_folder(scene)) and not has_outputs:
                scene.snapshot.watch_path(folder)

    def survey(self, label: str, scenes: list[Scene]) -> None:
        """Find the files of each scene, without opening it where its output already tells them."""
        folders = {scene.source.parent for scene in scenes}
        plain = set(filter(_holds_only_lone_files, folders))

        def survey(scene: Scene) -> None:
            if scene.source.parent not in plain or not scene.recall_as_lone_file():
                scene.survey()
            if scene.product_files:
                names = f"{scene.stem}.h5", tagged_name(scene.stem, scene.source)
                scene.recall_as_release2_product(scene.folder / name for name in names)

        self.runner.map(label, survey, scenes)

    def left_out(self, scenes: Iterable[Scene], written: Iterable[Scene]) -> dict[Path, str]:
        """The files that no output holds and no row names, each with the reason."""
        kept = {real_path(file) for scene in written for file in scene.loose or ()}
        for scene in scenes:
            kept |= scene.real_files | {scene.source.resolve()}
        return {
            path: reason
            for path, reason in sorted(self.passed_over.items())
            if real_path(path) not in kept and not _is_kept_folder(path, kept)
        }

    def _candidates(self, root: Path, folder: Folder) -> list[Scene]:
        self.passed_over |= {path: HIDDEN for path in folder.hidden if not is_temporary(path.name)}
        is_output = folder.path.resolve().is_relative_to(self.out_dir.resolve())
        found = [match for file in folder.files if (match := _ENMAP_IMAGE.fullmatch(file.name))]
        images, prefixes = {match[0] for match in found}, {match[1] for match in found}
        sources, bands = [], False
        for file in folder.files:
            if _HYPERION_BAND.fullmatch(file.name):
                bands = True
            elif prefixes and _starts_with_any(file.name, prefixes) and file.name not in images:
                self.passed_over[file] = "ancillary to a product; --whole-product keeps it"
            elif reason := _reason_to_pass(file):
                self.passed_over[file] = reason
            elif not is_container(file):
                sources.append(file)
            elif not is_output:
                self.passed_over[file] = COMPRESSED
            else:
                folder.hidden.append(file)
        folder.files[:] = set(folder.files) - set(folder.hidden)
        scenes = [self._scene(root, source) for source in sources]
        is_whole = folder.is_whole or (not sources and _is_a_picture_for_each_band(folder))
        has_no_mtl = bands and not any(is_product_header(source.name) for source in sources)
        if folder.failure or is_whole or has_no_mtl:
            place = folder.path.relative_to(root)
            mirror = self.out_dir / (place.parent if is_whole else place)
            stem = folder.path.resolve().stem
            scenes.append(Scene(self.request, folder.path, mirror, stem, failure=folder.failure))
        return scenes

    def _scene(self, root: Path, source: Path) -> Scene:
        mirror = self.out_dir / source.parent.relative_to(root)
        return Scene(self.request, source, mirror, source.stem)


def _holds_only_lone_files(folder: Path) -> bool:
    """Whether a folder's files have one suffix, so that none is another's header or sidecar."""
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if not entry.is_dir()]
    except OSError:
        return False
    in_parts = any(_HYPERION_BAND.fullmatch(name) or _ENMAP_IMAGE.fullmatch(name) for name in names)
    return not in_parts and len({name.rpartition(".")[2] for name in names}) == 1


def _is_a_picture_for_each_band(folder: Folder) -> bool:
    """Whether a folder, with none below it, is one cube in numbered pictures."""
    from hsicompress._io.band_pictures import open_pictures

    pictures = [file for file in folder.files if file.suffix.lower() in suffixes.PICTURES]
    with suppress(HsicompressError), reading(folder.path), withholding_warnings():
        if pictures and not any(path.is_dir() for path in folder.path.iterdir()):
            if cube := open_pictures(folder.path, pictures, None):
                cube.close()
            return cube is not None
    return False


def _reason_to_pass(file: Path) -> str | None:
    suffix = file.suffix.lower()
    if suffix in _CUBE_SUFFIXES or (is_product_header(file.name) and suffix != ".xml"):
        return None
    if not file.is_file():
        return "not a regular file"
    try:
        if suffix == ".zip" or is_archive(file):
            return None if may_hold_a_cube(file) else "a zip or a tar that holds no cube"
        start = signatures.first_bytes(file)
    except OSError as error:
        return f"{UNREADABLE}: {error.strerror}"
    if suffix in suffixes.RASTER_SIDECARS or not describes_itself(file, start):
        return NO_CUBE
    return "a picture; name it as an input to compress it" if suffix in suffixes.PICTURES else None


def _each_once(scenes: list[Scene]) -> list[Scene]:
    """Drop second names of a cube, cubes that another's product holds, and needless headers."""
    opened = [scene for scene in scenes if not scene.failure]
    kept: list[Scene] = []
    holders: dict[Path, list[Scene]] = {}
    for scene in sorted(opened, key=_precedence):
        if not any(scene.real_files <= other.real_files for other in holders.get(scene.place, ())):
            kept.append(scene)
            for file in scene.real_files:
                holders.setdefault(file, []).append(scene)
    stems = {_lower(file.with_suffix("")) for scene in opened for file in scene.cube_files}
    stems |= {_lower(file) for scene in opened for file in scene.cube_files}
    return kept + [
        scene
        for scene in scenes
        if scene.failure and scene.source.resolve() not in holders
        if not (_is_header(scene.source) and _lower(scene.source.with_suffix("")) in stems)
    ]


def _precedence(scene: Scene) -> tuple:
    """Sort key by which a product goes by its largest cube, and a file not by a link's name."""
    return -scene.place.stat().st_size, -len(scene.files), scene.source.is_symlink(), scene.source


def _source(scene: Scene) -> Path:
    return scene.source


def _starts_with_any(name: str, prefixes: set[str]) -> bool:
    """Whether a name starts with one of these, which all end with a hyphen."""
    return any(name[: found.end()] in prefixes for found in re.finditer("-", name))


def _hidden_files(folder: Folder) -> list[Path]:
    below = (
        part.files for path in folder.hidden if path.is_dir() for part in walk(path, hidden=True)
    )
    return [*(path for path in folder.hidden if not path.is_dir()), *chain.from_iterable(below)]


def _is_kept_folder(path: Path, kept: set[Path]) -> bool:
    """Whether this is a hidden folder, all of whose files are kept."""
    above = Folder(path, [], [path])
    return path.is_dir() and kept.issuperset(map(real_path, _hidden_files(above)))


def _can_be_kept(file: Path) -> bool:
    with suppress(OSError):
        return file.is_file() and not (is_temporary(file.name) or signatures.is_ours(file))
    return False


def _files_of(scenes: Iterable[Scene]) -> set[Path]:
    return {file for scene in scenes for file in scene.real_files}


def _is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hdr"


def _lower(path: Path) -> str:
    return str(path.absolute()).lower()
