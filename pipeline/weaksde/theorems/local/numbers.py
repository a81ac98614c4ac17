"""Numbers of many digits that carry a bound on their error, so that zero can be recognised.

A fixed tolerance would take small coefficients for zero. Here a sum is zero only if the errors of
its own terms explain it. A value that does not exist raises `ArithmeticError`.
"""

from __future__ import annotations

from decimal import Context, Decimal
from fractions import Fraction

import mpmath
from sympy import Expr

CONTEXT = Context(prec=60, Emax=10**9, Emin=-(10**9))  # all arithmetic must run under it
_LARGEST, _SMALLEST = Decimal("1e3000"), Decimal("1e-3000")  # around a function, to keep it quick
# Relative errors. The first is far above the rounding of one operation, so that is not counted.
_EXACT, _FLOAT = Decimal("1e-50"), Decimal("2e-15")
_LONG = 10**11  # a numerator or denominator above this may be a rounded one
_MP = mpmath.mp.clone()
_MP.dps = CONTEXT.prec + 5


class Number:
    __slots__ = ("error", "value")

    def __init__(self, value: Decimal, error: Decimal) -> None:
        self.value, self.error = value, error

    def __add__(self, other: Number) -> Number:
        return Number(self.value + other.value, self.error + other.error)

    def __neg__(self) -> Number:
        return Number(-self.value, self.error)

    def __mul__(self, other: Number) -> Number:
        a, b = self.value, other.value
        return Number(a * b, abs(a) * other.error + abs(b) * self.error)

    def __truediv__(self, other: Number) -> Number:
        ratio = self.value / other.value
        return Number(ratio, (self.error + abs(ratio) * other.error) / abs(other.value))

    def __pow__(self, exponent: Fraction) -> Number:
        power = Decimal(exponent.numerator) / exponent.denominator
        value = self.value**power
        return Number(value, abs(value) * (abs(power * self.error / self.value) + _EXACT))

    @property
    def sign(self) -> int:
        return 0 if abs(self.value) <= self.error else 1 if self.value > 0 else -1

    def mapped(self, function: str) -> Number:
        """Its image under mpmath's function of that name."""
        value = _real_value(function, self.value)
        moved = _real_value(function, self.value - self.error.copy_sign(self.value))
        return Number(value, abs(moved - value) + abs(value) * _EXACT + _SMALLEST)


def exact(number: int | float | Fraction, rounding: float = 0.0) -> Number:
    """The number as it is given, up to the relative error `rounding`."""
    numerator, denominator = number.as_integer_ratio()
    value = CONTEXT.divide(numerator, denominator)
    return Number(value, CONTEXT.multiply(value.copy_abs(), max(_EXACT, Decimal(rounding))))


def constant(atom: Expr) -> Number:
    """A constant of a formula. One with many digits may have been rounded to float64."""
    if not (atom.is_real and atom.is_finite):
        raise ArithmeticError
    if not atom.is_Rational:
        value = Decimal(str(atom.evalf(CONTEXT.prec)))
        return Number(value, abs(value) * (_FLOAT if atom.is_Float else _EXACT))
    number = exact(Fraction(atom.p, atom.q))
    if atom != 0 and max(_without_tens(abs(atom.p)), _without_tens(atom.q)) > _LONG:
        return Number(number.value, abs(number.value) * _FLOAT)
    return number


def _without_tens(whole: int) -> int:
    for factor in (2, 5):
        while whole % factor == 0:
            whole //= factor
    return whole


def _real_value(function: str, argument: Decimal) -> Decimal:
    if abs(argument) > _LARGEST:
        raise OverflowError
    value = getattr(_MP, function)(_MP.mpf(str(argument)))
    if not (isinstance(value, _MP.mpf) and abs(value) < _MP.mpf(str(_LARGEST))):
        raise ArithmeticError
    return Decimal(0) if abs(value) < _MP.mpf(str(_SMALLEST)) else +Decimal(str(value))
