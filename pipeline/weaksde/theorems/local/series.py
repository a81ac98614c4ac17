"""Series in ε whose coefficients are polynomials in named variables."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from operator import and_

from weaksde.theorems.local.numbers import Number, exact

Power = Fraction | float  # of ε: an int where that will do, and a float only if it is infinite
Monomial = tuple[str, ...]  # its variables in order, each as often as its degree
Polynomial = dict[Monomial, Number]
Term = tuple[Power, Monomial, Number]
Losses = Iterable[tuple[Power, Decimal]]


class Unexpandable(Exception):
    """The formula has no series of the kind that we can compute. The message completes the words
    "cannot tell, because"."""


class TooShort(Unexpandable):
    """All known terms of a series have cancelled, so a longer one may help."""

    def __init__(self) -> None:
        super().__init__("the step divides by a value, or tests a value, that seems to be zero")


class TooMuchWork(Exception):
    """The budget of an expansion is spent."""


class Series:
    """Σ ε^p × terms[p] + O(ε^valid), with the powers in order and no zero coefficients.

    A coefficient that was taken for zero could have been as large as its error. `lost` adds up
    those errors for each power, so that a tiny term is not missed on one side of a comparison only.
    """

    __slots__ = ("lost", "terms", "valid")

    def __init__(
        self, terms: dict[Power, Polynomial], valid: Power = math.inf, lost: Losses = ()
    ) -> None:
        self.valid = valid
        self.terms: dict[Power, Polynomial] = {}
        self.lost: dict[Power, Decimal] = {}
        losses = list(lost)
        for power in sorted(power for power in terms if power < valid):
            if kept := {m: c for m, c in terms[power].items() if c.sign}:
                self.terms[power] = kept
            if len(kept) < len(terms[power]):
                losses += ((power, c.error) for m, c in terms[power].items() if m not in kept)
        for power, error in losses:
            if power < valid and error:
                self.lost[power] = self.lost.get(power, 0) + error

    def __iter__(self) -> Iterator[Term]:
        return ((p, m, c) for p, polynomial in self.terms.items() for m, c in polynomial.items())

    def __add__(self, other: Series) -> Series:
        return total([self, other])

    def __sub__(self, other: Series) -> Series:
        return self + other.scaled(exact(-1))

    @property
    def size(self) -> int:
        return sum(map(len, self.terms.values()))

    @property
    def power(self) -> Power:
        """The series is O(ε^power)."""
        return next(iter(self.terms), self.valid)

    @property
    def leading(self) -> Polynomial:
        return next(iter(self.terms.values()), {})

    @property
    def leading_number(self) -> Number | None:
        """The first coefficient, unless it is random or unknown."""
        return self.leading.get(()) if len(self.leading) == 1 else None

    @property
    def is_zero(self) -> bool:
        return self.power == math.inf

    @property
    def variables(self) -> set[str]:
        return {name for _, monomial, _ in self for name in monomial}

    @property
    def remainder(self) -> Series:
        """The series without its known terms."""
        return Series({}, self.valid, self.lost.items())

    def number_at(self, power: Power) -> Number:
        """The coefficient of ε^power that has no variables."""
        zero = Number(Decimal(0), self.lost.get(power, Decimal(0)))
        return self.terms.get(power, {}).get((), zero)

    def scaled(self, factor: Number, shift: Power = 0) -> Series:
        """The series times factor × ε^shift."""
        terms = ((p + shift, m, c * factor) for p, m, c in self)
        lost = ((p + shift, error * abs(factor.value)) for p, error in self.lost.items())
        return collected(terms, self.valid + shift, lost)

    def below(self, limit: Power) -> Series:
        """Without the terms from ε^limit on. If it has none, it stays as valid as it was."""
        return self if all(power < limit for power in self.terms) else self + unknown(limit)

    def by_degree(self, variable: str) -> list[Series]:
        """The known terms as a polynomial in one variable: its coefficients, from the constant."""
        groups: dict[int, list[Term]] = {}
        for p, m, c in self:
            groups.setdefault(m.count(variable), []).append((p, without(m, {variable}), c))
        return [collected(groups.get(k, [])) for k in range(max(groups, default=0) + 1)]

    def factored(self) -> tuple[Counter[str], Series]:
        """The monomial that divides all known terms, and the quotient."""
        common = reduce(and_, (Counter(monomial) for _, monomial, _ in self))
        rest = ((p, tuple((Counter(m) - common).elements()), c) for p, m, c in self)
        return common, collected(rest, self.valid, self.lost.items())


def term(coefficient: Number, power: Power = 0, monomial: Monomial = ()) -> Series:
    return Series({power: {monomial: coefficient}})


def unknown(power: Power) -> Series:
    """O(ε^power)."""
    return Series({}, power)


def collected(terms: Iterable[Term], valid: Power = math.inf, lost: Losses = ()) -> Series:
    sums: dict[Power, Polynomial] = {}
    for power, monomial, coefficient in terms:
        polynomial = sums.setdefault(power, {})
        earlier = polynomial.get(monomial)
        polynomial[monomial] = earlier + coefficient if earlier else coefficient
    return Series(sums, valid, lost)


def total(parts: list[Series]) -> Series:
    valid = min((part.valid for part in parts), default=math.inf)
    lost = (loss for part in parts for loss in part.lost.items())
    return collected((entry for part in parts for entry in part), valid, lost)


def without(monomial: Monomial, variables: set[str]) -> Monomial:
    return tuple(name for name in monomial if name not in variables)


ZERO, ONE = Series({}), term(exact(1))
