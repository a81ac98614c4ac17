"""Compute the sums of one block, and write them to its own chunk. Every back end runs this."""

import math
import threading
import time
from collections import defaultdict
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache

import numpy as np

from weaksde.compiler.cache import cpu_kind
from weaksde.display.numbers import byte_label
from weaksde.errors import InputError, WeakSDEError
from weaksde.execution.memory import SMALLER_JOB, Footprint, memory_limit
from weaksde.execution.side_measures import own_costs, tamed_shares
from weaksde.kernel.simulation import Simulation, StopFlag, stop_flag
from weaksde.kernel.sites.records import SiteLayout
from weaksde.program.sums import Statistic, Sums
from weaksde.store.origin import conflicts
from weaksde.store.store import Store

_lock = threading.Lock()
_stop_flags: defaultdict[str, StopFlag] = defaultdict(stop_flag)  # by run


def compute_block(
    path: str, store_id: str, run_id: str, index: int, most_bytes: float = math.inf
) -> Sums:
    """`most_bytes` is any limit on this process's memory beside that of its machine."""
    store = _same_store(path, store_id)
    if index >= len(store.blocks):
        raise WeakSDEError(
            f"another command has set {path} to only {store.blocks.samples:,} paths. Finished "
            "blocks are kept: start the run again with the --samples that you want."
        )
    with _lock:
        simulation, stop = _simulation(path, store_id), _stop_flags[run_id]
        room = _room(simulation, most_bytes)
    with room:
        sums = _sums(simulation, store.blocks.paths(index), stop)
    # The folder may have been deleted, and given to another job, in the meantime.
    store = _same_store(path, store_id)
    store.record_cpu(cpu_kind())
    store.write(index, sums)
    return sums


def stop_blocks(run_id: str) -> None:
    """Make this process's blocks of one run raise `Interrupted`, within microseconds."""
    _stop_flags[run_id][0] = 1


def _sums(simulation: Simulation, paths: range, stop: StopFlag) -> Sums:
    start = time.thread_time()
    sums = simulation.sums(paths.start, len(paths), stop)
    sums[Statistic.CPU_SECONDS][...] = time.thread_time() - start
    sums[Statistic.SECONDS_PER_PATH][...] = sums[Statistic.REFERENCE_TAMED][...] = np.nan
    if paths.start == 0:
        costs = own_costs(simulation.program, sums, stop)
        sums[Statistic.SECONDS_PER_PATH][...] = costs[..., None]
        sums[Statistic.REFERENCE_TAMED][...] = tamed_shares(simulation.program, stop)[:, None, None]
    return sums


@lru_cache(maxsize=16)
def _room(simulation: Simulation, most_bytes: float) -> AbstractContextManager[object]:
    """Return a context that admits only as many threads as fit. The driver cannot know the memory
    of every worker, and one that took too much would be killed without a word."""
    if not isinstance(simulation.layout, SiteLayout):
        return nullcontext()
    footprint = Footprint.of(simulation.program, simulation.layout)
    limit = min(most_bytes, memory_limit())
    if not (threads := footprint.threads_within(limit)):
        raise WeakSDEError(
            f"{footprint.spelled(1)}, but this worker may use only {byte_label(limit)}. Give the "
            f"workers more memory, or use {SMALLER_JOB}."
        )
    return threading.Semaphore(threads)


@lru_cache(maxsize=16)
def _simulation(path: str, store_id: str) -> Simulation:
    store = _same_store(path, store_id)
    if reasons := conflicts(store):
        raise WeakSDEError(
            f"no block can be added to {path}: {'; '.join(reasons)}. Install the same version of "
            "weaksde everywhere, or use a new store."
        )
    return Simulation(store.program)


def _same_store(path: str, store_id: str) -> Store:
    try:
        store = Store(path)
    except InputError:
        store = None
    if store is None or store.attributes["id"] != store_id:
        raise WeakSDEError(
            f"the store {path} is not visible to this process, or has been replaced. Put the store "
            "on a file system that the driver and all workers share, under the same path."
        )
    return store
