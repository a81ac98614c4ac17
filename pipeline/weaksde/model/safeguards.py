"""Rewrite a formula so that floating point gives its value, and no number where it has none.

The kernel and the NumPy evaluator both compute every formula in this form.
"""

import math
from functools import lru_cache, reduce
from itertools import permutations

import sympy
from sympy import Add, Expr, Mul, Rational, S
from sympy.utilities.iterables import sift

from weaksde.formula.arithmetic import rational
from weaksde.formula.calculus import derivative
from weaksde.formula.domains import restrictions
from weaksde.formula.functions import (
    Abs,
    Both,
    Cbrt,
    Either,
    Fallback,
    Floor,
    Less,
    LessEqual,
    Log,
    Max,
    Min,
    Quotient,
    Sign,
    Where,
    as_written,
    expm1,
    is_finite,
    joined,
    log1p,
    with_arguments,
)
from weaksde.model.symbols import SAME_FOR_ALL_PATHS
from weaksde.model.time_switches import exact_at_nodes, is_shared_switch

_HIGH_POWER = 7  # its cube, in a second derivative, overflows for a variable of 1e15
_SAFE_DIVISOR = S(10) ** 100  # three such can be multiplied
_ORDINARY_FACTOR = S(10) ** 20
_TINY = Rational(1, 10**300)
_PASS_SIZES_ON = (Add, Mul, Abs, Cbrt, Max, Min, Where)
_LARGEST_WHOLE = 2**53  # up to it, every whole number is a float


@lru_cache(maxsize=10_000)
def safeguarded(expression: Expr) -> Expr:
    exact = exact_at_nodes(expression)
    return _with_whole_quotients(_without_overflow(_without_lost_signs(exact)))


@lru_cache(maxsize=100_000)
def _with_whole_quotients(node: Expr) -> Expr:
    """floor(x/49) must be 1 at x = 49, where x times the float 1/49 is below 1."""
    node = with_arguments(node, map(_with_whole_quotients, node.args))
    if not isinstance(node, Floor) or is_shared_switch(node):
        return node
    number, rest = node.args[0].primitive()
    if max(number.p, number.q) > _LARGEST_WHOLE:
        return node
    below, above = sift(Mul.make_args(rest), lambda f: bool(f.is_Pow and f.exp == -1), binary=True)
    divisor = Mul(number.q, *(factor.base for factor in below))
    return node if divisor == 1 else Floor(Quotient(Mul(number.p, *above), divisor))


@lru_cache(maxsize=100_000)
def _without_lost_signs(node: Expr) -> Expr:
    """At x = 0, floats make 1/x plus infinity, which compares like a number although its sign is
    arbitrary. 1/x² and log x have a definite limit there, and keep it."""
    arguments = list(map(_without_lost_signs, node.args))
    if isinstance(node, Less | LessEqual | Max | Min | Sign):
        for i, operand in enumerate(arguments):
            poles = joined(
                Either, (Both(c, _changes_sign(part)) for part, c in restrictions(operand))
            )
            if poles != 0 and not operand.is_nonnegative:
                at_pole = Where(poles, S.NaN, operand)
                arguments[i] = Fallback(is_finite(operand), operand, at_pole)
    return with_arguments(node, arguments)


def _changes_sign(part: Expr) -> Expr:
    """The condition that it divides by an odd power of something whose slope is not zero."""
    if not (part.is_Pow and part.exp.is_odd) or part.base.is_nonnegative:
        return S.Zero
    variables = sorted(part.free_symbols - SAME_FOR_ALL_PATHS, key=str)
    return Less(S.Zero, Add(*(Abs(derivative(as_written(part.base), y)) for y in variables)))


@lru_cache(maxsize=100_000)
def _without_overflow(node: Expr) -> Expr:
    """A quotient such as exp(u)/(1 + exp(u))² is small where its parts overflow. There it is
    computed with each part's logarithm kept apart."""
    if node.is_Mul and _has_cancelling_factors(node):
        steep, others = sift(node.args, lambda f: _can_grow(f) or _can_shrink(f), binary=True)
        if others and _is_extreme(others[0]):
            steep.append(others.pop(0))
        return Mul(_over_any_range(Mul(*steep)), *map(_without_overflow, others))
    is_root = (node.is_Pow and not node.exp.is_Integer) or isinstance(node, Cbrt)
    if (is_root or isinstance(node, sympy.log | log1p)) and _is_exponentially_large(node.args[0]):
        return _over_any_range(node)
    return with_arguments(node, map(_without_overflow, node.args))


def _over_any_range(node: Expr) -> Expr:
    if 0 < abs(node.as_coeff_Mul()[0]) < _TINY:  # as a float it would be zero
        return _recombined(node)
    usable = [is_finite(node)]
    for power in sorted(filter(_is_steep_divisor, node.atoms(sympy.Pow)), key=str):
        divisor = Abs(power.base ** sympy.ceiling(abs(power.exp)))
        usable += [Less(divisor, _SAFE_DIVISOR), Less(1 / _SAFE_DIVISOR, divisor)]
    return Fallback(joined(Both, usable), node, _recombined(node))


