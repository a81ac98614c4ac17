"""What can be said against a job from its formulas alone, before anything is computed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from sympy import Add, Expr

from weaksde import limits
from weaksde.display.numbers import step_label
from weaksde.formula.calculus import derivative, derivative_size, size
from weaksde.formula.sites import AtSite
from weaksde.model.grid import Grid
from weaksde.model.miniature import written_out
from weaksde.model.observables import Along
from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem, Study
from weaksde.model.symbols import TIME, first_value, motion
from weaksde.model.time_switches import INSIDE, may_be_singular_in_time
from weaksde.program.cuts import discontinuity_times, instants, off_nodes
from weaksde.program.evaluator import evaluate
from weaksde.program.runs import Runs
from weaksde.program.sums import Floats
from weaksde.results.findings import Finding, finding_at, of_scheme
from weaksde.statistics.diagnostics import at_steps

_POINTS, _MISMATCH, _NUDGE = 9, 1e-6, 1e-11


def about_problem(problem: Problem) -> list[Finding]:
    """The doubts about the SDE's text, and about how the time grids fit it."""
    return [
        *(Finding("misleading-text", note) for note in problem.sde.notes),
        *_about_boundary(problem),
        *_about_grids(problem),
    ]


def _about_boundary(problem: Problem) -> Iterator[Finding]:
    sde = problem.sde
    if not (sde.sites and sde.sites.boundary is not None):
        return
    formulas = [*sde.coefficients, *(part for o in problem.measured for part in o.parts)]
    formulas += (f for scheme in problem.schemes for f in scheme.one_step(sde).expressions)
    if not any(node.is_neighbour for formula in formulas for node in formula.atoms(AtSite)):
        yield Finding(
            "misleading-text",
            "sde.boundary has no effect, since no formula reads a neighbour such as x[i+1]. A sum "
            "over pairs does not wrap around: on a ring, write the distance as "
            "min(abs(j - i), N - abs(j - i)). Otherwise, remove this key.",
        )


def about_exact_values(study: Study) -> list[Finding]:
    if not study.reference.given_for:
        return []
    message = (
        f"reference.exact was given for {', '.join(study.reference.given_for)}, and does not "
        "follow the new value. If the true expectation does, these errors are wrong. Write it as a "
        "formula of the parameters, or use a fine run as the reference."
    )
    return [Finding("stale-exact-values", message)]


@np.errstate(all="ignore")
def about_solution(study: Study) -> list[Finding]:
    """Whether the exact solution solves the SDE, by Itô's formula at a few points."""
    if not (solution := study.reference.solution):
        return []
    sde, motions = study.sde, list(map(motion, range(solution.noises)))
    work = sum(size(u) * derivative_size(u, w) for u in solution.values for w in motions)
    if work > limits.TYPED_STEP_WORK:
        return []
    times = float(sde.duration) * 0.93 / 3.1 ** np.arange(_POINTS)
    points = {w: np.sqrt(times) * np.sin(np.arange(_POINTS) + r + 1) for r, w in enumerate(motions)}
    points |= {first_value(i): np.float64(x) for i, x in enumerate(sde.x0)} | {TIME: times}
    points |= {y: evaluate(u, points) for y, u in zip(sde.state, solution.values, strict=True)}
    # Near an equilibrium a coefficient cancels, and the state's last digits decide its value.
    nudged = points | {y: points[y] * (1 + _NUDGE * (k + 1)) for k, y in enumerate(sde.state)}

    def differs(terms: list[Expr], coefficient: Expr) -> bool:
        values = [evaluate(term, points) for term in (*terms, *Add.make_args(-coefficient))]
        rounding = abs(evaluate(coefficient, nudged) - evaluate(coefficient, points))
        return bool(np.any(abs(sum(values)) > _MISMATCH * sum(map(abs, values)) + rounding))

    for i, (u, f, row) in enumerate(zip(solution.values, sde.drift, sde.diffusion, strict=True)):
        slopes = [derivative(u, w) for w in motions]
        bends = [derivative(slope, w) / 2 for slope, w in zip(slopes, motions, strict=True)]
        wrong = "drift" if differs([derivative(u, TIME), *bends], f) else None
        if any(differs([slope], g) for slope, g in zip(slopes, row, strict=True)):
            wrong = "diffusion"
        if wrong:
            message = (
                f'reference.solution[{i}] = "{solution.texts[i]}" does not solve the SDE: Itô\'s '
                f"formula gives it another {wrong}. So the errors will not tend to zero. Check the "
                "formula, and sde.calculus."
            )
            return [Finding("wrong-solution", message)]
    return []


