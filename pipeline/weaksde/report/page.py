"""The report: one HTML page that needs no other file, no script and no network."""

import base64
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from weaksde.display.markup import as_html
from weaksde.display.numbers import duration
from weaksde.display.parts import Facts, Part
from weaksde.errors import InputError
from weaksde.job.files import as_toml
from weaksde.job.scheme_tables import text_of_scheme
from weaksde.model.laws import Law
from weaksde.model.observables import Along, Observable
from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem, Study
from weaksde.program.groups import GROUPS
from weaksde.report.error_plot import error_figure, usual_axis
from weaksde.report.files import rendered, write_file
from weaksde.report.law_plot import histogram_figure
from weaksde.report.mathematics.laws import law_display
from weaksde.report.mathematics.layout import Math
from weaksde.report.mathematics.schemes import key_to_steps, scheme_display
from weaksde.report.mathematics.sde import (
    Display,
    JobFormulas,
    norm_definition,
    norm_formula,
    observable_formula,
    sde_display,
    solution_display,
)
from weaksde.report.own_schemes import is_order_declared, own_keys
from weaksde.report.time_plot import time_figures
from weaksde.results.estimates import quantity_of
from weaksde.results.findings import HEADINGS, Finding, FindingGroup
from weaksde.results.guarantees import guarantee_table
from weaksde.results.kinds import KINDS
from weaksde.results.law_estimates import LawOrder
from weaksde.results.results import (
    Results,
    check_results,
    findings_of,
    headline,
    history_in,
    sections_of,
    summary_table,
)
from weaksde.results.sections import Section
from weaksde.results.tables import interval_label, tables_of
from weaksde.theorems.guarantees import guarantees
from weaksde.version import __version__

# By a functional's kind, and by whether it is held
_ON_A_GRID = {
    (Along.INTEGRAL, False): "Each run takes integrals by the trapezoid rule on its own grid.",
    (Along.INTEGRAL, True): "A time average weighs each node by the step that begins there.",
    (Along.MAXIMUM, False): "Each run takes extremes over its own nodes.",
}
_DISTANCES = {
    "W1": "W1 is the area between the two distribution functions.",
    "Kolmogorov": "This is the largest difference between the two distribution functions.",
    "TV": "The total variation is half the area between the two densities.",
}


@dataclass(frozen=True)
class _Image:
    description: str
    svg: str  # in base 64


@dataclass(frozen=True)
class _Quantity:
    """The part of the page on one observable, norm or distance."""

    section: Section
    name: str | Math | None  # None for an observable that has only its formula
    formula: Math | None
    exact: str
    notes: list[str]  # on how its path functionals are computed
    findings: list[FindingGroup]
    figures: list[_Image]
    tables: Sequence[Part]
    history: Sequence[Part]
    history_figures: list[_Image]
    cost_figure: _Image | None


@dataclass(frozen=True)
class _Law:
    """The part of the page on one law."""

    name: str
    display: Display
    figures: list[_Image]
    distances: list[_Quantity]


@dataclass(frozen=True)
class _Step:
    """The part of the page on one scheme."""

    name: str
    about: str
    display: Display
    findings: list[FindingGroup]


