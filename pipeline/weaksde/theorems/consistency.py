"""Whether a scheme solves the job's SDE at all, and whether it follows the Brownian path.

Both compare the moments of one step with the SDE's, as the local order does, but only up to h. So
they are quick enough for every run. A system of many sites is checked on its miniature.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import product

from sympy import Expr, S

from weaksde.formula.functions import as_written
from weaksde.formula.sites import Mean, SiteOperator, Total
from weaksde.formula.smoothness import tests_in
from weaksde.model.expansion import MissingDerivative, ito_correction, noise_across_sites
from weaksde.model.increments import Brownian, Uniform
from weaksde.model.miniature import miniature_rule, miniature_sde, true_sites_only
from weaksde.model.one_step import OneStep
from weaksde.model.schemes import Scheme
from weaksde.model.sde import SDE, SYSTEM
from weaksde.model.study import Problem, Study
from weaksde.model.symbols import SAME_FOR_ALL_PATHS, STEP, brownian, state_symbols
from weaksde.results.findings import Finding, of_scheme
from weaksde.theorems.local.comparison import CONSISTENT, THEORY, Mismatch, Verdict, find_mismatch
from weaksde.theorems.local.measured import measure
from weaksde.theorems.local.points import Point, candidates
from weaksde.theorems.local.reached import Trial

_WORK = 60_000  # products of two terms, which take about a third of a second
_ROUNDED = 1e-3  # a difference below this share of its term comes from a rounded constant
_SHORTER = 2, 1024  # h_max/h. The second reaches a backstop
_HARMLESS = 1e-9

# What a step does if its drift is too large by so many times the Itô correction.
_OTHER_CALCULUS = {
    1: (
        "The step treats the noise in the sense of Stratonovich, but it has the Itô drift, which "
        "f always is. Give it the Stratonovich drift, which is f_stratonovich. If it is a Milstein "
        "step, its dW^2 must be dW^2 - h."
    ),
    -1: (
        "The step treats the noise in the sense of Itô, but its drift is the Stratonovich drift. "
        "Write f for the drift."
    ),
    2: (
        "The step takes g at its end, which adds g g′ to the drift. Take g at the start, or "
        "subtract that term."
    ),
}
_ACROSS_SITES = (
    " Here g depends on other sites, so weaksde cannot form that term. Type it out, or take g only "
    "at the start of the step."
)


def about_steps(problem: Problem) -> list[Finding]:
    """The schemes that converge to another SDE or to none, and text in them that may mislead."""
    found = []
    for scheme in problem.schemes_run:
        name = scheme.name
        if mismatch := _inconsistency(scheme, problem):
            where = "On a line of three sites, " if problem.sde.sites else ""
            message = (
                f"{name}: this step is not consistent with the SDE, so it does not converge to it. "
                f"{where}{mismatch.spelled(_checked(scheme, problem.sde)[1])}. "
                f"{_likely_cause(scheme, problem.sde, problem.steps)}"
            )
            found.append(of_scheme("inconsistent-step", problem, name, message))
        elif scheme.adaptation and (reason := _why_equal_steps(scheme, problem)):
            found.append(of_scheme("assumes-equal-steps", problem, name, f"{name}: {reason}"))
        for note in scheme.one_step(problem.sde).notes:
            found.append(of_scheme("misleading-text", problem, name, f"{name}, {note}"))
    return found


def about_strong_errors(study: Study) -> Iterator[Finding]:
    """What strong errors do not measure. A "weak-only" finding leaves no strong order."""
    if study.sizes and all(study.reference_step_for(step) == step for step in study.steps):
        return  # only the size differs, so the runs share every random number as it is drawn
    for scheme in study.sampled_schemes if study.strong else ():
        is_reference = scheme == study.reference_scheme
        affected = [s.name for s in study.schemes if is_reference or s == scheme]
        if reason := _why_off_path(scheme, study):
            kind = "weak-only"
            # Two schemes at the same step may well share their discrete increments.
            levels = "levels" if study.reference_step_for(h := study.steps[0]) != h else "may level"
            message = (
                f"{scheme.name}: {reason}, so it converges only weakly. The distance from "
                f"{'it' if is_reference else 'its reference'} {levels} off as h shrinks, even "
                f"where it still falls at these steps. So there is no strong order for "
                f"{', '.join(affected)}. To get one, drive the step by dW itself."
            )
        elif names := _own_numbers(scheme):
            kind = "own-random-numbers"
            message = (
                f"{scheme.name}: the random numbers {', '.join(names)} are independent of the "
                "Brownian path. If they stand for a part of it, such as a time integral or an "
                "area, or for jumps, then each step size has another such part, and the strong "
                "errors are not those of the scheme that you mean. Use dZ, dZ2, first_half and I "
                "for the path's own integrals."
            )
        else:
            continue
        for name, norm in product(affected, study.strong):
            yield Finding(kind, message, scheme=name, quantity=f"strong {norm.name}")


def _checked(scheme: Scheme, sde: SDE) -> tuple[OneStep, SDE]:
    """The step and the SDE whose moments are compared."""
    rule = scheme.on_grid.one_step(sde)
    if not sde.sites:
        return rule, sde
    return miniature_rule(rule, sde.sites.of_any_size(), len(sde.state)), miniature_sde(sde)


def _why_equal_steps(scheme: Scheme, problem: Problem) -> str | None:
    """Why a step that is right on a grid may not be so if the lengths vary."""
    sde = problem.sde
    rule = scheme.on_grid.one_step(sde)
    if names := _memory_without_lengths(rule, sde):
        return (
            f"the step uses {', '.join(names)} from earlier steps, but not their lengths. If its "
            "coefficients assume equal steps, then `adapt` lowers its order, or makes it solve "
            "another SDE, which its own finer run does not show. Compare it with another scheme, "
            "or keep the last h in `memory` and use it in the coefficients."
        )
    adaptive = scheme.one_step(sde)
    if len(adaptive.rows) == len(rule.rows) or not _can_check(scheme, sde):
        return None
    for ratio in _SHORTER:
        short = adaptive.substituted({adaptive.rows[-1]: ratio * STEP})  # that row holds h_max
        short = replace(rule, stages=short.stages, update=short.update[:-1])
        mismatch = _verdict(short, sde, problem.steps).mismatch
        if mismatch and mismatch.share > _HARMLESS:
            return (
                f"the step solves the SDE if h is h_max, but not if it is h_max/{ratio}. The "
                "length that is taken is h, so the drift and the noise must go by h. Check any "
                "backstop too."
            )
    return None


def _memory_without_lengths(rule: OneStep, sde: SDE) -> list[str]:
    """The names of the memory that changes and that moves the state, unless some of that memory
    holds only lengths or times."""
    reads = {row: rule.inputs_of(new) for row, new in zip(rule.rows, rule.update, strict=True)}
    used = {*sde.state}
    while more := {symbol for row in used for symbol in reads[row] if symbol in reads} - used:
        used |= more
    changing = {row for row in used - {*sde.state} if reads[row] != {row}}
    if any(reads[row] and reads[row] <= SAME_FOR_ALL_PATHS for row in changing):
        return []
    return [name for name, rows in rule.memory_rows.items() if not changing.isdisjoint(rows)]


def _can_check(scheme: Scheme, sde: SDE) -> bool:
    return set(THEORY.lacks(sde, scheme.on_grid)) <= {SYSTEM}


def _inconsistency(scheme: Scheme, problem: Problem) -> Mismatch | None:
    sde = problem.sde
    if (scheme.preset and scheme.has_proven_family) or not _can_check(scheme, sde):
        return None
    mismatch = _verdict(*_checked(scheme, sde), problem.steps).mismatch
    if not (mismatch and mismatch.share > _HARMLESS):
        return None
    return mismatch if not sde.sites or _differs_to_scale(scheme, sde, mismatch.point) else None


@lru_cache(maxsize=64)
def _differs_to_scale(scheme: Scheme, sde: SDE, point: Point) -> bool:
    """A step may be right only at the job's size, as where it has total(x)/1000 for mean(x)."""
    mismatch = _compared(*true_sites_only(scheme.one_step(sde), sde), point).mismatch
    return bool(mismatch and mismatch.share > _HARMLESS)


