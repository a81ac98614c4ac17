"""What can be measured on a path: observables, the functionals in them, and norms of the error."""

from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property

from sympy import Add, Expr, Rational, S, Symbol

from weaksde.formula.sites import SITE_SYMBOLS
from weaksde.formula.smoothness import tests_in
from weaksde.model.sde import SDE
from weaksde.model.symbols import RUN_STEP, TIME, remembered

_TYPICAL_STEPS = 1000


class Along(Enum):
    INTEGRAL = auto()  # of the line through the values at the run's nodes
    MAXIMUM = auto()  # over those nodes
    LATEST = auto()  # the value at the latest node, which a strong error of a formula compares


@dataclass(frozen=True)
class Functional:
    """A number that each run keeps up to date at each of its nodes."""

    symbol: Symbol
    kind: Along
    operand: Expr  # of the state, the time, and the symbols of earlier functionals
    since: Fraction = Fraction(0)  # where an integral begins
    # Whether an integral holds each node's value for the step that begins there, with no line
    is_held: bool = False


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
    # If it is a function of expectations, its expression has an `expected_value` for each of these.
    means: tuple["Observable", ...] = ()
    memory: tuple[str, ...] = ()  # the names of a scheme's memory that it uses

    def has_value_at(self, time: Fraction) -> bool:
        return self.begins_after is None or time > self.begins_after

    @property
    def parts(self) -> tuple[Expr, ...]:
        """Every formula that is computed for it."""
        inner = (mean.expression for mean in self.means)
        return self.expression, *inner, *(functional.operand for functional in self.functionals)

    @cached_property
    def uses_step(self) -> bool:
        return any(
            part.has(RUN_STEP)
            for part in (*self.parts, S.Zero if self.over_time is None else self.over_time)
        )

    @property
    def uses_run(self) -> bool:
        """Whether its formula differs between runs."""
        return self.uses_step or bool(self.memory)

    @property
    def depends_on_path(self) -> bool:
        """Whether it needs more than the state at one time."""
        return any(functional.kind is not Along.LATEST for functional in self.functionals)

    @property
    def is_held(self) -> bool:
        """Whether it has an average that holds each node's value for a whole step."""
        return any(functional.is_held for functional in self.functionals)

    def on_still_path(self, sde: SDE) -> Expr:
        """Its value if the state and the time stood still, which shows its scale."""
        value, end = self.expression, Rational(sde.duration)
        if self.means:
            return Add(*(mean.on_still_path(sde) for mean in self.means))
        for f in reversed(self.functionals):
            length = end - Rational(f.since) if f.kind is Along.INTEGRAL else S.One
            value = value.xreplace({f.symbol: length * f.operand.xreplace({TIME: end})})
        typical = {RUN_STEP: end / _TYPICAL_STEPS} | {remembered(n): S.One for n in self.memory}
        return value.xreplace(typical)

    def highest_order(self, sde: SDE) -> float:
        """The weak order that looking only at the nodes allows, whatever the scheme."""
        extremes = [f.operand for f in self.functionals if f.kind is Along.MAXIMUM]
        if any(operand.has(*sde.noisy_state) for operand in extremes):
            return 0.5
        if self.is_held:
            return 1.0
        return 2.0 if self.functionals else float("inf")


@dataclass(frozen=True)
class Norm:
    """(E ‖Y_h − Y_ref‖^power)^(1/power), at the end time or at the node where it is largest."""

    name: str = field(compare=False)
    power: float
    over_time: bool = False
    of: Observable | None = None  # a formula in place of Y. Its expression is a LATEST functional

    @property
    def is_rough(self) -> bool:
        """Whether its formula may differ greatly between two runs whose paths are close."""
        if self.of is None:
            return False
        switching = {symbol for test in tests_in(self.of.parts) for symbol in test.free_symbols}
        return bool(self.of.memory or switching - {TIME, RUN_STEP, *SITE_SYMBOLS})


def l2_of(formula: Observable | None) -> Norm:
    """The L2 norm at the end time of a formula, or with None, of the state."""
    return Norm("L2" if formula is None else f"L2({formula.text})", 2.0, of=formula)


L2, SUP = l2_of(None), Norm("sup", 2.0, over_time=True)
