"""What each address below the token holds, and the threads that make it."""

import logging
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from http import HTTPStatus
from importlib.resources import files
from typing import Any

from hsicompress._container.reader import Container
from hsicompress._core.cube import Cube
from hsicompress._core.errors import HsicompressError, UsageError
from hsicompress._jobs.jobs import checked_report
from hsicompress._pipeline.runner import ONE_BLAS_THREAD, local_runner
from hsicompress._report.pages.file_page import render_page
from hsicompress._report.pages.templating import assets
from hsicompress._report.table import Table
from hsicompress._report.text import dump_json, to_csv
from hsicompress._server.connections import Document, LocalServer, Refusal
from hsicompress._server.files.sending import Sender
from hsicompress._server.files.virtual import VirtualFile
from hsicompress._server.scenes import ServedScene, ServedScenes
from hsicompress._server.viewer import answers

LOG = logging.getLogger("hsicompress")
WORKERS = 4  # on any machine: three decode ahead of a client, and each costs a tile's memory
HTML, JSON = "text/html; charset=utf-8", "application/json"
CSS, SCRIPT = "text/css; charset=utf-8", "text/javascript; charset=utf-8"
VIEWER = {
    "": HTML,
    "viewer.css": CSS,
    "viewer.js": SCRIPT,
    "picture.js": SCRIPT,
    "spectrum.js": SCRIPT,
}
Query = Mapping[str, str]


@contextmanager
def serving(
    paths: Sequence[Any],
    port: int = 0,
    original: Cube | None = None,
    storage_options: dict[str, Any] | None = None,
    workers: int | None = None,
) -> Iterator[tuple[LocalServer, list[str]]]:
    """Yield a server that is listening, and its scenes' names. `serve_forever` makes it answer."""
    threads = local_runner(WORKERS if workers is None else workers).workers
    scenes = ServedScenes(paths, storage_options, original)
    pool = ThreadPoolExecutor(threads, "hsicompress-serve")
    try:
        with ONE_BLAS_THREAD, LocalServer(port, Site(scenes, pool).find) as server:
            pool.submit(_warm_up, scenes)
            yield server, list(scenes.sources)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class Site:
    """The addresses of a server. NAME is a scene's, and its suffix says what is wanted of it."""

    def __init__(self, scenes: ServedScenes, pool: ThreadPoolExecutor) -> None:
        self._scenes, self._pool, self._sender = scenes, pool, Sender(pool)
        self._by_suffix: dict[str, Callable[[ServedScene, Query], Document]] = {
            "tif": lambda scene, _: self._virtual("image/tiff", scene.geotiff),
            "nc": lambda scene, _: self._virtual("application/x-netcdf", scene.netcdf),
            "html": lambda scene, _: _text(HTML, render_page(*self._report(scene), scene.original)),
            "verdict": lambda scene, _: _json(answers.verdict(self._report(scene)[1])),
            "json": lambda scene, _: _json(answers.description(scene)),
            "png": lambda *asked: Document.of("image/png", answers.picture(*asked)),
            "spectrum": lambda *asked: _json(answers.spectrum(*asked).rows()),
            "csv": lambda *asked: _text(
                "text/csv; charset=utf-8", to_csv(answers.spectrum(*asked))
            ),
        }

    def find(self, name: str, query: Query) -> Document:
        if name in VIEWER:
            file = files(answers.__package__) / (name or "viewer.html")
            return Document.of(VIEWER[name], file.read_bytes())
        if name == "report.css":
            return _text(CSS, assets()["style"])
        if name == "scenes":
            return _json(list(self._scenes.sources))
        stem, _, suffix = name.rpartition(".")
        if stem not in self._scenes.sources or suffix not in self._by_suffix:
            raise Refusal(HTTPStatus.NOT_FOUND, "Nothing of that name is served.")
        make = self._by_suffix[suffix]
        with _refusing():
            return self._pool.submit(lambda: make(self._scenes.open(stem), query)).result()

    def _report(self, scene: ServedScene) -> tuple[Container, Table]:
        return checked_report(scene.source, self._scenes.storage_options)

    def _virtual(self, content_type: str, file: VirtualFile) -> Document:
        return Document(content_type, file.size, partial(self._pieces, file))

    def _pieces(self, file: VirtualFile, start: int, stop: int) -> Generator[bytes, None, None]:
        with _refusing():
            yield from self._sender.pieces(file, start, stop)


def _text(content_type: str, text: str) -> Document:
    return Document.of(content_type, text.encode(errors="backslashreplace"))


def _json(value: Any) -> Document:
    return _text(JSON, dump_json(value))


@contextmanager
def _refusing() -> Iterator[None]:
    """Turn any failure into an HTTP error. GDAL shows only its number, so it is also logged."""
    try:
        yield
    except UsageError as error:
        raise Refusal(HTTPStatus.BAD_REQUEST, str(error)) from error
    except Exception as error:  # one request must not end the others
        cause = str(error) if isinstance(error, HsicompressError) else f"unexpected {error!r}"
        _log_once(cause)
        raise Refusal(HTTPStatus.INTERNAL_SERVER_ERROR, cause) from error


@lru_cache(1000)
def _log_once(cause: str) -> None:
    LOG.error("hsicompress: error: %s", cause)


def _warm_up(scenes: ServedScenes) -> None:
    """Load the first scene's kernels while the user copies the address."""
    with suppress(HsicompressError):
        scene = scenes.open(next(iter(scenes.sources)))
        scene.cube.whole_tile(*scene.full_tiles(1))
