"""Expectations on one mesh, and what the mesh could not hold."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter

from weaksde.model.study import Problem
from weaksde.program.sums import Floats
from weaksde.solver.mesh import Mesh
from weaksde.solver.observables import averaged
from weaksde.solver.resolution import unresolved_shares
from weaksde.solver.stencils import HALF, HIGHEST

_BLUR = 2 * HALF  # cells, by which the differences may misplace a law that is narrower than one
_UNSTABLE = 30  # the sum of the weights' sizes. It is 1 for a smooth law, and about 2 for a point.


@dataclass(frozen=True)
class Flow:
    """What carrying the law forward leaves. The arrays have the mesh's shape."""

    weights: Floats  # at the end time
    lost: float  # the probability of reaching a state where a formula has no value
    occupancy: Floats  # the share of the time that is spent at each node
    visits: Floats  # how often a path leaves each node; it bounds the chance to get there
    roundings: float  # how many rounding errors add up in a weight
    unsolved: float = 0.0  # the probability by which the time steps miss their linear equations
    is_lattice: bool = False  # the true law is ragged, however smooth the weights are


@dataclass(frozen=True)
class Expectation:
    """Unless it says otherwise, each array has an entry for each observable."""

    mesh: Mesh
    values: Floats
    sizes: Floats  # E |φ|, or 1 where that is 0
    escaped: Floats  # [axis, end]: the probability that ends beyond the inner nodes
    lost: Floats  # the probability of states where a coefficient, the step or φ has no value
    at_stake: Floats  # [axis, end, observable]: roughly what the escaped paths could add
    blur: Floats  # the same for detail that is finer than the mesh, both in the law and in φ
    doubt: Floats  # the same for detail of φ that its quadrature misses
    unresolved: Floats  # [axis]: the share of the coefficients that the mesh misses
    rounding: Floats
    unsolved: float  # as in `Flow`
    is_stable: bool  # if not, ripples have grown, and the other fields mean nothing
    occupancy: Floats  # as in `Flow`
    importance: tuple[Floats, ...]  # [axis][node]: what absorbing there puts at stake, of E |φ|


def expectation_of(flow: Flow, problem: Problem, mesh: Mesh) -> Expectation:
    weights, mass = flow.weights, np.abs(flow.weights)
    phis = [averaged(o.expression, problem.sde.state, mesh) for o in problem.observables]
    sizes = np.array([np.sum(mass * np.abs(phi.values)) or 1.0 for phi in phis])
    stakes = [np.abs(phi.values) + size for phi, size in zip(phis, sizes, strict=True)]
    axes = range(len(mesh.axes))

    def at_ends(values: Floats) -> Floats:
        pairs = ((mesh.marginal(i, values), mesh.axes[i].inner) for i in axes)
        return np.array([(v[: inner.start].sum(), v[inner.stop :].sum()) for v, inner in pairs])

    # Far from zero, nodes have fewer digits in which to differ.
    digits = sum(
        mesh.marginal(i, flow.occupancy) @ np.abs(axis.x / np.gradient(axis.x)) / axis.size
        for i, axis in enumerate(mesh.axes)
    )
    reached = np.maximum(flow.visits * mesh.moves, mass)
    relative = (stake / size for stake, size in zip(stakes, sizes, strict=True))
    importance = reached * np.fmax.reduce(np.broadcast_arrays(*relative))
    return Expectation(
        mesh=mesh,
        values=np.array([np.sum(weights * phi.values) for phi in phis]),
        sizes=sizes,
        escaped=at_ends(mass),
        lost=np.array([abs(flow.lost) + np.sum(mass * phi.undefined) for phi in phis]),
        at_stake=np.stack([at_ends(mass * stake) for stake in stakes], axis=-1),
        blur=np.array([_blur(flow, phi.roughness) for phi in phis]),
        doubt=np.array([np.sum(mass * phi.doubts) for phi in phis]),
        unresolved=unresolved_shares(problem.sde, mesh, flow.occupancy),
        rounding=np.finfo(float).eps * sizes * (200 + flow.roundings / 4 + 50 * digits),
        unsolved=flow.unsolved,
        is_stable=bool(mass.sum() < _UNSTABLE),
        occupancy=flow.occupancy,
        importance=tuple(mesh.marginal(i, importance) for i in axes),
    )


def _blur(flow: Flow, roughness: Floats) -> float:
    """Weights that are negative or ragged stand for a law that the mesh does not resolve. If φ is
    rough there too, every level may give the same wrong value."""
    unused = tuple(i for i, size in enumerate(roughness.shape) if size == 1)
    law = flow.weights.sum(axis=unused, keepdims=True)
    ragged = np.abs(law) if flow.is_lattice else np.maximum(-law, 0)
    for i in set(range(law.ndim)) - set(unused):
        ragged += np.abs(convolve1d(law, HIGHEST[HALF], axis=i)) / 4**HALF
    return float(np.sum(ragged * maximum_filter(roughness, 2 * _BLUR + 1, mode="nearest")))
