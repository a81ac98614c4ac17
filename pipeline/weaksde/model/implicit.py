"""An implicit stage, and the rules by which both the kernel and the solver find its root.

They use Newton's method within a radius, which is infinite at first. A trial point is refused, and
the radius halved, if it is outside the residual's domain or across a pole from the start. After
FREE_ITERATIONS it must lower the residual too, which breaks cycles.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, Rational, Symbol

from weaksde.model.derivatives import expanded
from weaksde.model.functions import Abs
from weaksde.model.sde import Vector

MOST_ITERATIONS = 200
FREE_ITERATIONS = 10
# Convergence is quadratic, so after a correction this small the error is below rounding.
TOLERANCE = 1e-10
# A steep slope makes the correction small far from any root, so the residual must be small too.
RESIDUAL_TOLERANCE = 1e-6

_HIGHEST_DEGREE = 10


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
        at_start = dict(zip(self.unknowns, self.start, strict=True))
        poles = {
            power.base
            for row in self.residual
            for power in row.atoms(sympy.Pow)
            if power.exp.is_Integer and power.exp < 0 and self._blows_up(row, power.base)
        }
        return tuple(p * p.xreplace(at_start) for p in sorted(poles, key=sympy.default_sort_key))

    def _blows_up(self, row: Expr, divisor: Expr) -> bool:
        """Whether a polynomial divisor's real zeros are poles, unlike that of sin(x)/x.

        It is tried along one unknown, with arbitrary values for all other symbols.
        """
        unknown = next((u for u in self.unknowns if divisor.has(u)), None)
        others = sorted(row.free_symbols - {unknown}, key=str)
        arbitrary = {symbol: Rational(37 + 11 * i, 101) for i, symbol in enumerate(others)}
        line = expanded(divisor.xreplace(arbitrary))
        if unknown is None or line is None or not line.is_polynomial(unknown):
            return False
        if not 0 < sympy.degree(line, unknown) <= _HIGHEST_DEGREE:
            return False
        roots = np.roots([complex(c) for c in sympy.Poly(line, unknown).all_coeffs()])

        def size(place: float) -> float:
            return abs(complex(row.xreplace(arbitrary | {unknown: sympy.Float(place, 40)})))

        zeros = [float(root.real) for root in roots if abs(root.imag) < 1e-12]
        return bool(zeros) and all(
            size(zero + 1e-11 * (1 + abs(zero))) > 100 * size(zero + 1e-7 * (1 + abs(zero)))
            for zero in zeros
        )
