"""Roughly what a program costs."""

from collections.abc import Iterable
from functools import lru_cache

from sympy import Expr, Function, Pow

from weaksde.formula.calculus import computed_size
from weaksde.formula.functions import SMOOTH_FUNCTIONS, Cbrt
from weaksde.model.grid import Grid, parents
from weaksde.model.implicit import ImplicitStage
from weaksde.model.step import OneStep
from weaksde.program.elimination import sparse_elimination
from weaksde.program.program import Program

# Nanoseconds for each symbol or operation of a formula, for a function such as sin, and for a pivot
_OPERATION, _FUNCTION, _PIVOT = 0.025, 1.5, 1.0
_SPARSE_ENTRY, _DENSE_ENTRY = 0.03, 0.15  # for each change of an entry in an elimination
_NEWTON_ITERATIONS = 4


def nominal_seconds_per_path(program: Program) -> float:
    """A guess from operation counts. Block sizes rest on it, so it is the same on any machine."""
    nanoseconds = 30.0 + 5 * (len(program.probes) + len(program.distances))
    for step, parent in parents([run.grid.step for run in program.runs]).items():
        draws = Grid(step, program.end_time).count * len(program.increments)
        nanoseconds += draws * (1.8 if parent is None else 1.0)
    for run in program.runs:
        nanoseconds += run.grid.count * _nanoseconds_per_step(run.rule)
        if run.tallies:
            nanoseconds += run.grid.count * _nanoseconds_per_step(run.tallies.rule)
    for distance in program.distances:
        nanoseconds += distance.over_time * distance.run.grid.count * 0.3 * distance.rows
    return nanoseconds * 1e-9


@lru_cache(maxsize=256)
def _nanoseconds_per_step(rule: OneStep) -> float:
    total, formulas = _OPERATION * computed_size(rule.expressions), list(rule.update)
    for stage in rule.stages:
        if isinstance(stage, ImplicitStage):
            total += _NEWTON_ITERATIONS * _nanoseconds_per_iteration(stage)
        elif not stage.mapped:  # a taming map's function is seldom computed
            formulas += stage.values.values()
    return total + _FUNCTION * _function_count(formulas)


def _nanoseconds_per_iteration(stage: ImplicitStage) -> float:
    size, elimination = len(stage.unknowns), sparse_elimination(stage)
    solving = _SPARSE_ENTRY * elimination.operations if elimination else _DENSE_ENTRY * size**3 / 3
    formulas = [*stage.residual, *(entry for row in stage.jacobian for entry in row if entry.args)]
    evaluating = _OPERATION * computed_size(formulas) + _FUNCTION * _function_count(formulas)
    return evaluating + _PIVOT * size + solving


def _function_count(formulas: Iterable[Expr]) -> int:
    """The powers of one base count once, since they are made from one root."""
    calls = {call for formula in formulas for call in formula.atoms(Function, Pow)}
    bases = {call.base for call in calls if call.is_Pow and not (2 * call.exp).is_Integer}
    smooth = (isinstance(call, Cbrt) or type(call).__name__ in SMOOTH_FUNCTIONS for call in calls)
    return len(bases) + sum(smooth)
