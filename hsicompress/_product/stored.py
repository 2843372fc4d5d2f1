"""Reading the list of a product's files from a compressed file. Quick to import."""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from hsicompress._container.preamble import damaged
from hsicompress._container.reader import Container
from hsicompress._core.errors import DataError
from hsicompress._io.files.left_out import listed
from hsicompress._io.files.member_names import shown
from hsicompress._product.format.manifest import (
    COPIES,
    LOSSY,
    MANIFEST,
    MAX_MANIFEST_BYTES,
    SPARES,
    VALUES,
    ProductManifest,
    unpack_manifest,
)
from hsicompress._report.text import counted, size

COPY_COUNT = 2
_MOST_NAMED = 6
_INEXACT = {
    VALUES: "Will come back with the same values, but compressed anew, so perhaps in other bytes",
    LOSSY: "Will come back with the cube's lossy samples, so not byte for byte",
}


def read_manifest(container: Container, salvage: bool = False) -> ProductManifest:
    """Read the list of files; with `salvage`, from whichever copy is intact."""
    if MANIFEST not in container.attachments:
        raise DataError(
            f"{container.name} holds a cube, but not a product's files: it was compressed without "
            "--whole-product. Write the cube with `hsicompress decompress`."
        )
    cause = None
    for number in range(COPY_COUNT if salvage else 1):
        with open_copy(container, MANIFEST, number, checked=not salvage) as file:
            content = file.read(MAX_MANIFEST_BYTES)
        try:
            return unpack_manifest(content)
        except Exception as error:
            cause = cause or error
    raise damaged(container.name, f"its list of files is malformed: {cause}") from cause


def open_copy(container: Container, name: str, number: int, *, checked: bool) -> IO[bytes]:
    """Open the manifest or the remainders: 0 is the attachment, and a missing copy is empty.

    Both are zlib streams, with checksums of their own. So salvage need not be `checked` by the
    container's, each of which covers many small files.
    """
    if number == 0:
        return container.open_attachment(name, checked=checked)
    if SPARES[name] in container.attachments:
        return container.open_attachment(SPARES[name], checked=checked)
    return io.BytesIO(container.copies.get(COPIES[name], b""))


def product_lines(container: Container) -> list[str]:
    """Say which files were kept, and which of them will not come back byte for byte."""
    manifest = read_manifest(container)
    total, count = sum(file.size for file in manifest.files), len(manifest.files)
    names = listed((shown(file.name) for file in manifest.files), _MOST_NAMED)
    kept = f"{size(total)} in {counted(count, 'file')}"
    return [
        f"Whole product: {kept}, ratio {total / container.file_bytes:.2f}: {names}",
        *inexact_lines(manifest),
    ]


def left_beside(source: Path, container: Container) -> list[str]:
    """Name in one line what else is in the folder of a file whose product was kept, if anything."""
    manifest = read_manifest(container)
    if manifest.archive or source.is_dir():
        return []
    kept = {file.name for file in manifest.files} | {path.name for path in container.files}
    with suppress(OSError):
        if names := sorted(set(os.listdir(source.parent)) - kept):  # noqa: PTH208
            return [f"Not kept, from the same folder: {listed(map(shown, names))}"]
    return []


def inexact_lines(manifest: ProductManifest) -> list[str]:
    """Name the files that `restore` may not give back byte for byte, by the reason."""
    lines = []
    for way, words in _INEXACT.items():
        if names := [shown(file.name) for file in manifest.files if file.comes_back == way]:
            lines.append(f"{words}: {listed(names, _MOST_NAMED)}.")
    if manifest.archive:
        name = shown(manifest.archive.name)
        lines.append(f"The members of {name} will come back, but not its own bytes.")
    return lines


def stored_files(container: Container) -> list[dict[str, Any]]:
    """List each file's name, size, SHA-256 and how it comes back; empty without a product."""
    files = read_manifest(container, True).files if MANIFEST in container.attachments else []
    return [
        {
            "name": file.name,
            "bytes": file.size,
            "sha256": file.sha256,
            "comes_back": file.comes_back,
        }
        for file in files
    ]
