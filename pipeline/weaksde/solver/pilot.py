"""A few rough paths, which show where to put the first mesh, and whether a mesh will do at all.

No result is computed from them.
"""

import math
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from weaksde.model.sde import SDE
from weaksde.model.study import Problem
from weaksde.model.symbols import STEP, TIME
from weaksde.program.evaluator import evaluate, new_rows, times_of_step
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.program.trial import PATHS, trial_noise, trial_paths
from weaksde.solver.quadrature import has_rough_observables
from weaksde.solver.start import start_points, start_rows
from weaksde.solver.step_switches import discontinuity_sides, step_switches, varying_switches

_MOST_STEPS, _FEWEST_STEPS = 200, 24
_CHANGE = 0.2  # the most that a step may be, times the rate at which the coefficients act
_WILD = 10  # usual steps, by which a correction may exceed its own step

_NUDGE = 1e-6  # of the random numbers
_MOST_PATHS = 0.75  # the quantile that stands for the paths. Two random signs differ half the time.
_DISCRETE = 1 / 8  # the most that the continuous part of a step's noise may be, of all of it
_SMOOTHING = 1.5  # spacings of a lattice. Noise this wide damps its waves by e^−30.
_NARROW, _NEAR = 1 / 100, 1 / 20  # of the range of the paths: about one cell, and a few


def sde_cloud(sde: SDE) -> Floats:
    """Return the states that rough paths of the SDE visit, as [variable, point]. Each path has its
    own step sizes, and on a long horizon it ends early."""
    random, end = np.random.default_rng(0), float(sde.duration)
    x, time = np.array(_drawn_starts(sde, random)), np.zeros(PATHS)
    size, cloud = len(x), [x]

    def coefficients(at: Floats) -> tuple[Floats, Floats]:
        known = dict(zip(sde.state, at, strict=True)) | {TIME: time}
        found = np.array([evaluate(c, known) + np.zeros_like(at[0]) for c in sde.coefficients])
        return found[:size], found[size:].reshape(size, -1, *at.shape[1:])

    f, g = coefficients(x)
    reach = np.abs(f) * end + np.abs(g).sum(axis=1) * math.sqrt(end)
    reach = np.where(reach > 0, reach, 1.0)
    for _ in range(_MOST_STEPS):
        sizes = np.abs(x) + np.abs(x).mean(axis=1, keepdims=True)
        nudges = 1e-7 * np.where(sizes > 0, sizes, reach)
        f, g = coefficients(x[:, None] + np.eye(size, size + 1, 1)[..., None] * nudges[:, None])
        rate = _rate((f[:, 1:] - f[:, :1]) / nudges)
        rate += sum(_rate((c[:, 1:] - c[:, :1]) / nudges) ** 2 for c in g.swapaxes(0, 1))
        step = np.fmin(np.minimum(end / _FEWEST_STEPS, end - time), _CHANGE / rate)
        noise = np.sum(g[:, :, 0] * random.standard_normal(g.shape[1::2]), axis=1) * np.sqrt(step)
        ahead = x + f[:, 0] * step + noise
        time = time + step
        correction = (coefficients(ahead)[0] - f[:, 0]) * step / 2  # Heun's: orbits stay closed
        moved = ahead + correction
        is_defined = np.isfinite(moved + coefficients(moved)[1].sum(axis=1)).all(axis=0)
        # Where the rate happens to vanish, as at an inflection, a step can be far too long.
        sizes = np.abs([ahead - x, correction])
        usual = np.median(np.nan_to_num(sizes.sum(axis=0)), axis=1, keepdims=True)
        is_wild = (sizes[1] > sizes[0] + _WILD * usual).any(axis=0)
        x = np.where(is_defined & ~is_wild, moved, x)
        cloud.append(x)
        if np.all(time >= end):
            break
    return _finite(cloud)


def scheme_cloud(problem: Problem, run: Run) -> Floats:
    """Return the states that a few paths visit in the first steps of a run, as [row, point]."""
    random = np.random.default_rng(0)
    start = np.array(start_rows(problem, run, _drawn_starts(problem.sde, random)))
    return _finite(trial_paths(run.rule, start, run.grid, min(run.grid.count, _MOST_STEPS), random))


