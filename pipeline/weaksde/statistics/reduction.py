"""From a study's sums to its errors, orders and findings."""

from collections.abc import Collection

import numpy as np

from weaksde.model.observables import Observable
from weaksde.model.study import Study
from weaksde.program.sums import Floats, Sums
from weaksde.results.estimates import ErrorEstimate, HistoryEstimate, StrongOrder, quantity_of
from weaksde.results.findings import Finding, about, messages_of
from weaksde.results.results import Results
from weaksde.statistics import diagnostics, long_runs
from weaksde.statistics.adaptive_steps import StepCounts, about_averages
from weaksde.statistics.divergence import about_divergence
from weaksde.statistics.functions_of_means import Completed
from weaksde.statistics.intervals import Intervals
from weaksde.statistics.job_checks import about_exact_values, about_problem, about_solution
from weaksde.statistics.law_findings import add_laws
from weaksde.statistics.orders import Fit, about_order, fit_order
from weaksde.statistics.references import about_comparison, about_mixing, has_expected_order
from weaksde.statistics.rounding import early_rounding
from weaksde.statistics.strong import StrongErrors
from weaksde.statistics.strong_orders import fit_strong_orders
from weaksde.statistics.weak import WeakErrors


@np.errstate(all="ignore")
def reduce_sums(
    study: Study, sums: Sums, confidence: float, off_path: Collection[str] = ()
) -> Results:
    """The schemes that are named in `off_path` converge only weakly, and get no strong order."""
    results = Results(
        problem=study, errors=[], orders=[], warnings=[], samples=sums.count, confidence=confidence
    )
    results.findings += [*about_problem(study), *diagnostics.about_sample_size(study, sums.count)]
    if study.uses_reference:
        results.findings += about_exact_values(study) + about_solution(study) + about_mixing(study)
        results.findings += diagnostics.about_taming(study, sums) + about_comparison(study)
    completed = Completed(study, sums, confidence)
    sums, intervals = completed.sums, completed.intervals
    results.quantile = intervals.quantile
    weak, counts = WeakErrors(study, sums, intervals), StepCounts(study, sums)
    for o, observable in enumerate(study.observables):
        rounding = early_rounding(study, sums, observable, o)
        for s, scheme in enumerate(study.schemes):
            rows, found = _add_weak_errors(results, study, weak, counts, (s, o), rounding[s])
            found += completed.findings(s, observable)
            found += long_runs.about_coupling(study, rows, sums.count)
            found += long_runs.about_start(study, sums, s, observable)
            history = _history(study, weak, s, observable, sums.count)
            found += long_runs.about_history(study, history, rows, sums.count)
            results.history += history
            results.findings += about(scheme.name, observable.text, found)
            results.findings += about_divergence(study, sums, s, o)
    if study.strong:
        _add_strong_errors(results, study, sums, intervals, counts, off_path)
    add_laws(results, study, sums, confidence, counts.without_order)
    results.findings += about_averages(study) + counts.findings
    results.warnings = messages_of(results.findings)
    return results


def _add_weak_errors(
    results: Results,
    study: Study,
    weak: WeakErrors,
    counts: StepCounts,
    column: tuple[int, int],
    rounding: Floats,
) -> tuple[list[ErrorEstimate], list[Finding]]:
    s, o = column
    scheme, observable, bias = study.schemes[s], study.observables[o], weak.bias(s, o)
    rows, series = weak.rows(s, o, bias), weak.allowing_for(bias, s, o)
    has_order = scheme.name not in counts.without_order
    is_resolved = any(row.resolved for row in rows)
    fit = fit_order(series, weak.quantile) if has_order and is_resolved else Fit()
    expected = study.expected_order(scheme, observable)
    weak.add_samples_needed(rows, s, o, expected if fit.order is None else fit.order)
    results.errors += rows
    results.orders.append(fit.estimate(scheme.name, observable.text))
    by = study.refinement
    found = list(diagnostics.about_weak_errors(study, rows, results.samples or 0))
    found += fit.findings + diagnostics.about_rows_lost_to_bias(by, rows, series.usable)
    found += diagnostics.about_rounding(by, rows, rounding)
    if not has_order:
        return rows, found
    is_expected = has_expected_order(study, scheme, observable) and counts.follows_h(s)
    unexpected = about_order(fit, expected) if is_expected else []
    return rows, found + (diagnostics.about_convergence(by, rows) or unexpected)


def _history(
    study: Study, weak: WeakErrors, s: int, observable: Observable, samples: int
) -> list[HistoryEstimate]:
    """The rows of the history, by level and then by time."""
    places, history = study.places_of(observable), []
    for time in (time for time in study.times if time in places):
        rows = weak.rows(s, places[time], weak.bias(s, places[time]))
        order = study.expected_order(study.schemes[s], observable)
        weak.add_samples_needed(rows, s, places[time], order)
        history += [
            HistoryEstimate(
                **vars(row),
                time=float(study.sde.start_time + time),
                diverged_share=row.diverged / samples if samples else None,
            )
            for row in rows
        ]
    return sorted(history, key=lambda row: -study.refinement.spacing(row))


def _add_strong_errors(
    results: Results,
    study: Study,
    sums: Sums,
    intervals: Intervals,
    counts: StepCounts,
    off_path: Collection[str],
) -> None:
    strong, off_path = StrongErrors(study, sums, intervals), {*off_path, *counts.without_order}
    fits = fit_strong_orders(strong, counts, off_path)
    for norm in study.strong:
        rounding = early_rounding(study, sums, norm.of, strong.place(norm))
        for s, scheme in enumerate(study.schemes):
            fit, reference_error = fits[norm, s]
            rows = strong.rows(s, norm, reference_error)
            results.strong_errors += rows
            results.strong_orders.append(
                StrongOrder(scheme=scheme.name, norm=norm.name, **fit.fields)
            )
            has_order = scheme.name not in off_path
            found = [
                *diagnostics.about_strong_errors(study, rows, sums.count, has_order, norm),
                *diagnostics.about_rounding(study.refinement, rows, rounding[s]),
            ]
            found = [each for each in found if not counts.explain(each.kind, s)]
            results.findings += about(scheme.name, quantity_of(rows[0]), [*found, *fit.findings])
            results.findings += about_divergence(study, sums, s, strong.place(norm))
