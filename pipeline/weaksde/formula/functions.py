"""The kinds of node that formulas hold besides SymPy's, with their derivatives.

The non-smooth ones are our own classes. SymPy's versions assume complex arguments and reason about
conditions, which is slow and can bring `re`, `im` or `DiracDelta` into a derivative. Here a
condition is a number, 1 or 0, and a derivative is the one that holds away from the switches.

A value that does not exist is NaN, and so is all that depends on it, conditions included. A branch
that is not taken does not count, and nor does one side of `and` or `or` where the other decides.
"""

from collections.abc import Iterable
from functools import lru_cache, reduce

import sympy
from sympy import Expr, Function, S, Symbol


class RealFunction(Function):
    is_real = True


class Condition(RealFunction):
    """A condition is 1 where it holds, and 0 elsewhere."""

    is_nonnegative = True

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return S.Zero


def _sign_of(number: Expr) -> int | None:
    """The sign of a real constant; None for anything else."""
    if not number.is_number:
        return None
    return 0 if number.is_zero else 1 if number.is_positive else -1 if number.is_negative else None


def are_real_numbers(*values: Expr) -> bool:
    return all(value.is_number and value.is_real for value in values)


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


class Fallback(RealFunction):
    """Two ways to compute one function: `value` where `usable` is 1, and `other` elsewhere.

    `value` is its formula as written. `other` is rarely needed, and is computed on demand.
    """

    @classmethod
    def eval(cls, usable: Expr, value: Expr, other: Expr) -> Expr | None:
        return (value if usable == 1 else other) if usable.is_Number else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.args[1].diff(symbol)


class Whole(RealFunction):
    """It keeps its argument in one piece, which SymPy does not merge with what stands around it."""

    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return None if value.args else value

    def _eval_is_positive(self) -> bool | None:
        return self.args[0].is_positive or None

    def _eval_is_nonnegative(self) -> bool | None:
        return self.args[0].is_nonnegative or None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.args[0].diff(symbol)


class Log(RealFunction):
    """A logarithm that SymPy does not cancel against exp."""

    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return sympy.log(value) if value.is_number else None


class Quotient(RealFunction):
    """One division, which SymPy does not turn into a product with a rounded reciprocal."""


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


class Cbrt(RealFunction):
    """The real cube root."""

    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return Sign(value) * sympy.cbrt(abs(value)) if are_real_numbers(value) else None

    def _eval_is_positive(self) -> bool | None:
        return self.args[0].is_positive or None

    def _eval_is_nonnegative(self) -> bool | None:
        return self.args[0].is_nonnegative or None

    def _eval_power(self, exponent: Expr) -> Expr | None:
        return self.args[0] ** (exponent / 3) if (exponent / 3).is_Integer else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.args[0].diff(symbol) / (3 * self**2)


class Floor(RealFunction):
    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return sympy.floor(value) if are_real_numbers(value) else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return S.Zero


class Branch(RealFunction):
    """A function with several smooth branches. Its last argument names the branch, as a `Floor` or
    a `Condition`. So whatever decides those on one side of a discontinuity picks the branch too."""


class Mod(Branch):
    """value − count × divisor, kept between 0 and the divisor. count is floor(value/divisor)."""

    @classmethod
    def eval(cls, value: Expr, divisor: Expr, count: Expr) -> Expr | None:
        return value - count * divisor if are_real_numbers(value, divisor, count) else None

    def _eval_is_nonnegative(self) -> bool | None:
        return self.args[1].is_positive or None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        value, divisor, count = self.args
        return value.diff(symbol) - count * divisor.diff(symbol)


class Atan2(Branch):
    """The angle of (x, |y|), negated unless `is_upper`, which is y ≥ 0. It is 0 at the origin."""

    @classmethod
    def eval(cls, y: Expr, x: Expr, is_upper: Expr) -> Expr | None:
        if not are_real_numbers(y, x, is_upper):
            return None
        return S.Zero if y.is_zero and x.is_zero else (2 * is_upper - 1) * sympy.atan2(abs(y), x)

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        y, x, _ = self.args
        return (x * y.diff(symbol) - y * x.diff(symbol)) / (x**2 + y**2)


class _PreciseNearZero(Function):
    """SymPy's own would turn expm1(c log x) into x^c − 1, and lose the digits. These have the names
    under which `math`, NumPy and mpmath know them."""

    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return S.Zero if value == 0 else None

    def _eval_is_positive(self) -> bool | None:
        return self.args[0].is_positive or None


class expm1(_PreciseNearZero):
    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return sympy.exp(self.args[0]) * self.args[0].diff(symbol)


class log1p(_PreciseNearZero):
    def _eval_is_real(self) -> bool | None:
        return (1 + self.args[0]).is_positive or None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.args[0].diff(symbol) / (1 + self.args[0])


def is_equation(node: Expr) -> bool:
    """Whether it is an == or a !=, each of which is two opposite comparisons."""
    return isinstance(node, Both | Either) and node.args[0].args[::-1] == node.args[1].args


def is_finite(value: Expr) -> Expr:
    return Less(Abs(value), S(10) ** 308)


def joined(join: type[Both | Either], conditions: Iterable[Expr]) -> Expr:
    """Join conditions by `and` or by `or`, in a balanced tree, since SymPy recurses on depth."""
    parts = list(dict.fromkeys(conditions)) or [S(int(join is Both))]
    while len(parts) > 1:
        parts = [reduce(join, parts[i : i + 2]) for i in range(0, len(parts), 2)]
    return parts[0]


def with_arguments(node: Expr, arguments: Iterable[Expr]) -> Expr:
    """The node with new arguments. If none has changed, SymPy is not allowed to rearrange it."""
    arguments = tuple(arguments)
    return node if arguments == node.args else node.func(*arguments)


@lru_cache(maxsize=100_000)
def as_written(node: Expr) -> Expr:
    """The formula without its fallbacks, and with nothing kept whole."""
    if isinstance(node, Fallback):
        return as_written(node.args[1])
    if isinstance(node, Whole):
        return as_written(node.args[0])
    return with_arguments(node, map(as_written, node.args))


def norm(*components: Expr) -> Expr:
    """The Euclidean norm, without a square root where one component is all there is."""
    present = [component for component in components if component != 0]
    if len(present) == 1:
        return Abs(present[0])
    return sympy.sqrt(sympy.Add(*(component**2 for component in present)))


def with_own_functions(expression: Expr) -> Expr:
    """Replace the `Abs` and `sign` that SymPy brings in by itself, as in sqrt(x^2)."""
    return expression.replace(sympy.Abs, Abs).replace(sympy.sign, Sign)
