"""The files of a product, in a folder or still in the zip that it came in."""

from collections.abc import Iterable
from pathlib import Path

from hsicompress._core.limits import MAX_HEADER_BYTES
from hsicompress._core.text import as_text
from hsicompress._io.files.archives import Zip


class Members:
    """The files directly in a folder, or all of a zip's, which are read without unpacking it."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.is_zip = not path.is_dir()

    def sizes(self) -> dict[str, int]:
        """Return the files' sizes by their names, without the hidden copies that macOS adds."""
        if self.is_zip:
            with Zip(self.path) as archive:
                sizes = {name: entry.file_size for name, entry in archive.files.items()}
        else:
            sizes = {f.name: f.stat().st_size for f in self.path.iterdir() if f.is_file()}
        return {name: sizes[name] for name in sorted(sizes) if not Path(name).name.startswith(".")}

    def names(self) -> list[str]:
        return list(self.sizes())

    def files(self, names: Iterable[str]) -> tuple[Path, ...]:
        """Return the files on disk that hold these members."""
        return (self.path,) if self.is_zip else tuple(self.path / name for name in names)

    def read(self, name: str, most: int) -> bytes:
        """Read at most that many bytes. A zip's checksum is tested on reaching the member's end."""
        if not self.is_zip:
            with (self.path / name).open("rb") as file:
                return file.read(most)
        pieces, size = [], 0
        with Zip(self.path) as archive:
            for piece in archive.pieces(archive.files[name]):
                pieces.append(piece[: most - size])
                if (size := size + len(piece)) > most:
                    break
        return b"".join(pieces)

    def text(self, name: str, kind: str) -> str:
        return as_text(self.read(name, MAX_HEADER_BYTES + 1), str(self.path / name), kind)
