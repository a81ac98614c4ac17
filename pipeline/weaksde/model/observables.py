"""What can be measured on a path: observables, the functionals in them, and norms of the error."""

from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction

from sympy import Expr, Rational, S, Symbol

from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME


class Along(Enum):
    INTEGRAL = auto()  # of the line through the values at the run's nodes
    MAXIMUM = auto()  # over those nodes


@dataclass(frozen=True)
class Functional:
    """A number that each run keeps up to date at each of its nodes."""

    symbol: Symbol
    kind: Along
    operand: Expr  # of the state, the time, and the symbols of earlier functionals
    since: Fraction = Fraction(0)  # where an integral begins


@dataclass(frozen=True)
class Observable:
    text: str  # what results call it: its name, or else its formula as typed
    expression: Expr  # of the state and the functionals: t is already T
    formula: str | None = None  # as typed, if it has a name
    over_time: Expr | None = None  # with t left open, if the job has a history
    functionals: tuple[Functional, ...] = ()  # all that it needs, each after its own operands'
    begins_after: Fraction | None = None  # the last burn-in of its averages, if it has any
    # For each average over a long run: that average, minus the one over its second half.
    start_effects: tuple[Expr, ...] = ()

    def has_value_at(self, time: Fraction) -> bool:
        return self.begins_after is None or time > self.begins_after

    @property
    def parts(self) -> tuple[Expr, ...]:
        """Every formula that is computed for it."""
        return self.expression, *(functional.operand for functional in self.functionals)

    def on_still_path(self, sde: SDE) -> Expr:
        """Its value if the state and the time stood still, which shows its scale."""
        value, end = self.expression, Rational(sde.duration)
        for f in reversed(self.functionals):
            length = end - Rational(f.since) if f.kind is Along.INTEGRAL else S.One
            value = value.xreplace({f.symbol: length * f.operand.xreplace({TIME: end})})
        return value

    def highest_order(self, sde: SDE) -> float:
        """The weak order that looking only at the nodes allows, whatever the scheme."""
        extremes = [f.operand for f in self.functionals if f.kind is Along.MAXIMUM]
        if any(operand.has(*sde.noisy_state) for operand in extremes):
            return 0.5
        return 2.0 if self.functionals else float("inf")


@dataclass(frozen=True)
class Norm:
    """(E ‖Y_h − Y_ref‖^power)^(1/power), at the end time or at the node where it is largest."""

    name: str
    power: float
    over_time: bool = False


L2, SUP = Norm("L2", 2.0), Norm("sup", 2.0, over_time=True)
