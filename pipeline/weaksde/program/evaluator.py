"""Steps and formulas, evaluated on NumPy's arrays."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from weaksde.formula.functions import Fallback
from weaksde.model.features import implementation
from weaksde.model.grid import Grid
from weaksde.model.implicit import ImplicitStage
from weaksde.model.increments import FirstHalf, Increment
from weaksde.model.kinks import DISTANCE, DISTANCES, MeanOfLimits, mean_of_limits
from weaksde.model.one_step import Assign, NumberSystem, OneStep, symbols_in
from weaksde.model.safeguards import safeguarded
from weaksde.model.sde import Vector
from weaksde.model.symbols import CANCELLED, NEXT_TIME, STEP, TIME, is_sum_over_time
from weaksde.program import newton
from weaksde.program.sums import Floats

_is_sum_over_time = lru_cache(maxsize=100_000)(is_sum_over_time)


class NumPy(NumberSystem):
    """Each symbol has a number or an array for its value, and the arrays broadcast together."""

    column = "numpy"

    def __init__(self, values: Mapping[Symbol, Any]) -> None:
        self.known = dict(values)

    def value(self, formula: Expr) -> Any:
        return evaluate(formula, self.known)

    def assign(self, stage: Assign) -> None:
        self.known |= {name: self.value(formula) for name, formula in stage.values.items()}

    def solve(self, stage: ImplicitStage) -> None:
        used = symbols_in(stage.start + stage.residual).difference(stage.unknowns)
        shape = np.broadcast_shapes(*(np.shape(self.known[symbol]) for symbol in used))

        def values(formulas: Vector, point: Iterable[Floats]) -> Floats:
            here = self.known | dict(zip(stage.unknowns, point, strict=False))
            return np.stack([np.broadcast_to(evaluate(f, here), shape) for f in formulas])

        found = newton.root(stage, values, values(stage.start, ()))
        self.known |= dict(zip(stage.unknowns, found, strict=True))


@np.errstate(all="ignore")
def evaluate(expression: Expr, values: Mapping[Symbol, Any]) -> Any:
    return _value(safeguarded(expression), dict(values))


@lru_cache(maxsize=10_000)
def _number(node: Expr) -> np.float64:
    return np.float64(node if node.is_extended_real else np.nan)


def _value(node: Expr, known: dict[Expr, Any]) -> Any:
    if node.is_Symbol or node in known:
        return known[node]
    if not node.args:
        return _number(node)
    if isinstance(node, Fallback):
        usable, result = _value(node.args[0], known) == 1, _value(node.args[1], known)
        if not np.all(usable):
            result = np.where(usable, result, _value(node.args[2], known))
    elif isinstance(node, MeanOfLimits):
        symbols = {name: value for name, value in known.items() if name.is_Symbol}
        sides = [_value(node.args[0], symbols | {DISTANCE: d}) for d in DISTANCES]
        result = mean_of_limits(np.where, sides)
    else:
        arguments = [_value(argument, known) for argument in node.args]
        result = implementation(node, NumPy.column)(*arguments)
        if _is_sum_over_time(node):
            result = np.where(abs(result) < CANCELLED * sum(map(abs, arguments)), 0.0, result)
    known[node] = result
    return result


def new_rows(rule: OneStep, values: Mapping[Symbol, Any]) -> list[Floats]:
    """The rows after one step. `values` has the old rows, the times and the increments."""
    system = NumPy(values).walk(rule.stages)
    return [np.asarray(system.value(formula)) for formula in rule.update]


def memory_at_start(rule: OneStep, state: Mapping[Symbol, Any], step: Fraction) -> list[Floats]:
    if rule.memory_start is None:
        return []
    return new_rows(rule.memory_start, {**times_of_step(Grid(step, step), 0), **state})


def times_of_step(grid: Grid, n: int) -> dict[Symbol, Any]:
    start, end = grid.node(n), grid.node(n + 1)
    return {TIME: np.float64(start), NEXT_TIME: np.float64(end), STEP: np.float64(end - start)}


def noise_from(
    draws: Iterable[Increment], normals: Iterable[Floats], length: float
) -> dict[Symbol, Floats]:
    """The increments of one step, from a standard normal for each of them."""
    found: dict[Symbol, Floats] = {}
    for increment, normal in zip(draws, normals, strict=True):
        if isinstance(increment, FirstHalf):  # there are no finer steps here to compose it from
            weights, rest = increment.regression(found)
            mean = sum(
                float(w) * found[i.symbol] / length ** float(i.power) for i, w in weights.items()
            )
            size = length ** float(increment.power)
            found[increment.symbol] = size * (mean + np.sqrt(float(rest)) * normal)
            continue
        variance = increment.variance(float(length))
        if given := tuple(found[other.symbol] for other in increment.given):
            mean, factor = increment.conditional(length, given)
            found[increment.symbol] = mean + np.sqrt(variance * factor) * normal
        else:
            found[increment.symbol] = np.sqrt(variance) * normal
    return found
