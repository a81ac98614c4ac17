"""log2 and log10, and the floor that makes them exact at the powers of their bases.

Each is a natural logarithm times a rounded constant, so log2(8) may come out just below 3.
"""

from collections.abc import Callable, Mapping
from functools import partial

from sympy import Add, Expr, Mul, Rational, S, Symbol, log

from weaksde.formula.arithmetic import smooth_function
from weaksde.formula.functions import Abs, Floor, Max, Min, Where, with_arguments

_LOG_OF = {base: smooth_function("log", S(base)) for base in (2, 10)}
_ROUNDING = Rational(1, 2**46)  # relative. The kernel's logarithm is within 2^-50
_SHORT = 10**6  # a larger denominator comes from a rounded constant, and not from the text


def logarithm(base: int, value: Expr) -> Expr:
    """The logarithm to that base. It is exact if the value is a constant power of the base."""
    found = smooth_function("log", value) / _LOG_OF[base]
    if found.is_Rational and float(S(base) ** (whole := round(found))) == float(value):
        return S(whole)
    return found


def floor(value: Expr) -> Expr:
    """The floor of the largest value that the rounding of its log2 and log10 allows."""

    def scaled(factor: Expr, part: Expr) -> Expr:
        return factor * part if _is_logarithm(part) else part

    ends = (_changed(value, partial(scaled, 1 + side * _ROUNDING)) for side in (-1, 1))
    return Floor(Max(*ends) if _has_logarithm(value) else value)


def ceil(value: Expr) -> Expr:
    return -floor(-value)


def with_logarithms_shown(value: Expr, meanings: Mapping[Symbol, Expr]) -> Expr:
    """Write out each name that stands for a formula with a log2 or log10, for `floor` to see."""
    return _changed(
        value, lambda part: meanings[part] if _has_logarithm(meanings.get(part, S.Zero)) else part
    )


def _is_logarithm(node: Expr) -> bool:
    """Whether it is a multiple of a log2 or a log10."""
    factor, rest = node.as_coeff_Mul()
    has_log = any(isinstance(part, log) for part in Mul.make_args(rest))
    return has_log and any((factor * divisor).q < _SHORT for divisor in _LOG_OF.values())


def _has_logarithm(node: Expr) -> bool:
    return _is_logarithm(node) or any(map(_has_logarithm, _parts(node)))


def _changed(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    if (new := change(node)) != node or not _parts(node):
        return new
    return with_arguments(node, (_changed(part, change) for part in node.args))


def _parts(node: Expr) -> tuple[Expr, ...]:
    """The arguments through which a whole number stays exact. An inner floor is exact already."""
    return node.args if isinstance(node, Add | Mul | Abs | Max | Min | Where) else ()
