"""Roughly what a program costs, and how its paths are therefore split into blocks."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from sympy import Expr, Function, Pow

from weaksde.formula.calculus import computed_size, is_fractional_power
from weaksde.formula.functions import Cbrt
from weaksde.formula.operations import is_smooth_function
from weaksde.model.coupling import OverPairs, decoupled
from weaksde.model.grid import Grid
from weaksde.model.implicit import ImplicitStage
from weaksde.model.one_step import Assign, OneStep
from weaksde.program.grids import grid_tree
from weaksde.program.newton import sparse_elimination
from weaksde.program.program import Program
from weaksde.program.runs import Run

MOST_BLOCKS = 10_000  # more would make a store slow to read
_STORE_BYTES = 800_000_000  # sums over groups are large, so a store that has them gets fewer blocks
_SECONDS_PER_BLOCK = 0.75  # against a few milliseconds to schedule and write one
TILE = 64  # paths that the kernel advances together: several vectors, whose latencies overlap
SYSTEM_TILE = 8  # the same for a system of many sites, where one vector is work enough
# Nanoseconds for each symbol or operation of a formula, for a function such as sin, and for a pivot
_OPERATION, _FUNCTION, _PIVOT = 0.025, 1.5, 1.0
_SPARSE_ENTRY, _DENSE_ENTRY = 0.03, 0.15  # for each change of an entry in an elimination
_NEWTON_ITERATIONS = 4
# Nanoseconds of a system's path at any size: to seed its streams, and for each call of its passes
_SEEDING, _CALL = 150.0, 8.0
_COUNTING = 2.0  # one value in the bins of a law
# With adaptive steps, the nanoseconds to find a piece, to draw one of its increments, and to add it
# to one run; and those to begin a step
_PIECE, _DRAWING, _GATHERING, _BEGINNING = 5.0, 4.0, 1.5, 6.0

Cost = Callable[[Program], float]  # it gives the seconds of one path


def in_whole_tiles(paths: float, tile: int = TILE) -> int:
    return math.ceil(paths / tile) * tile


def tile_of(program: Program) -> int:
    """The number of paths that the kernel advances together. Fewer cost as much."""
    return SYSTEM_TILE if program.has_sites else TILE


@dataclass(frozen=True)
class Blocks:
    """Block i has the paths from i × size on; only the last can be short."""

    samples: int
    size: int

    @classmethod
    def for_program(
        cls, program: Program, samples: int, size: int | None = None, cost: Cost | None = None
    ) -> "Blocks":
        """Without a `size`, a block takes about a second, or is one tile if that takes longer."""
        if size:
            return cls(samples, size)
        most = MOST_BLOCKS
        if groups := program.axes.groups:
            numbers = math.prod(groups.shape) + math.prod(program.axes.shape)
            most = min(most, max(1, _STORE_BYTES // (8 * numbers)))
        seconds = (cost or nominal_seconds_per_path)(program)
        paths = max(_SECONDS_PER_BLOCK / seconds, samples / most)
        return cls(samples, in_whole_tiles(paths, tile_of(program)))

    def __len__(self) -> int:
        return -(-self.samples // self.size)

    def paths(self, index: int) -> range:
        return range(index * self.size, min((index + 1) * self.size, self.samples))

    def paths_computed(self, tile: int) -> int:
        """The number of paths that the first block pays for, since it computes whole tiles."""
        return in_whole_tiles(min(self.size, self.samples), tile)


def nominal_seconds_per_path(program: Program, steps: Mapping[Run, float] | None = None) -> float:
    """Guess the time from counts of operations, so that block sizes are the same on any machine.
    `steps` has the number of steps of each adaptive run, which only a pilot can find."""
    nanoseconds = 30.0 + 5 * len(program.measured)
    if program.is_adaptive:
        assert steps is not None, "a pilot must first count the steps"
        return (nanoseconds + _nanoseconds_with_clocks(program, steps)) * 1e-9
    largest = max(map(_sites, program.runs))
    if program.has_sites:
        largest = in_whole_tiles(largest, TILE // SYSTEM_TILE)  # as its noise is drawn
        nanoseconds += _SEEDING + 1.8 * largest * len(program.start_draws)
        nanoseconds += sum(_nanoseconds_on(r, r.starter) for r in program.runs if r.starter)
    for step, parent in grid_tree(program.runs).items():
        draws = Grid(step, program.end_time).count * len(program.increments) * largest
        nanoseconds += draws * (1.8 if parent is None else 1.0)
    for run in program.runs:
        nanoseconds += run.grid.count * _nanoseconds_on(run, run.rule)
        if run.tallies:
            nanoseconds += run.grid.count * _nanoseconds_on(run, run.tallies.rule)
        for law in program.laws if program.law_readings(run) else ():
            share = 0 if law.after is None else 1 - law.after / program.end_time
            nanoseconds += (1 + float(share) * run.grid.count) * _sites(run) * _COUNTING
    for distance in program.distances:
        values = distance.rows * _sites(distance.run)
        nanoseconds += distance.over_time * distance.run.grid.count * 0.3 * values
    for probe in program.probes if program.has_sites else ():
        nanoseconds += _nanoseconds_on(probe.run, _reading_rule(probe.reading.expression))
    return nanoseconds * 1e-9


def _nanoseconds_with_clocks(program: Program, steps: Mapping[Run, float]) -> float:
    """Each node of any run ends a piece of the Brownian path, and every run gathers every piece."""
    grids = grid_tree(run for run in program.runs if not run.rule.adapt)
    finest = (Grid(step, program.end_time) for step, parent in grids.items() if parent is None)
    pieces = sum(steps.values()) + sum(grid.count for grid in finest) + len(program.cuts)
    nanoseconds = pieces * (_PIECE + len(program.increments) * _DRAWING)
    for run in program.runs:
        own = steps.get(run, run.grid.count)
        rules = run.rule, run.rule.adapt, run.tallies and run.tallies.rule
        of_step = sum(_nanoseconds_per_step(rule) for rule in rules if rule)
        nanoseconds += pieces * _GATHERING + min(pieces, TILE * own) * of_step
        nanoseconds += own * (_BEGINNING + len(program.law_readings(run)) * _COUNTING)
    return nanoseconds


def _sites(run: Run) -> int:
    return run.sites.count if run.sites else 1


@lru_cache(maxsize=256)
def _reading_rule(expression: Expr) -> OneStep:
    return OneStep((), (), (expression,))


def _nanoseconds_on(run: Run, rule: OneStep) -> float:
    """Those of one step of a rule, at all the run's sites."""
    if not run.sites:
        return _nanoseconds_per_step(rule)
    local, sites = decoupled(rule, run.sites), run.sites.count
    terms = [stage.term for stage in local.stages_of(OverPairs)]
    of_pair = _OPERATION * computed_size(terms) + _FUNCTION * _function_count(terms)
    return _CALL + sites * (_nanoseconds_per_step(local) + sites * of_pair)


