"""Options and output that several commands share."""

import shutil
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

import weaksde

if TYPE_CHECKING:
    from weaksde import Diagnosis, Plan, Problem, Results, Status
    from weaksde.display.parts import Part

_WIDEST_TEXT = 100

results_format = click.option(
    "--format",
    "format_",
    type=click.Choice(["table", "json", "csv", "markdown", "latex"], case_sensitive=False),
    default="table",
    show_default=True,
    help="The output format.",
)
text_or_json = click.option(
    "--format",
    "format_",
    type=click.Choice(["table", "json"], case_sensitive=False),
    default="table",
    show_default=True,
    help="The output format.",
)
confidence = click.option(
    "--confidence", default=0.95, show_default=True, help="The confidence level of the intervals."
)
samples = click.option(
    "--samples", metavar="N", help="The number of paths, such as 1e8.  [default: from the job]"
)
seed = click.option(
    "--seed", metavar="N", help="The seed of the random numbers.  [default: from the job]"
)
details = click.option(
    "--details", is_flag=True, help="Print every finding and every table in full."
)
set_parameters = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Give a parameter of the job another value. Repeat it for several.",
)
expect_samples = click.option(
    "--expect-samples",
    type=int,
    metavar="N",
    help="Fail if the store is set to fewer than N paths.",
)


def job_with(job: str, settings: tuple[str, ...]) -> "str | Problem":
    """The job, with the values of --set."""
    parameters: dict[Any, str] = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not (name and value):
            raise weaksde.InputError(f"--set {setting}: write NAME=VALUE, as in --set sigma=0.5.")
        parameters[name] = value
    return weaksde.load_job(job, parameters=parameters) if parameters else job


def check_target(store: str, expected: int | None) -> None:
    """A queued job's store can be set to fewer paths before the job starts."""
    from weaksde.store.store import Store

    if expected and (samples := Store(store).blocks.samples) < expected:
        raise weaksde.WeakSDEError(
            f"{store} is set to {samples:,} paths, but {expected:,} were expected. Another command "
            f"has changed the store. Submit the run again with --samples {expected}."
        )


def print_results(
    results: "Results", format_: str, details: bool = False, costs: bool = False
) -> None:
    """The findings go to standard error. In a table they come before the summary, which is last."""
    from weaksde.results.results import findings_of, summary_parts, table_parts

    findings = findings_of(results).parts(details)
    if format_ == "table":
        print_parts(table_parts(results, costs, details))
        print_parts(findings, err=True, goes_on=True)
        print_parts(summary_parts(results), goes_on=True)
    else:
        click.echo(weaksde.format_results(results, format_, costs=costs))
        print_parts(findings, err=True, goes_on=True)


def print_record(record: "Diagnosis | Plan | Status", format_: str) -> None:
    from weaksde.report.formats import strict_json

    click.echo(strict_json(asdict(record)) if format_ == "json" else repr(record))


def print_parts(parts: "list[Part]", err: bool = False, goes_on: bool = False) -> None:
    """Sentences are wrapped only for a terminal, so that a file can be searched for them. With
    `goes_on`, an empty line comes first."""
    from weaksde.display.text import as_text

    is_terminal = (sys.stderr if err else sys.stdout).isatty()
    width = min(shutil.get_terminal_size().columns, _WIDEST_TEXT) if is_terminal else None
    if parts:
        click.echo("\n" * goes_on + as_text(parts, width), err=err)


def mention_findings(results: "Results", command: str) -> None:
    """One line, for a command that writes a file. `command` is the one that explains them."""
    from weaksde.results.results import findings_of

    if mention := findings_of(results).mention:
        click.echo(f"{mention} See `weaksde {command}`.", err=True)
