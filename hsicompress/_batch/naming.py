"""Choosing the output of each scene in a batch, and knowing it again on a rerun.

A scene's output is `STEM.h5`, or `STEM-FOLDER-TAG.h5` where that name is another scene's. Each
output records digests of its source's path and bytes, which say whose it is.
"""

import hashlib
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from hsicompress._batch.scene import Scene, failure_message
from hsicompress._container.preamble import NO_IDENTITY, BatchIdentity
from hsicompress._container.recognition import read_identity
from hsicompress._core.atomic import is_temporary
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.snapshot import Stamp, stamp_of

LONGEST_NAME = 255  # bytes
_TAGGED = re.compile(r"(.*-)[0-9a-f]{8}\.h5", re.DOTALL)


@dataclass(frozen=True)
class Claim:
    """The output that a scene has been given."""

    output: Path
    is_current: bool = False  # it exists, and was made from these bytes with these options
    same_as: Scene | None = None  # another input, which is the same scene and does the work
    seen: Stamp | None = None  # of the file that had this name when it was chosen
    is_littered: bool = False  # its folder has temporary files, perhaps of a run that was killed


class OutputFolder:
    """The files already in a folder, listed once. Names ignore case, as some disks do."""

    def __init__(self, path: Path) -> None:
        self.path = path
        names = sorted(os.listdir(path)) if path.is_dir() else []  # noqa: PTH208
        self.names = {name.casefold(): name for name in names}
        self._by_stem: dict[str, list[str]] = defaultdict(list)
        for name in names:
            if name.lower().endswith(".h5"):
                self._by_stem[name[:-3].casefold()].append(name)
            if tagged := _TAGGED.fullmatch(name):  # a stem may hold hyphens too
                for hyphen in re.finditer("-", tagged[1]):
                    self._by_stem[name[: hyphen.start()].casefold()].append(name)
        self.is_littered = any(map(is_temporary, names))
        self.stamps: dict[str, Stamp | None] = {}  # of the files whose identities were read
        self._identities: dict[str, BatchIdentity] = {}
        self._indexes: dict[str, dict[bytes, list[str]]] = {}

    def identity(self, name: str) -> BatchIdentity:
        if name not in self._identities:
            self.stamps[name] = stamp_of(self.path / name)
            self._identities[name] = read_identity(self.path / name) or NO_IDENTITY
        return self._identities[name]

    def has(self, stem: str) -> bool:
        return stem.casefold() in self._by_stem

    def recording(self, stem: str, digest: bytes) -> list[str]:
        """The outputs of this stem that record this digest."""
        if (stem := stem.casefold()) not in self._indexes:
            index = self._indexes[stem] = defaultdict[bytes, list[str]](list)
            for name in self._by_stem.get(stem, ()):
                for recorded in self.identity(name):
                    index[recorded].append(name)
        return self._indexes[stem].get(digest, [])


def claim_outputs(scenes: Sequence[Scene], runner: Runner) -> dict[Scene, Claim]:
    """Give each scene an output. One that cannot be read gets a `failure` instead."""
    groups: dict[Path, list[Scene]] = defaultdict(list)
    for scene in scenes:
        groups[scene.folder].append(scene)
    namers = [_Namer(OutputFolder(path), group) for path, group in groups.items()]
    runner.map("digesting", _digest, [scene for namer in namers for scene in namer.in_question()])
    return {scene: claim for namer in namers for scene, claim in namer.claims().items()}


def _digest(scene: Scene) -> None:
    try:
        _ = scene.identity
    except Exception as error:
        scene.failure = failure_message(scene.source, error)