def _about_grids(problem: Problem) -> Iterator[Finding]:
    sde, runs = problem.sde, Runs.needed_by(problem).all
    if problem.is_adaptive and isinstance(problem, Study) and problem.reference.solution:
        runs = tuple(run for run in runs if run.rule is not problem.reference.solution.rule)
    grids = sorted({run.grid for run in runs if not run.rule.adapt}, key=lambda grid: -grid.step)
    nodes = _Nodes(problem, grids, [scheme for scheme in problem.schemes_run if scheme.adaptation])
    # The reference's scheme also runs at the study's steps, but no row shows those runs.
    has_rows = any(not scheme.adaptation for scheme in problem.schemes)
    for grid in (g for g in grids if g.is_shortened and (has_rows or g.step not in problem.steps)):
        yield finding_at(
            "shortened-step",
            [grid.step],
            f"h = {step_label(grid.step)} does not divide {sde.duration_name}, so its last step is "
            f"shortened to {step_label(grid.last_step)}.",
        )
    yield from nodes.about_integrated("a coefficient", sde.coefficients)
    in_norms = {f"strong {norm.name}": norm.of for norm in problem.strong if norm.of}
    for name, observable in ({o.text: o for o in problem.observables} | in_norms).items():
        integrands, extremes = (
            tuple(f.operand for f in observable.functionals if f.kind is kind)
            for kind in (Along.INTEGRAL, Along.MAXIMUM)
        )
        for found in (
            *nodes.about_integrated(f"{observable.text}: an integrand", integrands),
            *nodes.about_dates(observable.text, instants(written_out(extremes, sde), sde)),
        ):
            yield replace(found, quantity=name)
    for scheme in problem.schemes:
        rule = scheme.one_step(sde)
        own = [grid for grid in grids if any(r.rule is rule and r.grid == grid for r in runs)]
        its = _Nodes(problem, [], [scheme]) if scheme.adaptation else _Nodes(problem, own, [])
        for found in its.about_dates(scheme.name, instants(rule.expressions, sde)):
            yield replace(found, scheme=scheme.name)


@dataclass(frozen=True)
class _Nodes:
    """The nodes of some runs, which are those of these grids and of these adaptive schemes. In a
    study with adaptive steps, the times of the history are nodes of every run."""

    problem: Problem
    grids: list[Grid]
    adaptive: list[Scheme]

    def about_integrated(self, subject: str, formulas: tuple[Expr, ...]) -> Iterator[Finding]:
        # An equation that guards a formula, as in where(t == 0, 1, sin(t)/t), has its use.
        sde = self.problem.sde
        formulas = written_out((f for f in formulas if f.has(TIME)), sde)
        dates = instants((f for f in formulas if not may_be_singular_in_time(f)), sde)
        if len(dates):
            yield Finding(
                "misleading-text",
                f"{subject} has a condition that holds only at single times, such as "
                f"t = {sde.time_spelled(dates[0])}. That adds nothing to an integral over time. "
                "For an event at a date, use a typed step, or running_max in an observable.",
            )
            return
        yield from self._missing(
            "discontinuity-off-grid",
            discontinuity_times(formulas, sde),
            lambda time, lacks: (
                f"{subject} is discontinuous at t = {time}, and {lacks}. A step across one makes "
                "an irregular error of size h, so the order drops to 1 at best, for any scheme."
            ),
            ("the grid has no node at a discontinuity for {}", "discontinuity"),
        )

    def about_dates(self, subject: str, dates: Floats) -> Iterator[Finding]:
        yield from self._missing(
            "missed-dates",
            dates,
            lambda time, lacks: (
                f"{subject}: a condition holds only at single times, such as t = {time}, and "
                f"{lacks}. So it misses those dates."
            ),
            ("the grid for {} has no node at some of them", "date"),
        )

    def _missing(
        self, kind: str, times: Floats, said: Callable[[str, str], str], words: tuple[str, str]
    ) -> Iterator[Finding]:
        """`said` is given the first time that is missed, and what lacks a node. `words` has that
        clause for grids, and a noun for the times."""
        problem, sde, (clause, noun) = self.problem, self.problem.sde, words
        if problem.is_adaptive:
            cuts = np.array([0, *problem.times, sde.duration], float)
            after = np.clip(np.searchsorted(cuts, times), 1, len(cuts) - 1)
            gaps = np.minimum(times - cuts[after - 1], cuts[after] - times)
            times = times[gaps >= float(INSIDE * problem.steps[-1])]
        if missed := {grid.step: off for grid in self.grids if len(off := off_nodes(times, grid))}:
            first = sde.time_spelled(min(off[0] for off in missed.values()))
            message = said(first, clause.format(at_steps(missed)))
            message += f" Use steps that divide the time from the start to every {noun}."
            yield finding_at(kind, _own(list(missed), problem), message)
        for name in (scheme.name for scheme in self.adaptive if len(times)):
            message = said(sde.time_spelled(times[0]), f"{name} has no node there except by chance")
            message += f" List every {noun} in study.times, which ends the steps there."
            yield of_scheme(kind, problem, name, message)


def _own(steps: list[Fraction], problem: Problem) -> Sequence[Fraction]:
    """The step sizes whose rows these grids affect. A reference's grid may affect any row."""
    return steps if set(steps) <= set(problem.steps) else problem.steps
