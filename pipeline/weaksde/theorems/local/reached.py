"""Points that a scheme's own paths reach, from a short trial with a fixed seed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy import S, Symbol

from weaksde.formula.branches import Floor
from weaksde.formula.calculus import computed_size, switch_of, switches
from weaksde.formula.functions import Abs, Max, Min, Where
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
_INTO_STEP = 0.382  # a share of h at which no condition on time is likely to switch
_ROUNDING = 1e-12  # of a state, which may then be just off a surface that the scheme keeps to
_BLOWN_UP = 1e6  # times the median size


def increments_of(rule: OneStep) -> list[Symbol]:
    return sorted(filter(is_increment, rule.free_symbols - rule.names), key=str)


def stepped(rule: OneStep, states: Floats, normals: Floats, time: float, h: float) -> Floats:
    """[row, path], after one step. Each increment gets its own variance, but a normal law."""
    known = dict(zip(rule.rows, states, strict=True))
    for symbol, normal in zip(increments_of(rule), normals, strict=True):
        size = h**1.5 / 12**0.5 if is_bridge(symbol) else h / 2 if is_area(symbol) else h**0.5
        known[symbol] = size * normal
    known |= {TIME: np.float64(time), NEXT_TIME: np.float64(time + h), STEP: np.float64(h)}
    return np.array([np.broadcast_to(row, states.shape[1]) for row in new_rows(rule, known)])


class Trial:
    """The states after each of the first steps of a rule that has no memory."""

    @np.errstate(all="ignore")
    def __init__(self, rule: OneStep, sde: SDE, steps: Sequence[Fraction]) -> None:
        """It takes the finest of the steps that would reach T, or else the coarsest."""
        end = float(sde.duration)
        reaching = [step for step in steps if step * _MOST_STEPS >= end]
        self._sde, h = sde, min(float(min(reaching, default=max(steps))), end / 2)
        implicit = [stage for stage in rule.stages if isinstance(stage, ImplicitStage)]
        newton = sum(computed_size(s.residual) + len(s.unknowns) ** 2 for s in implicit)
        affordable = _WORK // (computed_size(rule.expressions) + _ITERATIONS * newton)
        count = max(1, min(_MOST_STEPS, int(end / h) - 1, affordable))
        generator, states = np.random.default_rng(0), [np.tile(sde.x0, (_PATHS, 1)).T]
        for n in range(count):
            normals = generator.normal(size=(len(increments_of(rule)), _PATHS))
            states.append(stepped(rule, states[-1], normals, n * h, h))
        found = np.hstack(states[1:])
        size, nodes = np.abs(found).max(axis=0), np.repeat(np.arange(1, count + 1) * h, _PATHS)
        times = nodes + _INTO_STEP * h
        if sde.depends_on_time and (count + 1) * h < end:  # the later times count too
            times[_PATHS:] = generator.uniform(0, end, len(times) - _PATHS)
        is_kept = np.isfinite(size) & ~(size > _BLOWN_UP * np.median(size[:_PATHS]))
        is_kept &= _is_in_domain(sde, found, times)
        self._states, self._times, self._nodes = found[:, is_kept], times[is_kept], nodes[is_kept]

    def spread(self) -> list[Point]:
        """The first point, the last, and the one that is farthest from the start."""
        if not len(self._times):
            return []
        moves = np.abs(self._states - np.array(self._sde.x0)[:, None])
        distances = np.sum(moves / (moves.mean(axis=1, keepdims=True) + 1e-300), axis=0)
        chosen = (0, len(distances) - 1, int(np.argmax(distances)))
        return [self._point(k) for k in dict.fromkeys(chosen)]

    def at_own_time(self) -> list[Point]:
        """The first point at its node, where a scheme that keeps to a moving surface is on it."""
        return [replace(self._point(0), time=float(node)) for node in self._nodes[:1]]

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
        for g in noise:
            for kink in g.atoms(Abs, Max):
                if kink.free_symbols <= {*sde.state} and g.xreplace({kink: S.Zero}) == 0:
                    side = switch_of(kink)
                    is_inside &= evaluate(side, known) * evaluate(side, sde.at_start) >= 0
        if any(g.has(Max, Min, Where) and not g.has(TIME) for g in noise):
            is_inside &= sum(np.abs(evaluate(g, known)) for g in noise) != 0
    return is_inside