@lru_cache(maxsize=256)
def _nanoseconds_per_step(rule: OneStep) -> float:
    total, formulas = _OPERATION * computed_size(rule.expressions), list(rule.update)
    for equation in rule.stages_of(ImplicitStage):
        total += _NEWTON_ITERATIONS * _nanoseconds_per_iteration(equation)
    # The functions in a taming stage are seldom computed.
    formulas += (f for stage in rule.stages_of(Assign) if not stage.mapped for f in stage.formulas)
    return total + _FUNCTION * _function_count(formulas)


def _nanoseconds_per_iteration(stage: ImplicitStage) -> float:
    size, elimination = len(stage.unknowns), sparse_elimination(stage)
    solving = _SPARSE_ENTRY * elimination.operations if elimination else _DENSE_ENTRY * size**3 / 3
    formulas = [*stage.residual, *(entry for row in stage.jacobian for entry in row if entry.args)]
    evaluating = _OPERATION * computed_size(formulas) + _FUNCTION * _function_count(formulas)
    return evaluating + _PIVOT * size + solving


def _function_count(formulas: Iterable[Expr]) -> int:
    """The number of costly calls. The powers of one base count once, as they share a root."""
    calls = {call for formula in formulas for call in formula.atoms(Function, Pow)}
    bases = {call.base for call in calls if is_fractional_power(call)}
    smooth = (isinstance(call, Cbrt) or is_smooth_function(call) for call in calls)
    return len(bases) + sum(smooth)
