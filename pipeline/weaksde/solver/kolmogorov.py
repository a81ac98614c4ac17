"""E φ(X_T) from the backward Kolmogorov equation, ∂_t v + f·∇v + ½ Σ_r (g^r)ᵀ ∇²v g^r = 0.

The time steps are applied transposed, from the start on. That gives the same E v(0, X_0) for every
observable in one pass.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from weaksde.model.study import Problem
from weaksde.program.sums import Floats
from weaksde.solver.expectation import Expectation, Flow, expectation_of
from weaksde.solver.generator import Generator, bandwidth
from weaksde.solver.mesh import Mesh, refinement
from weaksde.solver.method import Cost
from weaksde.solver.radau import STAGE_TIMES, TABLEAU, RadauStep
from weaksde.solver.spans import FIRST_STEPS, smooth_spans
from weaksde.solver.start import start_points, start_weights

_TRIAL_STEPS = 8
_CELLS_PER_STEP = 3
_STALE = 12  # iterations, after which a new factorisation pays in two variables


@dataclass(frozen=True)
class Kolmogorov:
    problem: Problem
    check_stop: Callable[[], None]
    first_steps: int = _TRIAL_STEPS  # on the first level

    def following(self, trial: Expectation) -> "Kolmogorov":
        """With time steps that follow the fastest oscillation that can last until T.

        Longer steps would damp it on every level alike, and all would agree on a wrong value.
        """
        mesh, end, steps = trial.mesh, float(self.problem.sde.duration), float(FIRST_STEPS)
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

    def expectation(self, mesh: Mesh, level: int) -> Expectation:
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
        """The start, the end and the number of steps of each."""
        sde = self.problem.sde
        steps = self.first_steps * refinement(len(sde.state)) ** level
        for start, end in smooth_spans(sde):
            # Each level refines even the shortest span.
            share = max((end - start) / float(sde.duration), 1 / max(self.first_steps, FIRST_STEPS))
            yield start, end, math.ceil(steps * share)

    def _time_steps(self, level: int) -> Iterator[tuple[float, Floats]]:
        """The length and the stage times of each. None straddles a switch."""
        for start, end, count in self._spans(level):
            length = (end - start) / count
            # Within rounding of the end, a coefficient may already have its next value.
            latest = end - min(1e-11 * end, length / 16)
            for n in range(count):
                yield length, np.minimum(start + (n + STAGE_TIMES) * length, latest)
