"""The names of the functions and constants that every formula knows, and what they stand for."""

import math
from collections.abc import Callable
from functools import partial, reduce

from sympy import Expr, S

from weaksde import limits
from weaksde.formula.arithmetic import PI, power, rational, smooth_function
from weaksde.formula.functions import (
    Atan2,
    Condition,
    Either,
    Floor,
    Less,
    LessEqual,
    Max,
    Min,
    Mod,
    Where,
    norm,
)
from weaksde.formula.logarithms import ceil, floor, logarithm
from weaksde.formula.operations import OPERATIONS, TAYLOR


def differ(left: Expr, right: Expr) -> Expr:
    return Either(Less(left, right), Less(right, left))


def truth(value: Expr) -> Expr:
    return value if isinstance(value, Condition) else differ(value, S.Zero)


def _over(numerator: Expr, denominator: Expr) -> Expr:
    return numerator * power(denominator, S.NegativeOne)


def _cot(value: Expr) -> Expr:
    return _over(smooth_function("cos", value), smooth_function("sin", value))


def _sigmoid(value: Expr) -> Expr:
    if value.is_Rational and value < 0:  # a constant exp(−value) could be too large
        return smooth_function("exp", value) * _sigmoid(-value)
    return 1 / (1 + smooth_function("exp", -value))


def _atan2(y: Expr, x: Expr) -> Expr:
    if y == 0:
        return PI * Less(x, S.Zero)
    if x.is_positive:
        return smooth_function("atan", _over(y, x))
    return Atan2(y, x, S.One if y.is_positive else LessEqual(S.Zero, y))


def _clip(value: Expr, low: Expr, high: Expr) -> Expr:
    if (low - high).is_positive:
        raise ArithmeticError("the lower limit is above the upper one. Write clip(x, low, high).")
    return Min(Max(value, low), high)


_MANY = limits.FORMULA_CHARACTERS
# name: (what builds it, the fewest arguments, the most)
Functions = dict[str, tuple[Callable[..., Expr], int, int]]
FUNCTIONS: Functions = {
    **{
        name: (partial(smooth_function, name) if row.series == TAYLOR else row.node, 1, 1)
        for name, row in OPERATIONS.items()
        if row.is_typed
    },
    "sqrt": (lambda value: power(value, S.Half), 1, 1),
    "pow": (power, 2, 2),
    "log2": (partial(logarithm, 2), 1, 1),
    "log10": (partial(logarithm, 10), 1, 1),
    "cot": (_cot, 1, 1),
    "sigmoid": (_sigmoid, 1, 1),
    "atan2": (_atan2, 2, 2),
    "heaviside": (lambda value: (Less(S.Zero, value) + LessEqual(S.Zero, value)) / 2, 1, 1),
    "floor": (floor, 1, 1),
    "ceil": (ceil, 1, 1),
    "mod": (lambda value, divisor: Mod(value, divisor, Floor(_over(value, divisor))), 2, 2),
    "clip": (_clip, 3, 3),
    "max": (lambda *values: reduce(Max, values), 2, limits.DIMENSION),
    "min": (lambda *values: reduce(Min, values), 2, limits.DIMENSION),
    "norm": (norm, 1, _MANY),
    "where": (lambda condition, *values: Where(truth(condition), *values), 3, 3),
}
_ALIASES = {"ln": "log", "sgn": "sign", "hypot": "norm", "ceiling": "ceil"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
# Only observables have these, and `job/observable_table.py` gives them their meaning.
INTEGRAL, AVERAGE, RUNNING_MAX, RUNNING_MIN = "integral", "average", "running_max", "running_min"
PATH_FUNCTIONALS = (INTEGRAL, AVERAGE, RUNNING_MAX, RUNNING_MIN)

CONSTANTS = {"pi": PI, "π": PI, "e": rational(math.e)}


def function_named(word: str) -> str | None:
    name = _ALIASES.get(word.lower(), word.lower())
    return name if name in FUNCTIONS else None