def write_report(results: Results, path: str | os.PathLike[str]) -> None:
    """Write one web page with the orders, the findings, the SDE, the schemes and the job.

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
    write_file(path, _page(results).encode(errors="replace"))


def _page(results: Results) -> str:
    problem, sections = results.problem, sections_of(results)
    job, findings = JobFormulas(problem), findings_of(results)
    study = problem if isinstance(problem, Study) and results.samples is not None else None
    schemes = study.sampled_schemes if study else problem.schemes
    reference = study.reference_scheme if study else None
    names = [quantity_of(section.orders[0]) for section in sections]

    def beside(quantity: str | None = None, scheme: str | None = None) -> list[FindingGroup]:
        """Each finding stands with its quantity, or else with its scheme, or else at the top."""

        def belongs(found: Finding) -> bool:
            if found.quantity in names:
                return found.quantity == quantity
            is_shown = any(found.scheme == shown.name for shown in schemes)
            return not quantity and scheme == (found.scheme if is_shown else None)

        groups = [replace(g, findings=[*filter(belongs, g.findings)]) for g in findings.groups]
        return [group for group in groups if group.findings or not (quantity or scheme)]

    pairs = zip(sections, names, strict=True)
    quantities = [_quantity(results, section, beside(name)) for section, name in pairs]
    laws = [_law(results, law, quantities) for law in problem.laws] if study else []
    first, (command, facts) = (quantities or laws)[0], _how_to_repeat(results)
    has_theory = problem.observables and not problem.sde.sites
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(as_html=as_html)
    page = environment.get_template("page.html").render(
        name=problem.name,
        subject=_subject(sections, bool(laws)),
        headline=headline(results).removeprefix(f"{problem.name}: "),
        has_errors=any(section.kind != "mean" for section in sections),
        summary=summary_table(results),
        spread=f"{interval_label(results.confidence)} intervals" if study else "their uncertainty",
        refined="1/N, for N sites" if problem.sizes else "the step size h",
        main_figure=first.figures.pop(0),
        findings=beside(),
        advice=findings.advice,
        headings=HEADINGS,
        kinds=KINDS,
        sde=sde_display(job),
        solution=solution_display(job) if study else None,
        steps=[
            _Step(
                s.name,
                _about(problem, s, s == reference),
                scheme_display(job, s),
                beside(scheme=s.name),
            )
            for s in schemes
        ],
        key=key_to_steps(job, schemes),
        quantities=[each for each in quantities if each.section.kind != "distance"],
        laws=laws,
        guarantees=guarantee_table(guarantees(problem)) if has_theory else None,
        job=as_toml(problem.job),
        command=command,
        is_partial=study and not results.complete,
        facts=facts,
    )
    return page.lstrip()


def _subject(sections: list[Section], has_laws: bool) -> str:
    kinds = {section.kind for section in sections} - {"distance"}
    names = ["weak and strong errors"] if len(kinds) > 1 else [f"{kind}s" for kind in kinds]
    return ", and ".join([*names, *["laws"] * has_laws]).capitalize()


def _law(results: Results, law: Law, quantities: list[_Quantity]) -> _Law:
    edges = next(histogram.edges for histogram in results.histograms if histogram.law == law.name)
    names = {quantity_of(fit) for fit in results.law_orders if fit.law == law.name}
    figures = [
        _image(histogram_figure(results, law, s.name), f"The law of {law.name} under {s.name}")
        for s in results.problem.schemes
    ]
    distances = [q for q in quantities if q.section.kind == "distance" and q.section.name in names]
    return _Law(
        law.name, law_display(results.problem, law, (edges[0], edges[-1])), figures, distances
    )


def _quantity(results: Results, section: Section, findings: list[FindingGroup]) -> _Quantity:
    problem, exact, notes, over_time = results.problem, "", [], []
    name: str | Math | None
    if isinstance(fit := section.orders[0], LawOrder):
        name, formula, notes = section.title, None, [_DISTANCES[fit.distance]]
    elif section.kind == "strong error":
        norm = next(norm for norm in problem.strong if norm.name == section.name)
        name, formula = norm_formula(problem, norm), norm_definition(JobFormulas(problem), norm)
        notes = ["φ is the formula in the brackets.", *_on_a_grid(norm.of)] if norm.of else []
    else:
        observable = next(o for o in problem.observables if o.text == section.name)
        name = observable.text if observable.formula else None
        formula = observable_formula(problem, observable)
        figures = time_figures(results, observable) if results.history else []
        over_time = [
            _image(figure, f"The history of {section.name} against the time") for figure in figures
        ]
        exact = _exact_value(results, observable)
        notes = _on_a_grid(observable)
        if observable.means:
            notes.append(
                "φ is a function of expectations. Its intervals come from the jackknife over "
                f"up to {GROUPS} groups of paths."
            )

    def against(axis: str) -> _Image:
        figure = error_figure(results, [section], axis, is_for_page=True)
        what = problem.refinement.noun if axis == "h" else axis.replace("-", " ")
        return _image(figure, f"The {section.kind}s of {section.name} against the {what}")

    is_mean = section.kind == "mean"
    # With no reference, the history says more than the means at the end do.
    level = usual_axis(problem)
    shown, over_time = (over_time, []) if is_mean and over_time else ([against(level)], over_time)
    tables = tables_of(section, results.confidence, True, findings_of(results))
    history, cost = history_in(results, section), None if is_mean else against("cost")
    return _Quantity(
        section, name, formula, exact, notes, findings, shown, tables, history, over_time, cost
    )


def _on_a_grid(observable: Observable) -> list[str]:
    kinds = dict.fromkeys((each.kind, each.is_held) for each in observable.functionals)
    notes = [_ON_A_GRID[kind] for kind in kinds if kind in _ON_A_GRID]
    if observable.uses_step:
        notes.append("h is each run's own step size.")
    return notes + [f"{name} is kept in each scheme's memory." for name in observable.memory]


def _exact_value(results: Results, observable: Observable) -> str:
    """E φ at the end time, if `solve` found it or the job gives it."""
    for entry in results.exact:
        if entry["observable"] == observable.text and entry["value"] is not None:
            return f"{entry['value']:.13g} ± {entry['uncertainty']:.1e}"
    study, value = results.problem, None
    if isinstance(study, Study) and results.samples is not None:
        value = study.reference.exact_value(study.observables.index(observable), None)
    return "" if value is None else f"given as {value:.13g}"


def _image(figure: Figure, description: str) -> _Image:
    return _Image(description, base64.b64encode(rendered(figure, "svg")).decode())


def _about(problem: Problem, scheme: Scheme, is_reference: bool) -> str:
    """What kind of scheme it is, unless it is the job's own, and any declared order."""
    parts = [f"expected weak order {scheme.order:.3g}"] * is_order_declared(problem, scheme)
    if not own_keys(problem, scheme):
        comment = text_of_scheme(scheme.name).partition("\n")[0]
        parts.insert(0, comment.removeprefix("# ").partition(";")[0])
    if is_reference:
        parts.append("the reference")
    return "; ".join(parts)


def _how_to_repeat(results: Results) -> tuple[str, Facts]:
    """The command, and what is known of the run."""
    facts = {"this page": f"weaksde {__version__}"}
    if not (origin := results.provenance):
        return "weaksde solve job.toml", facts
    samples, size = origin["samples"], origin["block_size"]
    options = f"--samples {samples} --block-size {size} --confidence {results.confidence}"
    return f"weaksde run job.toml {options}", facts | {
        "created": origin["created"],
        "seed": str(origin["seed"]),
        "CPU time": duration(origin["cpu_seconds"]),
        "kind of CPU": ", ".join(origin["cpus"]) or "not recorded",
        "computed by": f"weaksde {origin['weaksde_version']}",
        "sampler": str(origin["sampler_version"]),
        **origin["libraries"],
    }
