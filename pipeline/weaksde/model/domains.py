"""Where a formula has no real value."""

from functools import reduce

import sympy
from sympy import Expr, S

from weaksde.model.functions import Abs, Both, Either, Less, LessEqual, Where


def outside_domain(*expressions: Expr, poles: bool = True) -> Expr:
    """A condition that holds where any of them is undefined; 0 if that cannot happen.

    With `poles`, division by zero counts too.
    """
    found = dict.fromkeys(c for e in expressions for c in _conditions(e, poles) if c != 0)
    conditions = list(found) or [S.Zero]
    while len(conditions) > 1:  # a balanced tree, since SymPy recurses on depth
        conditions = [reduce(Either, conditions[i : i + 2]) for i in range(0, len(conditions), 2)]
    return conditions[0]


def _conditions(node: Expr, poles: bool) -> list[Expr]:
    if isinstance(node, Where):
        condition, then, otherwise = node.args
        return [
            *_conditions(condition, poles),
            Both(condition, outside_domain(then, poles=poles)),
            Both(LessEqual(condition, S.Zero), outside_domain(otherwise, poles=poles)),
        ]
    inner = [condition for arg in node.args for condition in _conditions(arg, poles)]
    return [*inner, _own_condition(node, poles)] if node.args else inner


def _own_condition(node: Expr, poles: bool) -> Expr:
    value = node.args[0]
    if node.is_Pow:
        root = not node.exp.is_Integer
        pole = poles and node.exp.is_negative
        if pole and not value.is_positive:
            return LessEqual(value if root else Abs(value), S.Zero)
        if root and not value.is_nonnegative:
            # A variable exponent may be a whole number, but then no path diverges here.
            return Less(value, S.Zero)
    elif isinstance(node, sympy.log) and not value.is_positive:
        return LessEqual(value, S.Zero)
    elif isinstance(node, sympy.asin | sympy.acos):
        return Less(S.One, Abs(value))
    elif isinstance(node, sympy.atanh):
        return LessEqual(S.One, Abs(value))
    elif isinstance(node, sympy.acosh):
        return Less(value, S.One)
    return S.Zero
