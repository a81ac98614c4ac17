"""What every back end runs: (store, block index) → sums → that block's own chunk."""

import threading
import time
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np

from weaksde.errors import InputError, WeakSDEError
from weaksde.kernel.lanes import TILE
from weaksde.kernel.simulation import Simulation, StopFlag, stop_flag
from weaksde.model.runs import nominal_seconds_per_path
from weaksde.model.study import ExactValues, Study
from weaksde.model.sums import Floats, Statistic, Sums
from weaksde.store.store import Store

_SECONDS_PER_COST = 0.002

_lock = threading.Lock()
_stop_flags: defaultdict[str, StopFlag] = defaultdict(stop_flag)  # by run


def compute_block(path: str, store_id: str, run_id: str, index: int) -> Sums:
    store = _same_store(path, store_id)
    with _lock:
        simulation, stop = _simulation(path, store_id), _stop_flags[run_id]
    paths, start = store.blocks.paths(index), time.thread_time()
    sums = simulation.sums(paths.start, len(paths), stop)
    sums[Statistic.CPU_SECONDS][...] = time.thread_time() - start
    costs = own_costs(simulation.study, stop)[..., None] if index == 0 else np.nan
    sums[Statistic.SECONDS_PER_PATH][...] = costs
    # The folder may have been deleted, and given to another job, in the meantime.
    _same_store(path, store_id).write(index, sums)
    return sums


def stop_blocks(run_id: str) -> None:
    """Make this process's blocks of one run raise `Interrupted`, within microseconds."""
    _stop_flags[run_id][0] = 1


def own_costs(study: Study, stop: StopFlag) -> Floats:
    """[scheme, step]: the CPU seconds that one path takes when nothing else runs beside it."""
    costs = np.empty((len(study.sampled_schemes), len(study.steps)))
    no_reference = ExactValues((0.0,) * len(study.observables))
    for s, j in np.ndindex(*costs.shape):
        schemes, steps = study.sampled_schemes[s : s + 1], study.steps[j : j + 1]
        alone = replace(study, schemes=schemes, steps=steps, reference=no_reference)
        paths = TILE * int(1 + _SECONDS_PER_COST / nominal_seconds_per_path(alone) / TILE)
        simulation, start = Simulation(alone), time.thread_time()
        simulation.values(0, paths, stop)
        costs[s, j] = (time.thread_time() - start) / paths
    return costs


@lru_cache(maxsize=16)
def _simulation(path: str, store_id: str) -> Simulation:
    return Simulation(_same_store(path, store_id).study)


def _same_store(path: str, store_id: str) -> Store:
    try:
        store = Store(path)
    except InputError:
        store = None
    if store is None or store.attributes["id"] != store_id:
        raise WeakSDEError(
            f"the store {path} is not visible there, or has been replaced. Put the store on a "
            "file system that the driver and all workers share, under the same path."
        )
    return store
