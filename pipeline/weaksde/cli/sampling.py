"""Commands that fill a store."""

import os
from collections.abc import Callable
from typing import Any

import click

import weaksde
from weaksde.cli import common
from weaksde.cli.signals import stopping_on_signals

_store = click.option(
    "--store", metavar="PATH", help="The folder of the Zarr store.  [default: JOB_NAME.zarr]"
)
_workers = click.option(
    "--workers", type=int, help="The number of threads.  [default: the available CPUs]"
)
_block_size = click.option(
    "--block-size",
    metavar="N",
    help="Paths per block in a new store.  [default: chosen from the cost of a path]",
)
_rel_ci = click.option(
    "--rel-ci",
    type=float,
    metavar="X",
    help="Stop once every half-width is at most X times its error, or when all samples are done.",
)
_requeue = click.option(
    "--requeue", is_flag=True, help="In a Slurm job: on SIGUSR1, stop and requeue the job."
)


def _at_time_limit(requeue: bool, part: int | None = None) -> Callable[[], None] | None:
    if not requeue:
        return None
    if "SLURM_JOB_ID" not in os.environ:
        raise weaksde.InputError("--requeue works only inside a Slurm job. Leave it out.")
    from weaksde.execution.slurm.requeue import carry_on

    return lambda: carry_on(part)


@click.command()
@click.argument("job")
@common.set_parameters
@_store
@common.samples
@common.seed
@_workers
@click.option("--scheduler", metavar="ADDRESS", help="Run on an existing Dask cluster.")
@click.option(
    "--scheduler-file",
    metavar="FILE",
    help="Run on the Dask cluster that this scheduler file describes.",
)
@click.option("--slurm", metavar="PROFILE", help="Run on Dask workers that are Slurm jobs.")
@_rel_ci
@_block_size
@common.results_format
@common.details
@common.confidence
@_requeue
def run(
    job: str,
    settings: tuple[str, ...],
    store: str | None,
    format_: str,
    details: bool,
    requeue: bool,
    **options: Any,
) -> None:
    """Run, resume or extend a study, and print its errors."""
    with stopping_on_signals(_at_time_limit(requeue)):
        results = weaksde.run(common.job_with(job, settings), store, **options)
    common.print_results(results, format_, details)


@click.command()
@click.argument("job")
@common.set_parameters
@_store
@click.option(
    "--profile",
    required=True,
    metavar="PROFILE",
    help="The TOML file that says what to request from Slurm.",
)
@click.option("--array", type=int, metavar="N", help="Use a job array of N tasks, and no Dask.")
@common.samples
@common.seed
@_rel_ci
@_block_size
@click.option("--dry-run", is_flag=True, help="Print the scripts without submitting them.")
def submit(job: str, settings: tuple[str, ...], store: str | None, **options: Any) -> None:
    """Submit a run to Slurm."""
    with stopping_on_signals(advice="Nothing is left in the queue."):
        submission = weaksde.submit(common.job_with(job, settings), store, **options)
    if options["dry_run"]:
        click.echo("\n".join(submission.scripts.values()), nl=False)
        return
    for role, job_id in submission.job_ids.items():
        click.echo(f"Submitted {role} job {job_id}")
    click.echo(f"Logs go to {submission.folder}. `weaksde status` shows progress.", err=True)


@click.command()
@click.argument("job")
@common.set_parameters
@_store
@common.samples
@common.seed
@_block_size
def prepare(job: str, settings: tuple[str, ...], store: str | None, **options: Any) -> None:
    """Create or extend a store for `work` to fill."""
    click.echo(weaksde.prepare(common.job_with(job, settings), store, **options))


@click.command()
@click.argument("store")
@click.option("--part", default=0, show_default=True, help="The part to compute, counted from 0.")
@click.option(
    "--parts",
    default=1,
    show_default=True,
    help="The number of parts that the blocks are split into.",
)
@_workers
@common.expect_samples
@click.option("--expect-version", metavar="V", help="Fail if the version of weaksde is not V.")
@_requeue
def work(
    store: str,
    part: int,
    parts: int,
    workers: int | None,
    expect_samples: int | None,
    expect_version: str | None,
    requeue: bool,
) -> None:
    """Compute one part of a store's blocks, as an array task does."""
    if expect_version not in (None, weaksde.__version__):
        raise weaksde.WeakSDEError(
            f"weaksde is {weaksde.__version__} here, but {expect_version} was expected. Install "
            "the same version everywhere, and submit the run again."
        )
    with stopping_on_signals(_at_time_limit(requeue, part)):
        common.check_target(store, expect_samples)
        count = weaksde.work(store, part, parts, workers=workers)
    click.echo(f"weaksde: part {part} of {parts} is done; {count} blocks were computed", err=True)


COMMANDS = [run, submit, prepare, work]
