"""Compressing small scenes side by side, in several processes.

Their time goes to Python and not to kernels, so threads would only take turns.
This process works beside those that it starts.
"""

import _thread
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import IO, Any, cast

from hsicompress._batch.task import Outcome, SceneTask
from hsicompress._core.atomic import end_as_on_ctrl_c
from hsicompress._core.errors import DataError
from hsicompress._core.interpreter import can_start_interpreter, start_interpreter
from hsicompress._pipeline.runner import PARTING_SECONDS, Runner

SCENES_TO_A_PROCESS = 6  # with fewer, all are done before it has started
_PIPE_ERRORS = OSError, EOFError, ValueError, pickle.UnpicklingError


def compress_side_by_side(
    tasks: Sequence[SceneTask], runner: Runner, finish: Callable[[SceneTask, Outcome], None]
) -> None:
    waiting, count = deque(tasks), _processes_for(len(tasks), runner)
    lanes = count + 1 if count else max(min(runner.workers, len(tasks)), 1)
    share = replace(runner, workers=runner.workers // lanes, progress=runner.progress and lanes < 2)
    processes: list[_Process] = []

    def turns() -> Iterator[SceneTask]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()

    def work(lane: int) -> None:
        process = processes[lane - 1] if 0 < lane <= len(processes) else None
        if process:
            process.wait_until_ready()
        for task in turns():
            remote = process and process.is_ready
            finish(
                task, process.compress(task, share) if process and remote else task.compress(share)
            )
        for late in processes:
            late.dismiss_if_late()

    try:
        with suppress(OSError):  # threads stand in for those that cannot start
            processes.extend(_Process() for _ in range(count))
        if processes:  # or each would compile the same kernels
            from hsicompress._pipeline.compiling import compile_now, encoding

            compile_now([encoding(tasks[0].scene.request.options.mode)], runner)
        Runner(lanes, None, False).map("compressing", work, range(lanes))
    finally:
        waiting.clear()
        for process in processes:
            process.dismiss()
        for process in processes:
            process.join()


def _processes_for(scenes: int, runner: Runner) -> int:
    """How many processes to start."""
    if runner.client is not None or not can_start_interpreter():
        return 0
    return max(min(runner.workers, scenes // SCENES_TO_A_PROCESS) - 1, 0)


class _Process:
    """Another interpreter, which compresses the scenes that it is sent."""

    def __init__(self) -> None:
        self.is_ready = False
        self._process = start_interpreter(serve)
        self._tasks = cast(IO[bytes], self._process.stdin)
        self._outcomes = cast(IO[bytes], self._process.stdout)

    def wait_until_ready(self) -> None:
        with suppress(*_PIPE_ERRORS):
            self.is_ready = pickle.load(self._outcomes)

    def compress(self, task: SceneTask, runner: Runner) -> Outcome:
        try:
            _send(self._tasks, (task, runner))
            return cast(Outcome, pickle.load(self._outcomes))
        except _PIPE_ERRORS:
            self.is_ready = False
            cause = "its process was killed or crashed. Run the batch again, with fewer --workers."
            return task.failed(DataError(cause))

    def dismiss_if_late(self) -> None:
        if not self.is_ready:
            self._process.kill()

    def dismiss(self) -> None:
        self.dismiss_if_late()
        with suppress(OSError):
            self._tasks.close()

    def join(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(PARTING_SECONDS)
        self._process.kill()
        self._process.wait()
        self._outcomes.close()


def _send(pipe: IO[bytes], value: Any) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def serve() -> None:
    """Run in a started process: compress scenes until the input ends, as when the parent dies."""
    outcomes = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get into the pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    end_as_on_ctrl_c()
    tasks: SimpleQueue = SimpleQueue()

    def listen() -> None:
        with suppress(*_PIPE_ERRORS):
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        _thread.interrupt_main(signal.SIGTERM)
        tasks.put(None)

    try:
        import hsicompress._pipeline.compress  # noqa: F401 - no scene should wait for this

        threading.Thread(target=listen, daemon=True).start()
        _send(outcomes, True)
        for task, runner in iter(tasks.get, None):
            _send(outcomes, task.compress(runner))
    finally:
        os._exit(0)
