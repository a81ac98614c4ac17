"""Commands that read a store, or draw."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import weaksde
from weaksde.cli import common

if TYPE_CHECKING:
    from weaksde import Results

_solve_option = click.option(
    "--solve", "solved", is_flag=True, help="Read STORE as a job, and show the results of `solve`."
)


def _results(store: str, solved: bool, settings: tuple[str, ...], confidence: float) -> "Results":
    if solved:
        return weaksde.solve(common.job_with(store, settings))
    if settings:
        raise weaksde.InputError(
            "--set needs --solve here. Otherwise, give the store that `weaksde run --set` made."
        )
    return weaksde.reduce(store, confidence=confidence)


@click.command()
@click.argument("store")
@common.results_format
@common.details
@common.confidence
@click.option("--costs", is_flag=True, help="Also show each scheme's CPU time per path.")
@click.option("--require-complete", is_flag=True, help="Fail if any block is missing or damaged.")
@click.option("--save", is_flag=True, help="Save the results in the store, in the group `results`.")
@common.expect_samples
def reduce(
    store: str,
    format_: str,
    details: bool,
    confidence: float,
    costs: bool,
    require_complete: bool,
    save: bool,
    expect_samples: int | None,
) -> None:
    """Print the errors and orders of a store, even a partial one."""
    common.check_target(store, expect_samples)
    results = weaksde.reduce(store, confidence=confidence, save=save)
    if require_complete and not results.complete:
        raise weaksde.WeakSDEError(results.warnings[0])
    common.print_results(results, format_, details, costs)


@click.command()
@click.argument("store")
@common.text_or_json
def status(store: str, format_: str) -> None:
    """Show a store's progress, damaged blocks and time left."""
    found = weaksde.status(store)
    common.print_record(found, format_)


@click.command()
@click.argument("store")
@click.option("-o", "--output", help="A .png, .pdf or .svg file.  [default: named after STORE]")
@click.option(
    "--kind",
    type=click.Choice(["convergence", "strong", "time", "law", "work-precision"]),
    help="The weak errors against the step size (convergence), the strong errors, the history "
    "(time), the histograms and their distances (law), or the errors against the cost.  "
    "[default: the first that the job has]",
)
@click.option("--step", metavar="H", help="The step size whose history --kind time draws.")
@click.option("--size", type=int, metavar="N", help="The same for the sizes of a study of sizes.")
@click.option(
    "--against",
    type=click.Choice(["h", "mean-step", "cost"]),
    help="What the errors are drawn against: the step size or the size (h), the mean of adaptive "
    "steps, or the CPU time.  [default: h, or mean-step with an adaptive scheme]",
)
@_solve_option
@common.set_parameters
@common.confidence
def plot(
    store: str,
    output: str | None,
    kind: str | None,
    step: str | None,
    size: int | None,
    against: str | None,
    solved: bool,
    settings: tuple[str, ...],
    confidence: float,
) -> None:
    """Plot the errors against the step size, the time or the cost."""
    choices = [word for word in (kind, against) if word not in (None, "convergence")]
    ending = "".join(f"-{word}" for word in choices) + ".png"
    results = _results(store, solved, settings, confidence)
    output = output or _named_after(results.problem.name if settings else store, solved, ending)
    weaksde.plot(results, output, kind=kind, step=step, size=size, against=against)
    common.mention_findings(results, "solve" if solved else "reduce")
    click.echo(f"Wrote {output}", err=True)


@click.command()
@click.argument("store")
@click.option("-o", "--output", help="An HTML file.  [default: named after STORE]")
@_solve_option
@common.set_parameters
@common.confidence
def report(
    store: str, output: str | None, solved: bool, settings: tuple[str, ...], confidence: float
) -> None:
    """Write a report as one self-contained HTML page."""
    results = _results(store, solved, settings, confidence)
    output = output or _named_after(results.problem.name if settings else store, solved, ".html")
    weaksde.write_report(results, output)
    common.mention_findings(results, "solve" if solved else "reduce")
    click.echo(f"Wrote {output}", err=True)


@click.command()
@click.argument("job")
@click.option("-o", "--output", help="A .png, .pdf or .svg file.  [default: named after JOB]")
@click.option("--diverged", is_flag=True, help="Find and draw the first path that diverges.")
@click.option("--step", metavar="H", help="One of the job's step sizes.  [default: the coarsest]")
@click.option("--size", type=int, help="One of the job's sizes.  [default: the smallest]")
@click.option("--count", type=int, help="The number of paths, or of particles.  [default: 3, or 5]")
@click.option(
    "--variable",
    "variables",
    multiple=True,
    metavar="NAME",
    help="A variable to draw. Repeat it for several.  [default: the first three]",
)
@common.set_parameters
@common.samples
@common.seed
def paths(job: str, output: str | None, settings: tuple[str, ...], **options: Any) -> None:
    """Draw a few paths of each scheme beside the reference."""
    problem = common.job_with(job, settings)
    name = problem if isinstance(problem, str) else problem.name
    seed = "" if options["seed"] is None else f"-seed={options['seed']}"
    output = output or _named_after(name, False, f"{seed}-paths.png")
    weaksde.plot_paths(problem, output, **options)
    click.echo(f"Wrote {output}", err=True)


def _named_after(store: str, solved: bool, ending: str) -> str:
    name = Path(store).resolve().name.removesuffix(".zarr").removesuffix(".toml")
    return f"{name}{'-solve' if solved else ''}{ending}"


COMMANDS = [reduce, status, plot, paths, report]
