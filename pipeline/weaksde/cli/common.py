"""Options and output that several commands share."""

from typing import TYPE_CHECKING

import click

import weaksde

if TYPE_CHECKING:
    from weaksde import Results

results_format = click.option(
    "--format",
    "format_",
    type=click.Choice(["table", "json", "csv", "markdown", "latex"], case_sensitive=False),
    default="table",
    show_default=True,
)
text_or_json = click.option(
    "--format",
    "format_",
    type=click.Choice(["table", "json"], case_sensitive=False),
    default="table",
    show_default=True,
)
confidence = click.option(
    "--confidence", default=0.95, show_default=True, help="The level of the intervals."
)
samples = click.option("--samples", metavar="N", help="Paths, in place of the job's: 1e8, say.")


def print_results(results: "Results", format_: str, costs: bool = False) -> None:
    click.echo(weaksde.format_results(results, format_, costs=costs))
    print_warnings(results)


def print_warnings(results: "Results") -> None:
    for warning in results.warnings:
        click.echo(f"Warning: {warning}", err=True)
