"""An implicit stage, and the rules by which both the kernel and the solver find its root.

They use Newton's method within a radius, which is infinite at first. A trial point is refused, and
the radius halved, if it is outside the residual's domain or across a pole from the start. After
FREE_ITERATIONS it must lower the residual too, which breaks cycles.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S, Symbol

from weaksde.model.functions import Abs, Both, Less, Where
from weaksde.model.poles import poles
from weaksde.model.sde import Vector
from weaksde.model.symbols import NEXT_TIME, TIME

MOST_ITERATIONS = 250
FREE_ITERATIONS = 100
# Convergence is quadratic, so after a correction this small the error is below rounding.
TOLERANCE = 1e-10
# A steep slope makes the correction small far from any root, so the residual must be small too,
# unless the correction is down to the point's own rounding.
RESIDUAL_TOLERANCE, ROUNDING = 1e-6, 1e-15
NUDGE = 1e-3  # the correction where the Jacobian is singular


@dataclass(frozen=True)
class Solve:
    """Find the `unknowns` at which `residual` vanishes, from `start`."""

    comment: str
    unknowns: tuple[Symbol, ...]
    start: Vector
    residual: Vector

    @cached_property
    def jacobian(self) -> tuple[Vector, ...]:
        return tuple(tuple(row.diff(u) for u in self.unknowns) for row in self.residual)

    @cached_property
    def scale(self) -> Expr:
        """With the unknowns' own size, what the tolerances are relative to."""
        terms = [term for row in self.residual for term in sympy.Add.make_args(row)]
        fixed = [*self.start, *(term for term in terms if not term.has(*self.unknowns))]
        return sympy.Add(*map(Abs, fixed))

    @cached_property
    def sides(self) -> Vector:
        """Each is positive on the start's side of a pole.

        With a drift such as 1/x − x there is a root on either side, and the SDE never crosses.
        """
        before = {**dict(zip(self.unknowns, self.start, strict=True)), NEXT_TIME: TIME}
        found = {pole for row in self.residual for pole in poles(row, self.unknowns)}
        sides = []
        for divisor, guard in sorted(found, key=sympy.default_sort_key):
            first = divisor.xreplace(before)
            binds = Both(guard.xreplace(before | {NEXT_TIME: NEXT_TIME}), Less(S.Zero, Abs(first)))
            sides.append(Where(binds, divisor * first, S.One))
        return tuple(sides)
