"""Opening the bytes of a compressed file, given a path, a URL or a file object."""

import os
import re
import sys
from collections.abc import Mapping
from typing import Any

from hsicompress._container.sources.interface import ByteSource, SourceFile
from hsicompress._container.sources.local import FileObject, LocalFile
from hsicompress._container.sources.remote import on_filesystem, open_url
from hsicompress._core.errors import UsageError

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")  # C://folder is a path


def is_url(source: Any) -> bool:
    return isinstance(source, str) and bool(_URL.match(source))


def is_file_object(source: Any) -> bool:
    return _is_unopened_file(source) or all(hasattr(source, name) for name in ("read", "seek"))


def open_bytes(source: Any, storage_options: Mapping[str, Any] | None = None) -> ByteSource:
    """Open a path, an fsspec URL or a binary file object. Only a URL has use for the options."""
    if isinstance(source, ByteSource):
        return source
    if isinstance(source, SourceFile):
        return source.source
    if is_url(source):
        return open_url(source, storage_options)
    if _is_unopened_file(source):
        return on_filesystem(source.fs, source.path, source.full_name)
    if is_file_object(source):
        return FileObject(source)
    if isinstance(source, str | os.PathLike):
        return LocalFile(source)
    raise UsageError(
        f"cannot read a compressed file from a {type(source).__name__}. "
        "Give a path, a URL or a binary file object that can seek."
    )


def _is_unopened_file(source: Any) -> bool:
    """Whether this is what `fsspec.open` returns. fsspec may not be installed."""
    return isinstance(source, getattr(sys.modules.get("fsspec.core"), "OpenFile", ()))