def _drawn_starts(sde: SDE, random: np.random.Generator) -> list[Floats]:
    rows, chances = start_points(sde, 0)
    chosen = random.choice(len(chances), PATHS, p=chances / chances.sum())
    pairs = zip(rows, sde.x0, strict=True)
    return [np.where(np.isfinite(row[chosen]), row[chosen], typical) for row, typical in pairs]


def _rate(jacobian: Floats) -> Floats:
    """Bound the eigenvalues of a Jacobian, whatever the units of the variables are."""
    return np.asarray(np.sqrt(np.abs(jacobian * jacobian.swapaxes(0, 1)).sum(axis=(0, 1))))


def _finite(cloud: list[Floats]) -> Floats:
    points = np.hstack(cloud)
    return np.asarray(points[:, (np.abs(points) < 1e100).all(axis=0)])


@dataclass(frozen=True)
class Sharpness:
    """Whether a scheme's law has detail that every mesh would smooth away alike.

    Discrete increments put the law on a lattice. A variable without noise stays on one point, and a
    barrier collects paths on one. That does no harm until it meets a discontinuity or a kink.
    """

    is_lattice: bool  # in some variable
    off_mesh: list[bool]  # for each observable, whether it needs the law as points


def sharpness(problem: Problem, run: Run) -> Sharpness:
    """Run a few paths twice, the second time with nudged random numbers. If the nudge hardly moves
    them, no noise smooths their law."""
    rule, switches = run.rule, step_switches(run.rule)
    if not (has_rough_observables(problem) or switches.sharp or switches.cuts or switches.discrete):
        return Sharpness(False, [False] * len(problem.observables))
    random = np.random.default_rng(0)
    start = _drawn_starts(problem.sde, random)
    nudged_start = [x + _NUDGE * np.std(x - x[0]) * random.normal(size=len(x)) for x in start]
    rows, nudged = (np.array(start_rows(problem, run, state)) for state in (start, nudged_start))
    count, visited, moves = min(run.grid.count, _MOST_STEPS), [], []
    for n in range(count):
        times = times_of_step(run.grid, n * run.grid.count // count)  # the noise may begin late
        drawn, redrawn = (trial_noise(run.rule, times[STEP], random) for _ in range(2))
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
    # In a long run one step matters little, and the mesh's own bound for discontinuities will do.
    is_narrow = (smoothing < _NARROW * ranges) & (count == run.grid.count)

    def meets_discontinuity(n: int, i: int) -> bool:
        known, origins, others = visited[n]
        is_sharp = (origins[i] == others[i]) | is_narrow[i]
        if not is_sharp.any():
            return False
        at = known | dict(zip(rule.rows, origins, strict=True))
        below, here, above = (
            discontinuity_sides(rule, at | {rule.rows[i]: origins[i] + side * _NEAR * ranges[i]})
            for side in (-1, 0, 1)
        )
        return bool(np.any(is_sharp & (np.abs(below - here) + np.abs(above - here) > 0)))

    def ends_on_discontinuity(phi: Expr) -> bool:
        at = dict(zip(rule.rows, rows, strict=True))
        here = evaluate(phi, at)
        for y, is_point, tiny in zip(rule.rows, rows == nudged, _NUDGE**2 * ranges, strict=True):
            for moved in at[y] - tiny, at[y] + tiny:
                change = np.abs(evaluate(phi, at | {y: moved}) - here)
                if np.any(is_point & (change > _NUDGE * np.abs(here).max())):
                    return True
        return False

    first = int(problem.sde.random_start is None)  # the step from a fixed start needs no mesh
    steps = range(first, count if switches.sharp_discontinuities else 0)
    is_for_all = (is_lattice and bool(switches.sharp)) or any(
        meets_discontinuity(n, i) for n in steps for i in range(len(rows))
    )
    off_mesh = [
        is_for_all or (bool(varying_switches([phi])) and (is_lattice or ends_on_discontinuity(phi)))
        for phi in (observable.expression for observable in problem.observables)
    ]
    return Sharpness(is_lattice, off_mesh)


def _usual(values: Floats) -> Floats:
    """Return the quantile that stands for most paths, along the last axis. A path that has no value
    counts as far away."""
    finite = np.nan_to_num(values, nan=1e300, posinf=1e300)
    return np.asarray(np.quantile(finite, _MOST_PATHS, axis=-1))
