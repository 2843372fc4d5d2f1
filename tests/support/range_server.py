"""An HTTP server on 127.0.0.1 for one folder, which counts what it sends and can misbehave."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote, urlsplit


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.answer(with_body=False)

    def do_GET(self):
        self.answer(with_body=True)

    def answer(self, with_body):
        server, path = self.server, self.server.folder / unquote(urlsplit(self.path).path)[1:]
        server.sent.append(0)
        if server.token and self.headers["Authorization"] != server.token:
            return self.send_error(403)
        if answer := server.gate(self):
            self.send_response_only(answer[0])
            for name, value in (answer[1] | {"Content-Length": "0"}).items():
                self.send_header(name, value)
            return self.end_headers()
        if path.is_dir():
            return self.list_folder(path)
        if not path.is_file():
            return self.send_error(404)
        size = path.stat().st_size
        asked = server.ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        start, stop = (int(asked[1]), min(int(asked[2]) + 1, size)) if asked else (0, size)
        fault = server.faults.pop(0) if with_body and server.faults else None
        if fault == "hang up":
            return None
        if fault == "busy":
            return self.send_error(503)
        self.send_response(206 if asked else 200)
        if asked:
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
        if fault != "drop, with no length":
            self.send_header("Content-Length", str(stop - start))
        self.end_headers()
        if with_body:
            with path.open("rb") as file:
                file.seek(start)
                body = file.read((stop - start) // 2 if fault else stop - start)
            server.sent[-1] += len(body)
            self.wfile.write(body)
        return None

    def list_folder(self, path):
        if self.server.faults and self.server.faults.pop(0):
            return self.send_error(503)
        names = [quote(entry.name) + "/" * entry.is_dir() for entry in path.iterdir()]
        links = (f'<a href="{name}">link</a>' for name in ("../", "./", "?C=N;O=D", *names))
        self.send_response(200)
        self.end_headers()
        return self.wfile.write("".join(links).encode())

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.ranges, self.token = True, None
        self.gate = lambda request: None  # may give a status and headers to answer with
        self.faults = []  # what befalls each of the next GETs; None is nothing
        self.sent = []  # bytes, for each request

    def handle_error(self, *_):
        """A client may leave in the middle of an answer."""


@contextmanager
def serving(folder):
    with Server(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