@lru_cache(maxsize=64)
def _verdict(rule: OneStep, sde: SDE, steps: tuple[Fraction, ...]) -> Verdict:
    """Compare the moments where the scheme goes, since it may hold only on a surface."""
    if len(rule.rows) > len(sde.state):
        return Verdict()
    trial = Trial(rule, sde, steps)
    points = trial.spread() or candidates(sde)[0][:1]
    verdicts = []
    for point in [*points, *trial.in_other_pieces(points)]:
        verdicts.append(verdict := _compared(rule, sde, point))
        if verdict.mismatch and verdict.mismatch.power == CONSISTENT:
            return verdict
        if verdict.is_too_costly:  # it would be at the other points too
            break
    # A larger difference at only some points is that of a scheme that returns to its domain.
    if all(verdict.mismatch for verdict in verdicts):
        verdicts += [_compared(rule, sde, point) for point in trial.at_own_time()]
    return next((verdict for verdict in verdicts if not verdict.mismatch), verdicts[0])


def _compared(rule: OneStep, sde: SDE, point: Point) -> Verdict:
    verdict = find_mismatch(rule, sde, [[point]], CONSISTENT, _WORK)
    if verdict.obstacle and (measured := measure(rule, sde, point)):
        return replace(measured, obstacle=verdict.obstacle, is_too_costly=verdict.is_too_costly)
    return verdict


