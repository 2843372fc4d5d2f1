"""The files of a tree that belong to no scene: which look like data, and which scene keeps each."""

import mimetypes
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from hsicompress._batch.scene import Scene, file_size
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.archives import MAX_FILES, MAX_PRODUCT_BYTES

# What a name may end with after the file's own suffix: it is compressed, or still on its way.
_WRAPPING = re.compile(r"(\.(gz|bz2|xz|zst|z|part|partial|crdownload|download|tmp))+$")
_SURELY_DATA = {*suffixes.CUBES, *suffixes.INTERLEAVED, ".img", ".raw", ".cube", ".envi"}
_SURELY_DATA |= {".zip", ".tar", ".tgz", ".7z", ".rar"}
_OTHER_KINDS = {*suffixes.NO_SAMPLES, *suffixes.PICTURES, *mimetypes.types_map}
_SMALLEST_FLAT, _SMALLEST_UNKNOWN = 4 << 10, 1 << 20  # bytes
_TEXT_BYTES = bytes([9, 10, 12, 13, 27, *range(32, 256)])


def is_named_as_data(path: Path) -> bool:
    """Whether a binary file has the suffix of a cube or of an archive."""
    return _suffix(path) in _SURELY_DATA and _is_binary(path)


def looks_like_data(path: Path) -> bool:
    """Whether a file that is read as no cube may hold samples all the same."""
    suffix = _suffix(path)
    if suffix in _SURELY_DATA:
        return _is_binary(path)
    if suffix in suffixes.FLAT and suffix == path.suffix.lower():
        smallest = _SMALLEST_FLAT
    elif suffix in suffixes.FLAT or suffix not in _OTHER_KINDS:
        smallest = _SMALLEST_UNKNOWN
    else:
        return False
    return file_size(path) >= smallest and _is_binary(path)


def _suffix(path: Path) -> str:
    return Path(_WRAPPING.sub("", path.name.lower()) or "_").suffix


def _is_binary(path: Path) -> bool:
    """Whether a file is not text. One that cannot be read may be anything."""
    try:
        return path.is_file() and bool(signatures.first_bytes(path).translate(None, _TEXT_BYTES))
    except OSError:
        return True


class Keepers:
    """Finds the scene of a tree that a loose file goes with, so that the whole tree can be kept."""

    def __init__(self, root: Path, scenes: Sequence[Scene]) -> None:
        self.root = root
        self._inside: dict[Path, dict[str, Scene]] = defaultdict(dict)  # by folder, then stem
        self._count: Counter[Path] = Counter()  # the scenes at any depth
        self._first: dict[Path, Scene] = {}
        for scene in scenes:
            home = scene.source if scene.source.is_dir() else scene.source.parent
            if _can_keep(scene):
                self._inside[home].setdefault(scene.stem.lower(), scene)
            for folder in self._upwards(home):
                self._count[folder] += 1
                self._first.setdefault(folder, scene)

    def keeper_of(self, path: Path) -> Scene | None:
        """A scene in the nearest folder that has any, or else the only one below that folder."""
        folder = next((f for f in self._upwards(path.parent) if f in self._count), self.root)
        if scenes := self._inside.get(folder):
            name = path.relative_to(folder).parts[0].lower()
            stems = (name[: found.start()] for found in re.finditer(r"[-_. ]|$", name))
            named = [scenes[stem] for stem in stems if stem in scenes]
            return named[-1] if named else next(iter(scenes.values()))
        is_alone = self._count[folder] == 1 and _can_keep(self._first[folder])
        return self._first[folder] if is_alone else None

    def own_folder(self, scene: Scene) -> Path | None:
        """The highest folder in which a scene is the only one."""
        folders = self._upwards(scene.source.parent)
        return next((folder for folder in reversed(folders) if self._count[folder] == 1), None)

    def _upwards(self, folder: Path) -> list[Path]:
        return [above for above in (folder, *folder.parents) if above.is_relative_to(self.root)]


def _can_keep(scene: Scene) -> bool:
    return not (scene.failure or scene.is_of_release2)


def has_room_for(scene: Scene, loose: Iterable[Path]) -> bool:
    """Whether a product stays within the limits with these files."""
    files = [*scene.files, *loose]
    count = len(files) + len({folder for file in files for folder in file.parents})
    return count <= MAX_FILES and sum(map(file_size, files)) <= MAX_PRODUCT_BYTES
