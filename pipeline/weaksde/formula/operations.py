"""Every operation that a formula can hold, with its value in each number system.

A new function is a new row of `OPERATIONS`. An engine refuses it unless the row has a value in all
of that engine's number systems. It must be continuous. A discontinuous function, such as `ceil`, is
instead written in `function_table.py` with comparisons, signs and floors, which every check knows.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
import scipy.special
import sympy
from mpmath import iv
from sympy import Add, Expr, Mul, Pow, Rational, S

from weaksde.formula import functions as own
from weaksde.formula.functions import Abs, Less, LessEqual, Sign

BUILT_IN = "built in"  # the number system has code of its own for this operation
TAYLOR = "Taylor"  # the series follows from SymPy's derivative and mpmath's value


@dataclass(frozen=True)
class Operation:
    """One kind of node. Each of its functions takes one value for each of the node's arguments."""

    node: type[Expr]
    lanes: str | None = None  # the kernel's function, as a path within weaksde
    numpy: Callable[..., Any] | None = None
    precise: Callable[..., Any] | None = None  # on mpmath's numbers. Stored digests depend on it
    series: Callable[..., Expr] | str | None = None  # a function gives it in simpler operations
    interval: Callable[..., Any] | None = None  # its range, on mpmath's intervals
    undefined: Callable[..., Expr] | None = None  # the condition that it has no value
    kink: Callable[..., Expr] | None = None  # a formula that changes its sign at the kink
    is_typed: bool = False  # a formula can call it by its name, with one argument
    is_lazy: bool = False  # it can have a value where one of its arguments has none

    @property
    def name(self) -> str:
        return self.node.__name__.lower()


def _choice(holds: Any, then: Any, fails: Any, otherwise: Any) -> Any:
    return np.where(holds, then, np.where(fails, otherwise, np.nan))


def _numpy_power(base: Any, exponent: Any) -> Any:
    """A power that keeps NaN, although IEEE makes 1^NaN and NaN^0 one."""
    value = np.power(base, exponent)
    if np.ndim(exponent) == 0 and abs(exponent) > 0:
        return value
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, value)


def _power_is_undefined(base: Expr, exponent: Expr) -> Expr:
    is_root = not exponent.is_Integer
    if exponent.is_negative and not base.is_positive:
        return LessEqual(base if is_root else Abs(base), S.Zero)
    # A variable exponent may be a whole number, but then no path diverges here.
    return Less(base, S.Zero) if is_root and not base.is_nonnegative else S.Zero


def _unless_huge(function: Callable[..., Any]) -> Callable[..., Any]:
    """mpmath takes too long over an exponential or periodic function of a huge argument."""
    return lambda *values: math.nan if abs(values[-1]) > 1e15 else function(*values)


def _smooth(node: type[Expr], module: str, any_size: bool = False, **columns: Any) -> Operation:
    """A smooth function that the kernel's `module`, NumPy and mpmath all know by its name."""
    name = node.__name__

    def precise(value: Any) -> Any:
        return getattr(value.context, name)(value)

    usual: dict[str, Any] = {
        "lanes": f"kernel.{module}.{name}",
        "numpy": getattr(np, name, None),
        "precise": precise if any_size else _unless_huge(precise),
    }
    return Operation(node, series=TAYLOR, is_typed=True, **usual | columns)


def _comparison(node: type[Expr], lanes: str, holds: Any, fails: Any) -> Operation:
    return Operation(
        node,
        f"kernel.maths.{lanes}",
        lambda a, b: _choice(holds(a, b), 1.0, fails(a, b), 0.0),
        lambda a, b: int(holds(a, b)),
        BUILT_IN,
        _zero_to_one,
    )


def _junction(node: type[Expr], decisive: int) -> Operation:
    """`and` or `or`, which one side decides if it has the `decisive` value."""
    other = 1 - decisive
    return Operation(
        node,
        f"kernel.maths.{node.__name__.lower()}",
        lambda a, b: _choice(
            (a == decisive) | (b == decisive), decisive, (a == other) & (b == other), other
        ),
        lambda a, b: decisive if decisive in (a, b) else other if a == b else math.nan,
        BUILT_IN,
        _zero_to_one,
        is_lazy=True,
    )


def _extreme(node: type[Expr], name: str, pick: Callable[..., Any]) -> Operation:
    return Operation(
        node,
        f"kernel.maths.{name}",
        lambda *values: reduce(getattr(np, name), values),
        pick,
        BUILT_IN,
        lambda a, b: iv.mpf([pick(a.a, b.a), pick(a.b, b.b)]),
        kink=lambda a, b: b - a,
    )


def _itself(value: Any) -> Any:
    return value


def _sum(*terms: Any) -> Any:
    return reduce(operator.add, terms)


def _product(*factors: Any) -> Any:
    return reduce(operator.mul, factors)


def _zero_to_one(*_: Any) -> Any:
    return iv.mpf([0, 1])


def _within_one(_: Any) -> Any:
    return iv.mpf([-1, 1])


