"""Differentiate a formula, and ask first how large that gets."""

import math
from collections.abc import Iterable
from functools import lru_cache

import sympy
from sympy import Expr, Symbol

from weaksde.formula.functions import Fallback, Whole, as_written, with_own_functions

# Multiplying out can take exponential time, so larger expressions are compared as they stand.
_MOST_TERMS_TO_EXPAND = 500


@lru_cache(maxsize=100_000)
def size(expression: Expr) -> int:
    """The number of symbols, numbers and operations, as written."""
    return 1 + sum(map(size, as_written(expression).args))


def computed_size(expressions: Iterable[Expr]) -> int:
    """The total size of some formulas, if each `Whole` is computed only once."""
    seen: set[Expr] = set()

    def count(node: Expr) -> int:
        if not node.has(Whole):
            return size(node)
        if isinstance(node, Fallback):
            return count(node.args[1])
        if node in seen:
            return 1
        seen.update([node] if isinstance(node, Whole) else [])
        return 1 + sum(map(count, node.args))

    return sum(map(count, expressions))


@lru_cache(maxsize=100_000)
def depth(expression: Expr) -> int:
    return 1 + max(map(depth, as_written(expression).args), default=0)


def derivative_size(expression: Expr, symbol: Symbol) -> int:
    """Roughly the size of the derivative, without forming it."""
    parts = [part for arg in expression.args if (part := derivative_size(arg, symbol))]
    if not parts:
        return int(expression == symbol)
    return sum(parts) + (0 if expression.is_Add else len(parts) * size(expression))


@lru_cache(maxsize=10_000)
def derivative(expression: Expr, symbol: Symbol) -> Expr:
    """The partial derivative. SymPy's own turns (−x)^p into p (−x)^p / x, which fails at zero."""
    whole = expression.replace(
        lambda node: node.is_Pow and node.base.is_Mul and not node.exp.is_Integer,
        lambda node: Whole(node.base) ** node.exp,
    )
    return with_own_functions(whole.diff(symbol).replace(Whole, lambda base: base))


def expanded(expression: Expr) -> Expr | None:
    """The expression multiplied out; None if that would be too long."""
    if _expanded_terms(expression) > _MOST_TERMS_TO_EXPAND:
        return None
    return sympy.expand(expression, power_exp=False, power_base=False, log=False)


def _expanded_terms(expression: Expr) -> int:
    counts = [_expanded_terms(arg) for arg in expression.args]
    if expression.is_Add:
        terms = sum(counts)
    elif expression.is_Pow and expression.exp.is_Rational:
        power = max(1, int(abs(expression.exp)))
        terms = math.comb(counts[0] + power - 1, counts[0] - 1)
    else:
        terms = math.prod(counts)
    return min(terms, _MOST_TERMS_TO_EXPAND + 1)


def is_identically_zero(expression: Expr) -> bool:
    """Whether it is certain that the formula vanishes everywhere."""
    return bool(expression == 0 or expanded(expression) == 0)


def is_fractional_power(node: Expr) -> bool:
    """Whether it is a power that products and one square root cannot give."""
    return bool(node.is_Pow and not (2 * node.exp).is_Integer)
