"""One scheme at one step size, and the runs that a problem needs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache

from sympy import Expr, Rational, Symbol

from weaksde.formula.arithmetic import rational, substituted
from weaksde.model.grid import Grid
from weaksde.model.increments import Increment, draws_for
from weaksde.model.observables import Observable
from weaksde.model.one_step import Assign, OneStep
from weaksde.model.references import Solution
from weaksde.model.schemes import Definition, Scheme
from weaksde.model.sde import SDE, RandomStart
from weaksde.model.sites import Sites
from weaksde.model.study import Problem, Study
from weaksde.model.symbols import RUN_STEP, remembered, started
from weaksde.program.evaluator import memory_at_start
from weaksde.program.tallies import Tallies, tallies_for


@dataclass(frozen=True, eq=False)
class Run:
    """A rule, applied from a start at every step of a grid."""

    label: str  # of its generated file
    rule: OneStep
    start: tuple[float, ...]  # one value for each of the rule's rows
    grid: Grid
    starter: OneStep | None = None  # for a random start, it replaces `start` before the first step
    tallies: Tallies | None = None
    # With sites, its rules describe one site. It always has a starter, and `start` is only typical.
    sites: Sites | None = None
    own_values: Mapping[Symbol, Expr] = field(default_factory=dict)  # of h, and of its memory
    # With adaptive steps, the grid only gives the step size and the end, and a path has stalled
    # after so many steps.
    most_steps: int | None = None

    def specialised(self, formula: Expr) -> Expr:
        """An observable's formula, with this run's step size and its rows of memory."""
        return substituted(formula, self.own_values)

    @property
    def variables(self) -> int:
        """How many of its rows are the SDE's own. A scheme's memory follows them."""
        return len((self.rule.memory_start or self.rule).rows)


def draws_of(runs: Iterable[Run], sampler: int, signs: bool = False) -> tuple[Increment, ...]:
    """The increments that some runs need. Nothing else is drawn."""
    return draws_for({symbol for run in runs for symbol in run.rule.free_symbols}, sampler, signs)


class Runs:
    """The runs on one SDE. Schemes that differ only in name or extrapolation share them."""

    def __init__(self, sde: SDE, measured: Sequence[Observable] = ()) -> None:
        self._sde, self._measured = sde, measured
        self._made: dict[tuple[Definition | Solution, Fraction, int | None], Run] = {}

    @classmethod
    def needed_by(cls, problem: Problem) -> "Runs":
        runs = cls(problem.sde, problem.measured)
        schemes = problem.schemes_run
        for scheme in schemes:
            for level in problem.levels:
                runs.of(scheme, *level)
        if isinstance(problem, Study):
            for scheme in schemes:
                for level in problem.levels:
                    runs.reference_of(problem, scheme, *level)
        return runs

    @property
    def all(self) -> tuple[Run, ...]:
        """The runs, in the order in which they were first asked for."""
        return tuple(self._made.values())

    def of(self, scheme: Scheme, step: Fraction, size: int | None = None) -> tuple[Run, Run]:
        """The fine and the coarse run of a scheme. They are one run unless it extrapolates."""
        coarse = 2 * step if scheme.extrapolated else step
        return self._run(scheme, step, size), self._run(scheme, coarse, size)

    def reference_of(
        self, study: Study, scheme: Scheme, step: Fraction, size: int | None = None
    ) -> tuple[Run, Run] | None:
        """The fine and the coarse run that a scheme is compared with, if those have a path."""
        if solution := study.reference.solution:
            # The coarsest grid has every time of the history, so only "sup" needs the others.
            needs_nodes = any(norm.over_time for norm in study.strong)
            run = self.of_solution(solution, step if needs_nodes else study.steps[0])
            return run, run
        finer = study.reference_step_for(step)
        if finer is None:
            return None
        return self.of(study.reference_scheme or scheme, finer, study.reference.size_for(size))

    def of_solution(self, solution: Solution, step: Fraction) -> Run:
        return self._run(solution, step)

    def _run(self, source: Scheme | Solution, step: Fraction, size: int | None = None) -> Run:
        sde, key = (
            self._sde,
            (source.definition if isinstance(source, Scheme) else source, step, size),
        )
        if key not in self._made:
            grid, start, formulas = Grid(step, sde.duration), sde.x0, sde.random_start
            if isinstance(source, Scheme):
                label, rule = source.preset or source.family, source.one_step(sde)
            else:
                label, rule = "solution", source.rule
            if sde.sites:
                formulas = formulas or RandomStart(tuple(map(rational, start)), ())
                start += (0.0,) * (len(rule.rows) - len(start))
            else:
                start += tuple(map(float, memory_at_start(rule, sde.at_start, step)))
            starter = _starter(rule, formulas) if formulas else None
            sites = sde.sites.of_size(size) if sde.sites else None
            memory = {name for observable in self._measured for name in observable.memory}
            own = {remembered(name): rule.memory_rows[name][0] for name in memory}
            own[RUN_STEP] = Rational(step if isinstance(source, Scheme) else 0)
            tallies = tallies_for(self._measured, rule.rows if memory else sde.state, own)
            adaptation = source.adaptation if isinstance(source, Scheme) else None
            most = adaptation.most_steps(step, sde.duration) if adaptation else None
            self._made[key] = Run(label, rule, start, grid, starter, tallies, sites, own, most)
        return self._made[key]


@lru_cache(maxsize=256)
def _starter(rule: OneStep, start: RandomStart) -> OneStep:
    """The step that draws a random start, and computes the rule's memory from it."""
    names = tuple(map(started, range(len(start.values))))
    first = Assign("the random start", dict(zip(names, start.values, strict=True)))
    memory = rule.memory_start or OneStep(rule.rows, (), ())
    state = dict(zip(memory.rows, names, strict=True))
    stages = [stage.substituted(state) for stage in memory.stages]
    return OneStep(
        rule.rows, (first, *stages), (*names, *(v.xreplace(state) for v in memory.update))
    )
