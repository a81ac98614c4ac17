"""The functions that formulas may use.

The non-smooth ones are our own classes. SymPy's versions assume complex arguments and reason about
conditions, which is slow and can bring `re`, `im` or `DiracDelta` into a derivative. Here a
condition is a number, 1 or 0, and a derivative is the one that holds away from the jumps.
"""

from collections.abc import Callable

import sympy
from sympy import Expr, Function, S, Symbol


class RealFunction(Function):
    is_real = True


class Condition(RealFunction):
    """1 where it holds and 0 elsewhere."""

    is_nonnegative = True

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return S.Zero


def _sign_of(number: Expr) -> int | None:
    """The sign of a real constant; None for anything else."""
    if not number.is_number:
        return None
    return 0 if number.is_zero else 1 if number.is_positive else -1 if number.is_negative else None


class Less(Condition):
    @classmethod
    def eval(cls, left: Expr, right: Expr) -> Expr | None:
        sign = _sign_of(right - left)
        return None if sign is None else S(int(sign > 0))


class LessEqual(Condition):
    @classmethod
    def eval(cls, left: Expr, right: Expr) -> Expr | None:
        sign = _sign_of(right - left)
        return None if sign is None else S(int(sign >= 0))


class Both(Condition):
    @classmethod
    def eval(cls, first: Expr, second: Expr) -> Expr | None:
        for known, other in ((first, second), (second, first)):
            if known.is_Number:
                return S.Zero if known.is_zero else other
        return None


class Either(Condition):
    @classmethod
    def eval(cls, first: Expr, second: Expr) -> Expr | None:
        for known, other in ((first, second), (second, first)):
            if known.is_Number:
                return other if known.is_zero else S.One
        return None


class Where(RealFunction):
    """where(condition, then, otherwise); the condition is a `Condition`, 0 or 1."""

    @classmethod
    def eval(cls, condition: Expr, then: Expr, otherwise: Expr) -> Expr | None:
        if condition.is_Number:
            return otherwise if condition.is_zero else then
        return then if then == otherwise else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        condition, then, otherwise = self.args
        return Where(condition, then.diff(symbol), otherwise.diff(symbol))


class Sign(RealFunction):
    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        sign = _sign_of(value)
        return None if sign is None else S(sign)

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return S.Zero


class Abs(RealFunction):
    is_nonnegative = True

    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        sign = _sign_of(value)
        return None if sign is None else sign * value

    def _eval_power(self, exponent: Expr) -> Expr | None:
        return self.args[0] ** exponent if exponent.is_even else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return Sign(self.args[0]) * self.args[0].diff(symbol)


class Max(RealFunction):
    """The larger of two values."""

    @classmethod
    def eval(cls, first: Expr, second: Expr) -> Expr | None:
        sign = _sign_of(first - second)
        return None if sign is None else first if sign >= 0 else second

    def _eval_is_nonnegative(self) -> bool | None:
        return any(value.is_nonnegative for value in self.args) or None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        first, second = self.args
        return Where(Less(first, second), second, first).diff(symbol)


class Min(RealFunction):
    """The smaller of two values."""

    @classmethod
    def eval(cls, first: Expr, second: Expr) -> Expr | None:
        sign = _sign_of(first - second)
        return None if sign is None else first if sign <= 0 else second

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        first, second = self.args
        return Where(Less(first, second), first, second).diff(symbol)


def norm(*components: Expr) -> Expr:
    """The Euclidean norm, without a square root where one component is all there is."""
    present = [component for component in components if component != 0]
    if len(present) == 1:
        return Abs(present[0])
    return sympy.sqrt(sympy.Add(*(component**2 for component in present)))


# The smooth functions of one argument that the kernel and the solver can evaluate. With powers and
# the classes above they are all that an expression may contain.
SMOOTH_FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    name: getattr(sympy, name)
    for name in (
        *("exp", "log", "erf"),
        *("sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}


def with_own_functions(expression: Expr) -> Expr:
    """Replace the `Abs` and `sign` that SymPy brings in by itself, as in sqrt(x^2)."""
    return expression.replace(sympy.Abs, Abs).replace(sympy.sign, Sign)
