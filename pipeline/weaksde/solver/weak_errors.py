"""Refuse what is out of the solver's reach, and turn its expectations into `Results`."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from weaksde.display.numbers import step_label
from weaksde.display.refinement import STEPS
from weaksde.errors import InputError
from weaksde.model.engines import Engine
from weaksde.model.increments import (
    Area,
    Bridge,
    FirstHalf,
    HalfBridge,
    HalfBrownian,
    Motion,
    Skew,
    Uniform,
    increments_among,
)
from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem
from weaksde.program.evaluator import NumPy
from weaksde.program.runs import Run, Runs
from weaksde.program.sums import Floats, unit_for
from weaksde.results.estimates import ErrorEstimate, add_rates, finite
from weaksde.results.findings import Finding, about, finding_at
from weaksde.results.results import Results, add_findings
from weaksde.solver.iteration import depends_on_time
from weaksde.solver.quadrature import Quadrature
from weaksde.solver.schedule import refine_all
from weaksde.solver.start import start_beyond_reach
from weaksde.solver.step_switches import step_switches, varying_switches
from weaksde.solver.uncertainty import FEWEST_LEVELS, HARMLESS, SolverEstimate, about_estimates
from weaksde.statistics.diagnostics import about_convergence
from weaksde.statistics.job_checks import about_problem
from weaksde.statistics.orders import ErrorCurve, Fit, about_order, fit_order

SOLVER = Engine("solve", [NumPy], [Motion, Bridge, Area, Skew, HalfBrownian, HalfBridge])
_UNCONVERGED = 1e-2  # of an error

_MOST_VARIABLES = 2
_MOST_STEPS, _MOST_TIME_DEPENDENT_STEPS = 200_000, 10_000
_MOST_QUADRATURE_NODES, _MOST_NODES_WITH_AREAS = 50_000, 2_000_000


@np.errstate(all="ignore")
def solve_problem(problem: Problem, threads: int, shows_progress: bool) -> Results:
    SOLVER.check(problem, problem.schemes)
    runs = Runs(problem.sde)
    _check_reach(problem, runs)
    uses = [
        (run, scheme, step)
        for scheme in problem.schemes
        for step in problem.steps
        for run in dict.fromkeys(runs.of(scheme, step))
    ]
    names = {run: _named(scheme, step) for run, scheme, step in uses}
    exact, of_runs = refine_all(problem, names, threads, shows_progress)

    results = Results(problem=problem, errors=[], orders=[], warnings=[])
    add_findings(results, about_problem(problem))
    if problem.strong or problem.times or problem.laws:
        message = (
            "`solve` finds only the weak errors at T. For strong errors and the history, use "
            f"`weaksde run`.{' It also measures laws.' if problem.laws else ''}"
        )
        add_findings(results, [Finding("not-measured", message)])
    texts = [observable.text for observable in problem.observables]
    add_findings(results, about_estimates("the SDE", texts, exact))
    for run, scheme, step in uses:
        found = about_estimates(_named(scheme, step), texts, of_runs[run])
        add_findings(results, (replace(f, scheme=scheme.name, steps=[float(step)]) for f in found))
    for o, (text, limit) in enumerate(zip(texts, exact, strict=True)):
        value, uncertainty = finite(limit.value), finite(limit.uncertainty)
        results.exact.append({"observable": text, "value": value, "uncertainty": uncertainty})
        for scheme in problem.schemes:
            pairs = [[of_runs[run][o] for run in runs.of(scheme, h)] for h in problem.steps]
            _add_series(results, scheme, text, pairs, limit)
    return results


def _named(scheme: Scheme, step: Fraction) -> str:
    return f"{scheme.name} at h = {step_label(step)}"


def _add_series(
    results: Results,
    scheme: Scheme,
    observable: str,
    pairs: list[list[SolverEstimate]],
    exact: SolverEstimate,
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
    fit = _order_of(steps, errors, uncertainties)
    results.errors += rows
    results.orders.append(fit.estimate(scheme.name, observable))
    fit.findings += about_convergence(STEPS, rows) or about_order(fit, scheme.order)
    poor = uncertainties > np.maximum(_UNCONVERGED * np.abs(errors), HARMLESS * exact.size)
    if poor.any():
        message = (
            f"the error did not converge to 1% at h = {', '.join(map(step_label, steps[poor]))}. "
            "Check its uncertainty, or use `weaksde run`."
        )
        fit.findings.append(finding_at("solver-not-converged", steps[poor], message))
    add_findings(results, about(scheme.name, observable, fit.findings))


def _order_of(steps: Floats, errors: Floats, uncertainties: Floats) -> Fit:
    """Fit the order as `run` does, with the uncertainties in the place of the half-widths."""
    units = unit_for(np.abs(errors) + uncertainties)
    covariance = np.diag((uncertainties / units) ** 2)
    series = ErrorCurve(steps, errors, covariance, np.abs(errors) > uncertainties, units=units)
    fit = fit_order(series, 2.0)
    if len(fit.spacings) == 2:
        message = (
            "two steps give one slope, and cannot show how far it is from the order. Its interval "
            "covers only the uncertainty of the two errors. Add a third step size."
        )
        fit.findings.append(finding_at("two-steps", fit.spacings, message))
    return fit


def _check_reach(problem: Problem, runs: Runs) -> None:
    """Refuse at once what `solve` cannot take."""
    sde = problem.sde
    if not problem.observables:
        raise InputError(
            "study.observables: `solve` finds only weak errors, and this job has no observables. "
            "Add one, or use `weaksde run`."
        )
    if text := next((o.text for o in problem.observables if o.functionals), None):
        raise InputError(
            f"study.observables: `solve` takes functions of the state at T, and {text} depends on "
            "the whole path. Remove it, or use `weaksde run`."
        )
    if len(sde.state) > _MOST_VARIABLES:
        raise InputError(
            f"sde.state: `solve` is for SDEs in one or two variables, and this one has "
            f"{len(sde.state)}. Use `weaksde run`."
        )
    if sde.random_start and (reason := start_beyond_reach(sde.random_start)):
        raise InputError(
            f"sde.x0: `solve` cannot take this random start, because {reason}. Use `weaksde run`."
        )
    for scheme in problem.schemes:
        run, _ = runs.of(scheme, problem.steps[0])
        most = _MOST_TIME_DEPENDENT_STEPS if depends_on_time(run) else _MOST_STEPS
        if problem.grid(problem.steps[-1]).count > most:
            raise InputError(
                f"study.steps: `solve` takes at most {most:,} steps of this SDE. "
                "Use coarser steps, or `weaksde run`."
            )
        quadrature = Quadrature(problem, run, FEWEST_LEVELS - 1)
        if reason := _beyond_reach(run, quadrature):
            raise InputError(
                f"study.schemes: `solve` cannot take {scheme.name}, because {reason}. Use "
                "`weaksde run`."
            )
        has_areas = bool(run.rule.increments(Area))
        most = _MOST_NODES_WITH_AREAS if has_areas else _MOST_QUADRATURE_NODES
        if quadrature.size > most:
            raise InputError(
                f"sde.diffusion: {len(sde.columns)} noises are too many for `solve` with "
                f"{scheme.name}, because they need over {most:,} quadrature points. "
                "Use `weaksde run`."
            )


def _beyond_reach(run: Run, quadrature: Quadrature) -> str | None:
    rule, discontinuous_in = run.rule, step_switches(run.rule).discontinuous_in
    if len(rule.rows) > _MOST_VARIABLES:
        return f"the state and its memory are {len(rule.rows)} variables, and `solve` takes two"
    if rule.increments(Area) and (rule.increments(Skew) or rule.increments(FirstHalf)):
        return "it uses Lévy areas together with dZ2 or first_half"
    if increments_among(discontinuous_in, Uniform):
        return "a test of a uniform number U does not have the form U < p"
    if discontinuous_in and len(quadrature.demanding) > 1 and varying_switches(rule.own_formulas):
        return (
            "its step is discontinuous at places that depend on the state and on several random "
            "numbers"
        )
    return None
