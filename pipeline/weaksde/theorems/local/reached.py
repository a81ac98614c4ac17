"""Points that a scheme's own paths reach, from a short trial with a fixed seed."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from weaksde.formula.branches import Floor
from weaksde.formula.calculus import computed_size, switches
from weaksde.formula.functions import Max, Min, Where
from weaksde.model.implicit import ImplicitStage
from weaksde.model.sde import SDE
from weaksde.model.step import OneStep
from weaksde.model.symbols import NEXT_TIME, STEP, TIME, is_area, is_bridge, is_increment
from weaksde.program.evaluator import evaluate, new_rows
from weaksde.program.sums import Floats
from weaksde.theorems.local.points import Point, can_change_sign

_PATHS, _MOST_STEPS = 128, 32
_WORK = 50_000  # symbols and operations, over all steps
_ITERATIONS = 10  # of Newton's method, on the slowest path
_MOST_PIECES = 5
_AFTER_NODE = 1e-13  # of T, so that no condition on time is at its switch
_ROUNDING = 1e-12  # of a state, which may then be just off a surface that the scheme keeps to
_BLOWN_UP = 1e6  # times the median size


class Trial:
    """The states after each of the first steps of a rule that has no memory."""

    @np.errstate(all="ignore")
    def __init__(self, rule: OneStep, sde: SDE, step: Fraction) -> None:
        self._sde, h = sde, float(min(step, sde.duration / 2))
        implicit = [stage for stage in rule.stages if isinstance(stage, ImplicitStage)]
        newton = sum(computed_size(s.residual) + len(s.unknowns) ** 2 for s in implicit)
        affordable = _WORK // (computed_size(rule.expressions) + _ITERATIONS * newton)
        count = max(1, min(_MOST_STEPS, math.ceil(sde.duration / Fraction(h)) - 1, affordable))
        drawn = sorted(filter(is_increment, rule.free_symbols - rule.names), key=str)
        sizes = [
            h**1.5 / 12**0.5 if is_bridge(s) else h / 2 if is_area(s) else h**0.5 for s in drawn
        ]
        generator, states = np.random.default_rng(0), [np.tile(sde.x0, (_PATHS, 1)).T]
        for n in range(count):
            noise = generator.normal(size=(_PATHS, len(drawn))) * sizes
            known = dict(zip((*drawn, *rule.rows), (*noise.T, *states[-1]), strict=True))
            clock = {TIME: np.float64(n * h), NEXT_TIME: np.float64((n + 1) * h)}
            rows = new_rows(rule, {**known, **clock, STEP: np.float64(h)})
            states.append(np.array([np.broadcast_to(row, _PATHS) for row in rows]))
        found = np.hstack(states[1:])
        size, times = np.abs(found).max(axis=0), np.repeat(np.arange(1, count + 1) * h, _PATHS)
        is_kept = np.isfinite(size) & ~(size > _BLOWN_UP * np.median(size[:_PATHS]))
        is_kept &= _is_in_domain(sde, found, times)
        self._states: Floats = found[:, is_kept]
        self._times: Floats = times[is_kept] + _AFTER_NODE * float(sde.duration)

    def first_and_farthest(self) -> list[Point]:
        if not len(self._times):
            return []
        moves = np.abs(self._states - np.array(self._sde.x0)[:, None])
        distances = np.sum(moves / (moves.mean(axis=1, keepdims=True) + 1e-300), axis=0)
        return [self._point(k) for k in dict.fromkeys((0, int(np.argmax(distances))))]

    def in_other_pieces(self, known: Iterable[Point]) -> list[Point]:
        """A point in each piece of the coefficients that has none yet, the most visited first."""
        if not len(self._times):
            return []
        taken = {self._pieces(np.c_[p.state,], np.array([p.time]))[0].tobytes() for p in known}
        pieces, firsts, visits = np.unique(
            self._pieces(self._states, self._times), axis=0, return_index=True, return_counts=True
        )
        new = [k for k in np.argsort(-visits, kind="stable") if pieces[k].tobytes() not in taken]
        return [self._point(firsts[k]) for k in new[:_MOST_PIECES]]

    def _pieces(self, states: Floats, times: Floats) -> Floats:
        """[point, switch]: the side of each kink or jump of the coefficients."""
        known = {**dict(zip(self._sde.state, states, strict=True)), TIME: times}
        found = {switch for value in self._sde.coefficients for switch in switches(value)}
        sides: list[Any] = [np.zeros_like(times)]
        for switch in sorted(found, key=str):
            value = np.broadcast_to(evaluate(switch, known), times.shape)
            sides.append(np.nan_to_num(value if isinstance(switch, Floor) else value > 0) + 0.0)
        return np.column_stack(sides)

    def _point(self, k: int) -> Point:
        return Point(tuple(map(float, self._states[:, k])), float(self._times[k]), _ROUNDING)


def _is_in_domain(sde: SDE, states: Floats, times: Floats) -> NDArray[np.bool_]:
    """A scheme may do as it likes beyond a boundary at which the SDE's noise vanishes."""
    known = {**dict(zip(sde.state, states, strict=True)), TIME: times}
    is_inside = np.ones(len(times), bool)
    for y, start, row, crosses in zip(
        states, sde.x0, sde.diffusion, can_change_sign(sde), strict=True
    ):
        noise = [g for g in row if g != 0]
        if noise and not crosses:
            is_inside &= y * start > 0 if start else y != 0
        if any(g.has(Max, Min, Where) and not g.has(TIME) for g in noise):
            is_inside &= sum(np.abs(evaluate(g, known)) for g in noise) != 0
    return is_inside