def _has_cancelling_factors(product: Expr) -> bool:
    return any(
        _is_steep_divisor(small) or _is_exponentially_large(large)
        for large, small in permutations(filter(steep_parts, product.args), 2)
        if _can_grow(large) and _can_shrink(small)
    )


@lru_cache(maxsize=100_000)
def _can_grow(node: Expr) -> bool:
    """Whether a steep part can make it huge. A quotient that is safeguarded counts as moderate."""
    if node in steep_parts(node):
        return not _is_steep_divisor(node)
    if node.is_Pow:
        return bool(node.exp > 0) and _can_grow(node.base)
    if node.is_Mul and any(map(_is_steep_divisor, node.args)):
        return False
    return isinstance(node, _PASS_SIZES_ON) and any(map(_can_grow, node.args))


@lru_cache(maxsize=100_000)
def _can_shrink(node: Expr) -> bool:
    if isinstance(node, sympy.exp) or (node.is_Pow and not node.exp.is_Number):
        return True
    if node.is_Pow:
        return _can_grow(node.base) if node.exp < 0 else _can_shrink(node.base)
    of_parts = all if node.is_Add else any
    return isinstance(node, _PASS_SIZES_ON) and of_parts(map(_can_shrink, node.args))


def _is_steep_divisor(node: Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Number and node.exp < 0 and _can_grow(node.base))


def _is_exponentially_large(node: Expr) -> bool:
    return _can_grow(node) and any(map(_can_overflow, steep_parts(node)))


def _can_overflow(part: Expr) -> bool:
    """At ordinary sizes of its argument."""
    if part.is_Pow:
        return not part.exp.is_Number
    return not (isinstance(part, sympy.exp | expm1) and part.args[0].is_nonpositive)


@lru_cache(maxsize=100_000)
def steep_parts(node: Expr) -> frozenset[Expr]:
    """The exponentials and high powers in it."""
    is_steep = isinstance(node, sympy.exp | expm1 | sympy.sinh | sympy.cosh) or (
        node.is_Pow and not (node.exp.is_Number and abs(node.exp) < _HIGH_POWER)
    )
    return frozenset([node] if is_steep else []).union(*map(steep_parts, node.args))


def _recombined(node: Expr) -> Expr:
    if not steep_parts(node):
        return node
    factor, exponent = _split(node)
    return factor * sympy.exp(exponent)


def _split(node: Expr) -> tuple[Expr, Expr]:
    """(m, L) such that the node is m exp(L), with m of moderate size."""
    if not steep_parts(node):
        number, rest = node.as_coeff_Mul()
        if _is_extreme(number):
            return sympy.sign(number) * rest, _logarithm(abs(number))
        return node, S.Zero
    if node.is_Pow:
        exponent = _recombined(node.exp)
        if steep_parts(node.base):
            factor, logarithm = _split(node.base)
        else:
            factor, logarithm = Sign(node.base), _logarithm(Max(Abs(node.base), _TINY))
        return factor**exponent, exponent * logarithm
    if isinstance(node, sympy.exp):
        return S.One, _recombined(node.args[0])
    if isinstance(node, expm1):
        u = _recombined(node.args[0])
        return -Sign(u) * expm1(-Abs(u)), Max(u, S.Zero)
    if isinstance(node, sympy.sinh | sympy.cosh):
        u = _recombined(node.args[0])
        factor = (1 + sympy.exp(-2 * Abs(u))) / 2
        return factor * sympy.tanh(u) if isinstance(node, sympy.sinh) else factor, Abs(u)
    if not isinstance(node, Add | Mul | Where | Abs | Cbrt | sympy.log | log1p):
        return node.func(*map(_recombined, node.args)), S.Zero

    factors, logarithms = zip(*map(_split, node.args), strict=True)
    if node.is_Mul:
        return Mul(*factors), Add(*logarithms)
    if node.is_Add:
        top = reduce(Max, dict.fromkeys(logarithms))
        return Add(*(m * sympy.exp(L - top) for m, L in zip(factors, logarithms, strict=True))), top
    if isinstance(node, Where):
        return Where(*factors), Where(factors[0], *logarithms[1:])
    if isinstance(node, Abs):
        return Abs(factors[0]), logarithms[0]
    if isinstance(node, Cbrt):
        return Cbrt(factors[0]), logarithms[0] / 3
    logarithm = Log(factors[0]) + logarithms[0]
    if isinstance(node, log1p):  # beside an argument that overflows, the 1 is nothing
        u = factors[0] * sympy.exp(logarithms[0])
        return Where(is_finite(u), log1p(u), logarithm), S.Zero
    return logarithm, S.Zero


def _is_extreme(node: Expr) -> bool:
    return bool(
        node.is_Rational and node and not 1 / _ORDINARY_FACTOR < abs(node) < _ORDINARY_FACTOR
    )


def _logarithm(size: Expr) -> Expr:
    return rational(math.log(size.p) - math.log(size.q)) if size.is_Rational else Log(size)
