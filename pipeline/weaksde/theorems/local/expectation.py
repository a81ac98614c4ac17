"""The expectation of a series over a region."""

import math
from fractions import Fraction
from functools import reduce
from graphlib import CycleError, TopologicalSorter

import sympy

from weaksde.model import symbols
from weaksde.model.increments import AREA_VARIANCE, AREA_VARIANCE_PER_BRIDGE, Bridge
from weaksde.theorems.local.numbers import Number, constant, exact
from weaksde.theorems.local.regions import TANGLED, Region
from weaksde.theorems.local.series import (
    ONE,
    ZERO,
    Monomial,
    Series,
    Unexpandable,
    collected,
    term,
    unknown,
    without,
)
from weaksde.theorems.local.smooth import SmoothExpander
from weaksde.theorems.local.variables import deviation

# E (A − E[A | ΔW, B])² / h², since each of the two bridges has the variance 1/12.
_AREA_REMAINDER = Fraction(AREA_VARIANCE + AREA_VARIANCE_PER_BRIDGE / 6).limit_denominator(1000)


class Integrator:
    """It finds E[series × the indicator of a region]."""

    def __init__(self, region: Region) -> None:
        self._region, self._variables = region, region.variables
        self._arithmetic = region.arithmetic
        self._means: dict[Monomial, Number | None] = {}
        self._partial_moments: dict[tuple[str, int], Series] = {}
        uses = {
            name: sorted({other for end in ends if end for other in end.variables})
            for name, ends in region.intervals.items()
        }
        try:  # a variable is integrated before those that its interval depends on
            order = list(TopologicalSorter(uses).static_order())
        except CycleError:
            raise Unexpandable(TANGLED) from None
        self._bounded = [name for name in reversed(order) if name in uses]

    def of(self, value: Series) -> Series:
        if self._variables.areas:
            value = self._without_areas(value)
        for name in self._bounded:
            parts = [
                self._arithmetic.product(part, self._partial_moment(name, degree), value.valid)
                for degree, part in enumerate(value.by_degree(name))
            ]
            value = self._arithmetic.sum([*parts, value.remainder])
        self._arithmetic.budget.spend(value.size // 2)
        means = ((p, (), c * mean) for p, m, c in value if (mean := self._mean(m)))
        return collected(means, min(value.valid, self._region.valid), value.lost.items())

    def _mean(self, monomial: Monomial) -> Number | None:
        """The mean of a product of variables that the region does not bound, or None if it is 0."""
        if monomial not in self._means:
            self._arithmetic.budget.spend(3)
            mean = self._discrete_mean(monomial)
            for name in set(monomial):
                degree = monomial.count(name)
                if name in self._variables.normals:
                    mean *= exact(_normal_moment(degree))
                elif name in self._variables.uniforms:
                    mean /= exact(degree + 1)
            self._means[monomial] = mean if mean.error else None
        return self._means[monomial]

    def _discrete_mean(self, monomial: Monomial) -> Number:
        mean = exact(1)
        for outcomes in self._variables.discrete:
            if names := [name for name in monomial if name in outcomes[0][1]]:
                self._arithmetic.budget.spend(len(outcomes) * len(names))
                parts = (math.prod((at[name] for name in names), start=p) for p, at in outcomes)
                mean *= sum(parts, exact(0))
        return mean

    def _partial_moment(self, name: str, degree: int) -> Series:
        """E[variable^degree × the indicator of its interval]."""
        if (name, degree) not in self._partial_moments:
            low, high = self._region.interval(name)
            below = self._uniform_below if name in self._variables.uniforms else self._normal_below
            upper = below(high, degree) if high else term(exact(_normal_moment(degree)))
            self._partial_moments[name, degree] = upper - (below(low, degree) if low else ZERO)
        return self._partial_moments[name, degree]

    def _uniform_below(self, end: Series, degree: int) -> Series:
        return self._arithmetic.whole_power(end, degree + 1).scaled(exact(Fraction(1, degree + 1)))

    def _normal_below(self, end: Series, degree: int) -> Series:
        """∫ x^degree φ(x) dx up to `end`, by parts."""
        arithmetic, half = self._arithmetic, Fraction(1, 2)
        function = SmoothExpander(arithmetic, {}).function
        if degree == 0:
            return (ONE + function("erf", end.scaled(exact(half) ** half))).scaled(exact(half))
        bell = function("exp", arithmetic.product(end, end).scaled(exact(-half)))
        density = bell.scaled((exact(2) * constant(sympy.pi)) ** -half)
        lower = self._normal_below(end, degree - 2) if degree > 1 else ZERO
        boundary = arithmetic.product(arithmetic.whole_power(end, degree - 1), density)
        return lower.scaled(exact(degree - 1)) - boundary

    def _without_areas(self, value: Series) -> Series:
        """A series with the same expectation, as far as the sampled areas have the true law."""
        areas, bridges = self._variables.areas, self._variables.bridges
        plain, parts = [], []
        for power, monomial, coefficient in value:
            factors = [name for name in monomial if name in areas]
            degree = len(factors) + sum(name in bridges for name in monomial)
            if not factors:
                plain.append((power, monomial, coefficient))
            elif not self._variables.finer.isdisjoint(monomial):
                self._region.obstacle = "the step uses Lévy areas together with dZ2 or first_half"
                parts.append(unknown(power))
                break
            elif degree % 2:  # reversing time changes the signs of just the areas and bridges
                continue
            elif len(factors) > 1 and degree > 2:
                self._region.obstacle = "the sampled Lévy areas have only their low moments right"
                parts.append(unknown(power))
                break
            else:
                mean = reduce(self._arithmetic.product, map(self._area_mean, factors))
                if factors == [factors[0]] * 2:
                    mean += term(exact(_AREA_REMAINDER))
                rest = term(coefficient, power, without(monomial, set(factors)))
                parts.append(self._arithmetic.product(rest, mean))
        return self._arithmetic.sum([collected(plain), *parts, value.remainder])

    def _area_mean(self, name: str) -> Series:
        """The conditional mean of an area, given the increments and the bridges."""
        s, r = self._variables.areas[name]
        size = deviation(Bridge((s,)))
        return collected(
            (0, tuple(sorted((symbols.bridge(i).name, symbols.brownian(j).name))), factor)
            for i, j, factor in ((s, r, size), (r, s, -size))
        )


def _normal_moment(degree: int) -> int:
    return 0 if degree % 2 else math.prod(range(1, degree, 2))
