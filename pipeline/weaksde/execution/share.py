"""Compute one job-array task's share of the blocks on plain threads, with no Dask and no ports."""

import uuid
from concurrent.futures import ThreadPoolExecutor, as_completed

from weaksde.execution.block import compute_block, stop_blocks
from weaksde.execution.caveats import note_caveats
from weaksde.execution.memory import threads_that_fit
from weaksde.execution.pilot import seconds_per_block
from weaksde.execution.progress import showing_progress
from weaksde.store.locks import locked
from weaksde.store.store import Store


def compute_share(
    store: Store, part: int, parts: int, threads: int, may_lower: bool = False
) -> int:
    """Compute the unfinished blocks of one part, and return how many there were. Part i of n has
    the blocks i, i + n, i + 2n, and so on. With `may_lower`, fewer threads are used if need be."""
    note_caveats(store)
    indices = store.survey(range(part, len(store.blocks), parts)).to_do
    if not indices:
        return 0
    threads = threads_that_fit(store.program, threads, len(indices), may_lower=may_lower)
    seconds = seconds_per_block(store.program, store.blocks)
    run_id, pool = uuid.uuid4().hex, ThreadPoolExecutor(threads)
    arguments = str(store.path), store.attributes["id"], run_id

    def count_of(index: int) -> int:
        return compute_block(*arguments, index).count

    try:
        total = sum(len(store.blocks.paths(index)) for index in indices)
        with locked(store.path, "task"), showing_progress(0, total, False, seconds) as progress:
            for future in as_completed([pool.submit(count_of, index) for index in indices]):
                progress.advance(future.result())
    finally:
        stop_blocks(run_id)
        pool.shutdown(wait=False, cancel_futures=True)
    return len(indices)
