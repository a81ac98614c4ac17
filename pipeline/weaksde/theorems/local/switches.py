"""The series of any formula, in a region where its conditions and kinks are decided."""

from collections.abc import Mapping
from fractions import Fraction

from sympy import Expr, Rational

from weaksde.formula.functions import (
    Abs,
    Both,
    Either,
    Fallback,
    Floor,
    Less,
    LessEqual,
    Max,
    Min,
    Sign,
    Where,
    Whole,
)
from weaksde.formula.operations import operation_of
from weaksde.theorems.local.numbers import exact
from weaksde.theorems.local.regions import Region
from weaksde.theorems.local.series import ONE, ZERO, Series, Unexpandable, term, unknown
from weaksde.theorems.local.smooth import SmoothExpander, limit_of

_GUARD = Rational(1, 10**4)


class Expander(SmoothExpander):
    """It expands formulas in one region. A symbol that is not known must be in `definitions`."""

    def __init__(
        self, region: Region, known: Mapping[Expr, Series], definitions: Mapping[Expr, Expr]
    ) -> None:
        super().__init__(region.arithmetic, known)
        self._region, self._definitions = region, definitions

    def given(self, values: Mapping[Expr, Series]) -> "Expander":
        """A copy in which more symbols are known."""
        self.arithmetic.budget.spend(len(self.known) // 50)
        return Expander(self._region, {**self.known, **values}, self._definitions)

    def _expanded(self, node: Expr) -> Series:
        if node in self._definitions:
            return self.series(self._definitions[node])
        if isinstance(node, Fallback):
            return self.series(node.args[1])
        if isinstance(node, Whole):
            return self.series(node.args[0])
        if isinstance(node, Where):
            return self.series(node.args[1 if self._holds(node.args[0]) else 2])
        if isinstance(node, Both | Either):
            join = all if isinstance(node, Both) else any
            return ONE if join(map(self._holds, node.args)) else ZERO
        if isinstance(node, Sign):
            return term(exact(self._region.sign(self.series(node.args[0]))))
        if isinstance(node, Abs):
            return self._absolute(self.series(node.args[0]))
        if isinstance(node, Floor):
            return self._floor(self.series(node.args[0]))
        if callable(in_simpler_operations := operation_of(node).series):
            return self.series(in_simpler_operations(*node.args))
        if node.is_Add or isinstance(node, Less | LessEqual | Max | Min):
            self._refuse_guard(node.args)
        if isinstance(node, Less | LessEqual):
            sign = self._region.sign(self.series(node.args[1]) - self.series(node.args[0]))
            return ONE if sign > 0 or (sign == 0 and isinstance(node, LessEqual)) else ZERO
        if isinstance(node, Max | Min):
            first, second = map(self.series, node.args)
            return self._extreme(first, second, 1 if isinstance(node, Max) else -1)
        return super()._expanded(node)

    def _holds(self, condition: Expr) -> bool:
        return self._region.sign(self.series(condition)) != 0

    def _floor(self, value: Series) -> Series:
        nearest = term(limit_of(value, "floor").mapped("nint"))
        return nearest - ONE if self._region.sign(value - nearest) < 0 else nearest

    def _absolute(self, value: Series) -> Series:
        return self._extreme(value, value.scaled(exact(-1)), 1)

    def _extreme(self, first: Series, second: Series, direction: int) -> Series:
        gap = self.arithmetic.sum([first, second.scaled(exact(-1))])
        try:
            return first if self._region.sign(gap) == direction else second
        except Unexpandable as obstacle:  # its size is often enough, as in min(1, h |ΔW|)
            self._region.obstacle = str(obstacle)
            return second + unknown(gap.power)

    def _random_power(self, base: Series, exponent: Fraction) -> Series:
        common, rest = base.factored()
        degrees = {name: degree * exponent for name, degree in common.items()}
        is_whole = all(common[name] % 2 == 0 and degrees[name] % 1 == 0 for name in common)
        if not (is_whole and (first := rest.leading_number)):
            self._region.obstacle = "the step takes a root of a random number that can be near zero"
            return unknown(base.power * exponent)
        monomial = tuple(name for name in sorted(degrees) for _ in range(int(degrees[name])))
        return self.arithmetic.product(
            self._absolute(term(exact(1), 0, monomial)),
            self.arithmetic.real_power(rest, first, exponent),
        )

    def _refuse_guard(self, operands: tuple[Expr, ...]) -> None:
        """In where(|u| < 1e-8, 1, (e^u − 1)/u), the limit h → 0 takes the branch that no run
        takes, so its order would mislead."""
        small = [value for value in operands if value.is_Rational and 0 < abs(value) <= _GUARD]
        if small:
            rest = self.arithmetic.sum([self.series(v) for v in operands if v not in small])
            if rest.terms and rest.power > 0:
                raise Unexpandable(
                    f"the constant {float(small[0]):g} changes the step only when h is tiny"
                )
