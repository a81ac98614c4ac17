"""Compute one expectation on finer and finer meshes, and move their open ends as it needs."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from weaksde.program.sums import Floats
from weaksde.solver.expectation import Cost, MeshResult, Method
from weaksde.solver.mesh import Mesh
from weaksde.solver.uncertainty import FEWEST_LEVELS, Obstacle, SolverEstimate, estimate_from_levels

MOST_LEVELS = 10
_FIRST_PLANAR_LEAK = 0.05

_FIRST_WIDENING, _CREEP = 0.4, 0.15  # in u. Far from the anchor, 1 is a factor e in x.
_FARTHEST = 45.0
# By variables: paths that still escape after this much widening are gone for good.
_IN_VAIN = {1: 12.0, 2: 4.0}
_FEWEST_CELLS = 8
_OF_CHANGE, _GROSS = 0.1, 0.1


@dataclass(frozen=True)
class _Effort:
    """How far refinement goes. It depends on the number of variables."""

    relative_aim: float  # the uncertainty at which refinement ends, as a share of the weak error
    absolute_aim: float  # plus this share of E |φ|
    leak: float  # the share of E |φ| that the open ends may put at stake, in the end
    seconds: float  # the most for a level that is not among the fewest


EFFORTS = {1: _Effort(1e-5, 1e-12, 1e-13, 2.5), 2: _Effort(5e-3, 1e-9, 5e-10, 20.0)}  # by variables


class Refinement:
    """The expectations of the SDE or of one run, as they are computed level by level."""

    def __init__(self, method: Method, mesh: Mesh) -> None:
        self.effort, self.mesh = EFFORTS[len(mesh.axes)], mesh  # that of the next level
        self.estimates: list[SolverEstimate] = []
        self.history: list[Floats] = []
        self.cost = method.cost(mesh, 0)
        self._method, self._domain = method, Domain(method)

    def advance(self) -> None:
        level = len(self.history)
        leak, rough = max(self.effort.leak, 1e-6 / 100**level), None
        if len(self.mesh.axes) > 1:  # where nodes are too dear to spend on ripples
            leak, rough = (leak, self.history[-1]) if level else (_FIRST_PLANAR_LEAK, None)
        result = self._domain.contained(self.mesh, level, leak, rough)
        self.history.append(result.values)
        # The ends move out with each level, so that their effect shows in the changes too.
        mesh = self._domain.fitted(result, 1e-2 / 2**level) if level else result.mesh
        self.mesh = mesh.refined()
        self.cost = self._method.cost(self.mesh, level + 1)
        if len(self.history) >= FEWEST_LEVELS:
            flags = np.broadcast_to(self._domain.is_unbounded, result.values.shape)
            self.estimates = [
                estimate_from_levels(self.history, result, *pair) for pair in enumerate(flags)
            ]

    def forecast(self, level: int) -> Cost:
        """Return the cost of a later level, if the ends of the mesh stay where they are."""
        mesh = self.mesh
        for _ in range(len(self.history), level):
            mesh = mesh.refined()
        return self._method.cost(mesh, level)

    def can_afford(self, cost: Cost, level: int) -> bool:
        # A value at all is worth more than a better one.
        curable = Obstacle.NO_CONTRACTION, Obstacle.LINEAR_SYSTEM, Obstacle.UNSTABLE
        is_undecided = any(found.obstacle in curable for found in self.estimates)
        seconds = self.effort.seconds * (3 if is_undecided else 1)
        is_worth_it = level < FEWEST_LEVELS or cost.seconds <= seconds
        return cost.is_in_reach and is_worth_it and level < MOST_LEVELS

    def should_advance(self, aims: Floats) -> bool:
        """Whether to compute one more level. `aims` has the uncertainty that would do for each
        observable."""
        if not self.can_afford(self.cost, len(self.history)):
            return False
        return not self.estimates or any(
            found.obstacle not in (Obstacle.LEAK, Obstacle.TAILS)
            and aim != np.inf
            and not found.uncertainty
            <= aim + self.effort.absolute_aim * found.size + 4 * found.floor
            for found, aim in zip(self.estimates, aims, strict=True)
        )


@dataclass
class Domain:
    """The extent of a mesh, whose open ends move so that it holds what matters and no more. It
    remembers at which ends widening was in vain."""

    method: Method
    is_given_up: NDArray[np.bool_] | np.bool_ = np.False_  # [axis, end]
    is_unbounded: NDArray[np.bool_] | np.bool_ = np.False_  # [observable]: its stake only grew
    tolerance: Floats | float = 0.0  # [observable]: the share of E |φ| that was last allowed

    def contained(self, mesh: Mesh, level: int, leak: float, rough: Floats | None) -> MeshResult:
        """Solve on a mesh that is widened until only the share `leak` of E |φ| is at stake.

        A coarse mesh also leaks by its own ripples, which refining cures far better than widening.
        So a small part of the change from some `rough` values may be at stake too.
        """
        best = result = self.method.expectation(mesh, level)
        change = 0 if rough is None else np.abs(result.values - rough) / result.sizes
        self.tolerance = leak + np.minimum(_OF_CHANGE * np.nan_to_num(change), _GROSS)
        in_vain = 0.0
        for attempt in itertools.count():
            is_open = _has_at_stake(result, self.tolerance) & ~self.is_given_up
            if not (is_open.any() and result.is_stable):  # ripples need finer cells, not more
                return result
            if result.escaped[is_open].sum() < 0.7 * best.escaped[is_open].sum():
                best, in_vain = result, 0.0
            mesh = _widened(result.mesh, np.where(is_open, _FIRST_WIDENING * 1.5**attempt, 0.0))
            moved = np.abs(_ends(mesh) - _ends(result.mesh)).max()
            is_in_vain = in_vain > _IN_VAIN[len(mesh.axes)]
            if is_in_vain or not moved or not self.method.cost(mesh, level).is_in_reach:
                break
            result, in_vain = self.method.expectation(mesh, level), in_vain + moved
        stakes, earlier = result.at_stake[is_open].sum(axis=0), best.at_stake[is_open].sum(axis=0)
        self.is_unbounded = self.is_unbounded | ~(stakes <= 2 * earlier)
        self.is_given_up = self.is_given_up | is_open
        return best

    def fitted(self, result: MeshResult, share: float) -> Mesh:
        """Return the result's mesh, cut back where less than this share of the last tolerance is at
        stake, and a little wider where more is."""
        if not result.is_stable:
            return result.mesh
        tolerance = share * np.min(self.tolerance)
        mesh, is_tight = result.mesh, _has_at_stake(result, 3 * tolerance)
        for i, (axis, importance) in enumerate(zip(mesh.axes, result.importance, strict=True)):
            first = np.argmax(~(np.cumsum(importance) < tolerance))
            last = axis.size - 1 - np.argmax(~(np.cumsum(importance[::-1]) < tolerance))
            spare = max(1, (_FEWEST_CELLS - (last - first)) / 2)
            low, high = np.clip(axis.u_at(np.array([first - spare, last + spare])), *axis.ends)
            if high - low >= (_FEWEST_CELLS - 1) * axis.spacing:
                mesh = mesh.with_axis(i, replace(axis, ends=(float(low), float(high))))
        return _widened(mesh, np.where(is_tight & ~self.is_given_up, _CREEP, 0.0))


def _has_at_stake(result: MeshResult, share: Floats | float) -> NDArray[np.bool_]:
    """Whether more than this share is at stake beyond each end, as [axis, end]. An observable that
    is far too rough for the mesh does not count: it needs finer cells, not more."""
    counts = result.blur < result.sizes
    for_values = ((result.at_stake > share * result.sizes) & counts).any(axis=-1)
    return np.asarray(for_values | (result.escaped > np.max(share)))


def _ends(mesh: Mesh) -> Floats:
    return np.array([axis.ends for axis in mesh.axes])


def _widened(mesh: Mesh, amounts: Floats) -> Mesh:
    """Move the ends out by `amounts`, [axis, end]. A nearly even mesh is short in u, and grows by
    its own length."""
    axes = []
    for axis, ends, amount in zip(mesh.axes, _ends(mesh), amounts, strict=True):
        wider = ends + amount * [-1, 1] * min(1, np.ptp(ends) / 3)
        low, high = np.clip(np.clip(wider, -_FARTHEST, _FARTHEST), *axis.stretch.walls).tolist()
        axes.append(replace(axis, ends=(min(low, axis.ends[0]), max(high, axis.ends[1]))))
    return Mesh(tuple(axes))
