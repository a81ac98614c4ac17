"""The expectations that a law on one mesh gives, with bounds on what the mesh could not hold.

A `Method` carries the law forward to T, as a `Flow`, and `expectation_of` makes a `MeshResult` of
it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Protocol

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.ndimage import convolve1d, maximum_filter
from sympy import Expr, Symbol

from weaksde.display.numbers import duration
from weaksde.errors import InputError
from weaksde.model.study import Problem
from weaksde.program.cuts import find_cuts
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.mesh import (
    HALF,
    HIGHEST,
    OFFSETS,
    POINTS,
    Axis,
    Indices,
    Mesh,
    lagrange_weights,
)
from weaksde.solver.resolution import unresolved_shares

_BLUR = 2 * HALF  # cells, by which the differences may misplace a law that is narrower than one
_UNSTABLE = 30  # the sum of the weights' sizes. It is 1 for a smooth law, and about 2 for a point.

MOST_BYTES = 1.6e9  # for one solution
_MOST_SECONDS = 240
TRIAL_SECONDS = 2.0  # the most for a solution that only helps to choose a mesh

_SAMPLES_PER_CELL = 32  # between which cuts are looked for
_NO_LENGTH = 1e-12  # cells
_gauss = cache(leggauss)


@dataclass(frozen=True)
class Flow:
    """A law that was carried forward to T, and where it went. The arrays have the mesh's shape."""

    weights: Floats  # at the end time
    lost: float  # the probability of reaching a state where a formula has no value
    occupancy: Floats  # the share of the time that is spent at each node
    visits: Floats  # how often a path leaves each node; it bounds the chance to get there
    roundings: float  # how many rounding errors add up in a weight
    unsolved: float = 0.0  # the probability by which the time steps miss their linear equations
    is_lattice: bool = False  # the true law is ragged, however smooth the weights are


@dataclass(frozen=True)
class MeshResult:
    """The expectations on one mesh, and the bounds on what that mesh missed. Unless it says
    otherwise, each array has an entry for each observable."""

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


