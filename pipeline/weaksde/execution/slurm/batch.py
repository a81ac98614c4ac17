"""Hand a whole run to sbatch: a driver job, or a job array and the job that reduces it."""

import contextlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from weaksde.errors import InputError, WeakSDEError
from weaksde.execution.caveats import note_caveats
from weaksde.execution.slurm.commands import sbatch, slurm
from weaksde.execution.slurm.profile import Profile
from weaksde.execution.slurm.scripts import Scripts
from weaksde.model.study import Study
from weaksde.store.claim import claim
from weaksde.store.layout import writing


@dataclass(frozen=True)
class Submission:
    scripts: dict[str, str]  # by role
    job_ids: dict[str, str]  # by role; empty after a dry run
    folder: Path  # of the logs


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
    scripts = Scripts(profile, Path(os.path.abspath(path)), study.name)
    if array:
        texts = {
            "array": scripts.array(array, study.samples),
            "reduce": scripts.reduction(study.samples),
        }
    else:
        options = ["--samples", str(study.samples), *(["--rel-ci", repr(rel_ci)] if rel_ci else [])]
        texts = {
            "driver": scripts.driver(options),
            "worker": scripts.worker("SCHEDULER", "NAME"),
        }
    if dry_run:
        return Submission(texts, {}, scripts.folder)

    for text in texts.values():
        slurm("sbatch", "--test-only", script=text)
    with claim(study, path, block_size) as store, writing(scripts.folder):
        note_caveats(store)
        scripts.folder.mkdir(exist_ok=True)
        if not array:  # a queued job must not change when its profile is edited
            with contextlib.suppress(shutil.SameFileError):
                shutil.copyfile(profile.path, scripts.folder / "profile.toml")
    if not array:
        return Submission(texts, {"driver": sbatch(texts["driver"])}, scripts.folder)
    tasks = sbatch(texts["array"])
    try:
        reduction = sbatch(texts["reduce"], f"--dependency=afterany:{tasks}")
    except WeakSDEError as error:
        raise WeakSDEError(
            f"{error}\nThe array, job {tasks}, was submitted. Run `weaksde reduce` once it ends."
        ) from None
    return Submission(texts, {"array": tasks, "reduce": reduction}, scripts.folder)
