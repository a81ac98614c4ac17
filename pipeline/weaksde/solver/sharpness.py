"""Whether a scheme's law has detail that every mesh would smooth away alike.

Discrete increments put the law on a lattice. A variable without noise stays on one point, and a
barrier collects paths on one. That does no harm until it meets a jump or a kink.
"""

import math
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from weaksde.model.study import Problem
from weaksde.program.evaluator import evaluate, new_rows
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.iteration import start_rows, times_of_step
from weaksde.solver.pilot import MOST_STEPS, drawn_increments, drawn_starts
from weaksde.solver.quadrature import has_rough_observables
from weaksde.solver.step_switches import jump_sides, step_switches, varying_switches

_NUDGE = 1e-6  # of the random numbers
_MOST_PATHS = 0.75  # the quantile that stands for the paths. Two random signs differ half the time.
_DISCRETE = 1 / 8  # the most that the continuous part of a step's noise may be, of all of it
_SMOOTHING = 1.5  # spacings of a lattice. Noise this wide damps its waves by e^−30.
_NARROW, _NEAR = 1 / 100, 1 / 20  # of the range of the paths: about one cell, and a few


@dataclass(frozen=True)
class Sharpness:
    is_lattice: bool  # in some variable
    off_mesh: list[bool]  # for each observable, whether it needs the law as points


def sharpness(problem: Problem, run: Run) -> Sharpness:
    """A few paths are run twice, with nudged random numbers. If the nudge hardly moves them, no
    noise smooths their law."""
    rule, switches = run.rule, step_switches(run.rule)
    if not (has_rough_observables(problem) or switches.sharp or switches.cuts or switches.discrete):
        return Sharpness(False, [False] * len(problem.observables))
    random = np.random.default_rng(0)
    start = drawn_starts(problem.sde, random)
    nudged_start = [x + _NUDGE * np.std(x - x[0]) * random.normal(size=len(x)) for x in start]
    rows, nudged = (np.array(start_rows(problem, run, state)) for state in (start, nudged_start))
    count, visited, moves = min(run.grid.count, MOST_STEPS), [], []
    for n in range(count):
        times = times_of_step(run, n * run.grid.count // count)  # the noise may begin late
        drawn, redrawn = (drawn_increments(run, times, random) for _ in range(2))
        near = {name: value + _NUDGE * redrawn[name] for name, value in drawn.items()}
        visited.append((times | drawn, rows, nudged))
        # The path, the nudged path, and two other steps from the path.
        origins = np.stack([rows, nudged, rows, rows], axis=1)
        increments = {s: np.array([drawn[s], near[s], near[s], redrawn[s]]) for s in drawn}
        values = times | increments | dict(zip(rule.rows, origins, strict=True))
        ahead = np.array([row + np.zeros(origins.shape[1:]) for row in new_rows(rule, values)])
        rows, nudged = ahead[:, 0], ahead[:, 1]
        moves.append(np.abs(ahead[:, 2:] - ahead[:, :1]))

    continuous, spacing = _usual(np.concatenate(moves, axis=-1)).T
    smoothing = _usual(np.abs(nudged - rows)) / _NUDGE * math.sqrt(run.grid.count / count)
    is_discrete = continuous / _NUDGE <= _DISCRETE * spacing
    is_lattice = bool(np.any(is_discrete & (smoothing <= _SMOOTHING * spacing)))
    cloud = np.hstack([rows, *(origins for _, origins, _ in visited)])
    ranges = 2 * _usual(np.abs(cloud - cloud[:, -1:]))
    # In a long run one step matters little, and the mesh's own bound for jumps will do.
    is_narrow = (smoothing < _NARROW * ranges) & (count == run.grid.count)

    def meets_jump(n: int, i: int) -> bool:
        known, origins, others = visited[n]
        is_sharp = (origins[i] == others[i]) | is_narrow[i]
        if not is_sharp.any():
            return False
        at = known | dict(zip(rule.rows, origins, strict=True))
        below, here, above = (
            jump_sides(rule, at | {rule.rows[i]: origins[i] + side * _NEAR * ranges[i]})
            for side in (-1, 0, 1)
        )
        return bool(np.any(is_sharp & (np.abs(below - here) + np.abs(above - here) > 0)))

    def ends_on_jump(phi: Expr) -> bool:
        at = dict(zip(rule.rows, rows, strict=True))
        here = evaluate(phi, at)
        for y, is_point, tiny in zip(rule.rows, rows == nudged, _NUDGE**2 * ranges, strict=True):
            for moved in at[y] - tiny, at[y] + tiny:
                change = np.abs(evaluate(phi, at | {y: moved}) - here)
                if np.any(is_point & (change > _NUDGE * np.abs(here).max())):
                    return True
        return False

    first = int(problem.sde.random_start is None)  # the step from a fixed start needs no mesh
    steps = range(first, count if switches.sharp_jumps else 0)
    is_for_all = (is_lattice and bool(switches.sharp)) or any(
        meets_jump(n, i) for n in steps for i in range(len(rows))
    )
    off_mesh = [
        is_for_all or (bool(varying_switches([phi])) and (is_lattice or ends_on_jump(phi)))
        for phi in (observable.expression for observable in problem.observables)
    ]
    return Sharpness(is_lattice, off_mesh)


def _usual(values: Floats) -> Floats:
    """Along the last axis. A path that has no value counts as far away."""
    finite = np.nan_to_num(values, nan=1e300, posinf=1e300)
    return np.asarray(np.quantile(finite, _MOST_PATHS, axis=-1))