def _agrees(verdict: Verdict) -> bool:
    return verdict.mismatch is None and verdict.agreed > CONSISTENT


@lru_cache(maxsize=64)  # a long run says it before it starts, and again with its results
def _likely_cause(scheme: Scheme, sde: SDE, steps: tuple[Fraction, ...]) -> str:
    (rule, checked), typed = _checked(scheme, sde), scheme.typed
    mismatch = _verdict(rule, checked, steps).mismatch
    assert mismatch
    if scheme.has_proven_family:
        return "Each taming function must tend to z as h shrinks."
    if not typed:
        return f"Check the formulas of the family {scheme.family}."
    if mismatch.power == CONSISTENT and len(mismatch.rows) == 1:
        for other, cause in _in_other_calculus(checked):
            if _agrees(_compared(rule, other, mismatch.point)):
                return cause + (_ACROSS_SITES if noise_across_sites(sde) else "")
    if mismatch.power == CONSISTENT and (found := _cause_among_sites(scheme, sde, mismatch)):
        return found
    if mismatch.share < _ROUNDED:
        return "A constant may be rounded. Write it exactly, as in sqrt(2) or 1/3."
    is_mean = len(mismatch.rows) == 1
    if not is_mean and not rule.increments():
        return "The step has no noise. Add g(Y)*dW."
    if mismatch.power < CONSISTENT:
        hints = ["Each term of the drift needs a factor h."]
        if typed.normals or typed.uniforms:
            hints.append(f"{', '.join(_own_numbers(scheme))} must have a factor sqrt(h) as noise.")
        if "I" in typed.source.words:
            hints.append("I holds the double integrals, and is not the identity matrix.")
        return " ".join(["The change in one step is too large.", *hints])
    part = "drift" if is_mean else "noise"
    hints = [f"Check that the terms of the {part} add up to that of [sde], each once."]
    if not is_mean and "sqrt" in typed.source.words:
        hints.append("dW already has the variance h.")
    if not is_mean and sde.mixing and "g" not in typed.source.words:
        hints.append("For correlated noises, apply correlated(...) to the random numbers.")
    return " ".join(hints)


