"""Put the exact and the schemes' expectations together as `Results`."""

import math

import numpy as np

from weaksde.display.numbers import step_label
from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem
from weaksde.program.runs import Run, Runs
from weaksde.results.estimates import ErrorEstimate, add_rates, finite
from weaksde.results.results import Results
from weaksde.solver.orders import order_of
from weaksde.solver.progress import Progress
from weaksde.solver.reach import check_reach
from weaksde.solver.reasons import HARMLESS, about_estimates
from weaksde.solver.schedule import refine_all
from weaksde.solver.uncertainty import Estimate
from weaksde.statistics.diagnostics import about_convergence
from weaksde.statistics.job_checks import about_problem
from weaksde.statistics.orders import about_order

_UNCONVERGED = 1e-2  # of an error


@np.errstate(all="ignore")
def solve_problem(problem: Problem, threads: int, shows_progress: bool) -> Results:
    runs = Runs(problem.sde)
    check_reach(problem, runs)
    uses: list[tuple[Run, str]] = [
        (run, f"{scheme.name} at h = {step_label(step)}")
        for scheme in problem.schemes
        for step in problem.steps
        for run in runs.of(scheme, step)
    ]
    exact, of_runs = refine_all(problem, dict(uses), threads, Progress(shows_progress))

    results = Results(problem=problem, errors=[], orders=[], warnings=about_problem(problem))
    if problem.strong or problem.times:
        results.warnings.append(
            "`solve` finds only the weak errors at T. For strong errors and the history, use "
            "`weaksde run`."
        )
    texts = [observable.text for observable in problem.observables]
    results.warnings += about_estimates("the SDE", texts, exact)
    for run, name in uses:
        results.warnings += about_estimates(name, texts, of_runs[run])
    for o, (text, limit) in enumerate(zip(texts, exact, strict=True)):
        value, uncertainty = finite(limit.value), finite(limit.uncertainty)
        results.exact.append({"observable": text, "value": value, "uncertainty": uncertainty})
        for scheme in problem.schemes:
            pairs = [[of_runs[run][o] for run in runs.of(scheme, h)] for h in problem.steps]
            _add_series(results, scheme, text, pairs, limit)
    results.warnings = list(dict.fromkeys(results.warnings))
    return results


def _add_series(
    results: Results, scheme: Scheme, observable: str, pairs: list[list[Estimate]], exact: Estimate
) -> None:
    problem, excess = results.problem, scheme.excess
    means = np.array([(1 + excess) * a.value - excess * b.value for a, b in pairs])
    own = np.array([(1 + excess) * a.uncertainty + excess * b.uncertainty for a, b in pairs])
    errors, uncertainties = means - exact.value, own + exact.uncertainty
    rows = [
        ErrorEstimate(
            scheme=scheme.name,
            observable=observable,
            step=float(step),
            last_step=float(problem.grid(step).last_step),
            mean=finite(mean),
            error=finite(error),
            ci_low=finite(error - uncertainty),
            ci_high=finite(error + uncertainty),
            resolved=bool(abs(error) > uncertainty),
            uncertainty=finite(uncertainty) if math.isfinite(error) else None,
        )
        for step, mean, error, uncertainty in zip(
            problem.steps, means, errors, uncertainties, strict=True
        )
    ]
    add_rates(rows)
    steps = np.array([row.step for row in rows])
    fit = order_of(steps, errors, uncertainties)
    results.errors += rows
    results.orders.append(fit.estimate(scheme.name, observable))
    fit.warnings += about_convergence(rows) or about_order(fit, scheme.order)
    poor = uncertainties > np.maximum(_UNCONVERGED * np.abs(errors), HARMLESS * exact.size)
    if poor.any():
        fit.warnings.append(
            f"the error did not converge to 1% at h = {', '.join(map(step_label, steps[poor]))}. "
            "Check its uncertainty, or use `weaksde run`."
        )
    results.warnings += [f"{scheme.name}, {observable}: {text}" for text in fit.warnings]
