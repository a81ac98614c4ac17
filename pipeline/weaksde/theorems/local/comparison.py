"""Find the lowest power of ε at which a moment of one step differs from the SDE's."""

import decimal
import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

from weaksde.limits import Budget
from weaksde.model.engines import COMMON, OF_OBSERVABLES, Engine
from weaksde.model.one_step import OneStep
from weaksde.model.sde import SDE
from weaksde.program.evaluator import NumPy
from weaksde.theorems.local.arithmetic import Arithmetic
from weaksde.theorems.local.discrete import with_discrete
from weaksde.theorems.local.numbers import CONTEXT
from weaksde.theorems.local.points import Point
from weaksde.theorems.local.sde_moments import SDEMoments
from weaksde.theorems.local.series import Power, Series, TooMuchWork, TooShort, Unexpandable
from weaksde.theorems.local.stages import StepSeries
from weaksde.theorems.local.step_moments import StepMoments
from weaksde.theorems.local.variables import KINDS, Variables, variables_of

THEORY = Engine("theory", (StepSeries, NumPy), KINDS, {*COMMON, *OF_OBSERVABLES})
CONSISTENT = 2  # a step whose moments differ at ε² = h, or before, does not converge
_SPARE_LENGTH = 8  # for the terms that cancel, as in (1 − exp(−h))/h
_CLEAR = 30  # a difference counts if it is this many times its error bound
_SLIGHT = 1e-3


@dataclass(frozen=True)
class Mismatch:
    power: Power
    rows: tuple[int, ...]  # the moment is E of the product of these increments
    share: float  # the difference, as a share of the larger coefficient
    point: Point

    def spelled(self, sde: SDE, with_point: bool = True) -> str:
        factors = (
            f"Δ{sde.names[row]}" + (f"^{degree}" if degree > 1 else "")
            for row, degree in Counter(self.rows).items()
        )
        text = f"E[{' '.join(factors)}] differs from the SDE's at h^{float(self.power) / 2:g}"
        if with_point:
            text += f", in a step from {self.point.spelled(sde)}"
        if self.share < _SLIGHT:
            text += f", but only by {self.share:.0e} of that term"
        return text


@dataclass
class Verdict:
    """What a comparison of the moments has shown."""

    agreed: Power = 0  # all moments agree before this power
    mismatch: Mismatch | None = None  # the first, if it is known
    obstacle: str | None = None  # why the search ended early without one
    is_too_costly: bool = False  # whether that was the amount of work
    points: list[Point] = field(default_factory=list)
    left_out: list[Point] = field(default_factory=list)


class _AtPoint:
    def __init__(
        self, rule: OneStep, sde: SDE, point: Point, variables: Variables, budget: Budget
    ) -> None:
        self.point = point
        self._rule, self._sde, self._variables, self._budget = rule, sde, variables, budget
        self._exact, self._length = SDEMoments(sde, point, budget), 1
        self.step = self._longer_step(CONSISTENT + 1)

    def compare(self, limit: int, earliest: Power) -> tuple[Mismatch | None, Power]:
        """The first mismatch before ε^limit, and the power before which the moments are known.

        A mismatch at ε^earliest, or before, decides the order and ends the search.
        """
        first: Mismatch | None = None
        known: Power = limit
        for degree in range(1, limit):
            for rows in combinations_with_replacement(range(len(self._sde.state)), degree):
                monomial = tuple(self._sde.state[i].name for i in rows)
                while (found := self.step.moment(monomial, limit)).valid < limit:
                    if self._length >= limit + (0 if self.step.obstacle else _SPARE_LENGTH):
                        break
                    self.step = self._longer_step(limit)
                exact = self._exact.moment(tuple(sorted(monomial)), limit)
                known = min(known, found.valid)
                mismatch = self._mismatch(found, exact, rows)
                if mismatch and (not first or mismatch.power < first.power):
                    first = mismatch
                if first and first.power <= (earliest if self.step.power >= 1 else CONSISTENT):
                    return first, known
        if self.step.is_blurred:
            raise Unexpandable("the bounds on rounding grow too large over the step's many stages")
        if self.step.power < 1:  # then the higher moments matter too
            raise Unexpandable("the step makes rare moves that are larger than √h")
        return first, known

    def _longer_step(self, limit: int) -> StepMoments:
        start = self.point.series(self._sde)
        while True:
            self._length += 1
            arithmetic = Arithmetic(self._length, self._budget)
            try:
                return StepMoments(
                    self._rule, start, self._exact.drift, self._variables, arithmetic
                )
            except TooShort:
                if self._length >= limit + _SPARE_LENGTH:
                    raise

    def _mismatch(self, found: Series, exact: Series, rows: tuple[int, ...]) -> Mismatch | None:
        difference = found - exact
        for power, _, gap in difference:
            if abs(gap.value) > _CLEAR * (gap.error + difference.lost.get(power, 0)):
                size = max(abs(side.number_at(power).value) for side in (found, exact))
                return Mismatch(power, rows, float(abs(gap.value) / size), self.point)
        return None


