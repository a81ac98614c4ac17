"""Conditions, signs and floors of time alone, which rounding must never decide.

At a node, each has the value that exact arithmetic gives. A coefficient or an integrand is not
taken at the node but just inside each step. So if it switches on a node, it has one formula
throughout each step, whether it is typed with < or with ≤, and the scheme keeps its order.
"""

from collections.abc import Iterable
from functools import lru_cache

from sympy import Expr, Pow, Rational, S, cos, cosh, exp, sinh, tan

from weaksde.formula.domains import outside_domain, restrictions
from weaksde.formula.functions import (
    Abs,
    Both,
    Either,
    Fallback,
    Floor,
    Less,
    LessEqual,
    Sign,
    Where,
    as_written,
    expm1,
    is_equation,
    is_finite,
    joined,
    with_arguments,
)
from weaksde.formula.rounding import rounding
from weaksde.formula.sites import SITE_SYMBOLS
from weaksde.formula.smoothness import TESTS, switch_of, tests_in
from weaksde.model.symbols import NEXT_TIME, SAME_FOR_ALL_PATHS, STEP, TIME

INSIDE = Rational(1, 2**16)  # of a step. It is above the rounding of t in a path of 1e9 steps.
_TIE = Rational(1, 2**50)  # eight roundings
_POLE = 1000  # a value this many times that just inside the step is a pole's, spared by rounding
_INWARDS = {
    TIME: TIME + INSIDE * STEP,
    NEXT_TIME: NEXT_TIME - INSIDE * STEP,
    STEP: (1 - 2 * INSIDE) * STEP,
}


def is_shared_switch(node: Expr) -> bool:
    """Whether it is a condition, sign or floor of the time and the step size alone."""
    return isinstance(node, TESTS) and node.free_symbols <= SAME_FOR_ALL_PATHS


def is_time_switch(node: Expr) -> bool:
    return is_shared_switch(node) and node.has(TIME, NEXT_TIME)


def is_time_equation(node: Expr) -> bool:
    return is_equation(node) and is_time_switch(node.args[0])


def time_equations(formulas: Iterable[Expr]) -> set[Expr]:
    pairs = (pair for formula in formulas for pair in as_written(formula).atoms(Both, Either))
    return set(filter(is_time_equation, pairs))


def shared_switches(formulas: Iterable[Expr]) -> set[Expr]:
    return set(filter(is_shared_switch, tests_in(formulas)))


@lru_cache(maxsize=100_000)
def exact_at_nodes(node: Expr) -> Expr:
    """The formula in which two times that differ only by rounding count as equal."""
    inner = with_arguments(node, map(exact_at_nodes, node.args))
    if not ((is_shared_switch(node) or _is_site_switch(node)) and isinstance(inner, TESTS)):
        return inner
    return with_slack(inner, tie_width(node))


def with_slack(test: Expr, slack: Expr) -> Expr:
    """The comparison, sign or floor for which a point this close to its switch is on it."""
    if isinstance(test, Floor):
        return Floor(test.args[0] + slack)
    gap = switch_of(test)
    if isinstance(test, Sign):
        return Less(slack, gap) - Less(gap, -slack)
    return Less(slack, gap) if isinstance(test, Less) else LessEqual(-slack, gap)


def _is_site_switch(node: Expr) -> bool:
    """Whether it is a test of the sites' numbers that rounding could decide, as in i <= 0.29*N."""
    if not _is_certain(node):
        return False
    is_whole = all(number.is_Integer for number in node.atoms(Rational)) and not node.has(
        *SAME_FOR_ALL_PATHS
    )
    return not (is_whole and all(part.is_polynomial() for part in node.args))


def _is_certain(node: Expr) -> bool:
    """Whether it is a test of nothing but the times and the sites' numbers."""
    return isinstance(node, TESTS) and node.free_symbols <= SITE_SYMBOLS | SAME_FOR_ALL_PATHS


def tie_width(switch: Expr) -> Expr:
    """How far rounding can move a switch from the point at which it changes."""
    operand = as_written(switch.args[0] if isinstance(switch, Floor) else switch_of(switch))
    width = _width(operand)
    powers = width.atoms(Pow)
    can_overflow = width.has(exp, expm1, sinh, cosh) or any(not p.exp.is_Number for p in powers)
    if outside_domain(width) == 0 and not (can_overflow or width.has(tan)):
        return width
    # There is no such bound at a pole, or where the slope is infinite, as that of sqrt(t) is at 0.
    divisors = {p.base for p in operand.atoms(Pow) if p.exp.is_negative}
    divisors |= {cos(angle.args[0]) for angle in operand.atoms(tan)}
    clear = [Less(_width(d), Abs(d)) for d in sorted(divisors, key=str)]
    return Fallback(joined(Both, [is_finite(width), *clear]), width, S.Zero)


def _width(formula: Expr) -> Expr:
    return _TIE * rounding(formula, sharp=True)


@lru_cache(maxsize=100_000)
def from_inside(node: Expr, keeps_equations: bool = False) -> Expr:
    """The formula with its switches decided just inside the step."""
    if keeps_equations and is_time_equation(node):
        return node
    if _is_certain(node) and node.has(TIME, NEXT_TIME):
        return node.xreplace(_INWARDS)
    moved = with_arguments(node, (from_inside(part, keeps_equations) for part in node.args))
    if not (isinstance(node, Where) and isinstance(moved, Where)) or moved.args[0] == node.args[0]:
        return moved
    if not any(map(may_be_singular_in_time, node.args[1:])):
        return moved
    # A guard such as where(t > 0, sin(t)/t, 1) must still hold on the node itself.
    nearby = node.xreplace(_INWARDS)
    is_regular = LessEqual(Abs(moved), _POLE * Abs(nearby))
    is_guarded = Fallback(is_regular, S.Zero, is_finite(nearby))
    return Where(Where(is_guarded, node.args[0], moved.args[0]), *moved.args[1:])


def may_be_singular_in_time(formula: Expr) -> bool:
    parts = [*(part for part, _ in restrictions(formula)), *formula.atoms(tan)]
    return any(part.has(TIME, NEXT_TIME) for part in parts)
