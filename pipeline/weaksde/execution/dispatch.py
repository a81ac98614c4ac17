"""Feed blocks to a Dask cluster, and retry a block if its worker fails.

A task leaves its sums in the store and returns nothing, and an error travels on the worker's own
connection. So the driver never has to open a connection to a worker, which many sites forbid.
"""

import contextlib
import math
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any

from weaksde.errors import WeakSDEError, note, starting
from weaksde.store.store import Store
from weaksde.version import __version__

with starting("Dask"):
    import dask
    from distributed import Client, Future, KilledWorker, as_completed, get_worker

_FOR_THE_USER = "weaksde"  # the first argument of an error whose second is a message
_POLL = 0.025  # seconds
_SUPERVISION = 1.0
_PATIENCE = 30.0  # without a finished block, before the first word on why
_MOST_ATTEMPTS = 3  # each of which Dask itself retries on several workers


class DaskCluster:
    """A Dask cluster that is someone else's to look after."""

    def __init__(self, client: Client) -> None:
        self.client = client

    def supervise(self, unfinished: int, finished: int) -> None:
        """Called about once a second, with the numbers of blocks."""

    def why_idle(self, threads: int) -> str:
        if threads == 0:
            return "the scheduler has no workers. Start some with `dask worker`."
        return f"{threads} worker threads are busy with long blocks, or with other work."


def compute_blocks(cluster: DaskCluster, store: Store, indices: Iterable[int]) -> Generator[int]:
    """Yield each block's index once it is stored. Closing the iterator stops the workers."""
    client, run_id = cluster.client, uuid.uuid4().hex
    block_task, stop_task = _tasks()
    task = partial(block_task, __version__, str(store.path), store.attributes["id"], run_id)
    # A worker imports this file, and must get as far as reporting a compiler that cannot start.
    from weaksde.execution.pilot import seconds_per_block

    waiting, attempts = deque(indices), Counter[int]()
    running: dict[Future[Any], int] = {}
    arrivals = as_completed(loop=client.loop, raise_errors=False)
    usual = max(_PATIENCE, 5 * seconds_per_block(store.program, store.blocks))
    patience, threads, finished = _PATIENCE, 0, 0
    last_block, next_supervision = time.monotonic(), 0.0
    try:
        while waiting or running:
            if (now := time.monotonic()) > next_supervision:
                cluster.supervise(len(waiting) + len(running), finished)
                threads, next_supervision = _threads(client), now + _SUPERVISION
                if now - last_block > (max(patience, usual) if threads else patience):
                    why = cluster.why_idle(threads)
                    note(f"no block has finished for {now - last_block:.0f} s: {why}")
                    patience = 2 * (now - last_block)

            batch = [
                waiting.popleft() for _ in range(min(len(waiting), 3 * threads + 4 - len(running)))
            ]
            if batch:
                keys = [f"weaksde-{run_id}{index:08x}{attempts[index]:02x}" for index in batch]
                futures = client.map(task, batch, key=keys)
                running.update(zip(futures, batch, strict=True))
                arrivals.update(futures)

            if not arrivals.has_ready():
                time.sleep(_POLL)
                continue
            for future in arrivals.next_batch(block=False):
                index, status = running.pop(future), future.status
                error = future.exception() if status == "error" else status
                future.release()
                if status in ("finished", "lost"):  # lost: its worker has left since
                    last_block, patience, finished = time.monotonic(), _PATIENCE, finished + 1
                    yield index
                else:
                    attempts[index] += 1
                    _raise_unless_retryable(index, error, attempts[index])
                    waiting.appendleft(index)
    finally:
        if running:
            with contextlib.suppress(Exception):  # the cluster may be gone
                client.sync(_abandon, client, list(running), stop_task, run_id, callback_timeout=2)


async def _abandon(
    client: Client, futures: list[Any], stop: Callable[..., None], run_id: str
) -> None:
    await client.cancel(futures, asynchronous=True)
    await client.run(stop, run_id, on_error="ignore")


def _threads(client: Client) -> int:
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except (OSError, RuntimeError):
        pass
    raise WeakSDEError(
        "the connection to the Dask scheduler is lost. Finished blocks are kept: start the "
        "scheduler again, and run the same command."
    )


def _raise_unless_retryable(index: int, error: Any, attempts: int) -> None:
    if isinstance(error, RuntimeError) and error.args[:1] == (_FOR_THE_USER,):
        raise WeakSDEError(error.args[1])
    if attempts < _MOST_ATTEMPTS:
        return
    if isinstance(error, KilledWorker):
        raise WeakSDEError(
            f"workers keep dying on block {index}. Check their logs, and give them more memory or "
            "time. Finished blocks are kept."
        )
    raise WeakSDEError(
        f"block {index} failed {attempts} times: {error!r}. Finished blocks are kept."
    )


def dask_memory_limit() -> float:
    """Return the bytes above which Dask would kill the worker that calls this. Only the workers of
    other clusters have such a limit."""
    manager = get_worker().memory_manager
    share = dask.config.get("distributed.worker.memory.terminate", None) or 1
    return float(manager.memory_limit * share) if manager.memory_limit else math.inf


def _tasks() -> tuple[Callable[..., None], Callable[..., None]]:
    """Local functions travel by value, so even a worker without weaksde can say what is wrong."""

    def block(version: str, path: str, store_id: str, run_id: str, index: int) -> None:
        import socket

        worker = f"a worker on {socket.gethostname()}"
        try:
            from weaksde.version import __version__ as installed
        except ImportError:
            installed = "not installed"
        if installed != version:
            message = (
                f"weaksde is {version} here, but {installed} for {worker}. Install the same "
                "version everywhere."
            )
            raise RuntimeError(_FOR_THE_USER, message)
        from weaksde.errors import WeakSDEError

        try:
            from weaksde.execution.block import compute_block
            from weaksde.execution.dispatch import dask_memory_limit

            compute_block(path, store_id, run_id, index, dask_memory_limit())
        except WeakSDEError as error:
            raise RuntimeError(_FOR_THE_USER, f"{worker} reports: {error}") from None

    def stop(run_id: str) -> None:
        from weaksde.execution.block import stop_blocks

        stop_blocks(run_id)

    return block, stop
