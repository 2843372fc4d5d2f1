"""The HTTP server: it listens on 127.0.0.1, checks each request, and sends the site's reply."""

import hmac
import io
import re
import secrets
import socketserver
import sys
import threading
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

from hsicompress._core.errors import DataError

MOST_CONNECTIONS = 256  # each has a thread; further ones wait to be accepted
IDLE_SECONDS = 30  # then a client that neither sends nor reads is dropped
MOST_HEADER_BYTES = 32 << 10
MOST_RANGE_BYTES = 256 << 20  # GDAL and netCDF ask for a tile or a few at a time
# Any port will do: through an SSH tunnel, the client's is not ours.
OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
RANGE = re.compile(r"bytes=([0-9]{0,20})-([0-9]{0,20})", re.IGNORECASE)
COMMON_HEADERS = {
    "Accept-Ranges": "bytes",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",  # an address holds the token
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
TEXT = "text/plain; charset=utf-8"


class Document(NamedTuple):
    """What an address holds. `pieces(start, stop)` yields a range of its bytes."""

    content_type: str
    size: int
    pieces: Callable[[int, int], Generator[bytes, None, None]]

    @classmethod
    def of(cls, content_type: str, body: bytes) -> "Document":
        return cls(content_type, len(body), lambda start, stop: (b for b in [body[start:stop]]))


class Refusal(Exception):
    """An HTTP error, with its cause in plain words."""

    def __init__(self, status: HTTPStatus, cause: str, headers: dict[str, str] | None = None):
        super().__init__(cause)
        self.status, self.headers = status, headers or {}


# From a name below the token, and the query, to what it holds. This and `pieces` may raise Refusal.
Find = Callable[[str, Mapping[str, str]], Document]


class LocalServer(socketserver.ThreadingTCPServer):
    """A server for whoever knows its `address`, which ends in a random token."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let another user share the port
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, port: int, find: Find) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Connection)
        except OSError as error:
            raise DataError(
                f"cannot listen on port {port}: {error.strerror}. "
                "Choose another, or leave out --port to take a free one."
            ) from error
        self.find, self.token = find, secrets.token_hex(16)
        self.address = f"http://127.0.0.1:{self.server_address[1]}/{self.token}/"
        self._room = threading.Semaphore(MOST_CONNECTIONS)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._room.acquire()
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        super().shutdown_request(request)
        self._room.release()


class _Connection(BaseHTTPRequestHandler):
    """One client's requests, in turn."""

    server: LocalServer
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", IDLE_SECONDS, True

    def handle(self) -> None:
        with suppress(OSError):  # the client has gone
            super().handle()

    def parse_request(self) -> bool:
        """Parse the headers, within a limit: the base class would hold 6 MB for each client."""
        socket_file, headers = self.rfile, bytearray()
        while line := socket_file.readline(MOST_HEADER_BYTES - len(headers)):
            headers += line
            if not line.strip():
                break
        self.rfile = io.BytesIO(headers)
        is_parsed, self.rfile = super().parse_request(), socket_file
        if is_parsed and len(headers) == MOST_HEADER_BYTES:
            self.send_error(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)
            return False
        return is_parsed

    def do_GET(self) -> None:
        if self.headers["Content-Length"] not in (None, "0") or self.headers["Transfer-Encoding"]:
            self.close_connection = True  # its unread body would pass for the next request
        try:
            self._send_document(self.server.find(*self._target()))
        except Refusal as refusal:
            body = f"{refusal}\n".encode(errors="backslashreplace")
            self._begin(refusal.status, TEXT, len(body), refusal.headers)
            self.wfile.write(body * (self.command == "GET"))

    do_HEAD = do_GET

    def log_message(self, *_: Any) -> None:  # type: ignore[override]
        """Log no request: its path holds the token."""

    def _target(self) -> tuple[str, dict[str, str]]:
        """The name below the token, and the query.

        A foreign Host is a web page that has pointed its own domain at 127.0.0.1.
        """
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not OWN_HOST.fullmatch(hosts[0].strip()):
            raise Refusal(HTTPStatus.FORBIDDEN, "Address this server as 127.0.0.1 or localhost.")
        path, _, query = self.path.partition("?")
        token, slash, name = path.removeprefix("/").partition("/")
        if not hmac.compare_digest(token.encode(), self.server.token.encode()):
            cause = "Use the whole address that `hsicompress serve` printed. It is new in each run."
            raise Refusal(HTTPStatus.FORBIDDEN, cause)
        if not slash:
            raise Refusal(HTTPStatus.FOUND, "The address ends in /.", {"Location": f"/{token}/"})
        # The request line was read as Latin-1, and some clients leave UTF-8 unquoted.
        return unquote(name.encode("latin-1")), dict(parse_qsl(query))

    def _send_document(self, document: Document) -> None:
        """The first piece comes before the status, so that a failure can still be an error."""
        status, headers, start, stop = HTTPStatus.OK, {}, 0, document.size
        if ranges := self.headers.get_all("Range"):
            start, stop = byte_range(",".join(ranges), document.size)
            status = HTTPStatus.PARTIAL_CONTENT
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{document.size}"
        with closing(document.pieces(start, stop if self.command == "GET" else start)) as pieces:
            piece = next(pieces, b"")
            self._begin(status, document.content_type, stop - start, headers)
            try:
                while piece:
                    self.wfile.write(piece)
                    del piece  # before the next is made
                    piece = next(pieces, b"")
            except Refusal:  # too late for a status, but a body that is cut short is an error too
                self.close_connection = True

    def _begin(self, status: HTTPStatus, kind: str, size: int, headers: dict[str, str]) -> None:
        self.send_response(status)
        own = {"Content-Type": kind, "Content-Length": str(size)}
        for name, value in (COMMON_HEADERS | own | headers).items():
            self.send_header(name, value)
        self.end_headers()


def byte_range(text: str, size: int) -> tuple[int, int]:
    """The start and stop that a Range header asks for. Its end may lie past the file's."""
    first, last = found.groups() if (found := RANGE.fullmatch(text.strip())) else ("", "")
    if first:
        start, stop = int(first), min(int(last or size) + 1, size)
    else:
        start, stop = max(size - int(last or 0), 0), size
    if not 0 < stop - start <= MOST_RANGE_BYTES:
        raise Refusal(
            HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE,
            f"Ask for one range of up to {MOST_RANGE_BYTES >> 20} MiB within the {size} bytes, "
            "like bytes=0-1023.",
            {"Content-Range": f"bytes */{size}"},
        )
    return start, stop
