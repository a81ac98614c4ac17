"""Where a formula has no real value."""

from collections.abc import Iterator

import sympy
from sympy import Expr, S

from weaksde.formula.functions import Both, Either, LessEqual, Where, as_written, joined, log1p
from weaksde.formula.operations import operation_of


def outside_domain(*expressions: Expr) -> Expr:
    """A condition that holds where any of them is undefined; 0 if that cannot happen."""
    return joined(Either, (c for expression in expressions for _, c in restrictions(expression)))


def restrictions(expression: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each part that may have no value, and the condition that it is used there."""
    return _restrictions(as_written(expression))


def _restrictions(node: Expr) -> Iterator[tuple[Expr, Expr]]:
    if isinstance(node, log1p):
        node = sympy.log(1 + node.args[0], evaluate=False)
    guards = [S.One] * len(node.args)
    if isinstance(node, Where):
        guards[1:] = node.args[0], LessEqual(node.args[0], S.Zero)
    for argument, guard in zip(node.args, guards, strict=True):
        yield from ((part, Both(guard, condition)) for part, condition in _restrictions(argument))
    if (undefined := operation_of(node).undefined) and (condition := undefined(*node.args)) != 0:
        yield node, condition
