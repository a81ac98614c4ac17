"""Expressions and steps, evaluated on NumPy arrays."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import scipy.special
from sympy import Expr, Symbol

from weaksde.model.implicit import (
    FREE_ITERATIONS,
    MOST_ITERATIONS,
    NUDGE,
    RESIDUAL_TOLERANCE,
    ROUNDING,
    TOLERANCE,
    Solve,
)
from weaksde.model.step import Assign, OneStep
from weaksde.model.sums import Floats
from weaksde.model.symbols import CANCELLED, is_sum_over_time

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


@np.errstate(all="ignore")
def evaluate(expression: Expr, values: Mapping[Symbol, Any]) -> Any:
    if expression.is_Symbol:
        return values[expression]
    if not expression.args:
        return np.float64(expression if expression.is_extended_real else np.nan)
    name = type(expression).__name__
    function = _FUNCTIONS.get(name) or getattr(np, name)
    arguments = [evaluate(argument, values) for argument in expression.args]
    result = function(*arguments)
    if is_sum_over_time(expression):
        return np.where(abs(result) < CANCELLED * sum(map(abs, arguments)), 0.0, result)
    return result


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
    trial = accepted = evaluate(stage.start[0], known)
    fixed_scale = evaluate(stage.scale, known)
    correction, least, radius = np.zeros(1), np.full(1, np.inf), np.full(1, np.inf)
    for iteration in range(MOST_ITERATIONS):
        here = {**known, stage.unknowns[0]: trial}
        residual, slope = evaluate(stage.residual[0], here), evaluate(stage.jacobian[0][0], here)
        fresh, misfit = residual / np.where(np.isfinite(slope), slope, 1.0), np.abs(residual)
        allowed = np.isfinite(misfit + trial)
        if iteration == 0:
            posed = active = allowed
        for side in stage.sides:
            allowed = allowed & (evaluate(side, here) > 0)
        scale = fixed_scale + np.abs(trial)
        fresh = np.where(np.isfinite(fresh), fresh, NUDGE * scale * (misfit > 0))
        is_root = (np.abs(fresh) <= TOLERANCE * scale) & (misfit <= RESIDUAL_TOLERANCE * scale)
        settled = allowed & (is_root | (np.abs(fresh) <= ROUNDING * np.abs(trial)))
        taken = settled | (allowed & ((misfit < least) | (iteration < FREE_ITERATIONS)))
        accepted, correction = np.where(taken, trial, accepted), np.where(taken, fresh, correction)
        least = np.where(taken, misfit, least)
        radius = np.where(taken, 2 * radius, np.minimum(np.abs(correction), radius) / 2)
        move = np.where(settled, correction, np.clip(correction, -radius, radius))
        trial, active = np.where(active, accepted - move, trial), active & ~settled
        if not active.any():
            break
    return np.where(posed & ~active, trial, np.nan)
