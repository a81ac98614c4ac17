"""A digest of what a step computes, and not of how it is written.

The step is evaluated to many digits at a few fixed points, and the leading digits are hashed. So it
is the same on any machine, under any version of SymPy, and after any rearrangement of the formulas.
Stores keep these digests: the points and the rounding must never change.
"""

import hashlib
import math
import random
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
from sympy import Expr, Symbol

from weaksde.formula.functions import as_written
from weaksde.model.step import Assign, OneStep
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.program.runs import Run

_WORKING_DIGITS, _HASHED_DIGITS = 120, 9
_NOISE = 1e-60  # of the state
_LARGEST_ARGUMENT = 1e15  # of exponential and periodic functions
_TAKE_ANY_SIZE = ("log", "log1p", "atan", "asinh", "acosh", "tanh", "erf")
# (the state's size and sign, or None for near the start; the step as a share of T).
# Large states and steps make taming act.
_POINTS = ((None, 0.9), (None, 0.01), (1, 0.4), (-2, 0.1), (30, 0.3), (-20, 0.01), (2000, 0.6))
_PLAIN: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Less": lambda a, b: int(a < b),
    "LessEqual": lambda a, b: int(a <= b),
    "Both": min,
    "Either": max,
    "Abs": abs,
    "Sign": lambda a: (a > 0) - (a < 0),
    "Max": max,
    "Min": min,
    "Cbrt": lambda a: a.context.sign(a) * a.context.cbrt(abs(a)),
    "Floor": lambda a: a.context.floor(a),
    "Mod": lambda a, b, count: a - count * b,
    "Atan2": lambda y, x, is_upper: (2 * is_upper - 1) * y.context.atan2(abs(y), x),
}


def hashed(texts: Iterable[str]) -> str:
    return hashlib.sha256(" ".join(texts).encode()).hexdigest()[:16]


def expression_digest(expression: Expr, run: Run) -> str:
    """Of an expression of the run's rows, as if it were a step that adds it to the first row."""
    first, *others = rows = run.rule.rows
    rule = OneStep(rows, (), (first + expression, *others))
    return _digest(rule, run.start, run.grid.end_time, 0.0)


def start_digest(run: Run) -> str:
    """Of a random start."""
    assert run.starter is not None
    return _digest(run.starter, run.start, run.grid.end_time, 0.0)


def tallies_digest(run: Run) -> str:
    """Of a run's functionals."""
    assert run.tallies is not None
    return _digest(run.tallies.rule, (0.0,) * len(run.tallies.start), run.grid.end_time, 0.0)


def step_digest(run: Run, excess: float) -> str:
    """It does not depend on the run's step size."""
    return _digest(run.rule, run.start, run.grid.end_time, excess)


@lru_cache(maxsize=256)
def _digest(rule: OneStep, start: tuple[float, ...], end_time: Fraction, excess: float) -> str:
    texts = [f"{excess:.9g}"]
    context = mpmath.mp.clone()  # its precision is not shared with other threads
    context.dps = _WORKING_DIGITS
    for index in range(len(_POINTS)):
        point = _point(rule, start, float(end_time), index)
        texts += _outcomes(rule, {s: context.mpf(v) for s, v in point.items()}, context)
    return hashed(texts)


def _point(rule: OneStep, x0: tuple[float, ...], end: float, index: int) -> dict[Symbol, float]:
    def uniform(symbol: Symbol) -> float:
        """From ½ to 1½. Python promises the same `random()` for the same seed."""
        return 0.5 + random.Random(f"{index} {symbol}").random()

    size, share = _POINTS[index]
    h, t = share * end, (1 - share) * end * uniform(TIME) / 2
    point = {name: math.sqrt(h) * (uniform(name) - 0.9) for name in rule.free_symbols - rule.names}
    for y, start in zip(rule.rows, x0, strict=True):
        near_start = start + (start or 1) * uniform(y) / 64
        point[y] = near_start if size is None else size * uniform(y)
    return point | {STEP: h, TIME: t}


def _outcomes(rule: OneStep, known: dict[Expr, Any], context: Any) -> Iterator[str]:
    """How far the step moves each variable. An implicit stage is not solved: its residuals at a
    point beside its start stand for it."""

    def value(expression: Expr) -> Any:
        return precise_value(as_written(expression), known, context)

    def text(number: Any, beside: Any) -> str:
        is_noise = abs(number) <= _NOISE * abs(beside)
        return (
            "0" if is_noise else str(context.nstr(number, _HASHED_DIGITS, min_fixed=0, max_fixed=0))
        )

    known[NEXT_TIME], residuals = known[TIME] + known[STEP], []
    for stage in rule.stages:
        if isinstance(stage, Assign):
            known |= {name: value(formula) for name, formula in stage.values.items()}
        else:
            pairs = list(zip(stage.unknowns, map(value, stage.start), strict=True))
            known |= {unknown: start * 65 / 64 for unknown, start in pairs}
            residuals += [
                text(value(r), s) for r, (_, s) in zip(stage.residual, pairs, strict=True)
            ]
    yield from sorted(residuals)
    for y, new in zip(rule.rows, rule.update, strict=True):
        yield text(value(new) - known[y], known[y])


def precise_value(node: Expr, known: dict[Expr, Any], context: Any) -> Any:
    if node not in known:
        if node.args:
            arguments = [precise_value(argument, known, context) for argument in node.args]
            try:
                result = _apply(type(node).__name__, arguments, context)
            except ZeroDivisionError:
                result = context.inf
        else:
            result = _number(node, context) if node.is_real else context.nan
        result = context.convert(result)
        known[node] = result if isinstance(result, context.mpf) else context.nan
    return known[node]


def _number(atom: Expr, context: Any) -> Any:
    """An integer is exact. As in the digests of old stores, π and e are rounded down."""
    if atom.is_Rational:
        return atom.p if atom.q == 1 else context.fdiv(atom.p, atom.q)
    return context.mpf(str(atom.evalf(2 * context.dps)), rounding="n" if atom.is_Float else "d")


def _apply(name: str, arguments: list[Any], context: Any) -> Any:
    first, last = arguments[0], arguments[-1]
    if name == "Where":
        return arguments[1] if first == 1 else last if first == 0 else context.nan
    if name in ("Both", "Either") and (decided := int(name == "Either")) in arguments:
        return decided
    if any(map(context.isnan, arguments)):
        return context.nan
    if name in _PLAIN:
        return _PLAIN[name](*arguments)
    if name not in _TAKE_ANY_SIZE and abs(last) > _LARGEST_ARGUMENT:
        return context.nan
    return first**last if name == "Pow" else getattr(context, name)(first)
