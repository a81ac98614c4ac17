"""Compute E φ(X_T) from the backward Kolmogorov equation, ∂_t v + f·∇v + ½ Σ_r (g^r)ᵀ ∇²v g^r = 0.

The time steps are applied transposed, from the start on. That gives the same E v(0, X_0) for every
observable in one pass.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from weaksde.model.sde import SDE
from weaksde.model.study import Problem
from weaksde.model.symbols import TIME
from weaksde.program.cuts import switch_times
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.expectation import Cost, Flow, MeshResult, expectation_of
from weaksde.solver.generator import STAGE_TIMES, TABLEAU, Generator, RadauStep, bandwidth
from weaksde.solver.mesh import Mesh, refinement
from weaksde.solver.pilot import sde_cloud
from weaksde.solver.start import start_points, start_weights

_TRIAL_STEPS = 8
_CELLS_PER_STEP = 3
_STALE = 12  # iterations, after which a new factorisation pays in two variables

_FIRST_STEPS = 24  # over [0, T]: the fewest on the first level

_SAMPLES = 2**16  # over [0, T]
_FEWEST_SAMPLES = 256
_SHORTEST = 1e-12  # of T
_OVERLOOKED = 1e-6  # of a coefficient's integral
_MOST_HALVINGS = 40


@dataclass(frozen=True)
class Kolmogorov:
    """The method that carries the law of the SDE itself forward on a mesh."""

    problem: Problem
    check_stop: Callable[[], None]
    first_steps: int = _TRIAL_STEPS  # on the first level

    def following(self, trial: MeshResult) -> "Kolmogorov":
        """Return this method with time steps that follow the fastest oscillation that can last
        until T.

        Longer steps would damp it on every level alike, and all would agree on a wrong value.
        """
        mesh, end, steps = trial.mesh, float(self.problem.sde.duration), float(_FIRST_STEPS)
        generator = Generator(self.problem.sde, mesh)
        for time in end * STAGE_TIMES:
            factors, _ = generator.factors(time)
            for speed, spread in zip(factors[1::3], factors[2::3], strict=False):
                # Noise wipes out a wave of more radians per cell than this.
                shortest = np.minimum(1, np.sqrt(25 / (spread * end + 1e-300)))
                turns = end * float(trial.occupancy.ravel() @ (speed * shortest))
                if len(mesh.axes) == 1:  # on a line, a wave cannot pass a node twice
                    turns = min(turns, mesh.size)
                steps = max(steps, turns / _CELLS_PER_STEP)
        return replace(self, first_steps=round(steps))

    def cost(self, mesh: Mesh, level: int) -> Cost:
        band, steps = bandwidth(mesh), sum(count for _, _, count in self._spans(level))
        entries = 3 * band * mesh.size
        factorising, solving = 2e-10 * entries * (band + 40), 2.5e-9 * entries + 2e-7 * mesh.size
        if self.problem.sde.depends_on_time:
            solving = _STALE * (solving + 2e-4) + factorising / 4
        return Cost(factorising + steps * (solving + 1e-4), 24.0 * entries + 6000 * mesh.size)

    def expectation(self, mesh: Mesh, level: int) -> MeshResult:
        sde, generator = self.problem.sde, Generator(self.problem.sde, mesh)
        start = start_weights(mesh, *start_points(sde, level), level)
        weights, lost, unsolved = start[:-1], 0.0, 0.0
        occupancy, visits = np.zeros(mesh.size), np.zeros(mesh.size)
        step, stale = None, _STALE if len(mesh.axes) > 1 else 0
        for length, times in self._time_steps(level):
            self.check_stop()
            if step is None or sde.depends_on_time:
                stages = [generator.factors(t) for t in times[: 3 if sde.depends_on_time else 1]]
                factors = [terms for terms, _ in stages]
                undefined = np.max([nodes for _, nodes in stages], axis=0)
                middle = np.mean(factors, axis=0)
                rates = generator.rates(middle)
            if step is None or step.iterations > stale or step.length != length:
                step = None  # this frees its memory first
                step = RadauStep(generator, middle, length)
            changes, missed = step.changes(weights, factors)
            unsolved += missed
            stay = length * np.abs(weights + TABLEAU[-1] @ changes)
            occupancy, visits, weights = (
                occupancy + stay,
                visits + stay * rates,
                weights + changes[-1],
            )
            lost = max(lost, float(np.abs(weights) @ undefined))
        # What rounding adds to the total weight shows how much it does to each.
        defect = abs(weights.sum() + start[-1] - 1) / np.finfo(float).eps
        flow = Flow(
            weights=weights.reshape(mesh.shape),
            lost=lost + start[-1],
            occupancy=(occupancy / occupancy.sum()).reshape(mesh.shape),
            visits=(visits + np.abs(start[:-1])).reshape(mesh.shape),
            roundings=8000 + 40 * defect + visits.sum() / math.sqrt(mesh.size),
            unsolved=unsolved,
        )
        return expectation_of(flow, self.problem, mesh)

    def _spans(self, level: int) -> Iterator[tuple[float, float, int]]:
        """Yield the start, the end and the number of time steps of each span."""
        sde = self.problem.sde
        steps = self.first_steps * refinement(len(sde.state)) ** level
        for start, end in _smooth_spans(sde):
            # Each level refines even the shortest span.
            share = max(
                (end - start) / float(sde.duration), 1 / max(self.first_steps, _FIRST_STEPS)
            )
            yield start, end, math.ceil(steps * share)

    def _time_steps(self, level: int) -> Iterator[tuple[float, Floats]]:
        """Yield the length and the stage times of each time step. None straddles a switch."""
        for start, end, count in self._spans(level):
            length = (end - start) / count
            # Within rounding of the end, a coefficient may already have its next value.
            latest = end - min(1e-11 * end, length / 16)
            for n in range(count):
                yield length, np.minimum(start + (n + STAGE_TIMES) * length, latest)


@lru_cache(maxsize=4)
def _smooth_spans(sde: SDE) -> list[tuple[float, float]]:
    """Cut [0, T] into spans on each of which a few time steps see all that the coefficients do. A
    span ends wherever a condition on t alone changes, and spans are short around a pulse."""
    end = float(sde.duration)
    if not sde.depends_on_time:
        return [(0.0, end)]
    cuts = switch_times(sde.coefficients, sde)
    sizes = _integrals(sde, 0, end, _SAMPLES // 2, 2)[1] + np.finfo(float).tiny

    def ranked(start: float, stop: float) -> tuple[float, float, float]:
        share = (stop - start) / end
        coarse, _ = _integrals(sde, start, stop, math.ceil(_FIRST_STEPS * share), 3)
        dense, _ = _integrals(sde, start, stop, max(_FEWEST_SAMPLES, int(_SAMPLES * share)) // 2, 2)
        return -float(np.max(np.abs(coarse - dense) / sizes)), start, stop

    ends = sorted({0.0, end, *map(float, cuts)})
    spans = sorted(ranked(a, b) for a, b in pairwise(ends) if b - a > _SHORTEST * end)
    for _ in range(_MOST_HALVINGS):
        overlooked, start, stop = spans[0]
        if -overlooked <= _OVERLOOKED:
            break
        heapq.heapreplace(spans, ranked(start, (start + stop) / 2))
        heapq.heappush(spans, ranked((start + stop) / 2, stop))
    return sorted((start, stop) for _, start, stop in spans)


@lru_cache(maxsize=4)
def _states(sde: SDE) -> Floats:
    """Return the states at which pulses are looked for, as [variable, state]. They are x0, one
    beside it, and the ends of the paths' range, since a pulse's factor may vanish at some."""
    x0, cloud = np.array(sde.x0)[:, None], sde_cloud(sde)
    beside = 1.1 * x0 + 0.1 * np.arange(1, len(x0) + 1)[:, None]
    return np.hstack([x0, beside, cloud[:, [*cloud.argmin(axis=1), *cloud.argmax(axis=1)]]])


def _integrals(
    sde: SDE, start: float, stop: float, steps: int, nodes: int
) -> tuple[Floats, Floats]:
    """Integrate each coefficient and its absolute value over time, at several states."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    length = (stop - start) / steps
    times = start + length * (np.arange(steps)[:, None] + (points + 1) / 2).ravel()
    states = _states(sde)
    at = {TIME: times} | dict(zip(sde.state, states[..., None], strict=True))
    shape = states.shape[1], len(times)
    values = np.vstack([np.broadcast_to(evaluate(v, at), shape) for v in sde.coefficients])
    values = np.nan_to_num(values, posinf=0, neginf=0) * np.tile(weights, steps) * length / 2
    return values.sum(axis=1), np.abs(values).sum(axis=1)
