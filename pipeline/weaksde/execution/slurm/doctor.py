"""Try a site with one tiny job, and say which routes work there."""

import contextlib
import math
import re
import shlex
import shutil
import time
from dataclasses import replace
from pathlib import Path

from weaksde import disk
from weaksde.errors import WeakSDEError, attempts, note
from weaksde.execution.clusters import new_credentials
from weaksde.execution.pilot import seconds_per_path
from weaksde.execution.slurm import commands, logs, probe
from weaksde.execution.slurm.commands import JobId, SlurmError
from weaksde.execution.slurm.job_record import Jobs, new_folder, recorded_jobs
from weaksde.execution.slurm.profile import Profile
from weaksde.execution.slurm.scheduler import listening
from weaksde.execution.slurm.scripts import PROFILE_FILE, Scripts
from weaksde.execution.slurm.sweeper import KEY_FILE
from weaksde.job.reader import study_from_tables
from weaksde.results.slurm import Check, Diagnosis
from weaksde.store.claim import claim
from weaksde.store.store import Store
from weaksde.version import __version__

_JOB_SECONDS = 600  # after which a job that is still running is given up
_FIRST_QUEUE_NOTE = 20.0  # seconds
_LOG_OF_A_FAILED_JOB = 5.0  # seconds to wait for it to show
_SLURM, _FOLDER, _SETUP, _VERSION = "Slurm", "shared folder", "set-up lines", "version"
_NEEDED = (_SLURM, _FOLDER, _VERSION, probe.BLOCK)
_ROUTES = {
    "weaksde run JOB --slurm {}": (*_NEEDED, probe.CONNECTION),
    "weaksde submit JOB --profile {}": (
        *_NEEDED,
        *(probe.CONNECTION, probe.SUBMITTING, probe.DRIVER_JOB),
    ),
    "weaksde submit JOB --profile {} --array N": _NEEDED,
}
_TINY_JOB = {
    "sde": {"state": "x", "drift": "-x", "diffusion": 1, "x0": 0, "T": 1},
    "study": {"schemes": "EM", "steps": 0.5, "observables": "x", "samples": 64},
    "reference": {"exact": 0},
}


def diagnose(profile: Profile, folder: Path) -> Diagnosis:
    scratch = new_folder(folder, "weaksde-doctor")
    scripts = Scripts(profile, scratch / "store.zarr", "doctor", new_folder(scratch, "doctor"))
    for remark in scripts.about_environment():
        note(remark)
    checks = [_check_requests(scripts)]
    if checks[0].passed:
        try:
            checks += _check_with_a_job(scripts)
        except WeakSDEError as error:
            checks = [Check(_SLURM, False, str(error))]
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    met = {check.name for check in checks if check.passed}
    path = shlex.quote(
        profile.path.name if profile.path.parent == Path.cwd() else str(profile.path)
    )
    routes = [command.format(path) for command, needs in _ROUTES.items() if met.issuperset(needs)]
    return Diagnosis(all(check.passed for check in checks), checks, routes)


def _check_requests(scripts: Scripts) -> Check:
    obstacles = {}
    for role, script in {
        "a worker": scripts.worker("SCHEDULER"),
        "an array": scripts.array(2, 1),
        "the driver": scripts.driver([]),
        "the reducer": scripts.reduction(1),
    }.items():
        try:
            obstacles[role] = commands.check_script(script)
        except SlurmError as error:
            return Check(_SLURM, False, f"for {role}, {error}")
    if obstacle := obstacles["a worker"]:  # the job itself will show whether it lasts
        note(obstacle)
    elif role := next(filter(obstacles.get, obstacles), ""):
        return Check(
            _SLURM,
            False,
            f"for {role}, {obstacles[role]}. Check the profile's settings for that job.",
        )
    return Check(_SLURM, True, "sbatch accepts all four kinds of job")


