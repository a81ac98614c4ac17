"""The series of the names that a step's stages define."""

import math

from sympy import Expr

from weaksde.model.implicit import ImplicitStage
from weaksde.model.one_step import Assign, NumberSystem
from weaksde.theorems.local.numbers import Number, exact
from weaksde.theorems.local.series import Power, Series, TooShort, Unexpandable, unknown
from weaksde.theorems.local.switches import Expander

_NO_SERIES = "weaksde finds no series for the solution of the implicit equation"
_MOST_ITERATIONS = 100  # the gains can shrink for ever, as for Z = h √Z
_DERIVATIVE = 100  # the work of one entry of the Jacobian, in the budget's units


class StepSeries(Expander, NumberSystem):
    """It takes the stages in order, so that a long step needs no deep recursion."""

    column = "series"

    def assign(self, stage: Assign) -> None:
        for name in stage.values:
            self.series(name)

    def solve(self, stage: ImplicitStage) -> None:
        self.known |= _solution(stage, self)


def _solution(stage: ImplicitStage, formulas: Expander) -> dict[Expr, Series]:
    """Use Newton's method with the limit of the Jacobian, which gains a power of ε each time."""
    arithmetic, size = formulas.arithmetic, len(stage.unknowns)
    arithmetic.budget.spend(size**2 * (_DERIVATIVE + size))
    starts = (Series(formulas.series(start).terms) for start in stage.start)
    values = dict(zip(stage.unknowns, starts, strict=True))
    at_start = formulas.given(values)
    limits = [_limit([at_start.series(entry) for entry in row]) for row in stage.jacobian]
    inverse = _inverse([row for _, row in limits])
    reached: Power = -math.inf
    for _ in range(_MOST_ITERATIONS):
        residuals = list(map(formulas.given(values).series, stage.residual))
        corrections = [
            arithmetic.sum(
                [
                    residual.scaled(-entry, -power)
                    for entry, residual, (power, _) in zip(row, residuals, limits, strict=True)
                    if entry.sign
                ]
            ).below(arithmetic.length + 2)
            for row in inverse
        ]
        first = min(correction.power for correction in corrections)
        if first == min(correction.valid for correction in corrections):
            ends = zip(values.items(), corrections, strict=True)
            return {name: value + rest + unknown(first) for (name, value), rest in ends}
        if first <= reached:
            break
        reached = first
        values = {
            name: value + Series(correction.terms)
            for (name, value), correction in zip(values.items(), corrections, strict=True)
        }
    raise Unexpandable(_NO_SERIES)


def _limit(row: list[Series]) -> tuple[Power, list[Number]]:
    """The lowest power of ε in a row of the Jacobian, and its coefficients."""
    power = min(entry.power for entry in row)
    if any(entry.valid <= power for entry in row):
        raise TooShort
    if any(entry.power == power and not entry.leading_number for entry in row):
        raise Unexpandable(_NO_SERIES)
    return power, [entry.number_at(power) for entry in row]


def _inverse(matrix: list[list[Number]]) -> list[list[Number]]:
    """Invert by Gauss–Jordan elimination. With so many digits, any pivot but zero will do."""
    size = len(matrix)
    rows = [[*row, *(exact(i == j) for j in range(size))] for i, row in enumerate(matrix)]
    for k in range(size):
        pivot = next((i for i in range(k, size) if rows[i][k].sign), None)
        if pivot is None:
            raise Unexpandable(_NO_SERIES)
        rows[k], rows[pivot] = rows[pivot], rows[k]
        rows[k] = [entry / rows[k][k] for entry in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k].sign:
                rows[i] = [a + -row[k] * b for a, b in zip(row, rows[k], strict=True)]
    return [row[size:] for row in rows]
