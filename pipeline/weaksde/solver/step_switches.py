"""Find the discontinuities and kinks of a step, and sort them by what a quadrature can do there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from sympy import Expr, S, Symbol, default_sort_key

from weaksde.formula.functions import Both, Either, as_written, is_equation
from weaksde.formula.smoothness import discontinuities, side_of, switch_of, switches
from weaksde.model.increments import Increment, Motion, Uniform
from weaksde.model.one_step import OneStep
from weaksde.model.symbols import SAME_FOR_ALL_PATHS, STEP
from weaksde.program.evaluator import NumPy
from weaksde.program.sums import Floats


@dataclass(frozen=True)
class StepSwitches:
    """The switches of a step. A switch is a formula that changes sign, or a floor that changes
    value, where the step may not be smooth."""

    cuts: Mapping[Symbol, list[Expr]]  # for a normal increment: switches that have only it and h
    thresholds: Mapping[Symbol, list[Expr]]  # for a uniform number: the values it is compared with
    discrete: frozenset[Symbol]  # those of both kinds that matter only through these comparisons
    others: frozenset[Expr]  # no rule follows these, so the error falls slowly
    discontinuous_in: frozenset[Symbol]  # random numbers that move a discontinuity among the others
    sharp: frozenset[Expr]  # those of the others that no continuous random number smooths
    sharp_discontinuities: tuple[Expr, ...]  # the sharp ones at which it can be discontinuous


@lru_cache(maxsize=256)
def step_switches(rule: OneStep) -> StepSwitches:
    random, motions, uniforms = (
        frozenset(rule.increments(k)) for k in (Increment, Motion, Uniform)
    )

    def random_in(formula: Expr) -> frozenset[Symbol]:
        return rule.inputs_of(formula) & random

    cuts: dict[Symbol, list[Expr]] = {}
    thresholds: dict[Symbol, list[Expr]] = {s: [] for s in uniforms}
    others = set()
    for switch in sorted(varying_switches(rule.expressions), key=default_sort_key):
        first, *more = switch.free_symbols - {STEP}
        tested = list(random_in(switch) & uniforms)
        if not more and first in motions:
            cuts.setdefault(first, []).append(switch)
        elif len(tested) == 1 and (root := _root(switch, tested[0])) is not None:
            if random_in(root) & uniforms:
                others.add(switch)
            else:
                thresholds[tested[0]].append(root)
        else:
            others.add(switch)

    unresolved = {s for switch in others for s in random_in(switch)}
    varying = {symbol for switch in others for symbol in switch.free_symbols} - SAME_FOR_ALL_PATHS
    found = {
        (symbol, switch)
        for formula in rule.expressions
        for symbol in formula.free_symbols & varying
        for switch in others.intersection(discontinuities(formula, symbol))
    }
    sharp = {switch for switch in others if random_in(switch) <= {*cuts, *thresholds}}
    sharp_discontinuities = {switch for _, switch in found}.union(
        *map(_equalities, rule.expressions)
    ) & sharp
    discontinuous_in = {source for symbol, _ in found for source in random_in(symbol)}
    return StepSwitches(
        cuts=cuts,
        thresholds=thresholds,
        discrete=(rule.only_tested & {*cuts, *thresholds}) - unresolved,
        others=frozenset(others),
        discontinuous_in=frozenset(discontinuous_in | (unresolved & uniforms)),
        sharp=frozenset(sharp),
        sharp_discontinuities=tuple(sorted(sharp_discontinuities, key=default_sort_key)),
    )


def _equalities(formula: Expr) -> set[Expr]:
    """Return the switches of == and ≠, which change a formula on one point only."""
    pairs = as_written(formula).atoms(Both, Either)
    return {switch_of(pair.args[0]) for pair in pairs if is_equation(pair)}


def discontinuity_sides(rule: OneStep, values: Mapping[Symbol, Any]) -> Floats:
    """Return numbers, as [switch, ...], that change where the step can be discontinuous in the
    state."""
    value = NumPy(values).walk(rule.stages).value
    sides = [value(side_of(switch)) for switch in step_switches(rule).sharp_discontinuities]
    return np.array(np.broadcast_arrays(*sides, *values.values())[: len(sides)])


def varying_switches(formulas: Iterable[Expr]) -> set[Expr]:
    """Return the switches of these formulas that differ between paths."""
    return {switch for formula in formulas for switch in _varying_switches(formula)}


@lru_cache(maxsize=1024)
def _varying_switches(formula: Expr) -> list[Expr]:
    return [s for s in switches(formula) if not s.free_symbols <= SAME_FOR_ALL_PATHS]


def _root(switch: Expr, variable: Symbol) -> Expr | None:
    """Return the variable's value at which a switch vanishes, if the switch is linear in it."""
    if not (switch.has(variable) and switch.is_polynomial(variable)):
        return None
    slope = switch.diff(variable)
    return None if slope.has(variable) else -switch.xreplace({variable: S.Zero}) / slope
