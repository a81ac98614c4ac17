"""An implicit stage of a step, and the formulas that Newton's method needs for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import sympy
from sympy import Expr, S, Symbol
from sympy.utilities.iterables import connected_components

from weaksde.formula.functions import Abs, Both, Less, Where, as_written
from weaksde.formula.rounding import rounding
from weaksde.model.one_step import Stage, symbols_in
from weaksde.model.poles import poles
from weaksde.model.sde import Vector
from weaksde.model.symbols import NEXT_TIME, TIME


@dataclass(frozen=True)
class ImplicitStage(Stage):
    """It finds the `unknowns` at which `residual` vanishes, by Newton's method from `start`."""

    comment: str
    unknowns: tuple[Symbol, ...]
    start: Vector
    residual: Vector

    feature, action = "implicit stages", "solve"

    @property
    def reads(self) -> Mapping[Symbol, frozenset[Symbol]]:
        return dict.fromkeys(self.unknowns, symbols_in(self.residual).difference(self.unknowns))

    @property
    def formulas(self) -> Vector:
        return self.start + self.residual + self.sides

    def substituted(self, changes: Mapping[Symbol, Expr]) -> Self:
        start, residual = (
            tuple(f.xreplace(changes) for f in v) for v in (self.start, self.residual)
        )
        return replace(self, start=start, residual=residual)

    def independent_parts(self) -> list[Self]:
        """One stage for each group of unknowns that has nothing to do with the others."""
        place = {u: k for k, u in enumerate(self.unknowns)}
        links = [
            (k, place[u])
            for k, row in enumerate(self.residual)
            for u in row.free_symbols & place.keys()
        ]
        return [
            replace(
                self,
                unknowns=tuple(self.unknowns[k] for k in part),
                start=tuple(self.start[k] for k in part),
                residual=tuple(self.residual[k] for k in part),
            )
            for part in sorted(map(sorted, connected_components((list(place.values()), links))))
        ]

    @cached_property
    def jacobian(self) -> tuple[Vector, ...]:
        used = [row.free_symbols for row in self.residual]
        return tuple(
            tuple(row.diff(u) if u in symbols else S.Zero for u in self.unknowns)
            for row, symbols in zip(self.residual, used, strict=True)
        )

    @cached_property
    def scales(self) -> Vector:
        """Each unknown's tolerances are relative to this size plus its own."""
        return tuple(
            sympy.Add(
                Abs(start), *(Abs(t) for t in sympy.Add.make_args(row) if not t.has(*self.unknowns))
            )
            for start, row in zip(self.start, self.residual, strict=True)
        )

    @cached_property
    def roundings(self) -> Vector:
        """The rounding error of each residual, in units of the machine's precision."""
        return tuple(rounding(as_written(row)) for row in self.residual)

    @cached_property
    def sides(self) -> Vector:
        """For each pole, a formula that is positive on the start's side of it.

        With a drift such as 1/x − x there is a root on either side, and the SDE never crosses.
        """
        at_start, sides = dict(zip(self.unknowns, self.start, strict=True)), []
        for (divisor, guard), first in zip(self._poles, self.divisors_at_start, strict=True):
            binds = Both(guard.xreplace(at_start), Less(S.Zero, Abs(first)))
            sides.append(Where(binds, divisor * first, S.One))
        return tuple(sides)

    @cached_property
    def divisors_at_start(self) -> Vector:
        """The value at the start of each divisor that vanishes at a pole."""
        before = {**dict(zip(self.unknowns, self.start, strict=True)), NEXT_TIME: TIME}
        return tuple(divisor.xreplace(before) for divisor, _ in self._poles)

    @cached_property
    def _poles(self) -> list[tuple[Expr, Expr]]:
        found = {pole for row in self.residual for pole in poles(as_written(row), self.unknowns)}
        return sorted(found, key=sympy.default_sort_key)


Solve = ImplicitStage  # the name that families written for 0.1.0 import
