"""Choose how each axis is stretched, and how many nodes it gets, by comparing trial solutions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from weaksde.program.sums import Floats
from weaksde.solver.domain import Domain
from weaksde.solver.expectation import Expectation
from weaksde.solver.landmarks import Walls
from weaksde.solver.mesh import Axis, Mesh
from weaksde.solver.method import TRIAL_SECONDS, Method
from weaksde.solver.stretches import HalfLine, Interval, Line, Stretch

_RESOLVED = 1e-2  # of the coefficients, and of E |φ| for at least one observable
_QUANTILES = (1e-3, 0.03, 0.16, 0.5, 0.84, 0.97, 1 - 1e-3)
_SHARES = (1.0, 0.35, 0.1, 0.02, 1e-3, 1e-5, 1e-8)  # of the spread: the scales at a landmark
_ROUNDS = 3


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
class Terrain:
    """What is known about one variable before any solution."""

    cloud: Floats
    landmarks: list[float]
    walls: Walls = (-math.inf, math.inf)


def choose_mesh(method: Method, terrains: list[Terrain]) -> Expectation:
    """A trial solution on the mesh for the first level."""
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


def _first_axis(terrain: Terrain, cells: float) -> Axis:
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
    walls: Walls, span: tuple[float, float], spread: float, share: float
) -> Stretch | None:
    """The stretch for the walls that the span comes near, if it does."""
    (floor, ceiling), (low, high) = walls, span
    is_near = low - floor < (high - low) / 4, ceiling - high < (high - low) / 4
    if all(is_near):
        return Interval(floor, ceiling - floor, min(1, max(share**2, 1e-8)))
    if any(is_near):
        wall, side = (floor, 1) if is_near[0] else (ceiling, -1)
        return HalfLine(wall, side * max(4 * spread * share, 1e-8 * abs(wall)))
    return None


def _candidates(
    terrain: Terrain, span: tuple[float, float], trial: Expectation, i: int
) -> list[Axis]:
    """The plainest come first, and win a tie."""
    axis, time = trial.mesh.axes[i], trial.mesh.marginal(i, trial.occupancy)
    nodes = np.interp([0.16, 0.5, 0.84], np.cumsum(time) - time / 2, np.arange(axis.size))
    lower, middle, upper = np.nan_to_num(axis.x_at(nodes)).tolist()
    low, high = np.clip(span, *terrain.walls).tolist()
    spread = abs(upper - lower) / 2 or high - low

    def is_visited(place: float, distance: float) -> bool:
        """As far as the trial can tell."""
        gaps = np.abs(axis.x - place)
        return bool(time[gaps <= max(8 * distance, 2 * gaps.min())].sum() > 1e-4)

    stretches: list[Stretch | None]
    if _at_walls(terrain.walls, (low, high), spread, 1.0):
        shares = [s for s in _SHARES if any(is_visited(wall, s * spread) for wall in terrain.walls)]
        stretches = [_at_walls(terrain.walls, (low, high), spread, s) for s in (1, 8, *shares)]
    else:
        stretches = [Line(middle, spread * factor) for factor in (2, 8, 1 / 2)]
        places = [p for p in terrain.landmarks if low < p < high and is_visited(p, spread)][:2]
        shares = list(_SHARES[: 3 if len(trial.mesh.axes) > 1 else None])
        stretches += [
            Line(place, max(spread * share, 1e-9 * abs(place)))
            for place in places
            for share in shares
            if is_visited(place, share * spread)
        ]
    return [Axis.over(stretch, (low, high), 1) for stretch in dict.fromkeys(stretches) if stretch]


def _best_axis(method: Method, mesh: Mesh, i: int, candidates: list[Axis], ladder: _Ladder) -> Axis:
    """The worse half drops out at each number of cells."""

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


def _errors(coarse: Expectation, fine: Expectation, i: int) -> Floats:
    """For each observable, as a share of E |φ|."""
    change = np.abs(fine.values - coarse.values) / fine.sizes + fine.unresolved[i]
    change += np.maximum(fine.escaped[i].sum() - _RESOLVED, 0)  # or all levels agree on nothing
    return np.asarray(np.clip(np.nan_to_num(change, nan=1.0), 1e-11, 1.0))
