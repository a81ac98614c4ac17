"""Sets of outcomes of a step's random numbers, on each of which all its conditions are decided."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeVar

from weaksde.theorems.local.arithmetic import Arithmetic
from weaksde.theorems.local.numbers import Number, exact
from weaksde.theorems.local.series import (
    ONE,
    ZERO,
    Power,
    Series,
    TooShort,
    Unexpandable,
    term,
    unknown,
)
from weaksde.theorems.local.variables import Variables

Interval = tuple[Series | None, Series | None]  # None is infinite
Value = TypeVar("Value")

TANGLED = "the step has a condition or a kink that is not a threshold for one random number"


class _Undecided(Exception):
    """The variable can be on either side of the threshold."""

    def __init__(self, variable: str, threshold: Series) -> None:
        self.variable, self.threshold = variable, threshold


class Region:
    """Some variables lie in intervals, whose ends may depend on ε and on other variables."""

    def __init__(
        self, variables: Variables, arithmetic: Arithmetic, intervals: Mapping[str, Interval]
    ) -> None:
        self.variables, self.arithmetic, self.intervals = variables, arithmetic, intervals
        self.valid: Power = math.inf  # a sign is wrong with probability O(ε^valid)
        self.obstacle: str | None = None  # why only the size of some value is known here

    def interval(self, variable: str) -> Interval:
        whole = (ZERO, ONE) if variable in self.variables.uniforms else (None, None)
        return self.intervals.get(variable, whole)

    def sign(self, value: Series) -> int:
        """For small ε. It ignores outcomes that are rarer than any power of ε."""
        if value.is_zero:
            return 0
        if not value.terms:
            raise TooShort
        if first := value.leading_number:
            return first.sign
        self.arithmetic.budget.spend(5 * value.size)
        value = value.scaled(exact(1), -value.power)
        common, rest = value.factored()
        if not common:
            return self._sign_by_roots(value)
        self._check_continuous(set(common))
        if value.valid < math.inf:
            self.valid = min(self.valid, Fraction(value.valid) / common.total())
        odd = (variable for variable, degree in common.items() if degree % 2)
        return self.sign(rest) * math.prod(self._side(variable, ZERO) for variable in odd)

    def _sign_by_roots(self, value: Series) -> int:
        first = Series({0: value.leading})
        self._check_continuous(first.variables)
        uniforms = first.variables & self.variables.uniforms
        if not uniforms and len(first.variables) > 1:
            raise Unexpandable(TANGLED)
        variable = min(uniforms or first.variables)
        coefficients = first.by_degree(variable)
        highest = coefficients[-1].leading_number
        if highest and len(coefficients) == 2:
            roots = [(coefficients[0].scaled(exact(-1) / highest), highest)]
        elif highest and len(coefficients) == 3 and len(first.variables) == 1:
            roots = _quadratic_roots(*(c.number_at(0) for c in coefficients))
        else:
            raise Unexpandable(TANGLED)
        thresholds = (self._refined(value, variable, *root) for root in roots)
        return highest.sign * math.prod(self._side(variable, root) for root in thresholds)

    def _refined(self, value: Series, variable: str, root: Series, slope: Number) -> Series:
        """From a root of the first coefficient to the root of the whole series."""
        coefficients = value.by_degree(variable)
        limit = min(value.valid, max(value.terms) + self.arithmetic.length)
        while (rest := self.arithmetic.polynomial(coefficients, root).below(limit)).terms:
            root -= Series(rest.terms).scaled(exact(1) / slope)
        if root.variables & self._tied_by_areas():
            raise Unexpandable(TANGLED)
        return root + unknown(min(rest.valid, value.valid))

    def _side(self, variable: str, threshold: Series) -> int:
        """The sign of variable − threshold."""
        low, high = self.interval(variable)
        if low and self._is_at_most(threshold, low):
            return 1
        if high and self._is_at_most(high, threshold):
            return -1
        raise _Undecided(variable, threshold)

    def _is_at_most(self, left: Series, right: Series) -> bool:
        gap = right - left
        if not gap.terms:
            self.valid = min(self.valid, gap.valid)
        return not gap.terms or self.sign(gap) > 0

    def _check_continuous(self, names: set[str]) -> None:
        if not names <= (self.variables.normals | self.variables.uniforms) - self._tied_by_areas():
            raise Unexpandable(TANGLED)

    def _tied_by_areas(self) -> set[str]:
        """Only some moments of their joint law are known, so they cannot be in a condition."""
        variables = self.variables
        return (
            {*variables.areas, *variables.bridges, *variables.finer} if variables.areas else set()
        )


def in_each_region(
    compute: Callable[[Region], Value], variables: Variables, arithmetic: Arithmetic
) -> list[tuple[Region, Value]]:
    """Divide the outcomes until `compute` can find every sign that it asks for."""
    found, waiting = [], [Region(variables, arithmetic, {})]
    while waiting:
        region = waiting.pop()
        try:
            found.append((region, compute(region)))
        except _Undecided as split:
            low, high = region.interval(split.variable)
            for part in ((low, split.threshold), (split.threshold, high)):
                waiting.append(
                    Region(variables, arithmetic, {**region.intervals, split.variable: part})
                )
    return found


def _quadratic_roots(c: Number, b: Number, a: Number) -> list[tuple[Series, Number]]:
    """Of a x² + b x + c, each with the slope there."""
    discriminant = b * b + exact(-4) * a * c
    if not discriminant.sign:
        raise Unexpandable(TANGLED)
    if discriminant.sign < 0:
        return []
    root = discriminant ** Fraction(1, 2)
    return [(term((slope + -b) / (a + a)), slope) for slope in (root, -root)]