def _cause_among_sites(scheme: Scheme, sde: SDE, mismatch: Mismatch) -> str | None:
    """A coupling that the step has left out, or a common noise that it draws for each site."""
    rule, d, is_mean = scheme.one_step(sde), len(sde.state), len(mismatch.rows) == 1
    if not (sde.sites and (is_mean or rule.increments())):
        return None
    read = {_kind(node) for formula in rule.expressions for node in formula.atoms(SiteOperator)}
    entries = list(zip(sde.keys, sde.coefficients, strict=True))
    for key, value in entries[:d] if is_mean else entries[d:]:
        nodes = sorted(as_written(value).atoms(SiteOperator), key=str)
        if (node := next((n for n in nodes if _kind(n) not in read), None)) is not None:
            return (
                f"{key} has {sde.spelled(node)}, which the step seems to lack. "
                f"{'f' if is_mean else 'g'}(Y) includes all that a site reads from the others."
            )
    if sde.sites.common_noises and len({row // d for row in mismatch.rows}) > 1:
        common = ", ".join(f"dW[{r + 1}]" for r in sorted(sde.sites.common_noises))
        return f"All sites share {common}. Check the terms of the common noise."
    return None


def _kind(node: Expr) -> object:
    """How a node reads other sites, whatever it reads there. All sums are of one kind."""
    return Total if isinstance(node, Mean | Total) else (type(node), node.args[1:])


def _in_other_calculus(sde: SDE) -> Iterator[tuple[SDE, str]]:
    try:
        correction = ito_correction(sde)
    except MissingDerivative:
        return
    for times, cause in _OTHER_CALCULUS.items():
        drift = tuple(f + times * c for f, c in zip(sde.drift, correction, strict=True))
        if drift != sde.drift:
            yield replace(sde, drift=drift), cause


def _own_numbers(scheme: Scheme) -> tuple[str, ...]:
    return (*scheme.typed.normals, *scheme.typed.uniforms) if scheme.typed else ()


def _why_off_path(scheme: Scheme, study: Study) -> str | None:
    """Why the scheme's paths do not approach those that they are compared with."""
    if scheme.has_proven_family or not _can_check(scheme, study.sde):
        return None
    if _inconsistency(scheme, study):
        return None
    rule, sde = _checked(scheme, study.sde)
    is_discrete = _has_discrete_numbers(rule)
    verdict, solving = Verdict(), _verdict(rule, sde, study.steps)
    if solving.mismatch and study.sde.sites:  # the step is right only at the job's size
        rule, sde = true_sites_only(scheme.one_step(study.sde), study.sde)
    for point in solving.points:
        beside = replace(point, state=(*point.state, *[0.0] * len(sde.columns)))
        verdict = _compared(*_with_motions(rule, sde), beside)
    if verdict.mismatch is None:
        is_proven = _agrees(verdict) and not verdict.obstacle  # a sample sees only gross gaps
        is_off = not is_proven and not rule.only_tested.isdisjoint(rule.increments(Brownian))
    else:
        # Normal numbers of its own are a Brownian path too, which the scheme's finer runs share.
        is_off = is_discrete or not _is_compared_with_itself(scheme, study)
    if not is_off:
        return None
    kind = "discrete or uniform random numbers" if is_discrete else "other random numbers than dW"
    return f"the noise of this step comes from {kind}"


def _with_motions(rule: OneStep, sde: SDE) -> tuple[OneStep, SDE]:
    """Add W as further variables. A step is consistent with those only if it follows the path."""
    noises, d = range(len(sde.columns)), len(sde.state)
    rows = state_symbols(d + len(noises))
    motions = (w + brownian(r) for r, w in enumerate(rows[d:]))
    return replace(rule, rows=rows, update=(*rule.update, *motions)), replace(
        sde,
        names=(*sde.names, *(f"W{r + 1}" for r in noises)),
        drift=(*sde.drift, *(S.Zero for _ in noises)),
        diffusion=(*sde.diffusion, *(tuple(S(int(s == r)) for s in noises) for r in noises)),
        x0=(*sde.x0, *(0.0 for _ in noises)),
    )


def _has_discrete_numbers(rule: OneStep) -> bool:
    """Whether it uses a uniform number, or a test of nothing but its random numbers."""
    random = rule.increments().keys()
    inputs = (rule.inputs_of(test) - {STEP} for test in tests_in(rule.expressions))
    return bool(rule.increments(Uniform)) or any(used and used <= random for used in inputs)


def _is_compared_with_itself(scheme: Scheme, study: Study) -> bool:
    if study.reference_scheme is None:
        return study.reference_step_for(study.steps[0]) is not None
    compared = study.schemes if scheme == study.reference_scheme else (scheme,)
    return all(map(study.has_own_reference, compared))
