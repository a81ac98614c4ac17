"""Carry on past a job's time limit, unless that gets nowhere."""

import os
import re
from pathlib import Path

from weaksde import disk
from weaksde.errors import WeakSDEError, note
from weaksde.execution.headway import block_finished
from weaksde.execution.slurm import commands
from weaksde.execution.slurm.commands import SCRIPT, SlurmError
from weaksde.execution.slurm.job_record import new_folder, recorded_jobs

SUCCESSOR_KIND = "next"
_LIMITS_WITHOUT_PROGRESS = 3  # more than one, since a driver's workers may only have been queued


def carry_on(part: int | None = None) -> None:
    """Requeue this job, or else submit a successor. An array task gives its `part`."""
    job = os.environ["SLURM_JOB_ID"]
    script = Path(os.environ[SCRIPT]) if SCRIPT in os.environ else None
    # A successor has another id, but the same script.
    _count_stall(script.with_suffix(f".stalls-{part or 0}") if script else Path(f".weaksde-{job}"))
    # The last task has the id of its whole array. In any other job these variables may be left
    # from the array task that submitted it.
    if os.environ.get("SLURM_ARRAY_JOB_ID") == job:
        job += f"_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        commands.requeue(job)
    except SlurmError as error:
        if script is None:
            raise WeakSDEError(
                f"this job cannot be requeued ({error.reason}). Submit it again, or use `weaksde "
                "submit`, which submits a new job automatically."
            ) from None
        note(f"this job cannot be requeued ({error.reason})")
        after = [f"--dependency=afterany:{job}"]
        options = after if part is None else _task_options(script, part)
        if commands.clusters_in(read_script(script)):  # elsewhere, this job's id is another's
            options += commands.on(os.environ["SLURM_CLUSTER_NAME"])
        submit_successor(script, options)
    else:
        note("this job is requeued")


def submit_successor(script: Path, options: list[str]) -> None:
    with recorded_jobs(new_folder(script.parent, SUCCESSOR_KIND)) as jobs:
        successor = jobs.submit(script.stem, read_script(script), options)
        jobs.keep()
    note(f"job {successor.number} will continue the work")


def _task_options(script: Path, part: int) -> list[str]:
    """A successor is outside its array's limit on running tasks. So it waits for that array, and
    then for the others of its name, of which there are as many as the limit."""
    limits = re.findall(r"(?m)^#SBATCH --array=\S+%(\d+)", read_script(script))
    return [
        f"--array={part}",
        f"--job-name=weaksde-array-{script.parent.name}-{part % int(limits[-1])}",
        f"--dependency=afterany:{os.environ['SLURM_ARRAY_JOB_ID']},singleton",
    ]


def read_script(path: Path) -> str:
    try:
        return disk.read_file(path).decode(errors="surrogateescape")
    except OSError as error:
        raise disk.explained(f"cannot read {path}", error) from None


def _count_stall(tally: Path) -> None:
    """The file holds a byte for each time limit in a row that came without a finished block."""
    if block_finished.is_set():
        disk.remove(tally)
        return
    stalls = 1 + disk.writing(
        tally.parent, lambda: len(tally.read_bytes()) if tally.exists() else 0
    )
    if stalls >= _LIMITS_WITHOUT_PROGRESS:
        disk.remove(tally)
        raise WeakSDEError(
            f"{stalls} time limits in a row passed without a finished block, so the job ends here. "
            "Raise walltime so that it covers the setup and one block, or use a new store with a "
            "smaller --block-size. A driver's walltime must also cover the time that its workers "
            "wait in the queue."
        )
    disk.writing(tally.parent, lambda: tally.write_bytes(b"." * stalls))
