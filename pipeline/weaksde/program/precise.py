"""Steps and formulas, evaluated to many digits by mpmath. That is the same on every machine."""

from collections.abc import Mapping
from typing import Any

from sympy import Expr, Symbol

from weaksde.formula.functions import as_written
from weaksde.formula.operations import operation_of
from weaksde.model.features import implementation
from weaksde.model.implicit import ImplicitStage
from weaksde.model.one_step import Assign, NumberSystem


class Precise(NumberSystem):
    """It does not solve an implicit stage. The unknowns stay at their start, or move `shift` 64ths
    of it, and `misfits` gains each residual there, together with that start."""

    column = "precise"

    def __init__(self, context: Any, known: Mapping[Symbol, Any], shift: int = 0) -> None:
        self._context, self._shift = context, shift
        self.known: dict[Expr, Any] = dict(known)
        self.misfits: list[tuple[Any, Any]] = []

    def assign(self, stage: Assign) -> None:
        self.known |= {name: self.value(formula) for name, formula in stage.values.items()}

    def solve(self, stage: ImplicitStage) -> None:
        starts = list(map(self.value, stage.start))
        moved = (start * (64 + self._shift) / 64 for start in starts)
        self.known |= dict(zip(stage.unknowns, moved, strict=True))
        self.misfits += zip(map(self.value, stage.residual), starts, strict=True)

    def value(self, formula: Expr) -> Any:
        """It is NaN where the formula has no real value."""
        return self._value(as_written(formula))

    def _value(self, node: Expr) -> Any:
        if node not in self.known:
            context = self._context
            result = context.convert(self._applied(node) if node.args else self._number(node))
            self.known[node] = result if isinstance(result, context.mpf) else context.nan
        return self.known[node]

    def _applied(self, node: Expr) -> Any:
        arguments = list(map(self._value, node.args))
        if not operation_of(node).is_lazy and any(map(self._context.isnan, arguments)):
            return self._context.nan
        try:
            return implementation(node, self.column)(*arguments)
        except ZeroDivisionError:
            return self._context.inf

    def _number(self, atom: Expr) -> Any:
        """An integer is exact. As in the digests of old stores, π and e are rounded down."""
        context = self._context
        if not atom.is_real:
            return context.nan
        if atom.is_Rational:
            return atom.p if atom.q == 1 else context.fdiv(atom.p, atom.q)
        return context.mpf(str(atom.evalf(2 * context.dps)), rounding="n" if atom.is_Float else "d")