def expectation_of(flow: Flow, problem: Problem, mesh: Mesh) -> MeshResult:
    weights, mass = flow.weights, np.abs(flow.weights)
    phis = [_averaged(o.expression, problem.sde.state, mesh) for o in problem.observables]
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
    return MeshResult(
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
    """Bound the error where both the law and φ are too rough for the mesh. Weights that are
    negative or ragged stand for a law that the mesh does not resolve. If φ is rough there too,
    every level may give the same wrong value."""
    unused = tuple(i for i, size in enumerate(roughness.shape) if size == 1)
    law = flow.weights.sum(axis=unused, keepdims=True)
    ragged = np.abs(law) if flow.is_lattice else np.maximum(-law, 0)
    for i in set(range(law.ndim)) - set(unused):
        ragged += np.abs(convolve1d(law, HIGHEST[HALF], axis=i)) / 4**HALF
    return float(np.sum(ragged * maximum_filter(roughness, 2 * _BLUR + 1, mode="nearest")))


@dataclass(frozen=True)
class Cost:
    """The time and memory that one solution should take. They come from counts and never from a
    clock, so the results do not depend on the machine."""

    seconds: float  # on one core of an ordinary machine
    bytes: float

    @property
    def is_in_reach(self) -> bool:
        return self.seconds <= _MOST_SECONDS and self.bytes <= MOST_BYTES

    def check(self, what: str) -> None:
        if not self.is_in_reach:
            raise InputError(
                f"study: {what} is out of reach for `solve`. One level of refinement would take "
                f"about {duration(self.seconds)} and {self.bytes / 1e9:,.1f} GB of memory. The "
                f"limits are {_MOST_SECONDS} s and {MOST_BYTES / 1e9:g} GB. Use coarser steps or "
                "a shorter time, or use `weaksde run`."
            )


class Method(Protocol):
    """A way to carry a law forward on a mesh: the SDE's by `Kolmogorov`, a run's by `Iteration`."""

    def expectation(self, mesh: Mesh, level: int) -> MeshResult:
        """Solve on this mesh. The level decides how fine the time steps and the quadratures are."""

    def cost(self, mesh: Mesh, level: int) -> Cost: ...


@dataclass(frozen=True)
class _Averaged:
    """An observable on a mesh. Each array has the mesh's shape, but length 1 for a variable that φ
    does not have."""

    values: Floats
    doubts: Floats  # how much the values differ under another Gauss rule
    roughness: Floats  # how far φ is, within the node's cell, from the interpolated values
    undefined: Floats  # 1 where φ has no value somewhere in the cell


class _AxisRule:
    """A Gauss rule on each cell, or on each piece of a cell between cuts."""

    def __init__(self, axis: Axis, cuts: Floats, count: int) -> None:
        below, above = (0 if is_wall else HALF for is_wall in axis.is_wall)
        borders = np.arange(-below, axis.size + above + 1) - 0.5
        ends = np.union1d(borders, np.clip(cuts, borders[0], borders[-1]))
        lengths, (points, weights) = np.diff(ends)[:, None], _gauss(count)
        places = (ends[:-1, None] + lengths * (points + 1) / 2).ravel()
        cells = np.repeat(np.floor(ends[:-1] + 0.5), count).astype(np.intp)
        self.x, self.weights = axis.x_at(places), (lengths * weights / 2).ravel()
        self._firsts: Indices = np.searchsorted(cells, np.arange(axis.size + 1))
        nodes, shares = cells[:, None] + OFFSETS, lagrange_weights(places - cells).T
        shares[(nodes < 0) & bool(below) | (nodes >= axis.size) & bool(above)] = 0
        layout = shares.ravel(), axis.folded(nodes).ravel(), POINTS * np.arange(len(cells) + 1)
        self._interpolation = sparse.csr_array(layout, shape=(len(cells), axis.size))

    def averages(self, samples: Floats) -> Floats:
        return np.asarray(self._interpolation.T @ (self.weights * samples.T).T)

    def interpolated(self, values: Floats) -> Floats:
        return np.asarray(self._interpolation @ values)

    def largest_by_cell(self, samples: Floats) -> Floats:
        return np.maximum.reduceat(samples[: self._firsts[-1]], self._firsts[:-1])


def _averaged(observable: Expr, state: Sequence[Symbol], mesh: Mesh) -> _Averaged:
    """Average an observable against each node's interpolation weight.

    For a smooth observable that gives its value at the node. For one that is discontinuous or
    oscillates, it gives the right expectation as long as the mesh resolves the law.
    """
    used = [i for i, variable in enumerate(state) if observable.has(variable)] or [0]
    cuts = [_cuts(observable, state[i], mesh.axes[i]) for i in used]
    has_few_pieces = len(used) == 1 and len(cuts[0]) < 4 * mesh.shape[used[0]]
    count = 12 * len(mesh.axes) if has_few_pieces else 6
    shape = [size if i in used else 1 for i, size in enumerate(mesh.shape)]

    def sampled(points: int) -> tuple[list[_AxisRule], Floats, Floats]:
        rules = [_AxisRule(mesh.axes[i], c, points) for i, c in zip(used, cuts, strict=True)]
        grids = np.meshgrid(*(rule.x for rule in rules), indexing="ij", sparse=True)
        at = {state[i]: grid for i, grid in zip(used, grids, strict=True)}
        phi = np.broadcast_to(evaluate(observable, at), [len(rule.x) for rule in rules])
        # A cut on the border of a cell leaves a piece that is one point, as 0 is for log |x|.
        counts = reduce(np.multiply.outer, [rule.weights > _NO_LENGTH for rule in rules])
        return rules, np.where(np.isfinite(phi), phi, 0.0), 1.0 * (counts & ~np.isfinite(phi))

    def on_each_axis(rules: list[_AxisRule], action: str, array: Floats) -> Floats:
        for rule in rules:
            array = getattr(rule, action)(array).T
        return array

    other_rules, other_phi, _ = sampled(count - 1)
    rules, phi, undefined = sampled(count)
    values = on_each_axis(rules, "averages", phi)
    misfit = np.abs(phi - on_each_axis(rules, "interpolated", values))
    largest = partial(on_each_axis, rules, "largest_by_cell")
    roughness = largest(misfit).reshape(shape)
    for i in used:  # the nodes of an edge have too few neighbours to interpolate
        roughness = roughness * mesh.along(i, mesh.axes[i].is_inner)
    return _Averaged(
        values=values.reshape(shape),
        doubts=np.abs(values - on_each_axis(other_rules, "averages", other_phi)).reshape(shape),
        roughness=roughness,
        undefined=largest(undefined).reshape(shape),
    )


def _cuts(observable: Expr, variable: Symbol, axis: Axis) -> Floats:
    """Find the fixed values of this variable at which the observable has a discontinuity or a kink.
    They are given in cells from node 0."""
    first, last = (
        -0.5 - HALF * (not axis.is_wall[0]),
        axis.size - 0.5 + HALF * (not axis.is_wall[1]),
    )
    samples = np.linspace(first, last, round(last - first) * _SAMPLES_PER_CELL + 1)
    return find_cuts([observable], variable, samples, axis.x_at)
