"""Finding the products in a tree of folders, each once."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from hsicompress._batch.scene import Request, Scene
from hsicompress._container.recognition import is_container
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.archives import may_hold_a_cube
from hsicompress._io.sidecars import describes_itself, is_product_header
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.walk import Folder, walk

# A file with one of these is tried whatever it holds, so that a broken one fails and is seen.
_CUBE_SUFFIXES = (suffixes.HEADER, *suffixes.CUBES)
_HYPERION_BAND = re.compile(r"EO1H.*_B\d{3}(_L1\w*)?\.TIFF?", re.IGNORECASE)
_ENMAP_IMAGE = re.compile(r"(.+-)SPECTRAL_IMAGE\w*\.(TIFF?|JP2|BSQ|BIL|BIP|HDR)", re.IGNORECASE)
NO_CUBE = "not recognised as a cube"


class Search:
    """Finds and opens a batch's scenes, and remembers the files that it passed over."""

    def __init__(self, request: Request, out_dir: Path, runner: Runner) -> None:
        self.request, self.out_dir, self.runner = request, out_dir, runner
        self.passed_over: dict[Path, str] = {}  # with the reason

    def scenes_in(self, root: Path) -> list[Scene]:
        """Find and open the scenes in a tree, with outputs that mirror it."""
        folders = list(walk(root))
        scenes = [scene for folder in folders for scene in self._candidates(root, folder)]
        self.survey("searching", [scene for scene in scenes if not scene.failure])
        # A header leads to one data file, but may describe others: x.bil and x.bsq.
        read = _files_of(scenes)
        headers = {_lower(s.source.with_suffix("")) for s in scenes if _is_header(s.source)}
        further = [
            self._scene(root, file)
            for file, reason in self.passed_over.items()
            if reason == NO_CUBE and file.is_relative_to(root) and file.resolve() not in read
            if file.suffix.lower() in suffixes.FLAT and _lower(file.with_suffix("")) in headers
        ]
        self.survey("searching", further)
        scenes = _each_once(scenes + further)
        tried = {scene.source for scene in scenes}
        for folder in folders:
            for file in set(folder.files) - tried:
                self.passed_over.setdefault(file, "it belongs to another file")
        return sorted(scenes, key=lambda scene: scene.source)

    def survey(self, label: str, scenes: list[Scene]) -> None:
        """Find the files of each scene, without opening it where its output already tells them."""
        folders = {scene.source.parent for scene in scenes}
        plain = set(filter(_holds_only_lone_files, folders))

        def survey(scene: Scene) -> None:
            if scene.source.parent not in plain or not scene.recall_as_lone_file():
                scene.survey()

        self.runner.map(label, survey, scenes)

    def left_out(self, scenes: Iterable[Scene]) -> dict[Path, str]:
        """The files that no output holds and no row names, each with the reason."""
        kept: set[Path] = set()
        for scene in scenes:
            kept |= scene.real_files | {scene.source.resolve()}
        return {
            path: reason
            for path, reason in sorted(self.passed_over.items())
            if path.resolve() not in kept
        }

    def _candidates(self, root: Path, folder: Folder) -> list[Scene]:
        self.passed_over |= dict.fromkeys(folder.hidden, "hidden")
        is_output = folder.path.resolve().is_relative_to(self.out_dir.resolve())
        found = [match for file in folder.files if (match := _ENMAP_IMAGE.fullmatch(file.name))]
        images, prefixes = {match[0] for match in found}, tuple(match[1] for match in found)
        sources, bands = [], False
        for file in folder.files:
            if _HYPERION_BAND.fullmatch(file.name):
                bands = True
            elif file.name.startswith(prefixes) and file.name not in images:
                self.passed_over[file] = "ancillary to a product; --whole-product keeps it"
            elif reason := _reason_to_pass(file):
                self.passed_over[file] = reason
            elif not is_container(file):
                sources.append(file)
            elif not is_output:
                self.passed_over[file] = "already compressed"
            else:
                folder.hidden.append(file)
        folder.files[:] = set(folder.files) - set(folder.hidden)
        scenes = [self._scene(root, source) for source in sources]
        if folder.failure or (bands and not any(is_product_header(s.name) for s in sources)):
            mirror = self.out_dir / folder.path.relative_to(root)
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


def _reason_to_pass(file: Path) -> str | None:
    suffix = file.suffix.lower()
    if suffix in _CUBE_SUFFIXES or (is_product_header(file.name) and suffix != ".xml"):
        return None
    if not file.is_file():
        return "not a regular file"
    if suffix == ".zip":
        return None if may_hold_a_cube(file) else "a zip that holds no cube"
    try:
        start = signatures.first_bytes(file)
    except OSError as error:
        return f"cannot be read: {error.strerror}"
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


def _files_of(scenes: Iterable[Scene]) -> set[Path]:
    return {file for scene in scenes for file in scene.real_files}


def _is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hdr"


def _lower(path: Path) -> str:
    return str(path.absolute()).lower()
