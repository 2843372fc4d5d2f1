"""Processes that compile a job's kernels while it runs, since numba compiles on one core.

The job compiles each kernel as it comes to it. Helpers take the others, the largest first, and
leave them in the cache. So if a helper fails, or a list is wrong, only time is lost.
"""

import gc
import json
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING, cast

from hsicompress._core.interpreter import start_interpreter
from hsicompress._jit.specialisation import Specialisation

if TYPE_CHECKING:
    from subprocess import Popen

MOST_HELPERS = 7  # each takes 250 MiB; with more, all would wait for the largest kernel
LONGEST_WAIT_SECONDS = 120

_jobs: list["_Helpers"] = []  # that are running. Only the first gets help: cores are few


@contextmanager
def helped(needs: Callable[[], list[Specialisation]], count: int) -> Iterator[None]:
    """Start `count` helpers if a kernel among `needs()`, largest first, proves not compiled."""
    _jobs.append(helpers := _Helpers(needs, min(count, MOST_HELPERS)))
    try:
        yield
    finally:
        _jobs.remove(helpers)
        helpers.dismiss()


def compiled_by_helper(wanted: Specialisation) -> bool:
    """Wait for a kernel if a helper has begun it. If not, it is the caller's to compile."""
    return any(job.wait_for(wanted) for job in _jobs[:1])


class _Helpers:
    """One job's helper processes, each fed by a thread."""

    def __init__(self, needs: Callable[[], list[Specialisation]], count: int) -> None:
        self._needs, self._unstarted = needs, count
        self._lock = threading.Lock()
        self._waiting: list[Specialisation] = []
        self._begun: dict[str, threading.Event] = {}  # by the request; set when it has ended
        self._running: list[tuple[Popen, threading.Thread]] = []

    def wait_for(self, wanted: Specialisation) -> bool:
        with self._lock:
            if self._unstarted > 0 and wanted in (needed := self._needs()):
                self._waiting = needed
                self._start(min(self._unstarted, len(needed) - 1))
            if wanted in self._waiting:
                self._waiting.remove(wanted)
            ended = self._begun.get(json.dumps(wanted))
        return ended is not None and ended.wait(LONGEST_WAIT_SECONDS)

    def dismiss(self) -> None:
        with self._lock:
            self._unstarted, self._waiting = 0, []
        for process, _ in self._running:
            process.kill()
        for _, feeder in self._running:
            feeder.join()

    def _start(self, count: int) -> None:
        self._unstarted = 0
        with suppress(OSError):
            for _ in range(count):
                process = start_interpreter(serve)
                feeder = threading.Thread(target=self._feed, args=[process], daemon=True)
                feeder.start()
                self._running.append((process, feeder))

    def _feed(self, process: "Popen") -> None:
        """Give a helper a kernel whenever it asks for one, until either has run out."""
        requests, answers = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        with suppress(OSError), process:
            is_ready = answers.readline()
            while is_ready and (request := self._take()):
                try:
                    requests.write(f"{request}\n".encode())
                    requests.flush()
                    is_ready = answers.readline()
                finally:
                    self._begun[request].set()

    def _take(self) -> str | None:
        with self._lock:
            if not self._waiting:
                return None
            request = json.dumps(self._waiting.pop(0))
            self._begun[request] = threading.Event()
            return request


def serve() -> None:
    """Run in a helper: compile what is asked for until the input ends, as when the job dies."""
    gc.set_threshold(200_000, 20, 20)
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]  # numba would load it for BLAS
    print(flush=True)
    for request in sys.stdin:
        with suppress(Exception):  # the job will meet it too, if it matters
            Specialisation(*json.loads(request)).compile()
        print(flush=True)
