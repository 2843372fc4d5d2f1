"""A running `hsicompress serve`, in this process, and plain requests to it."""

import http.client
import threading
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

from hsicompress._server.site import serving


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


@contextmanager
def served(*paths, **options):
    """Yield the server's address."""
    with serving(paths, **options) as (server, _):
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server.address
        finally:
            server.shutdown()


def ask(url, method="GET", **headers):
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=120)) as connection:
        connection.request(method, url.partition(parts.netloc)[2], headers=headers)
        reply = connection.getresponse()
        return Reply(reply.status, reply.headers, reply.read())
