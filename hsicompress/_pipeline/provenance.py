"""Where a compressed file came from, and what its run warned of."""

import os
from pathlib import Path
from typing import Any

from hsicompress._core.cube import Cube
from hsicompress._core.errors import recorded_warnings, warn
from hsicompress._core.metadata import lossy_compressions
from hsicompress._core.version import VERSION

MOST_WARNINGS, LONGEST_WARNING = 100, 2000


def warn_if_lossy_before(cube: Cube) -> None:
    if lossy_compressions(cube.metadata.history):
        warn(
            "the source was already compressed with loss, and its noise is no longer the "
            "sensor's. Any new loss comes on top: compress the original instead, if it exists."
        )


def provenance(cube: Cube) -> dict[str, Any]:
    """Record the writer, the source's files and the warnings.

    There is no date and no folder, so that the same source gives the same file anywhere.
    """
    messages = recorded_warnings()
    if (more := len(messages) - MOST_WARNINGS) > 0:
        messages[MOST_WARNINGS:] = [f"{more} more warnings were not stored."]
    return {
        "written_by": f"hsicompress {VERSION}",
        "sources": [{"name": path.name, "bytes": _size(path)} for path in cube.files],
        "warnings": [_without_folders(text, cube)[:LONGEST_WARNING] for text in messages],
    }


def _size(path: Path) -> int | None:
    try:
        files = path.rglob("*") if path.is_dir() else [path]  # a Zarr store is a folder
        return sum(file.stat().st_size for file in files if file.is_file()) or None
    except OSError:
        return None


def _without_folders(message: str, cube: Cube) -> str:
    folders = {str(form.parent) for path in cube.files for form in (path, path.absolute())}
    for folder in sorted(folders - {".", os.sep}, key=len, reverse=True):
        message = message.replace(folder + os.sep, "")
    return message
