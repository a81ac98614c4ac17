"""Expressions and steps, evaluated on NumPy arrays."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import scipy.special
from sympy import Expr, Symbol

from weaksde.model.step import Assign, OneStep, Solve
from weaksde.model.sums import Floats

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": np.power,
    "Less": lambda a, b: 1.0 * (a < b),
    "LessEqual": lambda a, b: 1.0 * (a <= b),
    "Both": np.minimum,
    "Either": np.maximum,
    "Where": np.where,
    "Abs": np.abs,
    "Sign": np.sign,
    "Max": np.maximum,
    "Min": np.minimum,
    "erf": scipy.special.erf,
}
_NEWTON_ITERATIONS, _NEWTON_TOLERANCE = 100, 1e-10


@np.errstate(all="ignore")
def evaluate(expression: Expr, values: Mapping[Symbol, Any]) -> Any:
    if expression.is_Symbol:
        return values[expression]
    if not expression.args:
        return np.float64(expression if expression.is_extended_real else np.nan)
    name = type(expression).__name__
    function = _FUNCTIONS.get(name) or getattr(np, name)
    return function(*(evaluate(argument, values) for argument in expression.args))


def take_step(step: OneStep, values: Mapping[Symbol, Any]) -> Floats:
    """The new state of a scalar SDE; NaN where a solve fails."""
    known = dict(values)
    for stage in step.stages:
        if isinstance(stage, Assign):
            known |= {name: evaluate(value, known) for name, value in stage.values.items()}
        else:
            known[stage.unknowns[0]] = _newton(stage, known)
    return np.asarray(evaluate(step.update[0], known))


@np.errstate(all="ignore")
def _newton(stage: Solve, known: Mapping[Symbol, Any]) -> Floats:
    start = guess = evaluate(stage.start[0], known)
    derivative = stage.jacobian[0][0]
    for _ in range(_NEWTON_ITERATIONS):
        here = {**known, stage.unknowns[0]: guess}
        slope = evaluate(derivative, here)
        change = np.where(np.isfinite(slope), evaluate(stage.residual[0], here) / slope, np.nan)
        guess = guess - change
        unsettled = np.abs(change) > _NEWTON_TOLERANCE * (np.abs(guess) + np.abs(start))
        if not unsettled.any():
            break
    return np.where(unsettled, np.nan, guess)
