"""Why paths diverged, and what to do about it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import sympy
from sympy import Expr

from weaksde.formula.domains import outside_domain, restrictions
from weaksde.formula.functions import as_written
from weaksde.model.observables import Along, Observable
from weaksde.model.quantities import Expectation, StrongMoment
from weaksde.model.schemes import Scheme
from weaksde.model.sde import SDE
from weaksde.model.study import Study
from weaksde.model.symbols import NEXT_TIME, RUN_STEP, TIME, Z, remembered
from weaksde.program.evaluator import evaluate
from weaksde.program.faults import CAUSES, REFERENCE_CAUSES
from weaksde.program.sums import Floats, Statistic, Sums
from weaksde.results.findings import Finding, finding_at

_EVENTS = {
    "overflow": "overflowed",
    "domain": "left the domain of a formula",
    "unsolved": "failed in Newton's method",
    "stalled": "stalled",
}
_MOST_NAMED = 3
_MOST_NODES = 100_000
_NEAR_LIMIT = 2  # times the mean number of steps. Some paths are likely to need as many
_OFF_GRID = 2**-0.5  # of a step


@dataclass(frozen=True)
class _Suspect:
    """A part of a formula that has no value in some places."""

    where: str  # the key, and the formula as typed
    part: Expr
    time: float | None = None  # at which it is known to have none


def about_divergence(
    study: Study, sums: Sums, s: int, o: int, uses_reference: bool = True
) -> Iterator[Finding]:
    """A message names the observable only if that may be the cause, so one event is told once."""
    scheme, quantity = study.schemes[s], study.quantities[o].label
    reference, by = study.reference_scheme or scheme, study.refinement
    measured = study.quantities[o]
    observable = measured.observable if isinstance(measured, Expectation) else None
    if isinstance(measured, StrongMoment):
        observable = measured.norm.of

    def advice(cause: str, run_by: Scheme, statistic: Statistic) -> str:
        counts = sums[statistic][s, :, : len(study.observables) + len(study.strong)]
        is_path_finite = bool(np.any(counts.sum(axis=0) == 0))
        if cause == "stalled":
            return _about_stalls(study, run_by, sums, (s, o), statistic)
        if cause == "domain":
            return _about_domain(study, run_by, observable, is_path_finite)
        can_be_tamed = cause == "overflow" and all(formula in (Z, 0) for formula in run_by.maps)
        remedy = f"Use finer steps{', or a scheme that tames both f and g' * can_be_tamed}."
        if run_by.adaptation:
            remedy = "Use a smaller h, or a rule `adapt` that shortens the steps more there."
        if cause == "overflow" and is_path_finite:
            what = f'"{observable.text}"' if observable else sums.axes.observables[o]
            return (
                f"The state is finite on these paths, and only {what} is too large. Rescale it, "
                f"unless the scheme is unstable. In that case: {remedy}"
            )
        return remedy

    def finding(counts: Floats, message: str) -> Finding:
        found = finding_at("diverged", compress(sums.axes.steps, counts), message, by)
        return replace(found, scheme=scheme.name, quantity=quantity)

    for cause, event in _EVENTS.items():
        own, lost = sums[CAUSES[cause]][s, :, o], sums[REFERENCE_CAUSES[cause]][s, :, o]
        counts = zip(sums.axes.steps, own, strict=True)
        if where := ", ".join(f"{int(n):,} at {by.at([level])}" for level, n in counts if n):
            yield finding(
                own,
                f"{scheme.name} diverged: of {sums.count:,} paths, {where} {event}. No value "
                "is given there, because the average of the remaining paths would "
                "be biased. " + advice(cause, scheme, CAUSES[cause]),
            )
        if uses_reference and lost.any():
            paths = f"{int(lost.max()):,} of {sums.count:,} paths"
            message = study.reference.about_divergence(scheme, paths, event)
            if not study.reference.solution:
                message += " " + advice(cause, reference, REFERENCE_CAUSES[cause])
            yield finding(lost, message)


def _about_stalls(
    study: Study, scheme: Scheme, sums: Sums, column: tuple[int, int], statistic: Statistic
) -> str:
    """The kernel does not record why a path stalled, but the total of the steps often tells. It is
    judged at the level with the most such paths. The steps of a reference are not counted."""
    assert scheme.adaptation
    cells = sums.table[column[0], :, column[1]]
    j, is_own = int(cells[:, statistic].argmax()), statistic is Statistic.STALLED
    step = study.steps[j] if is_own else study.reference_step_for(study.steps[j]) or study.steps[j]
    limit = scheme.adaptation.most_steps(step, study.sde.duration)
    taken, at_limit = cells[j, Statistic.STEPS], cells[j, statistic] * limit
    rule = f"the rule `adapt` of {scheme.name}"
    too_many = f"the limit of {limit:,} steps at {study.refinement.at([step])}"
    no_step = f"{rule} gave no positive step, or one too short to move the time on"
    bound = "bound the rule from below, as in max(h/100, ...)"
    if is_own and not taken:
        return f"At the start, {no_step}. Check that it does not divide by zero there, or {bound}."
    if is_own and taken < at_limit:
        return (
            f"Some did not reach {too_many}, so {no_step}. That also happens if a path blows up. "
            f"See where the rule is zero, negative or has no value, and {bound}."
        )
    fix = f"Raise `max_steps` in the scheme's table, or {bound}."
    if is_own and (taken < 2 * at_limit or limit < _NEAR_LIMIT * taken / sums.count):
        return f"They most likely reached {too_many}. {fix}"
    return f"Either they reached {too_many}, or {no_step}. {fix}"


def _about_domain(
    study: Study, scheme: Scheme, observable: Observable | None, is_path_finite: bool
) -> str:
    """The kernel does not record which formula failed, so the likeliest are named."""
    of_path = [] if is_path_finite else list(_suspects_in_sde(study, scheme))
    suspects = of_path + (_suspects_in_observable(observable) if observable else [])
    certain = [suspect for suspect in suspects if suspect.time is not None]
    likely = [suspect for suspect in suspects if not _is_division(suspect.part)]
    sentences = list(dict.fromkeys(_remedy(s, study.sde) for s in certain or likely or suspects))
    if len(sentences) > 1 and not certain:
        sentences.insert(0, "One of these is the cause.")
    sentences = sentences[: _MOST_NAMED + 1]
    start = study.sde.random_start
    if start and not is_path_finite and outside_domain(*start.values) != 0:
        sentences.insert(0, "Check that sde.x0 has a value for every draw.")
    if not (certain or is_path_finite):
        if any(next(restrictions(formula), None) for formula in scheme.maps) and not scheme.preset:
            sentences.append(
                f"Also check that the taming functions of {scheme.name} always have a value."
            )
        rule = scheme.one_step(study.sde)
        if outside_domain(*rule.own_formulas) != 0:
            sentences.append(
                f"{'Also check' if sentences else 'Check'} that every line of the step of "
                f"{scheme.name} always has a value."
            )
        if rule.takes_derivatives and (of_path or not suspects):
            sentences.append(
                f"{scheme.name} also needs derivatives of the drift and diffusion, which may not "
                "exist there. PL2 and the Euler schemes need none."
            )
    return " ".join(sentences)


def _suspects_in_observable(observable: Observable) -> list[_Suspect]:
    where = f'The observable "{observable.text}"'
    names = {RUN_STEP: "h"} | {remembered(name): name for name in observable.memory}
    symbols = {symbol: sympy.Symbol(name, real=True) for symbol, name in names.items()}
    for functional in observable.functionals:
        name = "integral" if functional.kind is Along.INTEGRAL else "running_max"
        symbols[functional.symbol] = sympy.Symbol(f"{name}(…)", real=True)
    on_path = observable.parts[1:] if observable.means else observable.parts
    parts = (part for formula in on_path for part, _ in restrictions(formula))
    return [_Suspect(where, part.xreplace(symbols)) for part in parts]


def _suspects_in_sde(study: Study, scheme: Scheme) -> Iterator[_Suspect]:
    sde, grid = study.sde, study.grid(study.steps[-1])
    last = grid.count if NEXT_TIME in scheme.one_step(sde).free_symbols else grid.count - 1
    nodes = np.unique(np.linspace(0, last, min(last + 1, _MOST_NODES)).round())
    times = np.minimum(nodes * float(grid.step), float(grid.end_time))
    if scheme.adaptation:  # it is sure to meet only the start, the cuts, and any span of time
        sure = [0, *(time for time in study.times if time < sde.duration)]
        sure += [sde.duration] * (last == grid.count)
        inside = times + _OFF_GRID * float(grid.step)
        times = np.union1d(np.array(sure, float), inside[inside < float(sde.duration)])
    for key, text, value in zip(sde.keys, sde.texts, sde.coefficients, strict=True):
        where = f'{key} = "{text}"'
        for part, condition in restrictions(value):
            # Of a system's formulas, only parts that are the same at all sites can be tried.
            if sde.sites and (part.free_symbols | condition.free_symbols) - {TIME}:
                yield _Suspect(where, part)
                continue
            tried = times if condition.free_symbols == {TIME} else times[:1]
            at = sde.at_start | {TIME: tried}
            if sde.random_start and condition.has(*sde.state):  # x0 is only one of many starts
                at |= dict.fromkeys(sde.state, np.nan)
            is_missing = ~np.isfinite(evaluate(part if sde.sites else value, at))
            fails = (evaluate(condition, at) == 1) & is_missing
            found = tried[np.broadcast_to(fails, tried.shape)]
            yield _Suspect(where, part, float(found[0]) if len(found) else None)


def _is_division(part: Expr) -> bool:
    return bool(part.is_Pow and part.exp.is_Integer)


def _remedy(suspect: _Suspect, sde: SDE) -> str:
    part, inner = suspect.part, as_written(suspect.part.args[0])
    u, where = sde.spelled(inner), suspect.where
    if suspect.time is not None and inner.free_symbols == {TIME}:
        t = sde.time_spelled(suspect.time)
        if suspect.time == sde.duration:
            return (
                f"{where} has no value at the end time, t = {t}, where this scheme evaluates it. "
                "Use a scheme that evaluates it only at the start of each step, such as EM, or "
                "choose a smaller T."
            )
        return f"{where} has no value at t = {t}. Use where(...) to give it a value there."
    if suspect.time is not None:
        return (
            f"{where} has no value at the start. Change sde.x0, or use where(...) to give it a "
            "value there."
        )
    if _is_division(part) or (part.is_Pow and inner.is_nonnegative):
        return f"{where} has no value where {u} is zero. Use where(...) to give it a value there."
    if part.is_Pow and part.exp.is_Rational and part.exp.q % 2 and part.exp.q % 5:
        sign = f"sign({u})*" if part.exp.p % 2 else ""
        return (
            f"{where} has no value where {u} is negative. For the real root there, write "
            f"{sign}abs({u})^({part.exp})."
        )
    if part.is_Pow and part.exp.is_positive:
        guard = (
            f"sqrt(max({u}, 0))"
            if part.exp.is_Rational and part.exp == sympy.S.Half
            else f"max({u}, 0)^({sde.spelled(part.exp)})"
        )
        return f"{where} has no value where {u} is negative. To avoid this, write {guard}."
    if part.is_Pow or isinstance(part, sympy.log):
        return (
            f"{where} has no value unless {u} is positive. Use where({u} > 0, ...) to give it a "
            f"value elsewhere, or change variables so that {u} stays positive."
        )
    if isinstance(part, sympy.acosh):
        return (
            f"{where} has no value where {u} is below 1. To avoid this, write acosh(max({u}, 1))."
        )
    return (
        f"{where} has no value where {u} leaves (-1, 1). Use min and max to keep {u} inside that "
        "interval."
    )
