"""Taming maps hardly ever act. Find the cheap form that a map has for small arguments."""

from dataclasses import dataclass

import sympy
from sympy import Expr, Float, S

from weaksde.formula.functions import Abs, Less, LessEqual, Where
from weaksde.kernel.series import odd_rest, precise
from weaksde.model.symbols import STEP

_MARGIN = 1 - S.One / 2**30
_TINY = S.One / 256
# F(u) = u (1 + u² Q(u²)). For |u| ≤ _TINY a linear Q is exact to rounding.
_SIGMOIDS = {sympy.tanh: precise.tanh, sympy.atan: precise.atan}


@dataclass(frozen=True)
class Shortcut:
    """A map equals `value` wherever size < limit.

    The size is never negative and the limit is the same for all paths, so one comparison of a sum
    of sizes clears all the maps of a step.
    """

    value: Expr
    size: Expr
    limit: Expr


def find_shortcut(value: Expr) -> Shortcut | None:
    return _of_truncation(value) if isinstance(value, Where) else _of_sigmoid(value)


def _of_truncation(value: Where) -> Shortcut | None:
    condition, then, otherwise = value.args
    if not isinstance(condition, Less | LessEqual):
        return None
    left, right = condition.args
    is_above = left.free_symbols <= {STEP}
    size, limit, usual = (right, left, otherwise) if is_above else (left, right, then)
    if not (limit.free_symbols <= {STEP} and limit.is_positive and size.is_nonnegative):
        return None
    # A square needs no root or absolute value. The margin leaves ties to the map itself.
    square = size.args[0] ** 2 if isinstance(size, Abs) else size**2
    return Shortcut(usual, square, _MARGIN * limit**2)


def _of_sigmoid(value: Expr) -> Shortcut | None:
    """c F(kz), with c and k depending on the step alone."""
    varying = value.free_symbols - {STEP}
    if len(varying) != 1:
        return None
    (z,) = varying
    outer, sigmoid = value.as_independent(z, as_Add=False)
    if sigmoid.func not in _SIGMOIDS or (k := sigmoid.args[0] / z).has(z):
        return None
    first, second = map(Float, odd_rest(_SIGMOIDS[sigmoid.func], float(_TINY) ** 2, 1))
    series = outer * k * z * (1 + z**2 * (first * k**2 + second * k**4 * z**2))
    return Shortcut(series, z**2, (_TINY / k) ** 2)
