"""The names that [sde] defines, as the formulas of the other tables see them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sympy import Expr

from weaksde.job.entries import Entry
from weaksde.job.named_formulas import NamedFormulas
from weaksde.model.symbols import TIME, state_symbols


@dataclass(frozen=True)
class JobNames:
    constants: Mapping[str, Expr]  # the parameters, and T and t0
    variables: tuple[str, ...]
    parameters: NamedFormulas
    definitions: NamedFormulas
    start_time: Expr
    of_coefficients: frozenset[str]  # the definitions that f and g use

    def at(
        self, elapsed: Expr, users: Sequence[Entry] | None = None, whole: bool = False
    ) -> dict[str, Expr]:
        """For formulas of the state, this long after the start."""
        state = dict(zip(self.variables, state_symbols(len(self.variables)), strict=True))
        names = {**self.constants, "t": self.start_time + elapsed, **state}
        return self.definitions.values(names, users, whole)

    @cached_property
    def in_steps(self) -> dict[str, Expr]:
        """The constants and the definitions. A typed step has its own state and time."""
        names = self.at(TIME, whole=True)
        return {name: value for name, value in names.items() if name not in ("t", *self.variables)}
