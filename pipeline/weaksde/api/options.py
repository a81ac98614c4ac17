"""Check the options that several functions take, and fill in their defaults."""

import os
from pathlib import Path

from weaksde import limits
from weaksde.api.jobs import Job, Location, is_store, study_of
from weaksde.compiler.loaders import check_environment
from weaksde.errors import InputError, starting
from weaksde.job.entries import TomlEntry, plain
from weaksde.model.study import Study
from weaksde.program.grids import check_midpoints
from weaksde.program.runs import Runs
from weaksde.program.trial import check_start
from weaksde.store.layout import RANGES_KEY, read_attributes


def check_confidence(confidence: float) -> None:
    if not 0.5 <= confidence <= 1 - 1e-12:
        raise InputError(
            f"confidence: {confidence} is out of range. It must be at least 0.5 and less than 1. "
            "For 95%, give 0.95."
        )


def check_rel_ci(rel_ci: float | None) -> None:
    if rel_ci is not None and not 1e-12 <= rel_ci <= 1:
        raise InputError(
            f"rel-ci: {rel_ci} is out of range. It must be above 0 and at most 1. For ±5%, give "
            "0.05."
        )


def count_or_none(name: str, value: float | str | None, most: int = limits.SAMPLES) -> int | None:
    return None if value is None else TomlEntry(name, plain(value)).whole(1, most)


def study_and_path(
    job: Job, store: Location | None, samples: float | str | None, seed: int | str | None
) -> tuple[Study, Path]:
    """Return the job's study, and the path of the store that it goes into."""
    check_environment()
    study = study_of(job, samples, seed)
    path = _store_path(job, study, store, seed)
    if not is_store(path):  # a store that exists is always resumed
        check_can_run(study)
    if study.laws:
        from weaksde.execution.law_ranges import check_densities, with_ranges

        attributes = read_attributes(path) or {}
        study = study if "job" in attributes else with_ranges(study)
        check_densities(study, attributes.get(RANGES_KEY, study.ranges))
    return study, path


def check_can_run(study: Study) -> None:
    """Refuse a study that the kernel cannot take, or whose first step has no value."""
    from weaksde.kernel.simulation import KERNEL

    KERNEL.check(study, study.sampled_schemes)
    check_midpoints(study, Runs(study.sde))
    check_start(study)


def _store_path(job: Job, study: Study, store: Location | None, seed: object) -> Path:
    if store is None:
        # A store that is given as the job is resumed, unless it is to have another seed.
        names_one = isinstance(job, str | os.PathLike) and is_store(job)
        names_one = names_one and (seed is None or study_of(job, None).seed == study.seed)
        store = str(job) if names_one else f"{study.name}.zarr"
    if not os.fspath(store) or "://" in os.fspath(store):
        raise InputError(f"store: {store!r} is not a path. Give a folder, such as out.zarr.")
    return Path(store).expanduser()


def allowed_cpus() -> int:
    """Return the number of CPUs that affinity and control groups leave to this process."""
    with starting("Dask"):
        from dask.system import cpu_count

    return int(cpu_count())
