"""The moments of one step of a scheme. As for the SDE, they are moments of δ = ΔY − f h."""

import math
from collections.abc import Mapping
from decimal import Decimal

from sympy import Expr

from weaksde.model.one_step import OneStep
from weaksde.theorems.local.arithmetic import Arithmetic
from weaksde.theorems.local.expectation import Integrator
from weaksde.theorems.local.numbers import Number
from weaksde.theorems.local.regions import Region, in_each_region
from weaksde.theorems.local.series import ONE, Monomial, Power, Series, term, unknown
from weaksde.theorems.local.stages import StepSeries
from weaksde.theorems.local.variables import Variables

_BLURRED = Decimal("1e-7")  # of the state; a larger bound on rounding could hide a difference


class StepMoments:
    def __init__(
        self,
        rule: OneStep,
        start: Mapping[Expr, Series],
        drift: list[Number],
        variables: Variables,
        arithmetic: Arithmetic,
    ) -> None:
        def increments(region: Region) -> dict[str, Series]:
            formulas = StepSeries(region, {**start, **variables.series}, rule.definitions)
            formulas.walk(rule.stages)
            return {
                y.name: formulas.series(new) - start[y] - term(f, 2)
                for y, new, f in zip(rule.rows, rule.update, drift, strict=True)
            }

        self._arithmetic = arithmetic
        self._regions = in_each_region(increments, variables, arithmetic)
        self._scale = max(abs(start[y].number_at(0).value) for y in rule.rows)
        self._expectations = [Integrator(region) for region, _ in self._regions]
        self._products: dict[tuple[Monomial, int], list[Series]] = {}

    @property
    def power(self) -> Power:
        """The lowest power of ε that is known to be in δ, in any region."""
        entries = (entry for _, delta in self._regions for entry in delta.values())
        return min((entry.power for entry in entries if entry.terms), default=math.inf)

    @property
    def is_blurred(self) -> bool:
        """Whether the bounds on rounding are too wide to show that moments agree. Over a long
        recurrence they grow geometrically, even where the errors themselves do not."""
        entries = (entry for _, delta in self._regions for entry in delta.values())
        bounds = (max(entry.number_at(0).error, entry.lost.get(0, 0)) for entry in entries)
        return any(bound > _BLURRED * self._scale > 0 for bound in bounds)

    @property
    def obstacle(self) -> str | None:
        """What may have cut the moments short."""
        return next((region.obstacle for region, _ in self._regions if region.obstacle), None)

    def moment(self, monomial: Monomial, limit: int) -> Series:
        """E δ^monomial, before ε^limit if the step's series are long enough."""
        pairs = zip(self._expectations, self._product(monomial, limit), strict=True)
        parts = [expectation.of(product + unknown(limit)) for expectation, product in pairs]
        return self._arithmetic.sum(parts)

    def _product(self, monomial: Monomial, limit: int) -> list[Series]:
        """δ^monomial in each region."""
        if not monomial:
            return [ONE] * len(self._regions)
        if (monomial, limit) not in self._products:
            pairs = zip(self._product(monomial[:-1], limit), self._regions, strict=True)
            self._products[monomial, limit] = [
                self._arithmetic.product(rest, delta[monomial[-1]], limit)
                for rest, (_, delta) in pairs
            ]
        return self._products[monomial, limit]
