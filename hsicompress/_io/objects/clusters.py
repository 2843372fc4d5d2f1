"""Reading parts of a dask array, also one whose chunks live on a cluster after `persist`."""

import sys
import time
from contextlib import suppress
from functools import partial
from typing import Any

from hsicompress._core.errors import DataError

PRIVATE_SEND = "_send_to_scheduler"  # a method of Client, which any release may drop
RECOMPUTING_SECONDS = 600  # how long to wait for a chunk whose worker died


def computed(part: Any) -> Any:
    """Compute a part on this thread: it is a worker already, and must not wait for others."""
    return part.compute(scheduler="synchronous") if hasattr(part, "compute") else part


def portable(array: Any) -> Any:
    """The array with a task that fetches each of its futures, so that any process computes it."""
    lazy = getattr(array, "_data", array) if hasattr(array, "dims") else array  # xarray's Variable
    if "distributed" not in sys.modules or not hasattr(lazy, "__dask_graph__"):
        return array
    import dask.array
    from dask.array.utils import meta_from_array
    from distributed import futures_of, wait

    futures = futures_of(lazy)
    if not futures:
        return array
    wait(futures)  # else our tasks could fill the workers, waiting for chunks that get no turn
    graph = dict(lazy.__dask_graph__())
    graph |= {future.key: (partial(_Chunk.fetch, _Chunk(future)),) for future in futures}
    return dask.array.Array(graph, lazy.name, lazy.chunks, meta=meta_from_array(lazy))


class _Chunk:
    """A persisted chunk: its future in the process that owns it, and its key anywhere else."""

    def __init__(self, future: Any) -> None:
        self.future, self.key = future, future.key

    def __getstate__(self) -> dict[str, Any]:
        return {"future": None, "key": self.key}

    def fetch(self) -> Any:
        if self.future is not None:
            return self.future.result()
        from distributed import Future, get_client, get_worker

        with suppress(KeyError):
            return get_worker().data[self.key]
        client = get_client()
        future: Future = Future(self.key, client)
        if not (send := getattr(client, PRIVATE_SEND, None)):
            return _fetch_through_scheduler(client, future)
        # Unless it is told, the scheduler never says that the chunk is ready.
        send({"op": "client-desires-keys", "keys": [self.key], "client": client.id})
        return client.gather(future, direct=True)


def _fetch_through_scheduler(client: Any, future: Any) -> Any:
    """Fetch a chunk by public calls alone, which is slower.

    A task that returned it could wait for ever, since ours may fill every worker's threads.
    """
    deadline = time.monotonic() + RECOMPUTING_SECONDS
    while not (holders := [w for workers in client.who_has([future]).values() for w in workers]):
        if time.monotonic() > deadline:
            raise DataError("a chunk of the array is on no worker. Persist the array again.")
        time.sleep(0.1)
    return client.run(_held_chunk, future.key, workers=holders[:1])[holders[0]]


def _held_chunk(key: Any, dask_worker: Any) -> Any:
    return dask_worker.data[key]
