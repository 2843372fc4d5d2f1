"""Processes that compile a job's kernels while it runs, since numba compiles on one core.

They take first the kernel that the job waits for, then the largest, and leave each in the cache.
The job compiles what they do not, so if a helper fails, or a list is wrong, only time is lost.
Otherwise it never loads numba, whose 150 MiB would stay with it.
"""

import gc
import json
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import IO, TYPE_CHECKING, cast

from hsicompress._core.interpreter import start_interpreter
from hsicompress._jit.specialisation import Specialisation

if TYPE_CHECKING:
    from subprocess import Popen

MOST_HELPERS = 8  # each takes 250 MiB; with more, all would wait for the largest kernel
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
    """Wait for a kernel if it is the helpers' to compile. If not, it is the caller's."""
    return any(job.wait_for(wanted) for job in _jobs[:1])


@cache
def announce_compiling() -> None:
    """Tell the user, once, why the job is slow to start."""
    logging.getLogger("hsicompress").info("Compiling for this processor, on first use only.")


class _Helpers:
    """One job's helper processes, each fed by a thread."""

    def __init__(self, needs: Callable[[], list[Specialisation]], count: int) -> None:
        self._needs, self._unstarted = needs, count
        self._changed = threading.Condition()
        self._waiting: list[Specialisation] = []
        self._begun: list[Specialisation] = []
        self._running: list[tuple[Popen, threading.Thread]] = []
        self._alive = 0

    def wait_for(self, wanted: Specialisation) -> bool:
        def is_pending() -> bool:
            return self._alive > 0 and wanted in self._waiting + self._begun

        with self._changed:
            if self._unstarted > 0 and wanted in (needed := self._needs()):
                self._waiting = needed
                self._start(min(self._unstarted, len(needed)))
            self._waiting.sort(key=lambda each: each != wanted)
            self._changed.wait_for(lambda: not is_pending(), LONGEST_WAIT_SECONDS)
            return bool(self._running)

    def dismiss(self) -> None:
        with self._changed:
            self._unstarted, self._waiting = 0, []
        for process, _ in self._running:
            process.kill()
        for _, feeder in self._running:
            feeder.join()

    def _start(self, count: int) -> None:
        announce_compiling()
        self._unstarted = 0
        with suppress(OSError):
            for _ in range(count):
                process = start_interpreter(serve)
                feeder = threading.Thread(target=self._feed, args=[process], daemon=True)
                feeder.start()
                self._alive += 1
                self._running.append((process, feeder))

    def _feed(self, process: "Popen") -> None:
        """Give a helper a kernel whenever it asks for one, until either has run out."""
        requests, answers = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        try:
            with suppress(OSError), process:
                is_ready = answers.readline()
                while is_ready and (taken := self._take()):
                    try:
                        requests.write(f"{json.dumps(taken)}\n".encode())
                        requests.flush()
                        is_ready = answers.readline()
                    finally:
                        with self._changed:
                            self._begun.remove(taken)
                            self._changed.notify_all()
        finally:
            with self._changed:
                self._alive -= 1
                self._changed.notify_all()

    def _take(self) -> Specialisation | None:
        with self._changed:
            if not self._waiting:
                return None
            self._begun.append(self._waiting.pop(0))
            return self._begun[-1]


def serve() -> None:
    """Run in a helper: compile what is asked for until the input ends, as when the job dies."""
    gc.set_threshold(200_000, 20, 20)
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]  # numba would load it for BLAS
    print(flush=True)
    for request in sys.stdin:
        with suppress(Exception):  # the job will meet it too, if it matters
            Specialisation(*json.loads(request)).compile()
        print(flush=True)
