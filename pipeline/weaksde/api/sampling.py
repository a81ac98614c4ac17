"""Running a study, here or on a cluster."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from weaksde.api.answers import results_of, save_results
from weaksde.api.jobs import Job, Location, is_store, study_of
from weaksde.api.options import (
    allowed_cpus,
    check_can_run,
    check_confidence,
    check_rel_ci,
    count_or_none,
    study_and_path,
)
from weaksde.errors import InputError
from weaksde.execution.caveats import note_caveats
from weaksde.execution.pilot import seconds_per_path
from weaksde.execution.slurm.profile import load_profile
from weaksde.program.lowering import lower
from weaksde.program.partition import Blocks
from weaksde.program.program import Program
from weaksde.results.plan import Plan
from weaksde.results.results import Results
from weaksde.store.claim import claim
from weaksde.store.store import Store

if TYPE_CHECKING:
    from distributed import Client

    from weaksde.execution.dispatch import DaskCluster

_MOST_WORKERS = 4096


def run(
    job: Job,
    store: Location | None = None,
    *,
    samples: float | str | None = None,
    seed: int | str | None = None,
    workers: int | None = None,
    client: Client | None = None,
    scheduler: str | None = None,
    scheduler_file: Location | None = None,
    slurm: Location | None = None,
    rel_ci: float | None = None,
    confidence: float = 0.95,
    block_size: int | str | None = None,
    progress: bool = True,
) -> Results:
    """Sample a study into a store, and return its weak errors and orders.

    If the store exists, only its missing blocks are computed. So the same call resumes a run that
    was stopped. The results are also saved in the store's group `results`. Give at most one of
    `workers`, `client`, `scheduler`, `scheduler_file` and `slurm`.

    Args:
        job: The job, in any form that `load_job` takes.
        store: The folder of the store. The default is NAME.zarr, or the job itself if that is a
            store.
        samples: The number of paths, in place of the job's. A larger number extends a store.
        seed: The seed of the random numbers, in place of the job's. Another seed has other
            paths, so its default store is NAME-seed=N.zarr.
        workers: The number of threads on this machine. The default is one for each allowed CPU,
            or as many as fit into memory.
        client: Your own Dask client. It is left open.
        scheduler: The address of a running Dask scheduler, such as "tcp://HOST:8786".
        scheduler_file: The scheduler file of a running Dask scheduler.
        slurm: A Slurm profile. This process then starts Dask workers as Slurm jobs.
        rel_ci: Stop as soon as the half-width of every interval is at most this share of its
            error. For ±5%, give 0.05. `samples` is then the largest number of paths.
        confidence: The level of the intervals.
        block_size: The number of paths in each block of a new store. The default makes a block
            take about a second.
        progress: Whether to show the progress on standard error.

    Returns:
        The `Results`. Read their `findings`, which this function does not print.

    Raises:
        InputError: The job or an option has a mistake, the store holds another job, or a system
            does not fit into memory.
        WeakSDEError: A disk or the cluster fails, or another run is using the store. Finished
            blocks are kept.

    Example:
        >>> results = weaksde.run("quickstart", "first.zarr", samples=5000)
        >>> round(results.order("TS2", "cos(x)").order, 1)
        2.0
    """
    from weaksde.execution import clusters
    from weaksde.execution.dispatch import DaskCluster
    from weaksde.execution.memory import threads_that_fit
    from weaksde.execution.runner import run_study
    from weaksde.execution.slurm.fit import check_memory, note_short_life

    study, path = study_and_path(job, store, samples, seed)
    check_confidence(confidence)
    check_rel_ci(rel_ci)
    threads = count_or_none("workers", workers, _MOST_WORKERS)
    places = {"workers": workers, "client": client, "scheduler": scheduler, "slurm": slurm}
    places["scheduler-file"] = scheduler_file
    if len(given := [name for name, place in places.items() if place is not None]) > 1:
        raise InputError(f"{' and '.join(given)} cannot be used together. Give only one of them.")
    if scheduler_file is not None:
        scheduler = clusters.address_in(Path(scheduler_file).expanduser())
    profile = None if slurm is None else load_profile(slurm)

    block_size = count_or_none("block-size", block_size)

    def local_threads(program: Program, blocks: int, quiet: bool) -> int:
        wanted = threads or allowed_cpus()
        return threads_that_fit(program, wanted, blocks, may_lower=not threads, quiet=quiet)

    # A store that exists is checked once its missing blocks are known.
    if study.sde.sites and not is_store(path) and client is None and scheduler is None:
        count = len(Blocks.for_program(program := lower(study), study.samples, block_size))
        if profile is None:
            local_threads(program, count, quiet=True)
        else:
            check_memory(profile, program, count)

    def start_cluster(opened: Store, missing: int) -> AbstractContextManager[DaskCluster]:
        if client is not None:
            return nullcontext(DaskCluster(client))
        if profile is not None:
            from weaksde.execution.slurm.scheduler import slurm_cluster

            check_memory(profile, opened.program, missing)
            note_short_life(opened.program, opened.blocks, profile.lifetime, "lifetime")
            return slurm_cluster(profile, opened)
        if scheduler is not None:
            return clusters.existing_cluster(scheduler)
        return clusters.local_cluster(local_threads(opened.program, missing, quiet=not progress))

    opened, survey = run_study(
        study,
        path,
        start_cluster,
        block_size=block_size,
        rel_ci=rel_ci,
        confidence=confidence,
        quiet=not progress,
    )
    results = results_of(opened, survey, confidence, rel_ci)
    save_results(opened, results)
    return results


def prepare(
    job: Job,
    store: Location | None = None,
    *,
    samples: float | str | None = None,
    seed: int | str | None = None,
    block_size: int | str | None = None,
) -> Path:
    """Create or extend a store without computing anything, so that `work` can fill it.

    Args:
        job: The job, in any form that `load_job` takes.
        store: The folder of the store. The default is NAME.zarr, or the job itself if that is a
            store.
        samples: The number of paths, in place of the job's. A larger number extends a store.
        seed: The seed of the random numbers, in place of the job's. Another seed has other
            paths, so its default store is NAME-seed=N.zarr.
        block_size: The number of paths in each block of a new store. The default makes a block
            take about a second.

    Returns:
        The absolute path of the store.

    Raises:
        InputError: The job or an option has a mistake, or the store holds another job.
        WeakSDEError: The store cannot be written, or another run is using it.

    Example:
        >>> weaksde.prepare("quickstart").name
        'quickstart.zarr'
    """
    study, path = study_and_path(job, store, samples, seed)
    with claim(study, path, count_or_none("block-size", block_size), seconds_per_path) as opened:
        note_caveats(opened)
        return opened.path


def work(store: Location, part: int = 0, parts: int = 1, *, workers: int | None = None) -> int:
    """Compute one part of a store's blocks, without Dask. Different parts may run at the same time.

    Args:
        store: A store that `prepare` has created.
        part: Which part, counting from 0. It has the blocks part, part + parts, and so on.
        parts: The number of parts.
        workers: The number of threads. The default is one for each allowed CPU, or as many as fit
            into memory.

    Returns:
        The number of blocks that were computed. Finished ones are skipped.

    Raises:
        InputError: There is no such store or part, or a system does not fit into memory.
        WeakSDEError: The store cannot be written, or its schemes have been changed.

    Example:
        >>> store = weaksde.prepare("quickstart", samples=3000, block_size=1000)
        >>> weaksde.work(store, 0, 2), weaksde.work(store, 1, 2)
        (2, 1)
    """
    from weaksde.execution.share import compute_share

    if not 0 <= part < parts:
        raise InputError(
            f"part: {part} is out of range for {parts} parts. Parts are numbered from 0."
        )
    threads = count_or_none("workers", workers, _MOST_WORKERS) or allowed_cpus()
    return compute_share(Store(store), part, parts, threads, may_lower=workers is None)


def plan(
    job: Job,
    *,
    samples: float | str | None = None,
    seed: int | str | None = None,
    cores: int | None = None,
    rel_ci: float = 0.1,
    seconds: float = 3.0,
) -> Plan:
    """Estimate what a study will cost, and how many paths each error needs, from a trial run.

    If eight paths of a system would take longer than 20 s and than `seconds`, the trial has fewer
    steps or sites. The plan then has only the cost and the memory.

    Args:
        job: The job, in any form that `load_job` takes.
        samples: The number of paths to project for, in place of the job's.
        seed: The seed of the random numbers, in place of the job's.
        cores: The number of cores to project for. The default is this machine's.
        rel_ci: The precision to find the number of paths for. For ±10% of each error, give 0.1.
        seconds: The CPU time of the trial run.

    Returns:
        A `Plan`. Nothing is written to a store.

    Raises:
        InputError: The job or an option has a mistake, even a few paths of a job without sites
            would take too long, or a system does not fit into memory.

    Example:
        >>> len(weaksde.plan("quickstart", seconds=0.1).needs)  # 3 schemes at 5 steps
        15
    """
    from weaksde.execution.planning import LONGEST_TRIAL, plan_study

    check_rel_ci(rel_ci)
    if not 0 < seconds <= LONGEST_TRIAL:
        raise InputError(
            f"seconds: {seconds} is not between 0 and {LONGEST_TRIAL}. Give a duration such as 3."
        )
    study = study_of(job, samples, seed)
    check_can_run(study)
    given = count_or_none("cores", cores)
    return plan_study(study, given or allowed_cpus(), not given, rel_ci, seconds)
