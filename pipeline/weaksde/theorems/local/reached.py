"""Points that a scheme's own paths reach, from a short trial with a fixed seed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy import S

from weaksde.formula.calculus import computed_size
from weaksde.formula.functions import Abs, Floor, Max, Min, Where
from weaksde.formula.smoothness import switch_of, switches
from weaksde.model.grid import Grid
from weaksde.model.implicit import ImplicitStage
from weaksde.model.one_step import OneStep
from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.program.trial import PATHS, trial_paths
from weaksde.theorems.local.points import Point, can_change_sign

_MOST_STEPS = 32
_WORK = 50_000  # symbols and operations, over all steps
_ITERATIONS = 10  # of Newton's method, on the slowest path
_MOST_PIECES = 5
_INTO_STEP = 0.382  # a share of h at which no condition on time is likely to switch
_ROUNDING = 1e-12  # of a state, which may then be just off a surface that the scheme keeps to
_BLOWN_UP = 1e6  # times the median size


class Trial:
    """The states after each of the first steps of a rule that has no memory."""

    @np.errstate(all="ignore")
    def __init__(self, rule: OneStep, sde: SDE, steps: Sequence[Fraction]) -> None:
        """It takes the finest of the steps that would reach T, or else the coarsest."""
        end = float(sde.duration)
        reaching = [step for step in steps if step * _MOST_STEPS >= end]
        grid = Grid(min(min(reaching, default=max(steps)), sde.duration / 2), sde.duration)
        self._sde, h = sde, float(grid.step)
        implicit = rule.stages_of(ImplicitStage)
        newton = sum(computed_size(s.residual) + len(s.unknowns) ** 2 for s in implicit)
        affordable = _WORK // (computed_size(rule.expressions) + _ITERATIONS * newton)
        count = max(1, min(_MOST_STEPS, int(end / h) - 1, affordable))
        generator, start = np.random.default_rng(0), np.tile(sde.x0, (PATHS, 1)).T
        found = np.hstack(trial_paths(rule, start, grid, count, generator)[1:])
        size, nodes = np.abs(found).max(axis=0), np.repeat(np.arange(1, count + 1) * h, PATHS)
        times = nodes + _INTO_STEP * h
        if sde.depends_on_time and (count + 1) * h < end:  # the later times count too
            times[PATHS:] = generator.uniform(0, end, len(times) - PATHS)
        is_kept = np.isfinite(size) & ~(size > _BLOWN_UP * np.median(size[:PATHS]))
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
        """The side of each switch of the coefficients, as [point, switch]."""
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
