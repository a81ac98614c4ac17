"""An observable on a mesh.

It is averaged against each node's interpolation weight. For a smooth observable that gives its
value at the node. For one that jumps or oscillates, it gives the right expectation as long as the
mesh resolves the law.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from sympy import Expr, Symbol

from weaksde.program.cuts import find_cuts
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.mesh import Axis, Indices, Mesh
from weaksde.solver.stencils import HALF, OFFSETS, POINTS, lagrange_weights

_SAMPLES_PER_CELL = 32  # between which cuts are looked for
_NO_LENGTH = 1e-12  # cells
_gauss = cache(leggauss)


@dataclass(frozen=True)
class Averaged:
    """Each array has the mesh's shape, or length 1 for a variable that φ does not have."""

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


def averaged(observable: Expr, state: Sequence[Symbol], mesh: Mesh) -> Averaged:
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
    return Averaged(
        values=values.reshape(shape),
        doubts=np.abs(values - on_each_axis(other_rules, "averages", other_phi)).reshape(shape),
        roughness=roughness,
        undefined=largest(undefined).reshape(shape),
    )


def _cuts(observable: Expr, variable: Symbol, axis: Axis) -> Floats:
    """Where it jumps or bends at a fixed value of this variable, in cells from node 0."""
    first, last = (
        -0.5 - HALF * (not axis.is_wall[0]),
        axis.size - 0.5 + HALF * (not axis.is_wall[1]),
    )
    samples = np.linspace(first, last, round(last - first) * _SAMPLES_PER_CELL + 1)
    return find_cuts([observable], variable, samples, axis.x_at)
