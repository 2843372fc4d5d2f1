"""Any fsspec URL, read by range requests.

A transfer that fails or falls short is tried again and then reported as such, so that only bytes
which arrived whole are ever judged by a checksum.
"""

import copy
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar
from urllib.parse import quote

from hsicompress._container.sources.interface import ByteSource
from hsicompress._container.sources.local import LocalFile
from hsicompress._core.errors import DataError, UsageError

FIRST_BYTES = 32 << 10  # fetched at once and kept: a file is recognised by several small reads
PAUSES = (0.1, 0.5)  # seconds before each further try
SILENT_SECONDS = 30.0
LONGEST_WAIT = 60.0  # seconds in all, for one request, that a server may ask for by Retry-After
EXTRAS = {"http": "http", "https": "http", "s3": "s3", "s3a": "s3"}
_HTTP = re.compile(r"(?:^|::)(?P<host>(?P<protocol>https?)://[^/?#]*)(?P<rest>.*)", re.DOTALL)
_LEGAL = "%:/?#[]@!$&'()*+,;="  # in a URL as they are, besides letters, digits and -._~

Result = TypeVar("Result")


class RemoteFile(ByteSource):
    worth_skipping = 1 << 18

    def __init__(self, filesystem: Any, path: str, url: str) -> None:
        self._filesystem, self._process = filesystem, os.getpid()
        self.path, self.name = path, without_secrets(url)
        self._is_http = "http" in filesystem.protocol
        filesystem.invalidate_cache(path)
        found = self._patiently(lambda: filesystem.info(path))
        if found["type"] == "directory":
            raise DataError(
                f"{self.name} is a folder. Give a file; `verify` and `info` search a URL that "
                "ends in /."
            )
        if found.get("size") is None:
            raise self._without_ranges()
        self.size, self._first = int(found["size"]), b""

    @property
    def filesystem(self) -> Any:
        """The file system; in a forked child a new one, since the parent's loop is not running."""
        if self._process != os.getpid():
            from fsspec import asyn

            if not hasattr(asyn, "reset_after_fork"):  # which newer versions run themselves
                asyn.reset_lock()
            self._filesystem, self._process = copy.copy(self._filesystem), os.getpid()
        return self._filesystem

    def _read(self, start: int, count: int) -> bytes:
        if not self._first:
            self._first = self._patiently(lambda: self._fetch(0, min(FIRST_BYTES, self.size)))
        known = self._first[start : start + count]
        if len(known) == count:
            return known
        return known + self._patiently(lambda: self._fetch(start + len(known), count - len(known)))

    def reopened(self) -> ByteSource:
        return RemoteFile(self.filesystem, self.path, self.name)

    def _fetch(self, start: int, count: int) -> bytes:
        if self._is_http:
            data = self._fetch_over_http(start, count)
        else:
            data = self.filesystem.cat_file(self.path, start=start, end=start + count)
        if len(data) != count:
            raise ConnectionError(f"{len(data)} bytes came where {count} were asked for")
        return data

    def _fetch_over_http(self, start: int, count: int) -> bytes:
        """`cat_file` would take a whole file for the range, from a server that ignores ranges."""
        with self.filesystem.open(self.path, size=self.size, cache_type="none") as file:
            try:
                file.seek(start)
                return file.read(count)
            except ValueError as error:
                raise self._without_ranges() from error

    def _patiently(self, request: Callable[[], Result]) -> Result:
        try:
            return _with_retries(request)
        except DataError:
            raise
        except Exception as error:  # each back end has exceptions of its own
            raise self._failure(error) from error

    def _failure(self, error: Exception) -> DataError:
        cause = _cause(error)
        if isinstance(cause, FileNotFoundError) or getattr(cause, "status", None) == 404:
            return DataError(f"there is no file {self.name}. Check the name.")
        remedy = "Check the connection, the URL and its storage options, and try again."
        return self.unreadable(_described(error), remedy)

    def _without_ranges(self) -> DataError:
        remedy = "Download the file first, or put simplecache:: before its URL."
        return self.unreadable("its server does not answer range requests", remedy)


def open_url(url: str, storage_options: Mapping[str, Any] | None) -> ByteSource:
    return on_filesystem(*filesystem_of(url, storage_options), url)


def list_folder(url: str, storage_options: Mapping[str, Any] | None) -> list[str]:
    """The URLs of all files below one that ends in /. Over HTTP, those that its pages link."""
    filesystem, path = filesystem_of(url, storage_options)
    try:
        filesystem.invalidate_cache()
        return _with_retries(lambda: [url + name for name in _names_below(filesystem, path)])
    except Exception as error:  # each back end has exceptions of its own
        raise DataError(
            f"cannot list {without_secrets(url)}: {_described(error)}. "
            "Check the connection, the URL and its storage options."
        ) from error


def _names_below(filesystem: Any, path: str) -> Iterator[str]:
    """fsspec's `find` would pass over a folder that it cannot list, and circle on a link to ./."""
    top = f"{path.rstrip('/')}/"
    for entry in sorted(filesystem.ls(path, detail=True), key=lambda entry: entry["name"]):
        name = entry["name"].removeprefix(top).rstrip("/")
        if name[:1] in ("", ".", "?", "#") or "/" in name:
            continue
        if entry["type"] == "directory":
            yield from (f"{name}/{below}" for below in _names_below(filesystem, entry["name"]))
        else:
            yield name


