"""Running a job's tasks on dask's threads or on a cluster, a bounded number at once."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, as_completed, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import Any

from hsicompress._core.errors import DataError, HsicompressError, UsageError
from hsicompress._pipeline.cores import usable_cores

PARTING_SECONDS = 2  # how long a failed job waits for its running tasks
POLLING_SECONDS = 0.1  # on Windows, Ctrl-C cannot end an endless wait
CONNECTING_SECONDS = 10
EARLY_TASKS = 6  # for each thread: enough to last while dask is imported
REUSED_BYTES = 31 << 20


@dataclass(frozen=True)
class Runner:
    workers: int
    client: Any
    progress: bool

    def run(
        self,
        label: str,
        task: Callable[[Any], Any],
        items: Sequence,
        collect: Callable[[Any], None],
        *,
        writes: bool = False,
    ) -> None:
        """Give each task's result to `collect`: in any order, on any thread of this process.

        If that `writes` much, one more thread lets all workers go on while it waits for the file.
        """
        with ONE_BLAS_THREAD, ExitStack() as stack:
            if self.progress and sys.stderr.isatty():
                from tqdm import tqdm

                bar = tqdm(desc=label, total=len(items), unit="part", leave=False)
                collect = partial(_collect_and_tick, collect, stack.enter_context(bar))
            if self.client is not None:
                _run_on_cluster(task, items, collect, self.client)
                return
            _keep_freed_memory()
            if min(self.workers, len(items)) > 1:
                _run_on_threads(label, task, items, collect, self.workers, self.workers + writes)
            else:  # there is nothing to schedule
                for item in items:
                    collect(task(item))

    def shared_by(self, jobs: int) -> "Runner":
        """The runner for each of so many jobs that run side by side on this one's threads."""
        return Runner(max(self.workers // jobs, 1), self.client, False) if jobs > 1 else self

    def map(self, label: str, task: Callable[[Any], Any], items: Sequence) -> list:
        """Each item's result, in order, from this machine's threads."""
        results: dict[int, Any] = {}
        Runner(self.workers, None, self.progress).run(
            label, lambda i: {i: task(items[i])}, range(len(items)), results.update
        )
        return [results[index] for index in range(len(items))]


def local_runner(workers: int | None, progress: bool = False) -> Runner:
    """A runner on this process's threads, even where a Client is open."""
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise UsageError(f"--workers must be a whole number from 1, not {workers!r}.")
    return Runner(workers or usable_cores(), None, progress)


@contextmanager
def open_runner(workers: int | None, scheduler: Any, progress: bool) -> Iterator[Runner]:
    """A runner on `scheduler`, an address or a Client; else on `workers` or an open Client."""
    threads = local_runner(workers).workers
    if workers is not None and scheduler is not None:
        raise UsageError("--workers counts local threads, which --scheduler replaces. Give one.")
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            client = stack.enter_context(_connect(scheduler))
        elif scheduler is None and workers is None:
            client = _open_client()
        yield Runner(threads, client, progress)


@cache
def _blas_libraries() -> list[Any]:
    import numpy  # noqa: F401 - only libraries that are loaded can be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneBlasThread:
    """Holds BLAS to one thread: more would fight the workers, and change the last bits.

    The limit is the whole process's, so it lasts until the last of overlapping users leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = [(blas, blas.get_num_threads()) for blas in _blas_libraries()]
                for blas, _ in self._before:
                    blas.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for blas, threads in self._before:
                    blas.set_num_threads(threads)


ONE_BLAS_THREAD = _OneBlasThread()


@cache
def _keep_freed_memory() -> None:
    """Make glibc keep freed memory for the next tile, by freeing one large block."""
    bytes(REUSED_BYTES)


def _collect_and_tick(collect: Callable[[Any], None], bar: Any, result: Any) -> None:
    collect(result)
    bar.update()


def _run_on_threads(
    label: str, task: Callable, items: Sequence, collect: Callable, workers: int, threads: int
) -> None:
    """Run the tasks on dask's threaded scheduler, in the items' order."""
    over = threading.Event()
    working, turns = threading.Semaphore(workers), threading.Semaphore(threads)
    context = copy_context()  # so that a task's warnings are recorded on any thread

    def run(item: Any) -> None:
        # A task hands its own result on, so that only `threads` results exist at a time.
        try:
            with working:
                if over.is_set():
                    return
                result = context.copy().run(task, item)
            with turns:
                if not over.is_set():
                    collect(result)
        except BaseException:
            over.set()
            raise

    pool = ThreadPoolExecutor(threads, "hsicompress")
    try:
        # Importing dask holds the GIL, so it waits until a first task has loaded what all need.
        first = 0 if "dask.threaded" in sys.modules else EARLY_TASKS * workers
        started = [pool.submit(run, item) for item in items[:first]]
        if rest := items[first:]:
            while started and not wait(started, POLLING_SECONDS, FIRST_COMPLETED).done:
                pass
            from dask.threaded import get

            # Sources read fastest from their top down, and dask starts with the last key.
            graph: dict[Any, tuple] = {
                f"{label}-{len(rest) - number:09}": (partial(run, item),)
                for number, item in enumerate(rest)
            }
            get(graph, list(graph), pool=pool)
        while wait(started, POLLING_SECONDS).not_done and not over.is_set():
            pass
        for future in as_completed(started):
            future.result()
    finally:
        over.set()
        for _ in range(threads):  # no result may reach an output that is being closed
            turns.acquire()
        turns.release(threads)
        parting = threading.Thread(target=partial(pool.shutdown, cancel_futures=True), daemon=True)
        parting.start()
        parting.join(PARTING_SECONDS)


def _open_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "--scheduler needs dask.distributed. Install hsicompress with its `distributed` extra."
        ) from None
    try:
        return Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
    except (ValueError, AssertionError) as error:
        raise UsageError(
            f"--scheduler {address} is not an address like tcp://host:8786."
        ) from error
    except OSError as error:
        raise DataError(f"no dask scheduler answers at {address}. Check that it runs.") from error


def _run_remotely(task: Callable, item: Any) -> Any:
    with ONE_BLAS_THREAD:
        return task(item)


def _run_on_cluster(task: Callable, items: Sequence, collect: Callable, client: Any) -> None:
    import distributed

    # The task travels once, as a result that the scheduler can make again if a worker dies.
    shared = client.submit(partial(lambda value: value, task), pure=False)
    waiting, running = iter(items), distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for item in islice(waiting, count):
            running.add(client.submit(_run_remotely, shared, item, pure=False))

    try:
        submit(2 * max(sum(client.nthreads().values()), 1))
        for future in running:
            try:
                result = future.result()
            except HsicompressError as error:
                raise type(error)(f"on a worker, which must see the same paths: {error}") from error
            except Exception as error:
                raise DataError(
                    f"the cluster failed ({type(error).__name__}: {error}). Check that its "
                    "workers run, with this version of hsicompress."
                ) from error
            submit(1)
            collect(result)
            future.release()
    finally:
        for future in (shared, *running.futures):
            future.release()
