"""What `run`, `reduce` and `solve` find."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from weaksde.display.displayed import Displayed
from weaksde.display.parts import Part, Table
from weaksde.errors import InputError
from weaksde.job.study_table import chosen_level
from weaksde.model.study import Problem, Study
from weaksde.results.arrays import as_arrays
from weaksde.results.estimates import (
    ErrorEstimate,
    HistoryEstimate,
    OrderEstimate,
    StrongError,
    StrongOrder,
    quantity_of,
)
from weaksde.results.findings import Advice, Finding, Findings, in_step_with, messages_of
from weaksde.results.law_estimates import Histogram, LawDistance, LawOrder
from weaksde.results.sections import Section
from weaksde.results.tables import (
    error_table,
    history_parts,
    interval_label,
    orders_table,
    tables_of,
)

if TYPE_CHECKING:
    import xarray

_SHORT_HISTORY = 20  # lines, over all of its tables
_SAMPLING_FIELDS = (
    *("stderr", "mean_stderr", "diverged", "diverged_by_cause", "reference_diverged"),
    *("reference_bias", "kurtosis", "largest_share", "samples_needed", "seconds_per_path"),
    *("variance", "no_spread"),
)
_SITE_FIELDS = "size", "sizes_used", "sizes", "reference_size"


@dataclass(kw_only=True, repr=False)
class Results(Displayed):
    """Errors and orders, as `run`, `reduce` and `solve` return them.

    Attributes:
        problem: The `Study` or `Problem` that they belong to.
        errors: Every `ErrorEstimate`, by observable, then by scheme, then from coarse to fine.
        orders: Every `OrderEstimate`, by observable and then by scheme.
        warnings: The messages of the `findings`, each once.
        samples: The number of paths. It is None for the results of `solve`.
        complete: Whether the store has all of its blocks.
        confidence: The level of the intervals, such as 0.95. It is None for `solve`.
        exact: From `solve`, E φ(X_T) for each observable: dicts with the keys "observable",
            "value" and "uncertainty".
        provenance: From a store, what is needed to repeat the run: the job, the seed, the block
            size and the versions.
        strong_errors: Every `StrongError`, by norm, then by scheme, then from coarse to fine.
        strong_orders: Every `StrongOrder`, by norm and then by scheme.
        history: Every `HistoryEstimate`, in the order of `errors`, and then by time.
        quantile: The factor that turns a standard error into the half-width of an interval.
        findings: A `Finding` for each reason to be careful with these numbers. Always read those
            that have the severity "may-be-wrong".
        advice: The `Advice` for this job, or None if no change of steps or paths is likely to help.
        laws: Every `LawDistance`, by law, distance and scheme, and then from coarse to fine.
        law_orders: Every `LawOrder`, in the same order.
        histograms: Every `Histogram`, by law and scheme, and then from coarse to fine.

    Example:
        >>> results = weaksde.run("quickstart", samples=5000)
        >>> [(fit.scheme, round(fit.order)) for fit in results.orders]
        [('TS1', 1), ('TS2', 2), ('MS2', 2)]
        >>> results.to_xarray().error.dims
        ('observable', 'scheme', 'step')
    """

    problem: Problem
    errors: list[ErrorEstimate]
    orders: list[OrderEstimate]
    warnings: list[str]
    samples: int | None = None
    complete: bool = True
    confidence: float | None = None
    exact: list[dict[str, Any]] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    strong_errors: list[StrongError] = field(default_factory=list)
    strong_orders: list[StrongOrder] = field(default_factory=list)
    history: list[HistoryEstimate] = field(default_factory=list)
    quantile: float = 1.0
    findings: list[Finding] = field(default_factory=list)
    advice: Advice | None = None
    laws: list[LawDistance] = field(default_factory=list)
    law_orders: list[LawOrder] = field(default_factory=list)
    histograms: list[Histogram] = field(default_factory=list)

    def series(self, scheme: str, observable: str) -> list[ErrorEstimate]:
        """The errors of the named `scheme` for one `observable`, from coarse to fine.

        Give both as they are typed in the job. An unknown one raises `InputError`.
        """
        self._check_names(scheme, observable)
        return [r for r in self.errors if (r.scheme, r.observable) == (scheme, observable)]

    def order(self, scheme: str, observable: str) -> OrderEstimate:
        """The order of the named `scheme` for one `observable`. They are given as for `series`."""
        self._check_names(scheme, observable)
        return next(r for r in self.orders if (r.scheme, r.observable) == (scheme, observable))

    def strong_series(self, scheme: str, norm: str) -> list[StrongError]:
        """The strong errors of the named `scheme` in a `norm` such as "L2", from coarse to fine."""
        self._check_names(scheme, norm=norm)
        return [r for r in self.strong_errors if (r.scheme, r.norm) == (scheme, norm)]

    def strong_order(self, scheme: str, norm: str) -> StrongOrder:
        """The strong order of the named `scheme` in a `norm` such as "L2"."""
        self._check_names(scheme, norm=norm)
        return next(r for r in self.strong_orders if (r.scheme, r.norm) == (scheme, norm))

    def law_series(self, scheme: str, law: str, distance: str = "W1") -> list[LawDistance]:
        """The distances of the named `scheme` for one `law`, from coarse to fine. The `distance`
        is "W1", "Kolmogorov" or "TV"."""
        name = quantity_of(self.law_order(scheme, law, distance))
        return [r for r in self.laws if (r.scheme, quantity_of(r)) == (scheme, name)]

    def law_order(self, scheme: str, law: str, distance: str = "W1") -> LawOrder:
        """The order of the named `scheme` for one `law` and `distance`."""
        orders, wanted = self.law_orders, {"law": law, "distance": distance, "scheme": scheme}
        for kind, given in wanted.items():
            _check_name(kind, given, list(dict.fromkeys(getattr(fit, kind) for fit in orders)))
            orders = [fit for fit in orders if getattr(fit, kind) == given]
        return orders[0]

    def history_of(
        self,
        scheme: str,
        observable: str,
        step: float | str | None = None,
        *,
        size: int | None = None,
    ) -> list[HistoryEstimate]:
        """The history of the named `scheme` for one `observable` and `step` size, by time. In a
        study of sizes, give the `size` instead of the step."""
        self._check_names(scheme, observable)
        problem, by = self.problem, self.problem.refinement
        level = chosen_level(problem, step, size)
        if (size if problem.sizes else step) is None and len(problem.levels) > 1:
            choices = ", ".join(map(by.label_of, problem.levels))
            raise InputError(f"{by.noun}: missing. Give one of the job's {by.noun}s, {choices}.")
        wanted = scheme, observable, by.spacing(level)
        return [r for r in self.history if (r.scheme, r.observable, by.spacing(r)) == wanted]

    def to_dict(self, costs: bool = False) -> dict[str, Any]:
        """The document that `--format json` prints.

        With `costs` it also has the CPU times, which differ from run to run.
        """
        head: dict[str, Any]
        left_out: tuple[str, ...]
        if self.samples is None:
            head, left_out = {"complete": True, "exact": self.exact}, _SAMPLING_FIELDS
        else:
            head = {
                "samples": self.samples,
                "complete": self.complete,
                "confidence": self.confidence,
            }
            left_out = ("uncertainty",) if costs else ("uncertainty", "seconds_per_path")
        left_out += () if self.problem.sde.sites else _SITE_FIELDS
        left_out += () if self.problem.is_adaptive else ("mean_steps",)
        left_out += () if costs else ("cpu_seconds",)

        def fields(record: Any) -> dict[str, Any]:
            return {k: v for k, v in asdict(record).items() if k not in left_out}

        lists = ["errors", "orders"]
        lists += [] if self.samples is None else ["strong_errors", "strong_orders", "history"]
        lists += ["laws", "law_orders"] if self.histograms else []
        head |= {name: list(map(fields, getattr(self, name))) for name in lists}
        head |= {"warnings": list(self.warnings), "findings": list(map(fields, self.findings))}
        head["advice"] = self.advice and fields(self.advice)
        return head

    def to_xarray(self) -> "xarray.Dataset":
        """A dataset of the errors by observable, scheme and step or size, and of the orders by the
        first two. The names of the others begin with strong_, history_, law_ or histogram. Unknown
        values are NaN.
        """
        import xarray

        arrays, attributes = as_arrays(self.problem, self.to_dict(costs=True), self.histograms)
        return xarray.Dataset(arrays, attrs=attributes)

    def _check_names(
        self, scheme: str, observable: str | None = None, norm: str | None = None
    ) -> None:
        norms = list(dict.fromkeys(order.norm for order in self.strong_orders))
        for kind, given, known in (
            ("scheme", scheme, [s.name for s in self.problem.schemes]),
            ("observable", observable, [o.text for o in self.problem.observables])
            if norm is None
            else ("norm", norm, norms),
        ):
            _check_name(kind, given, known)

    def _parts(self) -> list[Part]:
        return [*table_parts(self), *findings_of(self).parts(), *summary_parts(self)]


def _check_name(kind: str, given: str | None, known: list[str]) -> None:
    if given not in known:
        raise InputError(f"there is no {kind} {given!r} here. Choose from {known}.")


def add_findings(results: Results, findings: Iterable[Finding], first: bool = False) -> None:
    """Add them at the end, or at the start, and keep `warnings` in step."""
    results.findings = [*findings, *results.findings] if first else [*results.findings, *findings]
    results.warnings = messages_of(results.findings)


def findings_of(results: Results) -> Findings:
    """The findings grouped by kind, with their marks and the advice."""
    findings = in_step_with(results.warnings, results.findings)
    return Findings(findings, results.problem.refinement, results.advice)


def headline(results: Results) -> str:
    study = results.problem
    if results.samples is None or not isinstance(study, Study):
        return f"{study.name}: without sampling, against the true expectation"
    count = f"{results.samples:,}"
    if not results.complete:
        count = f"PARTIAL, {count} of {study.samples:,}"
    has_density = any(law.density is not None for law in study.laws)
    if has_density and not (study.reference.gives_errors and study.uses_reference):
        rest = ", and with no other reference" if study.observables else ""
        return f"{study.name}: {count} {_samples(study)}, against the density{rest}"
    word = "against" if study.reference.gives_errors else "with"
    return f"{study.name}: {count} {_samples(study)}, {word} {study.reference.description}"


def _samples(study: Study) -> str:
    """What the samples are, in the plural."""
    if not (sites := study.sde.sites):
        return "paths"
    if not study.sizes:
        return f"samples, each a system of {sites.description}"
    sizes = dict.fromkeys(f"{study.sizes[end]:,}" for end in (0, -1))
    steps = dict.fromkeys(study.step_labels(end(study.steps)) for end in (max, min))
    return f"samples, each a system of {' to '.join(sizes)} sites at h = {' to '.join(steps)}"


def sections_of(results: Results) -> list[Section]:
    """Those of the observables, then those of the norms, and then those of the laws."""
    problem, sections = results.problem, []
    names = [scheme.name for scheme in problem.schemes]
    reference = problem.reference if isinstance(problem, Study) and results.confidence else None
    for text in (observable.text for observable in problem.observables):
        sections.append(
            Section(
                "mean" if reference and not reference.gives_errors else "weak error",
                text,
                [results.series(name, text) for name in names],
                [results.order(name, text) for name in names],
                problem.refinement,
                bool(reference and reference.is_next_level),
                is_sampled=results.samples is not None,
            )
        )
    for norm in dict.fromkeys(order.norm for order in results.strong_orders):
        series = [results.strong_series(name, norm) for name in names]
        orders = [results.strong_order(name, norm) for name in names]
        sections.append(Section("strong error", norm, series, orders, problem.refinement))
    densities = {law.name for law in problem.laws if law.density is not None}
    for law, distance in dict.fromkeys((fit.law, fit.distance) for fit in results.law_orders):
        distances = [results.law_series(name, law, distance) for name in names]
        fits = [results.law_order(name, law, distance) for name in names]
        against = "the density" if law in densities else "the reference's"
        name, by = quantity_of(fits[0]), problem.refinement
        sections.append(Section("distance", name, distances, fits, by, against=against))
    return [replace(section, counts_steps=problem.is_adaptive) for section in sections]


def history_in(results: Results, section: Section, in_full: bool = False) -> list[Part]:
    """The errors where the history has a reference before the end time, and else the means."""
    study = results.problem
    if section.kind in ("strong error", "distance"):
        return []
    if not (results.history and isinstance(study, Study)):
        return []
    observable = next(o for o in study.observables if o.text == section.name)
    places = study.places_of(observable).values()
    has_errors = all(study.has_reference(study.expectation(place)) for place in places)
    rows = [row for row in results.history if row.observable == section.name]
    return history_parts(rows, has_errors, results.quantile, study.refinement, in_full)


def table_parts(results: Results, costs: bool = False, details: bool = False) -> list[Part]:
    """The headline and the errors. `details` adds long histories, and more about the orders."""
    parts: list[Part] = [headline(results)]
    exact = {entry["observable"]: entry for entry in results.exact if entry["value"] is not None}
    findings, lines = findings_of(results), len(results.history) / len(results.problem.steps)
    shows_history = details or lines <= _SHORT_HISTORY
    for section in sections_of(results):
        title = section.title
        if entry := exact.get(section.name):
            title += f",   E φ(X_T) = {entry['value']:.13g} ± {entry['uncertainty']:.1e}"
        if details:
            tables = tables_of(section, results.confidence, costs, findings)
        else:
            tables = [
                error_table(section, results.confidence, costs, findings)
            ] * section.has_values
        history = history_in(results, section, True) if shows_history and results.samples else []
        if tables or history or entry:
            parts += [title, *tables, *history]
    if results.samples and not shows_history:
        parts.append("For the history over time, use --details or `weaksde plot --kind time`.")
    return [*parts, *histogram_notes(results)]


def histogram_notes(results: Results) -> list[str]:
    """What is said of each law that has no distances."""
    compared = {fit.law for fit in results.law_orders}
    return [
        f"The law {law} has neither a density nor a reference run to be compared with. For its "
        "histograms, use `weaksde plot --kind law`, or to_xarray() in Python."
        for law in dict.fromkeys(histogram.law for histogram in results.histograms)
        if law not in compared
    ]


def summary_table(results: Results) -> Table | None:
    """Each scheme's order for each quantity, with the marks of its findings. None if there is no
    order at all."""
    return orders_table(sections_of(results), findings_of(results))


def summary_parts(results: Results) -> list[Part]:
    """What the output ends with: the orders, and what the marks stand for."""
    table, key = summary_table(results), findings_of(results).key
    spread = f"{interval_label(results.confidence)} intervals"
    title = f"Orders, with {spread if results.confidence else 'their uncertainty'}"
    parts: list[Part] = [title, table] if table else []
    return [*parts, key] if key else parts


def check_results(results: object) -> None:
    if not isinstance(results, Results):
        raise InputError(
            f"expected Results, but found {type(results).__name__}. For a store, pass "
            "weaksde.reduce(store)."
        )