def find_mismatch(
    rule: OneStep, sde: SDE, groups: list[list[Point]], last: int, work: int
) -> Verdict:
    """Compare the moments up to ε^last, at the first point of each group that has values."""
    with decimal.localcontext(CONTEXT):
        budget, plain = Budget(work, TooMuchWork), variables_of(rule.free_symbols)
        try:
            variables = with_discrete(rule, plain, Arithmetic(last, budget))
        except (TooMuchWork, RecursionError):
            variables = plain
        verdict = _compare(rule, sde, groups, variables, last, budget)
        if verdict.obstacle and variables.discrete:  # only regions can decide a condition on those
            by_regions = _compare(rule, sde, groups, plain, last, budget)
            if by_regions.mismatch or by_regions.agreed > verdict.agreed:
                return by_regions
        return verdict


def _compare(
    rule: OneStep,
    sde: SDE,
    groups: list[list[Point]],
    variables: Variables,
    last: int,
    budget: Budget,
) -> Verdict:
    """It takes one power at a time, since each costs several times the one before."""
    verdict = Verdict()
    try:
        places = _places(rule, sde, groups, variables, budget, verdict)
        for limit in range(CONSISTENT + 1, last + 2):
            _compare_before(limit, places, verdict)
            if verdict.mismatch or verdict.obstacle:
                break
    except Unexpandable as obstacle:
        verdict.obstacle = str(obstacle)
    except ArithmeticError:
        verdict.obstacle = "a formula has no value, or no derivative, at the points that were tried"
    except (TooMuchWork, RecursionError):
        verdict.obstacle, verdict.is_too_costly = "the series have too many terms", True
    return verdict


def _places(
    rule: OneStep,
    sde: SDE,
    groups: list[list[Point]],
    variables: Variables,
    budget: Budget,
    verdict: Verdict,
) -> list[_AtPoint]:
    places = []
    for points in groups:
        for point in points:
            try:
                places.append(_AtPoint(rule, sde, point, variables, budget))
            except ArithmeticError:
                continue
            break
    if not places:
        raise ArithmeticError
    # A scheme that keeps to a domain, as by max(Y, 0), leaps from a point outside it. The
    # first point is beside the start, which is inside.
    kept = [place for place in places if place.step.power > 0 or place is places[0]]
    verdict.points = [place.point for place in kept]
    verdict.left_out = [place.point for place in places if place not in kept]
    return kept


def _compare_before(limit: int, places: list[_AtPoint], verdict: Verdict) -> None:
    first: Mismatch | None = None
    known: Power = math.inf
    earliest = max(verdict.agreed, CONSISTENT)
    for place in places:
        mismatch, valid = place.compare(limit, earliest)
        if mismatch and mismatch.power <= earliest:
            verdict.mismatch = mismatch
            return
        if mismatch and (not first or mismatch.power < first.power):
            first = mismatch
        known = min(known, valid)
    if first and first.power <= known:
        verdict.mismatch = first
    elif known < limit:
        obstacles = filter(None, (place.step.obstacle for place in places))
        verdict.obstacle = next(obstacles, "too many terms of the step cancel")
    verdict.agreed = max(verdict.agreed, known)
