"""Compute E φ(Y_N) by applying a scheme's one-step expectation N times on a mesh."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
from sympy import Symbol

from weaksde.formula.calculus import computed_size
from weaksde.model.implicit import ImplicitStage
from weaksde.model.study import Problem
from weaksde.model.symbols import NEXT_TIME, TIME
from weaksde.program.evaluator import new_rows, times_of_step
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.expectation import Cost, Flow, MeshResult, expectation_of
from weaksde.solver.mesh import POINTS, Indices, Mesh
from weaksde.solver.quadrature import Quadrature, has_one_origin, has_rough_observables
from weaksde.solver.resolution import shares_of_discontinuities
from weaksde.solver.start import start_points, start_rows, start_weights
from weaksde.solver.step_switches import step_switches
from weaksde.solver.transitions import Landings, Transitions, in_cells

_POINTS_AT_A_TIME = 200_000
_SHARES_AT_A_TIME = 2e8  # between two looks at whether to stop
_SAMPLED_ORIGINS, _SAMPLED_POINTS = 200, 200_000  # for the cost
_SAMPLED_STEPS = 8  # at which discontinuities are looked for


def depends_on_time(run: Run) -> bool:
    return not run.rule.free_symbols.isdisjoint({TIME, NEXT_TIME})


@dataclass(frozen=True)
class Iteration:
    """The method that carries the law of one run forward on a mesh, step by step."""

    problem: Problem
    run: Run
    check_stop: Callable[[], None]
    is_lattice: bool = False  # as in `Flow`

    def expectation(self, mesh: Mesh, level: int) -> MeshResult:
        quadrature = cache(partial(Quadrature, self.problem, self.run, level))
        state, chances = start_points(self.problem.sde, level)
        rows, taken = start_rows(self.problem, self.run, state), 0
        # The mesh would spread a fixed start across a nearby discontinuity.
        if self.problem.sde.random_start is None:
            start = times_of_step(self.run.grid, 0) | dict(
                zip(self.run.rule.rows, rows, strict=True)
            )
            values, chances = quadrature(self.run.grid.count == 1).nodes(start)
            rows, taken = new_rows(self.run.rule, values), 1
        weights = start_weights(mesh, rows, chances, level)
        visits = np.abs(weights) * (taken == self.run.grid.count)
        for first, count in self._alike_steps(taken):
            origins = np.flatnonzero(mesh.moves.ravel() & ((weights[:-1] != 0) | (count > 1)))
            if len(origins) == 0:
                break
            known, is_last = times_of_step(self.run.grid, first), first == self.run.grid.count - 1
            landings = self._landings(mesh, origins, known, quadrature(is_last))
            transitions = Transitions(mesh, landings, is_once=is_last)
            at_a_time = math.ceil(_SHARES_AT_A_TIME / transitions.size)
            for done in range(0, count, at_a_time):
                self.check_stop()
                transitions.advance(weights, visits, min(at_a_time, count - done))
            del transitions  # before the next are built
        visits = visits[:-1].reshape(mesh.shape)
        flow = Flow(
            weights=weights[:-1].reshape(mesh.shape),
            lost=weights[-1],
            occupancy=visits / (visits.sum() or 1),
            visits=visits,
            roundings=self.run.grid.count,
            is_lattice=self.is_lattice,
        )
        found = expectation_of(flow, self.problem, mesh)
        if taken == self.run.grid.count:
            return replace(found, unresolved=np.zeros(len(mesh.axes)))
        return replace(
            found, unresolved=np.maximum(found.unresolved, self._of_discontinuities(found))
        )

    def _of_discontinuities(self, found: MeshResult) -> Floats | float:
        run = self.run
        if not (
            step_switches(run.rule).sharp_discontinuities and 0 < found.occupancy.sum() < np.inf
        ):
            return 0.0
        parts = min(run.grid.count, _SAMPLED_STEPS) if depends_on_time(run) else 1
        steps = (run.grid.count * (2 * k + 1) // (2 * parts) for k in range(parts))
        quadrature, law = Quadrature(self.problem, run, 0), (found.mesh, found.occupancy)
        shares = [
            shares_of_discontinuities(run, quadrature, times_of_step(run.grid, n), *law)
            for n in steps
        ]
        return np.asarray(np.mean(shares, axis=0))

    def cost(self, mesh: Mesh, level: int) -> Cost:
        run, variables = self.run, len(mesh.axes)
        quadrature = Quadrature(self.problem, run, level)
        origins = np.flatnonzero(mesh.moves)[: 1 if has_one_origin(self.problem, run) else None]
        shares = len(origins) * self._shares_per_origin(mesh, origins, quadrature)
        operations = computed_size(run.rule.expressions)
        is_implicit = bool(run.rule.stages_of(ImplicitStage))
        per_point = 5e-8 * variables + (1e-6 * variables**2 if is_implicit else 0)
        builds, points = run.grid.count if depends_on_time(run) else 1, quadrature.size
        points *= builds
        if self._has_own_last_step:
            builds, points = builds + 1, points + Quadrature(self.problem, run, level, True).size
        seconds = len(origins) * points * per_point + 5e-10 * shares * run.grid.count
        seconds += builds * (4e-9 * shares + 2e-6 * operations + 3e-4)
        return Cost(seconds, 9 * shares + 200 * quadrature.size + 1000 * mesh.size)

    def _shares_per_origin(self, mesh: Mesh, origins: Indices, quadrature: Quadrature) -> float:
        """Estimate how many nodes one origin's weight goes to. That comes from the boxes that hold
        the landings of a sample of origins, unless the mesh's size will do as a bound."""
        count = min(_SAMPLED_ORIGINS, _SAMPLED_POINTS // quadrature.size)
        if count < 10 or mesh.size**2 * (self.run.grid.count + 50) < _SHARES_AT_A_TIME / 2:
            return mesh.size
        sample = np.random.default_rng(0).choice(origins, count)
        known = times_of_step(self.run.grid, self.run.grid.count // 2)
        boxes = []
        for landings in self._landings(mesh, sample, known, quadrature):
            nodes = np.array(np.unravel_index(landings[0], mesh.shape))[..., None]
            places = nodes + np.nan_to_num(in_cells(mesh, landings))
            sides = np.ptp(np.clip(places.T, 0, mesh.shape), axis=0) + POINTS
            sides[:, -1] += 4  # strips are padded
            boxes += np.minimum(sides, mesh.shape).prod(axis=1).tolist()
        return float(np.mean(boxes))

    @property
    def _has_own_last_step(self) -> bool:
        return self.run.grid.is_shortened or has_rough_observables(self.problem)

    def _alike_steps(self, taken: int) -> list[tuple[int, int]]:
        """Split the steps after those `taken` into series that have the same transitions. Return
        the first step of each series, and how many it has."""
        end = self.run.grid.count
        if depends_on_time(self.run):
            return [(n, 1) for n in range(taken, end)]
        borders = sorted({taken, max(taken, end - self._has_own_last_step), end})
        return [(first, stop - first) for first, stop in pairwise(borders)]

    def _landings(
        self, mesh: Mesh, origins: Indices, known: dict[Symbol, np.float64], quadrature: Quadrature
    ) -> Iterator[Landings]:
        rule, pieces = self.run.rule, math.ceil(len(origins) * quadrature.size / _POINTS_AT_A_TIME)
        for part in np.array_split(origins, min(pieces, len(origins))):
            self.check_stop()
            nodes = zip(rule.rows, mesh.axes, np.unravel_index(part, mesh.shape), strict=True)
            values, chances = quadrature.nodes(known | {y: a.x[i, None] for y, a, i in nodes})
            yield part, new_rows(rule, values), chances
