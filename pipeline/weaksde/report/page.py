"""One self-contained HTML page."""

import base64
import os
from pathlib import Path

import jinja2

from weaksde.display.markup import as_html
from weaksde.display.numbers import duration
from weaksde.errors import InputError
from weaksde.job.files import as_toml
from weaksde.report.files import rendered, write_file
from weaksde.report.plots import kinds_in, plot
from weaksde.results.guarantees import guarantee_table
from weaksde.results.results import Results, check_results, headline, history_in, sections_of
from weaksde.results.tables import tables_of
from weaksde.theorems.guarantees import guarantees
from weaksde.version import __version__


def write_report(results: Results, path: str | os.PathLike[str]) -> None:
    """Write one web page with the SDE, the figures, the tables, the warnings and the job.

    Args:
        results: What `run`, `reduce` or `solve` returned.
        path: The file to write. Its name must end in .html. The page needs no other file.

    Raises:
        InputError: The name has another ending, or the folder does not exist.
        WeakSDEError: The file cannot be written.

    Example:
        >>> weaksde.write_report(weaksde.run("quickstart", samples=5000), "report.html")
    """
    check_results(results)
    path = Path(path).expanduser()
    is_stream = path.exists() and not (path.is_file() or path.is_dir())  # such as /dev/stdout
    if path.suffix.lower() not in (".html", ".htm") and not is_stream:
        raise InputError(f"cannot write the report to {path}. The file name must end in .html.")
    problem, origin = results.problem, results.provenance
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    drawn = {kind: plot(results, kind=kind) for kind in kinds_in(results)}
    figures = {
        kind: (base64.b64encode(rendered(figure, "svg")).decode(), len(figure.axes) > 1)
        for kind, figure in drawn.items()
    }
    tables = []
    for section in sections_of(results):
        parts = [*reversed(tables_of(section, results.confidence, costs=True))]
        tables.append((section, as_html([*parts, *history_in(results, section)])))
    command = "weaksde solve job.toml"
    facts = {"this page": f"weaksde {__version__}"}
    if origin:
        samples, size = origin["samples"], origin["block_size"]
        command = f"weaksde run job.toml --samples {samples} --block-size {size}"
        facts |= {
            "created": origin["created"],
            "seed": str(origin["seed"]),
            "CPU time": duration(origin["cpu_seconds"]),
            "kind of CPU": ", ".join(origin["cpus"]) or "not recorded",
            "computed by": f"weaksde {origin['weaksde_version']}",
            "sampler": str(origin["sampler_version"]),
            **origin["libraries"],
        }
    page = environment.get_template("page.html").render(
        name=problem.name,
        subject="Errors" if results.strong_errors else f"{tables[0][0].kind.capitalize()}s",
        headline=headline(results),
        equations=problem.sde.equations,
        warnings=results.warnings,
        figures=figures,
        tables=tables,
        guarantees=as_html([guarantee_table(guarantees(problem))]) if problem.observables else "",
        job=as_toml(problem.job),
        command=command,
        facts=as_html([facts]),
    )
    write_file(path, page.encode(errors="replace"))