class _Namer:
    """Shares out the names in one folder among the scenes whose outputs go there."""

    def __init__(self, folder: OutputFolder, scenes: list[Scene]) -> None:
        self.folder, self.scenes = folder, scenes
        self.namesakes = Counter(scene.stem.casefold() for scene in scenes)
        self.owners: dict[str, Scene] = {}  # by the output's name, without case
        self.found: dict[Scene, Claim] = {}

    def in_question(self) -> list[Scene]:
        """The scenes whose names depend on their digests. The rest are read in their turn."""
        return [
            scene
            for scene in self.scenes
            if not scene.failure
            if self.namesakes[scene.stem.casefold()] > 1 or any(map(self.folder.has, _stems(scene)))
        ]

    def claims(self) -> dict[Scene, Claim]:
        known = self.in_question()
        # An output goes to the scene whose bytes it holds before one that merely has its path.
        for matches in (self._by_path_and_bytes, self._by_bytes, self._by_path):
            for scene in known:
                for name in () if scene in self.found else matches(scene):
                    if self._take(scene, name):
                        break
        firsts: dict[tuple[str, bytes], Scene] = {}
        copies = {}
        for scene in known:
            if scene not in self.found:
                first = firsts.setdefault((scene.stem.casefold(), scene.identity.source), scene)
                if first is not scene:
                    copies[scene] = first
                    self.namesakes[scene.stem.casefold()] -= 1
        for scene in self.scenes:
            if not (scene.failure or scene in self.found or scene in copies):
                name = next(name for name in self._new_names(scene) if self._is_free(name))
                self.owners[name.casefold()] = scene
                self.found[scene] = Claim(
                    self.folder.path / name, seen=self.folder.stamps.get(name)
                )
        return self.found | {
            scene: Claim(self.found[first].output, same_as=first) for scene, first in copies.items()
        }

    def _by_path_and_bytes(self, scene: Scene) -> list[str]:
        return [name for name in self._by_path(scene) if self._holds(name, scene)]

    def _by_bytes(self, scene: Scene) -> Iterator[str]:
        yield from self.folder.recording(scene.stem, scene.identity.recipe)
        yield from self.folder.recording(scene.stem, scene.identity.source)
        for recipe in scene.release1_recipes():
            yield from self.folder.recording(scene.stem, recipe)

    def _by_path(self, scene: Scene) -> list[str]:
        """The outputs that were made from this path. Release 1 recorded none, but its tags tell."""
        folder, digest = self.folder, scene.identity.path
        names = [name for stem in _stems(scene) for name in folder.recording(stem, digest)]
        for source in (scene.source, *scene.other_names):
            name = folder.names.get(tagged_name(source.resolve().stem, source).casefold())
            if name and not folder.identity(name).path:
                names.append(name)
        return sorted(names, key=lambda name: not _TAGGED.fullmatch(name))

    def _holds(self, name: str, scene: Scene) -> bool:
        has_its_bytes = self.folder.identity(name).source == scene.identity.source
        return has_its_bytes or self._is_current(name, scene)

    def _is_current(self, name: str, scene: Scene) -> bool:
        recorded = self.folder.identity(name)
        return recorded.recipe == scene.identity.recipe or (
            not recorded.source and recorded.recipe in scene.release1_recipes()
        )

    def _take(self, scene: Scene, name: str) -> bool:
        owner, output = self.owners.setdefault(name.casefold(), scene), self.folder.path / name
        if owner is scene:
            is_current, seen = self._is_current(name, scene), self.folder.stamps[name]
            self.found[scene] = Claim(output, is_current, None, seen, self.folder.is_littered)
        elif owner.identity.source == scene.identity.source:
            self.found[scene] = Claim(output, same_as=owner)
        return scene in self.found

    def _new_names(self, scene: Scene) -> Iterator[str]:
        if self.namesakes[scene.stem.casefold()] == 1:
            yield f"{scene.stem}.h5"
        yield from (tagged_name(scene.stem, scene.source, attempt) for attempt in count())

    def _is_free(self, name: str) -> bool:
        """Whether a new scene may take this name. A file that names no source does not hold it."""
        present = self.folder.names.get(name.casefold())
        if name.casefold() in self.owners or present not in (None, name):
            return False
        return present is None or not self.folder.identity(name).path


def tagged_name(stem: str, source: Path, attempt: int = 0) -> str:
    whole = source.resolve()
    ending = f"-{hashlib.sha256(bytes(whole) + bytes(attempt)).hexdigest()[:8]}.h5"
    folder = whole.parent.name
    while folder and len(os.fsencode(f"{stem}-{folder}{ending}")) > LONGEST_NAME:
        folder = folder[:-1]
    return f"{stem}-{folder}{ending}"


def _stems(scene: Scene) -> list[str]:
    """The stems that its output may have: other runs may have named another of its files."""
    names = [scene.place, scene.place.parent, *scene.other_names, *scene.cube_files]
    return list(dict.fromkeys([scene.stem, scene.place.name, *(path.stem for path in names)]))
