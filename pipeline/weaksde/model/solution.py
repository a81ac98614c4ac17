"""An exact solution in terms of the Brownian path, as a step that a run can take."""

from dataclasses import dataclass, field
from functools import cached_property

from sympy import S

from weaksde.model.sde import Vector
from weaksde.model.step import Assign, OneStep
from weaksde.model.symbols import NEXT_TIME, TIME, brownian, first_value, motion, state_symbols


@dataclass(frozen=True)
class Solution:
    values: Vector  # of the time, the independent `motion`s and the `first_value`s
    noises: int
    texts: tuple[str, ...] = field(default=(), compare=False)

    @property
    def description(self) -> str:
        return "the exact solution"

    @cached_property
    def rule(self) -> OneStep:
        """Its memory holds the motions and the start."""
        d, used = len(self.values), set().union(*(value.free_symbols for value in self.values))
        noises = [r for r in range(self.noises) if motion(r) in used]
        starts = [i for i in range(d) if first_value(i) in used]
        rows = state_symbols(d + len(noises) + len(starts))
        before, kept = rows[d : d + len(noises)], rows[d + len(noises) :]
        motions = {motion(r): row + brownian(r) for r, row in zip(noises, before, strict=True)}
        names = {TIME: NEXT_TIME, **dict(zip(map(first_value, starts), kept, strict=True))}
        return OneStep(
            rows,
            (Assign("the Brownian motions", motions),) if motions else (),
            (*(value.xreplace(names) for value in self.values), *motions, *kept),
            OneStep(rows[:d], (), (*[S.Zero] * len(noises), *(rows[i] for i in starts))),
        )
