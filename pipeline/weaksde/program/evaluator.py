"""Expressions and steps, evaluated on NumPy arrays."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import scipy.special
from sympy import Expr, Symbol

from weaksde.formula.functions import Fallback
from weaksde.model.implicit import ImplicitStage
from weaksde.model.kinks import DISTANCE, DISTANCES, GROWS, SHRINKS, MeanOfLimits
from weaksde.model.safeguards import safeguarded
from weaksde.model.step import Assign, OneStep
from weaksde.model.symbols import CANCELLED, NEXT_TIME, STEP, TIME, is_sum_over_time
from weaksde.program import newton_rules as rules
from weaksde.program.sums import Floats

_SMALLEST_SCALE = 1e-150
_is_sum_over_time = lru_cache(maxsize=100_000)(is_sum_over_time)


def _choice(holds: Any, then: Any, fails: Any, otherwise: Any) -> Any:
    return np.where(holds, then, np.where(fails, otherwise, np.nan))


def _power(base: Any, exponent: Any) -> Any:
    """IEEE makes 1^NaN and NaN^0 one."""
    value = np.power(base, exponent)
    if np.ndim(exponent) == 0 and abs(exponent) > 0:
        return value
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, value)


def _limit(near: Any, far: Any) -> Any:
    value = np.where(abs(near) < SHRINKS * abs(far), 0.0, near)
    return np.where(abs(near) > GROWS * abs(far), np.inf, value)


def _mean_of_limits(*values: Any) -> Any:
    above, below = _limit(*values[:2]), _limit(*values[2:])
    mean = np.where(np.isnan(above), below, np.where(np.isnan(below), above, (above + below) / 2))
    return np.where(np.isfinite(mean), mean, np.nan)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": _power,
    "Less": lambda a, b: _choice(a < b, 1.0, a >= b, 0.0),
    "LessEqual": lambda a, b: _choice(a <= b, 1.0, a > b, 0.0),
    "Both": lambda a, b: _choice((a == 1) & (b == 1), 1.0, (a == 0) | (b == 0), 0.0),
    "Either": lambda a, b: _choice((a == 1) | (b == 1), 1.0, (a == 0) & (b == 0), 0.0),
    "Where": lambda condition, a, b: _choice(condition == 1, a, condition == 0, b),
    "Whole": lambda value: value,
    "Abs": np.abs,
    "Sign": np.sign,
    "Max": np.maximum,
    "Min": np.minimum,
    "Log": np.log,
    "Cbrt": np.cbrt,
    "Quotient": np.divide,
    "Floor": np.floor,
    "Mod": lambda a, b, count: np.clip(a - count * b, np.minimum(b, 0), np.maximum(b, 0)),
    "Atan2": lambda y, x, is_upper: (2 * is_upper - 1) * np.arctan2(abs(y), x + 0.0),  # no −0
    "erf": scipy.special.erf,
}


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
        result = _mean_of_limits(
            *(_value(node.args[0], symbols | {DISTANCE: d}) for d in DISTANCES)
        )
    else:
        name = type(node).__name__
        arguments = [_value(argument, known) for argument in node.args]
        result = (_FUNCTIONS.get(name) or getattr(np, name))(*arguments)
        if _is_sum_over_time(node):
            result = np.where(abs(result) < CANCELLED * sum(map(abs, arguments)), 0.0, result)
    known[node] = result
    return result


def explicit_stages(
    rule: OneStep, values: Mapping[Symbol, Any]
) -> Iterator[tuple[Assign, dict[Symbol, Any]]]:
    """Each stage before the first implicit one, with all the values that are known after it."""
    known = dict(values)
    for stage in rule.stages:
        if not isinstance(stage, Assign):
            return
        known |= {name: evaluate(value, known) for name, value in stage.values.items()}
        yield stage, known


def memory_at_start(rule: OneStep, state: Mapping[Symbol, Any], step: Fraction) -> list[Floats]:
    if rule.memory_start is None:
        return []
    times = {TIME: np.float64(0), **dict.fromkeys((STEP, NEXT_TIME), np.float64(step))}
    return new_rows(rule.memory_start, {**times, **state})


def new_rows(rule: OneStep, values: Mapping[Symbol, Any]) -> list[Floats]:
    known = after_stages(rule.stages, values)
    return [np.asarray(evaluate(value, known)) for value in rule.update]


def after_stages(
    stages: Iterable[Assign | ImplicitStage], values: Mapping[Symbol, Any]
) -> dict[Symbol, Any]:
    known = dict(values)
    for stage in stages:
        if isinstance(stage, Assign):
            known |= {name: evaluate(value, known) for name, value in stage.values.items()}
        else:
            known |= dict(zip(stage.unknowns, _newton(stage, known), strict=True))
    return known


@np.errstate(all="ignore")
def _newton(stage: ImplicitStage, known: Mapping[Symbol, Any]) -> Floats:
    """[unknown, ...]. In every array here, the first axis runs over the unknowns."""
    used = {s for formula in (*stage.start, *stage.residual) for s in formula.free_symbols}
    shape = np.broadcast_shapes(*(np.shape(known[s]) for s in used - set(stage.unknowns)))

    def vector(formulas: Iterable[Expr], at: Mapping[Symbol, Any]) -> Floats:
        return np.stack([np.broadcast_to(evaluate(formula, at), shape) for formula in formulas])

    trial = accepted = vector(stage.start, known)
    fixed_scale = vector(stage.scales, known)
    correction, weights = np.zeros_like(trial), np.full_like(trial, len(trial) == 1)
    least = radius = np.full(shape, np.inf)
    for iteration in range(rules.MOST_ITERATIONS):
        here = {**known, **dict(zip(stage.unknowns, trial, strict=True))}
        residual = vector(stage.residual, here)
        misfit, scale = np.abs(residual), fixed_scale + np.abs(trial)
        allowed = np.isfinite(misfit + trial).all(axis=0)
        if iteration == 0:
            posed = active = allowed
        for side in stage.sides:
            allowed = allowed & (evaluate(side, here) > 0)
        fresh = _solved(np.stack([vector(row, here) for row in stage.jacobian]), residual)
        nudge = rules.NUDGE * scale * (misfit > 0).any(axis=0)
        fresh = np.where(np.isfinite(fresh).all(axis=0), fresh, nudge)
        is_root = rules.is_root(np.abs(fresh), misfit, scale)
        settled = (is_root | rules.cannot_move(np.abs(fresh), np.abs(trial))).all(axis=0)
        if iteration >= rules.LATE_ITERATION:
            is_rounding = rules.is_rounding_alone(misfit, vector(stage.roundings, here))
            settled = settled | (is_root | is_rounding).all(axis=0)
        settled = settled & allowed
        is_better = (np.sum(weights * misfit, axis=0) < least) | (iteration < rules.FREE_ITERATIONS)
        taken = settled | (allowed & is_better)
        accepted, correction = np.where(taken, trial, accepted), np.where(taken, fresh, correction)
        # An unknown's weight in norms is set once, as soon as it has a size.
        reach = fixed_scale + np.abs(accepted) + np.abs(correction)
        weights = np.where((weights == 0) & (reach > _SMALLEST_SCALE), 1 / reach, weights)
        least = np.where(taken, np.sum(weights * misfit, axis=0), least)
        length = np.sum(weights * np.abs(correction), axis=0)
        radius = rules.next_radius(np.where, taken, radius, length)
        share = np.where((radius < length) & ~settled, radius / length, 1.0)
        trial, active = np.where(active, accepted - share * correction, trial), active & ~settled
        if not active.any():
            break
    return np.where(posed & ~active, trial, np.nan)


def _solved(jacobian: Floats, residual: Floats) -> Floats:
    """Newton's correction. It is not finite where the Jacobian is singular."""
    size = len(residual)
    if size == 1:
        return np.asarray(residual / np.where(np.isfinite(jacobian[0]), jacobian[0], 1.0))
    matrices, identity = np.moveaxis(jacobian, (0, 1), (-2, -1)), np.eye(size)
    matrices = np.where(np.isfinite(matrices), matrices, identity)
    is_regular = np.linalg.slogdet(matrices).sign != 0
    matrices = np.where(is_regular[..., None, None], matrices, identity)
    solution = np.linalg.solve(matrices, np.moveaxis(residual, 0, -1)[..., None])[..., 0]
    return np.where(is_regular, np.moveaxis(solution, -1, 0), np.nan)
