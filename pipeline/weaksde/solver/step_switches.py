"""Find the discontinuities and kinks of a step, and sort them by what a quadrature can do there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from sympy import Expr, S, Symbol, default_sort_key

from weaksde.formula.branches import Floor
from weaksde.formula.calculus import switch_of, switches
from weaksde.formula.functions import Both, Condition, Either, Sign, as_written, is_equation
from weaksde.formula.jumps import jumps
from weaksde.model.step import Assign, OneStep
from weaksde.model.symbols import (
    SAME_FOR_ALL_PATHS,
    STEP,
    is_brownian,
    is_extra_increment,
    is_increment,
    is_uniform,
)
from weaksde.program.evaluator import after_stages, evaluate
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
    sources = _random_sources(rule)

    def random_in(formula: Expr) -> set[Symbol]:
        return {source for symbol in formula.free_symbols for source in sources.get(symbol, ())}

    cuts: dict[Symbol, list[Expr]] = {}
    thresholds: dict[Symbol, list[Expr]] = {s: [] for s in rule.free_symbols if is_uniform(s)}
    others = set()
    for switch in sorted(varying_switches(rule.expressions), key=default_sort_key):
        first, *more = switch.free_symbols - {STEP}
        uniforms = list(filter(is_uniform, random_in(switch)))
        if not more and (is_brownian(first) or is_extra_increment(first)):
            cuts.setdefault(first, []).append(switch)
        elif len(uniforms) == 1 and (root := _root(switch, uniforms[0])) is not None:
            if any(map(is_uniform, random_in(root))):
                others.add(switch)
            else:
                thresholds[uniforms[0]].append(root)
        else:
            others.add(switch)

    unresolved = {s for switch in others for s in random_in(switch)}
    plain = {s for formula in rule.expressions for s in _outside_tests(as_written(formula))}
    varying = {symbol for switch in others for symbol in switch.free_symbols} - SAME_FOR_ALL_PATHS
    found = {
        (symbol, switch)
        for formula in rule.expressions
        for symbol in formula.free_symbols & varying
        for switch in others.intersection(jumps(formula, symbol))
    }
    sharp = {switch for switch in others if random_in(switch) <= {*cuts, *thresholds}}
    sharp_discontinuities = {switch for _, switch in found}.union(
        *map(_equalities, rule.expressions)
    ) & sharp
    discontinuous_in = {source for symbol, _ in found for source in sources.get(symbol, ())}
    return StepSwitches(
        cuts=cuts,
        thresholds=thresholds,
        discrete=frozenset({*cuts, *thresholds} - plain - unresolved),
        others=frozenset(others),
        discontinuous_in=frozenset(discontinuous_in | set(filter(is_uniform, unresolved))),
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
    known = after_stages(rule.stages, values)
    sides = [
        evaluate(switch if isinstance(switch, Floor) else Sign(switch), known)
        for switch in step_switches(rule).sharp_discontinuities
    ]
    return np.array(np.broadcast_arrays(*sides, *values.values())[: len(sides)])


def varying_switches(formulas: Iterable[Expr]) -> set[Expr]:
    """Return the switches of these formulas that differ between paths."""
    return {switch for formula in formulas for switch in _varying_switches(formula)}


@lru_cache(maxsize=1024)
def _varying_switches(formula: Expr) -> list[Expr]:
    return [s for s in switches(formula) if not s.free_symbols <= SAME_FOR_ALL_PATHS]


def _random_sources(rule: OneStep) -> dict[Symbol, set[Symbol]]:
    """For each symbol that is random, the random numbers that it depends on."""
    sources = {symbol: {symbol} for symbol in rule.free_symbols if is_increment(symbol)}
    for stage in rule.stages:
        if isinstance(stage, Assign):
            formulas = {name: (v,) for name, v in stage.values.items() if not is_uniform(name)}
        else:
            formulas = dict.fromkeys(stage.unknowns, stage.residual)
        for name, parts in formulas.items():
            found = {
                s for part in parts for used in part.free_symbols for s in sources.get(used, ())
            }
            sources |= {name: found} if found else {}
    return sources


def _root(switch: Expr, variable: Symbol) -> Expr | None:
    """Return the variable's value at which a switch vanishes, if the switch is linear in it."""
    if not (switch.has(variable) and switch.is_polynomial(variable)):
        return None
    slope = switch.diff(variable)
    return None if slope.has(variable) else -switch.xreplace({variable: S.Zero}) / slope


def _outside_tests(node: Expr) -> set[Symbol]:
    if isinstance(node, Condition | Sign | Floor):
        return set()
    return {node} if node.is_Symbol else {s for part in node.args for s in _outside_tests(part)}
