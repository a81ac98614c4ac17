"""Choose the mesh of the first level, for the SDE and for each run.

Pilot paths show where the law is. The formulas show its landmarks, where it may have fine detail,
and its walls, which no path can cross. Trial solutions then decide how each axis is stretched, and
how many nodes it gets.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr, Mul, Symbol

from weaksde.formula.functions import Sign, as_written
from weaksde.model.sde import SDE
from weaksde.model.study import Problem
from weaksde.model.symbols import TIME
from weaksde.program.cuts import find_cuts
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.expectation import TRIAL_SECONDS, MeshResult, Method
from weaksde.solver.iteration import Iteration
from weaksde.solver.kolmogorov import Kolmogorov
from weaksde.solver.mesh import Axis, HalfLine, Interval, Line, Mesh, Stretch
from weaksde.solver.pilot import scheme_cloud, sde_cloud
from weaksde.solver.refinement import EFFORTS, Domain
from weaksde.solver.start import start_points
from weaksde.solver.uncertainty import FEWEST_LEVELS

_RESOLVED = 1e-2  # of the coefficients, and of E |φ| for at least one observable
_QUANTILES = (1e-3, 0.03, 0.16, 0.5, 0.84, 0.97, 1 - 1e-3)
_SCALES = (1.0, 0.35, 0.1, 0.02, 1e-3, 1e-5, 1e-8)  # of the spread: the scales at a landmark
_ROUNDS = 3

_Walls = tuple[float, float]  # below and above; infinite where there is none

_DISTANCES = np.geomspace(1e-4, 1e2, 300)  # as shares of the cloud's width
_MOST_LANDMARKS = 6
_NEAR_WALL, _NEARER_WALL = 1e-6, 1e-9


class FirstMeshes:
    """The first mesh of the SDE, and those of the runs, which mostly share it."""

    def __init__(self, problem: Problem, check_stop: Callable[[], None]) -> None:
        sde, cloud = problem.sde, sde_cloud(problem.sde)
        places = [_landmarks(sde, i, cloud) for i in range(len(cloud))]
        self._terrains = list(map(_Terrain, cloud, places, _walls(sde, cloud, places)))
        rough = Kolmogorov(problem, check_stop)
        trial = _choose_mesh(rough, self._terrains)
        self.of_sde, self.kolmogorov = trial.mesh, rough.following(trial)

    def of_run(self, method: Iteration) -> Mesh:
        """Return the mesh of the SDE, or a new one if the run has memory or crosses a wall."""
        has_memory = method.run.rule.memory_start is not None
        if not (has_memory or self._crosses_wall(method)):
            return self.of_sde
        terrains = [_Terrain(terrain.cloud, terrain.landmarks) for terrain in self._terrains]
        if has_memory:
            terrains += [_Terrain(row, []) for row in scheme_cloud(method.problem, method.run)[1:]]
        return _choose_mesh(method, terrains).mesh

    def _crosses_wall(self, method: Iteration) -> bool:
        if all(isinstance(axis.stretch, Line) for axis in self.of_sde.axes):
            return False
        level = FEWEST_LEVELS - 1  # its quadrature reaches far into the tails
        if method.cost(self.of_sde, level).seconds > TRIAL_SECONDS:
            level = 0
        if not method.cost(self.of_sde, level).is_in_reach:
            return False
        lost = method.expectation(self.of_sde, level).lost
        return bool(np.min(lost) > EFFORTS[len(self._terrains)].leak)


@dataclass(frozen=True)
class _Ladder:
    """The numbers of cells with which the candidates are tried."""

    first: float
    factor: float
    enough: float  # it ends here, unless the coefficients need more
    most: float
    goal: float  # it also ends when the values change by less than this share of E |φ|
    leak: float  # the share that the open ends may put at stake


_LADDERS = {1: _Ladder(40, 1.5, 130, 3000, 1e-7, 1e-7), 2: _Ladder(22, 1.35, 54, 140, 1e-6, 1e-5)}


@dataclass(frozen=True)
class _Terrain:
    """What is known about one variable before any solution."""

    cloud: Floats
    landmarks: list[float]
    walls: _Walls = (-math.inf, math.inf)


def _choose_mesh(method: Method, terrains: list[_Terrain]) -> MeshResult:
    """Choose the mesh for the first level, and return a trial solution on it."""
    ladder = _LADDERS[len(terrains)]
    cells = ladder.first * ladder.factor
    mesh = Mesh(tuple(_first_axis(terrain, cells) for terrain in terrains))
    domain = Domain(method)
    rough = method.expectation(_with_cells(mesh, ladder.first), 0)
    trial = domain.contained(mesh, 0, ladder.leak, rough.values if len(terrains) > 1 else None)
    for _ in range(_ROUNDS):
        if (trial.escaped * domain.is_given_up).sum() > _RESOLVED:  # no mesh will hold these paths
            break
        mesh = domain.fitted(trial, 0.1)
        coarse = _with_cells(mesh, cells)
        for i, terrain in enumerate(terrains):
            candidates = _candidates(terrain, mesh.axes[i].span, trial, i)
            best = _best_axis(method, coarse, i, candidates, ladder)
            mesh = mesh.with_axis(i, best)
            coarse = coarse.with_axis(i, Axis.over(best.stretch, best.span, cells))
        method.cost(mesh, 0).check("the SDE")
        if len(terrains) > 1:  # these coarse meshes would mostly be widened for their own ripples
            return method.expectation(mesh, 0)
        domain = Domain(method)
        trial = domain.contained(mesh, 0, ladder.leak, None)
        widths = [np.ptp([a.span for a in m.axes], axis=1) for m in (mesh, trial.mesh)]
        if trial.mesh.size < 1.5 * mesh.size or np.all(widths[1] < 2 * widths[0]):
            break
    return trial


def _with_cells(mesh: Mesh, cells: float) -> Mesh:
    return Mesh(tuple(Axis.over(axis.stretch, axis.span, cells) for axis in mesh.axes))


def _first_axis(terrain: _Terrain, cells: float) -> Axis:
    cloud = np.clip(terrain.cloud, *terrain.walls)
    least, low, lower, middle, upper, high, most = np.quantile(cloud, _QUANTILES)
    spread = float((upper - lower) / 2 or most - least or abs(middle) or 1)
    spread = max(spread, 1e-9 * abs(middle))
    # Each tail goes on as it has begun. For a normal law, that is to 5.5 standard deviations.
    below, above = (max(2 * tail, spread / 2) for tail in (low - least, most - high))
    ends = min(least, cloud[0]) - below, max(most, cloud[0]) + above
    low, high = np.clip(ends, *terrain.walls).tolist()
    at_walls = _at_walls(terrain.walls, (low, high), spread, 1.0)
    return Axis.over(at_walls or Line(float(middle), 2 * spread), (low, high), cells)


def _at_walls(
    walls: _Walls, span: tuple[float, float], spread: float, share: float
) -> Stretch | None:
    """Return the stretch for the walls that the span comes near, or None if it nears none."""
    (floor, ceiling), (low, high) = walls, span
    is_near = low - floor < (high - low) / 4, ceiling - high < (high - low) / 4
    if all(is_near):
        return Interval(floor, ceiling - floor, min(1, max(share**2, 1e-8)))
    if any(is_near):
        wall, side = (floor, 1) if is_near[0] else (ceiling, -1)
        return HalfLine(wall, side * max(4 * spread * share, 1e-8 * abs(wall)))
    return None


def _candidates(
    terrain: _Terrain, span: tuple[float, float], trial: MeshResult, i: int
) -> list[Axis]:
    """List the stretched axes that are worth a trial. The plainest come first, and win a tie."""
    axis, time = trial.mesh.axes[i], trial.mesh.marginal(i, trial.occupancy)
    nodes = np.interp([0.16, 0.5, 0.84], np.cumsum(time) - time / 2, np.arange(axis.size))
    lower, middle, upper = np.nan_to_num(axis.x_at(nodes)).tolist()
    low, high = np.clip(span, *terrain.walls).tolist()
    spread = abs(upper - lower) / 2 or high - low

    def is_visited(place: float, distance: float) -> bool:
        """Whether paths come within this distance of the place, as far as the trial can tell."""
        gaps = np.abs(axis.x - place)
        return bool(time[gaps <= max(8 * distance, 2 * gaps.min())].sum() > 1e-4)

    stretches: list[Stretch | None]
    if _at_walls(terrain.walls, (low, high), spread, 1.0):
        shares = [s for s in _SCALES if any(is_visited(wall, s * spread) for wall in terrain.walls)]
        stretches = [_at_walls(terrain.walls, (low, high), spread, s) for s in (1, 8, *shares)]
    else:
        stretches = [Line(middle, spread * factor) for factor in (2, 8, 1 / 2)]
        places = [p for p in terrain.landmarks if low < p < high and is_visited(p, spread)][:2]
        shares = list(_SCALES[: 3 if len(trial.mesh.axes) > 1 else None])
        stretches += [
            Line(place, max(spread * share, 1e-9 * abs(place)))
            for place in places
            for share in shares
            if is_visited(place, share * spread)
        ]
    return [Axis.over(stretch, (low, high), 1) for stretch in dict.fromkeys(stretches) if stretch]


def _best_axis(method: Method, mesh: Mesh, i: int, candidates: list[Axis], ladder: _Ladder) -> Axis:
    """Try the candidates with more and more cells. The worse half drops out each time."""

    def with_cells(axis: Axis, count: float) -> Mesh:
        return mesh.with_axis(i, replace(axis, widest_cell=axis.widest_cell / count))

    cells = ladder.first
    trials = {axis: method.expectation(with_cells(axis, cells), 0) for axis in candidates}
    while True:
        finer = {a: method.expectation(with_cells(a, cells * ladder.factor), 0) for a in trials}
        errors = {axis: _errors(trials[axis], finer[axis], i) for axis in trials}
        # A root, so that an observable that no mesh resolves does not decide alone.
        ranked = sorted(trials, key=lambda axis: np.sum(errors[axis] ** 0.2))
        best, further = ranked[0], cells * ladder.factor**2
        is_enough = cells * ladder.factor >= ladder.enough or errors[best].max() < ladder.goal
        is_rough = finer[best].unresolved[i] > _RESOLVED or errors[best].min() > _RESOLVED
        is_dear = method.cost(with_cells(best, further), 0).seconds > TRIAL_SECONDS
        if (is_enough and not is_rough) or is_dear or further > ladder.most:
            return with_cells(best, cells).axes[i]
        trials = {axis: finer[axis] for axis in ranked[: max(2, math.ceil(len(ranked) / 2))]}
        cells *= ladder.factor


def _errors(coarse: MeshResult, fine: MeshResult, i: int) -> Floats:
    """Estimate the error that axis i causes in each observable, as a share of E |φ|."""
    change = np.abs(fine.values - coarse.values) / fine.sizes + fine.unresolved[i]
    change += np.maximum(fine.escaped[i].sum() - _RESOLVED, 0)  # or all levels agree on nothing
    return np.asarray(np.clip(np.nan_to_num(change, nan=1.0), 1e-11, 1.0))


def _landmarks(sde: SDE, i: int, cloud: Floats) -> list[float]:
    """Find the values of variable i at which a noise vanishes, or a coefficient has a root, a pole
    or a switch. Those nearest to the paths come first."""
    variable, middle, width = sde.state[i], float(np.median(cloud[i])), _width(cloud[i])
    formulas = [as_written(value) for value in sde.coefficients]
    parts = {factor for g in sde.diffusion[i] for factor in Mul.make_args(as_written(g))}
    parts |= {part.base for part in parts if part.is_Pow}
    for formula in formulas:
        parts |= {p.base for p in formula.atoms(sympy.Pow) if not (p.exp.is_Integer and p.exp > 0)}
        parts |= {logarithm.args[0] for logarithm in formula.atoms(sympy.log)}
    signs = [Sign(part) for part in parts if part.free_symbols == {variable}]
    samples = np.union1d(middle + width * np.outer([-1, 1], _DISTANCES), [0.0, middle])
    cuts = find_cuts([*formulas, *signs], variable, samples)
    found = {0.0, *(0.0 if abs(cut) < 1e-15 * width else float(f"{cut:.15g}") for cut in cuts)}
    return sorted(found, key=lambda place: abs(place - middle))[:_MOST_LANDMARKS]


def _walls(sde: SDE, cloud: Floats, places: list[list[float]]) -> list[_Walls]:
    """Find, for each variable, the nearest of its `places` on each side that no path crosses."""
    found = [(-math.inf, math.inf)] * len(sde.state)
    starts, _ = start_points(sde, 0)
    for _ in sde.state:  # one variable's wall may hold only within the other's
        for i, start in enumerate(starts):
            low, high = np.nanmin(start), np.nanmax(start)
            below = [p for p in places[i] if p <= low and _is_wall(sde, i, p, 1, cloud, found)]
            floor = max(below, default=-math.inf)
            above = [
                p for p in places[i] if floor < p >= high and _is_wall(sde, i, p, -1, cloud, found)
            ]
            found[i] = floor, min(above, default=math.inf)
    return found


def _is_wall(
    sde: SDE, i: int, place: float, inwards: int, cloud: Floats, known: list[_Walls]
) -> bool:
    """Whether no path crosses this place. Either the noise vanishes at least like a square root and
    the drift does not point out, or the drift has a pole that wins against the noise, by Feller's
    test."""
    at: dict[Symbol, Floats] = {TIME: np.linspace(0, float(sde.duration), 101)[:-1, None]}
    for k in set(range(len(sde.state))) - {i}:
        far = _width(cloud[k]) * np.outer([-1, 1], [*_DISTANCES[::10], 1e4]).ravel()
        others = np.median(cloud[k]) + far
        at[sde.state[k]] = others[(known[k][0] < others) & (others < known[k][1])]
    unit = max(abs(place), min(_width(cloud[i]), np.abs(cloud[i] - place).mean()) or 1.0)

    def near(share: float) -> tuple[Floats, Floats]:
        """Return the drift inwards, and the noise's variance over twice the distance."""
        here = at | {sde.state[i]: np.float64(place + inwards * share * unit)}
        variance: Expr = sum(evaluate(g, here) ** 2 for g in sde.diffusion[i])
        return inwards * evaluate(sde.drift[i], here), variance / (2 * share * unit)

    (drift, noise), (nearer_drift, nearer_noise) = near(_NEAR_WALL), near(_NEARER_WALL)
    fades = (nearer_noise <= 1.01 * noise) & (
        nearer_drift >= -2 * _NEARER_WALL / _NEAR_WALL * abs(drift)
    )
    repels = (nearer_drift > 2 * drift) & (nearer_drift >= nearer_noise * (1 - 1e-5)) & (drift > 0)
    # A drift that merely passes through a place makes no wall there.
    is_special = np.any(noise > 0) or np.any(abs(nearer_drift - drift) > abs(drift) / 2)
    return bool(np.all(fades | repels) and is_special)


def _width(values: Floats) -> float:
    return float(np.ptp(values) or abs(values[0]) or 1.0)
