"""Products, quotients and powers of series, cut off at a given length."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

from weaksde.limits import Budget
from weaksde.theorems.local.numbers import Number, exact
from weaksde.theorems.local.series import (
    ONE,
    ZERO,
    Losses,
    Monomial,
    Polynomial,
    Power,
    Series,
    TooMuchWork,
    TooShort,
    Unexpandable,
    collected,
    total,
    unknown,
)

_HIGHEST_DEGREE = 100
_OVERHEAD = 6  # of one operation on series, in the budget's units


@dataclass(frozen=True)
class Arithmetic:
    length: int  # a result keeps the powers of ε that are less than this far above its first
    budget: Budget

    def sum(self, parts: list[Series]) -> Series:
        fractions = sum(not isinstance(p, int) for part in parts for p in part.terms)  # are slow
        self.budget.spend(_OVERHEAD * (1 + fractions) + sum(part.size for part in parts))
        return total(parts)

    def product(self, a: Series, b: Series, limit: Power | None = None) -> Series:
        """It ends before ε^limit, if that is given."""
        self.budget.spend(_OVERHEAD)
        valid = min(a.valid + b.power, b.valid + a.power)
        if limit is None:
            is_shift = len(a.terms) == 1 or len(b.terms) == 1  # which makes a series no longer
            limit = valid if is_shift else a.power + b.power + self.length
        terms: dict[Power, Polynomial] = {}
        for p, left in a.terms.items():
            for q, right in b.terms.items():
                if (power := p + q) >= min(limit, valid):
                    valid = min(limit, valid)
                    break
                self.budget.spend(2 + len(left) * len(right))
                _add_product(terms.setdefault(power, {}), left, right)
        if any(max(map(len, polynomial)) > _HIGHEST_DEGREE for polynomial in terms.values()):
            raise TooMuchWork
        return Series(terms, valid, [*_losses(a, b), *_losses(b, a)])

    def quotient(self, a: Series, b: Series) -> Series:
        """By long division, which also gives (e^u − 1)/u for a random u."""
        if not b.terms:
            raise ZeroDivisionError if b.is_zero else TooShort
        parts, limit = [], a.power + self.length
        while a.terms and a.power < limit:
            part = Series({a.power - b.power: self._divided(a.leading, b.leading)})
            parts.append(part)
            a = self.sum([a, self.product(part.scaled(exact(-1)), b, limit)])
        largest = max(b.leading.values(), key=lambda c: abs(c.value))
        rest = Series({}, a.power, a.lost.items()).scaled(exact(1) / largest, -b.power)
        return total([*parts, rest])

    def whole_power(self, base: Series, exponent: int) -> Series:
        if exponent < 2:
            return base if exponent else ONE
        half = self.whole_power(base, exponent // 2)
        square = self.product(half, half)
        return self.product(square, base) if exponent % 2 else square

    def real_power(self, base: Series, first: Number, exponent: Fraction) -> Series:
        """Of a series whose first coefficient is the number `first`."""

        def binomials() -> Iterable[Number]:
            coefficient = exact(1)
            for k in count():
                yield coefficient
                coefficient *= exact((exponent - k) / (k + 1))

        small = base.scaled(exact(1) / first, -base.power) - ONE
        shift = Fraction(base.power) * exponent
        return self.composed(binomials(), small, self.length).scaled(
            first**exponent, int(shift) if shift.denominator == 1 else shift
        )

    def composed(self, coefficients: Iterable[Number], small: Series, limit: Power) -> Series:
        """Σ coefficients[k] × small^k, before ε^limit. `small` vanishes with ε."""
        parts, power = [], ONE
        for coefficient in coefficients:
            parts.append(power.scaled(coefficient))
            power = self.product(power, small, limit)
            if not power.terms:
                break
        return self.sum([*parts, unknown(power.power)])

    def polynomial(self, coefficients: list[Series], argument: Series) -> Series:
        value = ZERO
        for coefficient in reversed(coefficients):
            value = self.sum([self.product(value, argument), coefficient])
        return value

    def _divided(self, dividend: Polynomial, divisor: Polynomial) -> Polynomial:
        if divisor.keys() == {()}:
            return {monomial: c / divisor[()] for monomial, c in dividend.items()}
        quotient, top = {}, max(divisor, key=_rank)
        while dividend:
            self.budget.spend(_OVERHEAD + len(dividend) + len(divisor))
            highest = max(dividend, key=_rank)
            if not Counter(top) <= Counter(highest):
                raise Unexpandable("the step divides by a random number that can be near zero")
            monomial = tuple((Counter(highest) - Counter(top)).elements())
            quotient[monomial] = dividend[highest] / divisor[top]
            remainder = dict(dividend)
            _add_product(remainder, {monomial: -quotient[monomial]}, divisor)
            dividend = collected((0, m, c) for m, c in remainder.items()).leading
        return quotient


def _add_product(sums: Polynomial, left: Polynomial, right: Polynomial) -> None:
    for first, a in left.items():
        for second, b in right.items():
            monomial = tuple(sorted(first + second))
            earlier = sums.get(monomial)
            sums[monomial] = earlier + a * b if earlier else a * b


def _losses(a: Series, b: Series) -> Losses:
    """What the product misses of the terms that `a` has lost."""
    for q, polynomial in b.terms.items() if a.lost else ():
        size = sum(abs(coefficient.value) for coefficient in polynomial.values())
        yield from ((p + q, error * size) for p, error in a.lost.items())


def _rank(monomial: Monomial) -> tuple[int, Monomial]:
    """An order of monomials that multiplication preserves."""
    return len(monomial), monomial