def _beyond_one(value: Expr) -> Expr:
    return Less(S.One, Abs(value))


_ROWS = (
    Operation(Add, BUILT_IN, _sum, _sum, BUILT_IN, _sum),
    Operation(Mul, BUILT_IN, _product, _product, BUILT_IN, _product),
    Operation(
        Pow, BUILT_IN, _numpy_power, _unless_huge(pow), BUILT_IN, undefined=_power_is_undefined
    ),
    _smooth(sympy.exp, "exponentials", interval=iv.exp),
    _smooth(
        sympy.log,
        "exponentials",
        any_size=True,
        undefined=lambda x: S.Zero if x.is_positive else LessEqual(x, S.Zero),
    ),
    _smooth(sympy.erf, "exponentials", True, numpy=scipy.special.erf, interval=_within_one),
    _smooth(sympy.sin, "trigonometry", interval=_within_one),
    _smooth(sympy.cos, "trigonometry", interval=_within_one),
    _smooth(sympy.tan, "trigonometry"),
    _smooth(sympy.asin, "trigonometry", undefined=_beyond_one),
    _smooth(sympy.acos, "trigonometry", undefined=_beyond_one),
    _smooth(sympy.atan, "trigonometry", any_size=True),
    _smooth(sympy.sinh, "exponentials"),
    _smooth(sympy.cosh, "exponentials"),
    _smooth(sympy.tanh, "exponentials", any_size=True, interval=_within_one),
    _smooth(sympy.asinh, "exponentials", any_size=True),
    _smooth(sympy.acosh, "exponentials", any_size=True, undefined=lambda x: Less(x, S.One)),
    _smooth(sympy.atanh, "exponentials", undefined=lambda x: LessEqual(S.One, Abs(x))),
    _smooth(own.expm1, "exponentials"),
    _smooth(own.log1p, "exponentials", any_size=True),
    _comparison(Less, "less", operator.lt, operator.ge),
    _comparison(LessEqual, "less_equal", operator.le, operator.gt),
    _junction(own.Both, decisive=0),
    _junction(own.Either, decisive=1),
    _extreme(own.Max, "maximum", max),
    _extreme(own.Min, "minimum", min),
    Operation(
        own.Where,
        "kernel.maths.choose",
        lambda condition, a, b: _choice(condition == 1, a, condition == 0, b),
        lambda condition, a, b: a if condition == 1 else b if condition == 0 else math.nan,
        BUILT_IN,
        lambda _, a, b: iv.mpf([min(a.a, b.a), max(a.b, b.b)]),
        is_lazy=True,
    ),
    Operation(Abs, "abs", np.abs, abs, BUILT_IN, abs, kink=_itself, is_typed=True),
    Operation(
        Sign,
        "kernel.maths.sign",
        np.sign,
        lambda x: (x > 0) - (x < 0),
        BUILT_IN,
        _within_one,
        is_typed=True,
    ),
    Operation(
        own.Floor,
        "compiler.lanes.floor",
        np.floor,
        lambda x: x.context.floor(x),
        BUILT_IN,
        is_typed=True,
    ),
    Operation(
        own.Cbrt,
        "kernel.exponentials.cbrt",
        np.cbrt,
        lambda x: x.context.sign(x) * x.context.cbrt(abs(x)),
        lambda x: Sign(x) * Abs(x) ** Rational(1, 3),
        kink=_itself,
        is_typed=True,
    ),
    Operation(
        own.Mod,
        "kernel.maths.mod",
        lambda a, b, count: np.clip(a - count * b, np.minimum(b, 0), np.maximum(b, 0)),
        lambda a, b, count: a - count * b,
        lambda a, b, count: a - count * b,
    ),
    Operation(
        own.Atan2,
        "kernel.trigonometry.atan2",
        lambda y, x, is_upper: (2 * is_upper - 1) * np.arctan2(abs(y), x + 0.0),  # x is never −0
        lambda y, x, is_upper: (2 * is_upper - 1) * y.context.atan2(abs(y), x),
        lambda y, x, is_upper: (2 * is_upper - 1) * (sympy.pi / 2 - sympy.atan(x / Abs(y))),
    ),
    # These two only steer the rounding, so exact number systems never see them.
    Operation(own.Whole, BUILT_IN, _itself),
    Operation(own.Quotient, "kernel.maths.quotient", np.divide),
)
OPERATIONS = {row.name: row for row in _ROWS}


def operation_of(node: Expr) -> Operation:
    """The node's row. A family may use SymPy's `Abs` or `Max`, so a class of the same name has the
    same row, unless ours takes one more argument. Any other node has no values."""
    row = OPERATIONS.get(type(node).__name__.lower())
    is_other = row and issubclass(row.node, own.Branch) and not isinstance(node, row.node)
    return row if row and not is_other else _without_values(type(node))


_without_values: Callable[[Any], Operation] = cache(Operation)


def is_smooth_function(node: Expr) -> bool:
    """Whether it is a function such as exp or sin."""
    return operation_of(node).series == TAYLOR
