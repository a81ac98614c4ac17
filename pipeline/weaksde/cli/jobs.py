"""Commands that need only a job, or nothing."""

import click

import weaksde
from weaksde.cli import common


@click.command("list")
@click.argument("name", required=False)
def list_(name: str | None) -> None:
    """Show the shipped jobs and the schemes, or the text of one."""
    if name is not None:
        click.echo(weaksde.text_of(name), nl=False)
        return
    sections = {"Jobs": weaksde.shipped_jobs(), "Schemes": weaksde.built_in_schemes()}
    sections["Library schemes (`weaksde list NAME` prints one)"] = weaksde.library_schemes()
    formatter = click.HelpFormatter(max_width=110, width=110)
    for title, entries in sections.items():
        with formatter.section(title):
            formatter.write_dl(list(entries.items()))
    click.echo(formatter.getvalue(), nl=False)


@click.command()
@click.argument("file")
def new(file: str) -> None:
    """Write an example job file for you to edit."""
    weaksde.new_job(file)
    click.echo(f"Wrote {file}. Edit it, then run it with `weaksde run`.", err=True)


@click.command()
@click.argument("job")
@common.set_parameters
@common.samples
@common.seed
@click.option(
    "--cores", type=int, help="Estimate the time for this many cores.  [default: this machine's]"
)
@click.option(
    "--rel-ci",
    default=0.1,
    show_default=True,
    help="The wanted half-width, as a fraction of each error.",
)
@click.option("--seconds", default=3.0, show_default=True, help="The duration of the trial run.")
@common.text_or_json
@common.details
def plan(
    job: str,
    settings: tuple[str, ...],
    samples: str | None,
    seed: str | None,
    cores: int | None,
    rel_ci: float,
    seconds: float,
    format_: str,
    details: bool,
) -> None:
    """Estimate the cost, and the samples that each error needs."""
    from weaksde.results.plan import findings_of_trial, plan_parts

    found = weaksde.plan(
        common.job_with(job, settings),
        samples=samples,
        seed=seed,
        cores=cores,
        rel_ci=rel_ci,
        seconds=seconds,
    )
    if format_ == "json":
        common.print_record(found, format_)
    else:
        common.print_parts(plan_parts(found))
    common.print_parts(findings_of_trial(found).parts(details), err=True, goes_on=True)


@click.command()
@click.argument("job")
@common.set_parameters
@common.text_or_json
def theory(job: str, settings: tuple[str, ...], format_: str) -> None:
    """Print the guaranteed orders and the local orders."""
    from weaksde.report.formats import strict_json, theory_text

    found = weaksde.theory(common.job_with(job, settings))
    document = {
        "guarantees": [guarantee.to_dict() for guarantee in found],
        "local_orders": [order.to_dict() for order in found.local_orders],
    }
    click.echo(strict_json(document) if format_ == "json" else theory_text(found))


@click.command()
@click.argument("job")
@common.set_parameters
@click.option("--workers", type=int, help="The number of threads.  [default: the available CPUs]")
@common.results_format
@common.details
def solve(
    job: str, settings: tuple[str, ...], workers: int | None, format_: str, details: bool
) -> None:
    """Find weak errors without sampling, in 1 or 2 variables."""
    results = weaksde.solve(common.job_with(job, settings), workers=workers)
    common.print_results(results, format_, details)


COMMANDS = [list_, new, plan, theory, solve]
