"""Carry on past a job's time limit, unless that gets nowhere."""

import os
from pathlib import Path

from weaksde.errors import WeakSDEError
from weaksde.execution.slurm.commands import slurm
from weaksde.execution.slurm.scripts import log_folder
from weaksde.store.layout import writing
from weaksde.store.store import Store

_FRUITLESS_DRIVERS = 3  # more than one, since a driver's workers may only have been queued


def requeue_task(path: Path, start: float) -> None:
    if not _has_progressed(path, start):
        raise WeakSDEError(
            "not one block was finished within the time limit, so the job ends here instead. "
            "Raise the walltime, or use a new store with a smaller --block-size."
        )
    _requeue()


def requeue_driver(path: Path, start: float) -> None:
    tally = log_folder(path) / f"fruitless-{os.environ['SLURM_JOB_ID']}"  # a byte for each time
    with writing(tally.parent):
        tally.parent.mkdir(exist_ok=True)
        if _has_progressed(path, start):
            tally.unlink(missing_ok=True)
            times = 0
        else:
            times = tally.write_bytes((tally.read_bytes() if tally.exists() else b"") + b".")
    if times >= _FRUITLESS_DRIVERS:
        raise WeakSDEError(
            f"{times} time limits in a row passed without a finished block, so the job ends here "
            "instead. Raise driver_walltime above the workers' wait in the queue, and walltime "
            "above a block's time."
        )
    _requeue()


def _has_progressed(path: Path, start: float) -> bool:
    return any(moment > start for moment in Store(path).write_times())


def _requeue() -> None:
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # the last task's own id would name the whole array
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    slurm("scontrol", "requeue", job)
