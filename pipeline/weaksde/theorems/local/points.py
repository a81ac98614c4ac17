"""The generic points from which one step is taken."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

from sympy import Expr, S

from weaksde.formula.functions import as_written
from weaksde.model.sde import SDE
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.theorems.local.numbers import exact
from weaksde.theorems.local.series import Series, term

_ATTEMPTS = 6
_MOST_SPELLED = 5  # values of one point


@dataclass(frozen=True)
class Point:
    state: tuple[float, ...]
    time: float
    rounding: float = 0.0  # the relative error of the state

    def series(self, sde: SDE) -> dict[Expr, Series]:
        """Of the state and the times of a step that begins here."""
        time, step = term(exact(self.time)), term(exact(1), 2)
        state = {
            y: term(exact(x, self.rounding)) for y, x in zip(sde.state, self.state, strict=True)
        }
        return state | {TIME: time, STEP: step, NEXT_TIME: time + step}

    def spelled(self, sde: SDE) -> str:
        values = [*zip(sde.names, self.state, strict=True), ("t", self.time + sde.start_time)]
        texts = [f"{name} = {value:.3g}" for name, value in values]
        return ", ".join(texts if len(texts) <= _MOST_SPELLED else [*texts[:3], "…", texts[-1]])


def can_change_sign(sde: SDE) -> list[bool]:
    """For each variable, whether its noise can carry it through zero."""
    return [
        any(as_written(g).xreplace({y: S.Zero}) != 0 for g in row if g != 0)
        for y, row in zip(sde.state, sde.diffusion, strict=True)
    ]


def candidates(sde: SDE) -> list[list[Point]]:
    """Near the start, at a size below 1, and beyond the start, each with spares for a formula that
    has no value. A variable changes sign only if its noise can carry it through zero."""
    crosses = can_change_sign(sde)

    def points(kind: int) -> Iterator[Point]:
        draw = random.Random(kind).uniform
        for attempt in range(_ATTEMPTS):
            state = []
            for start, can_cross in zip(sde.x0, crosses, strict=True):
                near = start + (start or -1) * draw(-1, -0.5) / (-4) ** attempt / 16
                unit = math.copysign(draw(0.3, 0.9), start)
                beyond = (start or 1) * draw(1.3, 1.9) * (-1 if can_cross else 1)
                state.append((near, unit, beyond)[kind])
            yield Point(tuple(state), float(sde.duration) * (kind + draw(0.1, 0.9)) / 3)

    return [list(points(kind)) for kind in range(3)]
