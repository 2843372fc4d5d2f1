"""Reading the list of a product's files from a compressed file. Quick to import."""

from typing import Any

from hsicompress._container.preamble import damaged
from hsicompress._container.reader import Container
from hsicompress._core.errors import DataError
from hsicompress._io.files.left_out import listed
from hsicompress._io.files.member_names import shown
from hsicompress._product.format.manifest import (
    MANIFEST,
    MAX_MANIFEST_BYTES,
    SPARE_MANIFEST,
    ProductManifest,
    unpack_manifest,
)
from hsicompress._report.text import size

_MOST_NAMED = 6


def read_manifest(container: Container, salvage: bool = False) -> ProductManifest:
    if MANIFEST not in container.attachments:
        raise DataError(
            f"{container.name} holds a cube, but not a product's files: it was compressed without "
            "--whole-product. Write the cube with `hsicompress decompress`."
        )
    try:
        content = _content(container, MANIFEST)
    except DataError:
        if not salvage:
            raise
        content = _content(container, SPARE_MANIFEST)
    try:
        return unpack_manifest(content)
    except Exception as error:
        raise damaged(container.name, f"its list of files is malformed: {error}") from error


def _content(container: Container, name: str) -> bytes:
    with container.open_attachment(name) as file:
        return file.read(min(container.attachments[name], MAX_MANIFEST_BYTES))


def product_line(container: Container) -> str:
    """Say in one line how many files were kept, their size and their first names."""
    files = read_manifest(container).files
    total, names = sum(file.size for file in files), [shown(file.name) for file in files]
    return (
        f"Whole product: {size(total)} in {len(files)} file{'s' * (len(files) > 1)}, ratio "
        f"{total / container.file_bytes:.2f}: {listed(names, _MOST_NAMED)}"
    )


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
