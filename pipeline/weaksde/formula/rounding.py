"""How much of a formula's value may be rounding error."""

from sympy import Add, Dummy, Expr, Mul

from weaksde.formula.functions import Abs, Condition, Max, Min, Where, with_own_functions
from weaksde.formula.smoothness import TESTS


def rounding(node: Expr, sharp: bool = False) -> Expr:
    """A formula for the rounding error, in units of the machine's precision.

    The sharp form is longer, but it stays small for a product of many small differences.
    """
    if not node.args or isinstance(node, (Condition, *TESTS)):
        return Abs(node)
    if isinstance(node, Where):
        return Where(node.args[0], *(rounding(branch, sharp) for branch in node.args[1:]))
    parts = [rounding(part, sharp) for part in node.args[: 1 if node.is_Pow else None]]
    if node.is_Mul and not sharp:
        return Mul(*parts)
    if node.is_Add or isinstance(node, Abs | Max | Min):
        return Add(*parts)
    return Add(Abs(node), *(Abs(_slope(node, k)) * part for k, part in enumerate(parts)))


def _slope(node: Expr, k: int) -> Expr:
    """The derivative of the node in its argument k."""
    point = Dummy(real=True)
    slope = node.func(*node.args[:k], point, *node.args[k + 1 :]).diff(point)
    return with_own_functions(slope.xreplace({point: node.args[k]}))
