"""The generator of an SDE as differences on a mesh, transposed so that it moves weights."""

from functools import cached_property

import numpy as np
from scipy import sparse

from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.mesh import Indices, Mesh
from weaksde.solver.stencils import DAMPING, FIRST, HALF, OFFSETS, SECOND


class Generator:
    """A sum of terms. Each is a fixed difference, times a factor that varies with the node."""

    def __init__(self, sde: SDE, mesh: Mesh) -> None:
        self._sde, self.mesh = sde, mesh
        self._is_mixed = len(sde.state) == 2 and any(a * b != 0 for a, b in sde.columns)
        self._slopes, self._bends, terms = [], [], []
        strides = np.cumprod([1, *mesh.shape[:0:-1]])[::-1]
        for i, axis in enumerate(mesh.axes):
            nodes = np.arange(axis.size)[:, None]
            around = axis.stretch.offset(axis.u_at((nodes + OFFSETS).astype(float)))
            around -= around[:, HALF, None]
            self._slopes.append(mesh.along(i, np.vecdot(around, FIRST[axis.half_widths])))
            self._bends.append(mesh.along(i, np.vecdot(around, SECOND[axis.half_widths])))
            own = np.indices(mesh.shape)[i].ravel()
            moves = strides[i] * (axis.folded(nodes + OFFSETS) - nodes)[own]
            terms += [(moves, table[axis.half_widths[own]]) for table in (FIRST, DAMPING, SECOND)]
        if self._is_mixed:
            (down, first), (across, second) = terms[0], terms[3]
            both = down[:, :, None] + across[:, None], first[:, :, None] * second[:, None]
            terms.append((both[0].reshape(mesh.size, -1), both[1].reshape(mesh.size, -1)))
        origins = np.arange(mesh.size)[:, None]
        self._differences = sparse.csc_array(
            (
                np.concatenate([weights.ravel() for _, weights in terms]),
                np.concatenate([(origins + move).ravel() for move, _ in terms]),
                np.cumsum([0, *np.repeat([w.shape[1] for _, w in terms], mesh.size).tolist()]),
            ),
            shape=(mesh.size, len(terms) * mesh.size),
        )

    def factors(self, time: float) -> tuple[Floats, Floats]:
        """[term, node], and 1 at the nodes where a coefficient has no value. Those absorb."""
        sde, mesh = self._sde, self.mesh
        at = dict(zip(sde.state, mesh.points, strict=True)) | {TIME: np.float64(time)}
        terms, noises = [], []
        for f, row, slope, bend in zip(
            sde.drift, sde.diffusion, self._slopes, self._bends, strict=True
        ):
            noises.append([evaluate(g, at) / slope for g in row])
            spread = sum(g**2 for g in noises[-1]) / 2
            speed = (evaluate(f, at) - spread * bend) / slope
            terms += [speed, np.abs(speed), spread]
        if self._is_mixed:
            terms.append(sum(a * b for a, b in zip(*noises, strict=True)))
        factors = np.stack([np.broadcast_to(term, mesh.shape).ravel() for term in terms])
        undefined = ~(np.abs(factors).sum(axis=0) < 1e200) & mesh.moves.ravel()
        factors[:, undefined | ~mesh.moves.ravel()] = 0
        return factors, undefined.astype(float)

    def change(self, factors: Floats, weights: Floats) -> Floats:
        """Per unit of time."""
        return np.asarray(self._differences @ (factors * weights).ravel())

    def rates(self, factors: Floats) -> Floats:
        """How often a path leaves each node, per unit of time."""
        return np.asarray(factors[1::3].sum(axis=0) + 2 * factors[2::3].sum(axis=0))

    @cached_property
    def order(self) -> Indices:
        """The nodes, with the shorter axis running fastest. That makes the band narrow."""
        nodes = np.arange(self.mesh.size).reshape(self.mesh.shape)
        return (nodes.T if nodes.shape[0] < nodes.shape[-1] else nodes).ravel()

    def bands(self, factors: Floats) -> Floats:
        """The matrix for the nodes in that order, in the layout of LAPACK's banded LU."""
        places, columns = self._band_places
        entries = self._differences.data * factors.ravel()[columns]
        height = 3 * bandwidth(self.mesh) + 1
        bands = np.bincount(places, entries, height * self.mesh.size)
        return np.asarray(bands, dtype=float).reshape(-1, height).T

    @cached_property
    def _band_places(self) -> tuple[Indices, Indices]:
        matrix, width, rank = self._differences, bandwidth(self.mesh), np.argsort(self.order)
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        origins = rank[columns % self.mesh.size]
        return origins * 3 * width + 2 * width + rank[matrix.indices], columns


def bandwidth(mesh: Mesh) -> int:
    return HALF * (1 + min(mesh.shape) * (len(mesh.shape) - 1))
