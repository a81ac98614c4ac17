"""Hand a whole run to sbatch: a driver job, or a job array and the job that reduces it."""

import contextlib
import math
import os
from pathlib import Path

from weaksde import disk
from weaksde.errors import InputError, WeakSDEError, attempts, note
from weaksde.execution.caveats import note_caveats
from weaksde.execution.pilot import seconds_per_path
from weaksde.execution.slurm import commands
from weaksde.execution.slurm.job_record import Jobs, new_folder, recorded_jobs
from weaksde.execution.slurm.profile import Profile
from weaksde.execution.slurm.requeue import SUCCESSOR_KIND, read_script, submit_successor
from weaksde.execution.slurm.scripts import PROFILE_FILE, Scripts
from weaksde.model.study import Study
from weaksde.program.lowering import lower
from weaksde.program.partition import Blocks
from weaksde.results.slurm import Submission
from weaksde.store.claim import claim
from weaksde.store.layout import log_folder, read_attributes

_SCHEDULING_SECONDS = 5.0


def submit_study(
    study: Study,
    path: Path,
    profile: Profile,
    *,
    array: int | None,
    block_size: int | None,
    rel_ci: float | None,
    dry_run: bool,
) -> Submission:
    if array and rel_ci:
        raise InputError("--rel-ci needs a driver to decide when to stop. Leave out --array.")
    if study.sde.sites or study.is_adaptive:
        _check_fit(study, path, profile, array, block_size)
    absolute = Path(os.path.abspath(path))
    logs = log_folder(absolute)
    folder = logs / "submit-ID" if dry_run else new_folder(logs, "submit")
    scripts = Scripts(profile, absolute, study.name, folder)
    if array:
        texts = {
            "array": scripts.array(array, study.samples),
            "reduce": scripts.reduction(study.samples),
        }
    else:
        options = ["--samples", str(study.samples), *(["--rel-ci", repr(rel_ci)] if rel_ci else [])]
        texts = {
            "driver": scripts.driver(options),
            "worker": scripts.worker("SCHEDULER"),
        }
    for remark in scripts.about_environment():
        note(remark)
    if dry_run:
        return Submission(texts, {}, logs)

    for obstacle in {commands.check_script(text) for text in texts.values()}:
        if obstacle:
            note(obstacle)
    with claim(study, path, block_size, seconds_per_path) as store:
        note_caveats(store)
    with recorded_jobs(folder) as jobs:
        if array:
            submitted = {"array": (tasks := jobs.submit("array", texts["array"]))}
            try:
                submitted["reduce"] = jobs.submit(
                    "reduce", texts["reduce"], commands.after([tasks])
                )
            except commands.SlurmError as error:
                jobs.keep()
                raise WeakSDEError(
                    f"{error}\nThe array, job {tasks.number}, was submitted. When the array has "
                    "ended, run `weaksde reduce --save`."
                ) from None
        else:
            # A queued job must not change when its profile is edited.
            jobs.write(PROFILE_FILE, profile.path.read_bytes())
            submitted = {"driver": jobs.submit("driver", texts["driver"])}
        with contextlib.suppress(commands.SlurmError):  # the jobs are good even if squeue is not
            _check_that_they_can_start(jobs)
        jobs.keep()
    return Submission(texts, {role: job.number for role, job in submitted.items()}, logs)


def _check_fit(
    study: Study, path: Path, profile: Profile, array: int | None, block_size: int | None
) -> None:
    from weaksde.execution.slurm.fit import check_memory, note_short_life

    stored = (read_attributes(path) or {}).get("block_size")
    program = lower(study)
    blocks = Blocks.for_program(program, study.samples, stored or block_size, seconds_per_path)
    check_memory(profile, program, math.ceil(len(blocks) / (array or 1)))
    life = (profile.walltime, "walltime") if array else (profile.lifetime, "lifetime")
    note_short_life(program, blocks, *life)


def _check_that_they_can_start(jobs: Jobs) -> None:
    """Until its scheduler has looked at such a job, Slurm gives only a vague reason."""
    for _ in attempts(_SCHEDULING_SECONDS, first_pause=1, longest_pause=2):
        rows = jobs.listing()
        jobs.obstacles.check()
        if not any(row.is_waiting and row.reason in ("None", "PartitionConfig") for row in rows):
            break
    for doubt in jobs.obstacles.doubts():
        note(doubt)


def postpone_reduction(folder: Path) -> bool:
    """Submit the reducer again if array tasks of this submission have successors in the queue."""
    if not any(name.startswith(f"{SUCCESSOR_KIND}-") for name in disk.names_in(folder)):
        return False
    clusters = commands.clusters_in(read_script(folder / "array.sh"))
    successors = {
        row.id
        for row in commands.patiently(lambda: commands.squeue(clusters))
        if Path(row.script).match(f"{folder.name}/*/array.sh") and not row.is_ending
    }
    if successors:
        submit_successor(folder / "reduce.sh", commands.after(successors))
    return bool(successors)