def filesystem_of(url: str, storage_options: Mapping[str, Any] | None) -> tuple[Any, str]:
    """A URL's fsspec file system, and its path there."""
    try:
        from fsspec.core import url_to_fs

        return url_to_fs(_quoted(url), **_with_http_defaults(url, dict(storage_options or {})))
    except ImportError as error:
        raise UsageError(f"{without_secrets(url)} {_what_to_install(url, error)}") from error
    except (ValueError, TypeError) as error:
        raise UsageError(
            f"cannot open {without_secrets(url)}: {without_secrets(str(error)).rstrip('.')}. "
            "Check the URL and its storage options."
        ) from error
    except Exception as error:  # some back ends connect at once
        raise DataError(
            f"cannot read {without_secrets(url)}: {without_secrets(str(_cause(error)))}. "
            "Check the connection, the URL and its storage options."
        ) from error


def _quoted(url: str) -> str:
    """Escape what cannot stand in the HTTP part of a URL, such as a space, and change no more."""
    if not (found := _HTTP.search(url)):
        return url
    host, rest = found["host"], re.sub("%(?![0-9A-Fa-f]{2})", "%25", found["rest"])
    if not host.isascii():
        from yarl import URL

        host = str(URL(host))
    return url[: found.start("host")] + host + quote(rest, safe=_LEGAL, errors="surrogateescape")


def _with_http_defaults(url: str, options: dict[str, Any]) -> dict[str, Any]:
    """Add the options that suit our reading of HTTP, where the user gives none.

    aiohttp would rewrite a URL's escapes, also after a redirect, which breaks a signature. It
    would wait five minutes for a silent server, and no longer for a slow one.
    """
    if not (found := _HTTP.search(url)):
        return options
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=SILENT_SECONDS, sock_read=SILENT_SECONDS)
    is_chained = found.start() > 0  # fsspec then looks for them under the protocol's name
    given = options.get(found["protocol"], {}) if is_chained else options
    client = {"timeout": timeout, "requote_redirect_url": False}
    client |= given.get("client_kwargs") or {}
    ours = {"encoded": True} | given | {"client_kwargs": client}
    return options | {found["protocol"]: ours} if is_chained else ours


def _with_retries(request: Callable[[], Result]) -> Result:
    """Make a request, and again after a pause unless the answer was a refusal."""
    pauses, waited = iter(PAUSES), 0.0
    while True:
        try:
            return request()
        except DataError:
            raise
        except Exception as error:  # each back end has exceptions of its own
            waited += (asked := _retry_after(error))
            pause = asked or next(pauses, None)
            if _is_refusal(error) or pause is None or waited > LONGEST_WAIT:
                raise
        time.sleep(pause)


def _retry_after(error: Exception) -> float:
    """The seconds that an HTTP server asked us to wait (RFC 9110, section 10.2.3), or 0."""
    headers = getattr(_cause(error), "headers", None) or {}
    if (text := headers.get("Retry-After", "").strip()).isdecimal():
        return float(text)
    if not (until := _date(text)):
        return 0.0
    now = _date(headers.get("Date", "")) or datetime.now(UTC)  # the two clocks may differ
    return max((until - now).total_seconds(), 0.0)


def _date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)


def _described(error: Exception) -> str:
    """Put a failed request into words that hold no secret."""
    cause = _cause(error)
    text = without_secrets(str(cause)).rstrip(".") or type(cause).__name__
    if asked := _retry_after(error):
        text += f". The server asks for a pause of {asked:g} s; we wait {LONGEST_WAIT:g} s at most"
    return text


def on_filesystem(filesystem: Any, path: str, url: str) -> ByteSource:
    from fsspec.implementations.local import LocalFileSystem

    if isinstance(filesystem, LocalFileSystem):  # so that no output replaces it
        return LocalFile(path)
    return RemoteFile(filesystem, path, url)


def without_secrets(text: str) -> str:
    """Leave out the passwords and the queries of URLs: a query may be a signature."""
    text = re.sub(r"://[^/\s]*@", "://", text)
    return re.sub(r"(://[^?\s]*)\?[^\s'\"]*", r"\1", text)


def _what_to_install(url: str, error: ImportError) -> str:
    for protocol in re.findall(r"(\w+)://", url):
        if extra := EXTRAS.get(protocol):
            package = {"http": "aiohttp", "s3": "s3fs"}[extra]
            return (
                f"needs the `{extra}` extra. Install it with `pip install {package}`, or with "
                f'`pip install ".[{extra}]"` in the source of hsicompress.'
            )
    package = (getattr(error.__cause__ or error, "name", None) or "fsspec").partition(".")[0]
    return f"needs a back end for fsspec ({error}). Install it with `pip install {package}`."


def _cause(error: BaseException) -> BaseException:
    """fsspec says "not found" for any failure of HTTP, with the real one as its cause."""
    hidden = error.__cause__ if isinstance(error, FileNotFoundError) else None
    if hidden and (isinstance(hidden, OSError) or type(hidden).__module__.startswith("aiohttp")):
        return hidden
    return error


def _is_refusal(error: Exception) -> bool:
    """Whether asking again would get the same answer."""
    cause = _cause(error)
    refused = getattr(cause, "status", None) in (400, 401, 403, 404, 410)
    return refused or isinstance(cause, FileNotFoundError | PermissionError | TypeError)
