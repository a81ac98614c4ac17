"""The moments of the SDE's own increment, from Dynkin's formula.

They are moments of δ = ΔX − f h. Without f h they fail at the same power of h, and a large drift
cannot hide a small noise. With the generator L, d/ds E δ^α = E L δ^α. The Taylor series of f and g
make the right side a sum of other moments, which gives one power of h after another.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement

from sympy import Expr

from weaksde.limits import Budget
from weaksde.model.sde import SDE
from weaksde.model.symbols import NEXT_TIME, TIME
from weaksde.theorems.local.arithmetic import Arithmetic
from weaksde.theorems.local.numbers import Number, exact
from weaksde.theorems.local.points import Point
from weaksde.theorems.local.regions import Region
from weaksde.theorems.local.series import Monomial, Series, Unexpandable, collected, term
from weaksde.theorems.local.switches import Expander
from weaksde.theorems.local.variables import variables_of


class SDEMoments:
    """A monomial here names the state's symbols, each of which stands for its entry of δ."""

    def __init__(self, sde: SDE, point: Point, budget: Budget) -> None:
        self._sde, self._budget, self._at_point = sde, budget, point.series(sde)
        self._rows = {y.name: i for i, y in enumerate(sde.state)}
        formulas = self._formulas(self._at_point, 1)
        values = [formulas.series(value).number_at(0) for value in sde.coefficients]
        self.drift = values[: len(sde.drift)]
        self._coefficients: dict[tuple[Monomial, int], Number] = {}
        self._jets: dict[int, Expander] = {}
        self._generator_terms: dict[tuple[Monomial, int], Series] = {}

    def moment(self, monomial: Monomial, limit: int) -> Series:
        """E δ^monomial, before ε^limit."""
        powers = range(1, math.ceil(limit / 2))
        return collected(((2 * k, (), self._coefficient(monomial, k)) for k in powers), limit)

    def _coefficient(self, monomial: Monomial, k: int) -> Number:
        """The coefficient of h^k in a moment."""
        if not monomial or len(monomial) > 2 * k:
            return exact(not monomial and k == 0)
        if (monomial, k) not in self._coefficients:
            rate = exact(0)
            for lost, rest, count in _derivatives(monomial):
                # A term ε^p δ^β of a coefficient has the time to the power (p − |β|)/2.
                weight = 2 * (k - 1) - len(rest)
                for power, factors, value in self._generator_term(lost, weight + 1):
                    self._budget.spend(2)
                    left = k - 1 - (int(power) - len(factors)) // 2
                    inner = self._coefficient(tuple(sorted(rest + factors)), left)
                    rate += value * inner * exact(count)
            self._coefficients[monomial, k] = rate / exact(k)
        return self._coefficients[monomial, k]

    def _generator_term(self, names: Monomial, limit: int) -> Series:
        """The drift of one entry of δ, or the covariance of two, before ε^limit."""
        if limit <= 0:
            return Series({})
        if (names, limit) not in self._generator_terms:
            jets, rows = self._jets_before(limit), [self._rows[name] for name in names]
            if len(rows) == 1:
                value = jets.series(self._sde.drift[rows[0]]) - term(self.drift[rows[0]])
            else:
                pairs = zip(*(self._sde.diffusion[i] for i in rows), strict=True)
                present = [(a, b) for a, b in pairs if not (a.is_zero or b.is_zero)]
                value = jets.arithmetic.sum(
                    [
                        jets.arithmetic.product(jets.series(a), jets.series(b), limit)
                        for a, b in present
                    ]
                )
            if value.valid < limit or value.power < 0 or any(p % 1 for p in value.terms):
                raise Unexpandable("the drift or the diffusion has no Taylor series")
            self._generator_terms[names, limit] = value.below(limit)
        return self._generator_terms[names, limit]

    def _jets_before(self, limit: int) -> Expander:
        """It expands formulas at the time t + ε² and the state x + f ε² + δ ε."""
        if limit not in self._jets:
            moved = {
                y: self._at_point[y] + term(f, 2) + term(exact(1), 1, (y.name,))
                for y, f in zip(self._sde.state, self.drift, strict=True)
            }
            self._jets[limit] = self._formulas(moved | {TIME: self._at_point[NEXT_TIME]}, limit)
        return self._jets[limit]

    def _formulas(self, known: dict[Expr, Series], length: int) -> Expander:
        return Expander(Region(variables_of(()), Arithmetic(length, self._budget), {}), known, {})


def _derivatives(monomial: Monomial) -> Iterator[tuple[Monomial, Monomial, int]]:
    """The terms of Σ ∂_i + ½ Σ ∂_i ∂_j: the variables that are lost, those left, and how often."""
    degrees = Counter(monomial)
    for order in (1, 2):
        for lost in combinations_with_replacement(degrees, order):
            taken = Counter(lost)
            if count := math.prod(math.comb(degrees[name], n) for name, n in taken.items()):
                yield lost, tuple((degrees - taken).elements()), count