def _check_with_a_job(scripts: Scripts) -> list[Check]:
    profile, credentials = scripts.profile, new_credentials()
    with claim(
        study_from_tables(_TINY_JOB, "doctor"), scripts.store, None, seconds_per_path
    ) as store:
        pass
    with contextlib.ExitStack() as stack:
        try:
            client = stack.enter_context(listening(profile, credentials))
            scheduler, here = client.cluster.scheduler_address, []
        except WeakSDEError as error:
            scheduler, here = None, [Check(probe.CONNECTION, False, str(error))]
        jobs = stack.enter_context(recorded_jobs(scripts.folder))
        jobs.write(KEY_FILE, credentials.encode(), mode=0o600)
        jobs.write(PROFILE_FILE, profile.path.read_bytes())
        jobs.write("worker.sh", scripts.worker("SCHEDULER").encode(errors="surrogateescape"))
        # It has a worker's walltime, so that Slurm judges that. It has a worker's cores too if the
        # site gives no fewer, or may have no node with so many.
        script = scripts.probe(profile, scheduler)
        with contextlib.suppress(SlurmError):
            small = scripts.probe(replace(profile, cores=1), scheduler)
            if not (commands.check_script(script) or commands.check_script(small)):
                script = small
        job = jobs.submit("doctor", script)
        note(f"submitted job {job.number}; waiting for it")
        state = _wait_for(jobs, job)
    path = scripts.folder.parent / f"doctor-{job.number}.log"
    for _ in attempts(disk.LOOKUP_SECONDS if state == "COMPLETED" else _LOG_OF_A_FAILED_JOB):
        if (log := logs.read_log(path)) is not None:
            return [*_read_checks(log, state, store), *here]
    detail = (
        f"the job ended ({state}) and left no log in {path.parent.parent}. The nodes must be able "
        "to write there, under the same path. Give a --folder on a file system that they share, "
        "and remove any --output from sbatch_options."
    )
    return [Check(_FOLDER, False, detail), *here]


def _wait_for(jobs: Jobs, job: JobId) -> str:
    """The state in which it ended."""
    start = last_pending = time.monotonic()
    next_note = _FIRST_QUEUE_NOTE
    for _ in attempts(math.inf, first_pause=1, longest_pause=3):
        row = next((row for row in commands.patiently(jobs.listing) if row.id == job), None)
        now = time.monotonic()
        if row.has_ended if row else now - start > commands.PATIENCE:  # a listing can be stale
            break
        if row and row.is_waiting:
            jobs.obstacles.check()
            last_pending = now
            if now - start > next_note:
                note(" ".join([f"the job is queued ({row.reason}).", *jobs.obstacles.doubts()]))
                next_note = 2 * (now - start)
        elif now - last_pending > _JOB_SECONDS:
            return f"cancelled after {_JOB_SECONDS} s"
    return row.state if row else "no longer listed"


def _read_checks(log: str, state: str, store: Store) -> list[Check]:
    checks = [Check(_FOLDER, True, f"the job wrote its log in {store.path.parents[1]}")]
    version = re.search(r"(?m)^weaksde, version (\S+)", log)
    ending = f"The job ended ({state}), and its log ends with:{logs.ending(log)}"
    if failed := logs.lines_with(logs.SETUP_FAILED, log):
        checks.append(Check(_SETUP, False, "\n".join([*failed, "Change `setup` in the profile."])))
    elif version:
        checks.append(Check(_SETUP, True, "none failed"))
    if version is None:
        fix = "Check `setup`, `launcher` and `python` in the profile."
        return [*checks, Check(_VERSION, False, f"weaksde did not start. {fix} {ending}")]
    if version[1] != __version__:
        detail = (
            f"weaksde is {__version__} here, but {version[1]} in the job. Install the same "
            "version, or change `setup`, `launcher` or `python` in the profile."
        )
        return [*checks, Check(_VERSION, False, detail)]
    checks += [Check(_VERSION, True, f"{__version__}, here and in the job"), *probe.checks_in(log)]
    if state not in ("COMPLETED", "no longer listed"):
        checks.append(Check("job", False, f"check `memory` and `setup` in the profile. {ending}"))
    if (
        any(c.name == probe.BLOCK and c.passed for c in checks)
        and store.survey_once_written().to_do
    ):
        detail = "a block that the job wrote is not visible here. Give a --folder that is shared."
        checks[0] = Check(_FOLDER, False, detail)
    return checks
