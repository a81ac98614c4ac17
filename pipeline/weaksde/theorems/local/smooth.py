"""The series of a smooth formula, from the series of its symbols."""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cache, reduce

import sympy
from sympy import Expr

from weaksde.formula.operations import OPERATIONS, is_smooth_function, operation_of
from weaksde.theorems.local.arithmetic import Arithmetic
from weaksde.theorems.local.numbers import Number, constant, exact
from weaksde.theorems.local.series import ONE, Series, TooShort, Unexpandable, term, unknown

_ARGUMENT = sympy.Dummy(real=True)
_FUNCTION_VALUE = 60  # its work, in the budget's units


class SmoothExpander:
    """`known` has the series of symbols, and gains that of each formula that is expanded."""

    def __init__(self, arithmetic: Arithmetic, known: Mapping[Expr, Series]) -> None:
        self.arithmetic = arithmetic
        self.known: dict[Expr, Series] = dict(known)

    def series(self, node: Expr) -> Series:
        if node not in self.known:
            self.known[node] = self._expanded(node)
        return self.known[node]

    def function(self, name: str, argument: Series) -> Series:
        """Expand a smooth function, by its Taylor series about the argument's limit."""
        centre = limit_of(argument, name)
        small = argument - term(centre)
        if name == "log" and not centre.sign and small.terms:
            raise Unexpandable("the step takes log of a value that vanishes as h → 0")
        if small.is_zero:
            self.arithmetic.budget.spend(_FUNCTION_VALUE)
            return term(centre.mapped(name))
        # If the function vanishes at the centre, its series begins with that of `small`.
        limit = min(self.arithmetic.length + (0 if centre.sign else small.power), small.valid)
        coefficients = self._taylor(name, centre, math.ceil(limit / small.power))
        return self.arithmetic.composed(coefficients, small, limit)

    def _expanded(self, node: Expr) -> Series:
        if node.is_Add:
            return self.arithmetic.sum([self.series(part) for part in node.args])
        if node.is_Mul or _is_divisor(node):
            return self._product(sympy.Mul.make_args(node))
        if node.is_Pow and node.exp.is_Rational:
            return self._power(self.series(node.base), Fraction(node.exp.p, node.exp.q))
        if node.is_Pow:
            logarithm = self.function("log", self.series(node.base))
            return self.function("exp", self.arithmetic.product(self.series(node.exp), logarithm))
        if node.is_Atom and node.is_number:
            return term(constant(node))
        name = str(node) if node.is_Atom else operation_of(node).name
        if is_smooth_function(node):
            return self.function(name, self.series(node.args[0]))
        raise Unexpandable(f"weaksde has no series for {name}")

    def _product(self, factors: tuple[Expr, ...]) -> Series:
        """Dividing comes last, since a random divisor must cancel."""
        above = (self.series(factor) for factor in factors if not _is_divisor(factor))
        value = reduce(self.arithmetic.product, above, ONE)
        for factor in filter(_is_divisor, factors):
            divisor = self._power(self.series(factor.base), Fraction(-factor.exp.p, factor.exp.q))
            value = self.arithmetic.quotient(value, divisor)
        return value

    def _power(self, base: Series, exponent: Fraction) -> Series:
        """The series of a power whose exponent is positive."""
        if exponent.denominator == 1:
            return self.arithmetic.whole_power(base, int(exponent))
        if not base.terms:
            return unknown(base.valid * exponent)
        if first := base.leading_number:
            return self.arithmetic.real_power(base, first, exponent)
        return self._random_power(base, exponent)

    def _random_power(self, base: Series, exponent: Fraction) -> Series:
        raise Unexpandable("the step takes a root of a random number that can be near zero")

    def _taylor(self, name: str, centre: Number, count: int) -> list[Number]:
        """The first coefficients, by integrating the series of the derivative."""
        self.arithmetic.budget.spend(_FUNCTION_VALUE)
        value = centre.mapped(name)
        if count == 1:
            return [value]
        shorter = Arithmetic(count - 1, self.arithmetic.budget)
        argument = term(centre) + term(exact(1), 1) + unknown(count - 1)
        slope = SmoothExpander(shorter, {_ARGUMENT: argument}).series(_derivative(name))
        if slope.power < 0:
            raise Unexpandable(f"the step takes {name} where it has no derivative")
        known = (k for k in range(count - 1) if k < slope.valid)
        return [value, *(slope.number_at(k) / exact(k + 1) for k in known)]


def limit_of(argument: Series, function: str) -> Number:
    """The limit of a function's argument as h → 0."""
    if argument.valid <= 0:
        raise TooShort
    centre = argument.number_at(0)
    if (argument - term(centre)).power <= 0:
        raise Unexpandable(
            f"the step takes {function} of a value that stays random or grows as h → 0"
        )
    return centre


def _is_divisor(node: Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.p < 0)


@cache
def _derivative(name: str) -> Expr:
    return OPERATIONS[name].node(_ARGUMENT).diff(_ARGUMENT)
