"""The generator of an SDE as differences on a mesh, and implicit time steps with it.

The generator is transposed, so that it moves the weights of a law forward in time.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import LinearOperator, gmres

from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.mesh import DAMPING, FIRST, HALF, OFFSETS, SECOND, Indices, Mesh

_ROOT = math.sqrt(6)
STAGE_TIMES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1])
_POWERS = np.vander(STAGE_TIMES, 4, increasing=True)
TABLEAU = (_POWERS[:, 1:] / [1, 2, 3]) @ np.linalg.inv(_POWERS[:, :3])  # collocation at those times

# In its eigenvectors, the three stages part into a real system and a complex one.
_VALUES, _VECTORS = np.linalg.eig(TABLEAU)
_REAL, _COMPLEX = np.argmin(abs(_VALUES.imag)), np.argmax(_VALUES.imag)
_INVERSE = np.linalg.inv(_VECTORS)
_PARTS = (
    (_VALUES[_COMPLEX], _INVERSE[_COMPLEX], 2 * _VECTORS[:, _COMPLEX]),
    (_VALUES[_REAL].real, _INVERSE[_REAL].real, _VECTORS[:, _REAL].real),
)

_MOST_ITERATIONS, _TOLERANCE = 40, 1e-14


class Generator:
    """The generator as a sum of terms. Each is a fixed difference, times a factor that varies with
    the node."""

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
        """Return the factors at this time, as [term, node], and an array that is 1 at the nodes
        where a coefficient has no value. Those nodes absorb."""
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
        """Return the change of the weights per unit of time."""
        return np.asarray(self._differences @ (factors * weights).ravel())

    def rates(self, factors: Floats) -> Floats:
        """Return how often a path leaves each node, per unit of time."""
        return np.asarray(factors[1::3].sum(axis=0) + 2 * factors[2::3].sum(axis=0))

    @cached_property
    def order(self) -> Indices:
        """The nodes in the order that makes the band narrow: the shorter axis runs fastest."""
        nodes = np.arange(self.mesh.size).reshape(self.mesh.shape)
        return (nodes.T if nodes.shape[0] < nodes.shape[-1] else nodes).ravel()

    def bands(self, factors: Floats) -> Floats:
        """Return the matrix for the nodes in `order`, in the layout of LAPACK's banded LU."""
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


class RadauStep:
    """A time step of Radau IIA, of order five. Its matrices are factorised for one length of step,
    and for the coefficients at one time."""

    def __init__(self, generator: Generator, factors: Floats, length: float) -> None:
        self._generator, self._width = generator, bandwidth(generator.mesh)
        self.length, self.iterations, self._is_singular = length, 0, False
        bands, self._solvers = generator.bands(factors), []
        for value, _, _ in _PARTS:  # the real one comes last, and takes the place of the bands
            matrix = np.multiply(bands, -length * value, out=None if value.imag else bands)
            matrix[2 * self._width] += 1
            factorise, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (matrix,))
            lu, pivots, status = factorise(matrix, self._width, self._width, overwrite_ab=True)
            self._is_singular |= status != 0
            self._solvers.append((solve, lu, pivots))

    def changes(self, weights: Floats, factors: Sequence[Floats]) -> tuple[Floats, float]:
        """Return the changes of the weights, as [stage, node], and the weight by which they miss
        their equations if a solver failed. Solving for the change, and not for the new weights,
        keeps rounding small.

        `factors` has one entry if the coefficients are those that were factorised. Otherwise it has
        one for each stage, and the factorisation is the preconditioner of GMRES.
        """
        if self._is_singular:
            return np.zeros((len(STAGE_TIMES), len(weights))), math.inf
        first = self._solved(self._pushes(factors, [weights] * len(factors)))
        if len(factors) == 1:
            return first, 0.0

        def preconditioned(flat: Floats) -> Floats:
            changes = flat.reshape(first.shape)
            return self._solved(changes - self._pushes(factors, list(changes))).ravel()

        def counted(flat: Floats) -> Floats:
            self.iterations += 1
            return preconditioned(flat)

        self.iterations = 0
        system = LinearOperator((first.size, first.size), counted, dtype=float)
        found, status = gmres(
            system, first.ravel(), rtol=_TOLERANCE, restart=_MOST_ITERATIONS, maxiter=1
        )
        # It often stops just short of its tolerance, so the status alone says too little.
        missed = np.abs(preconditioned(found) - first.ravel()).sum() if status else 0.0
        return np.asarray(found).reshape(first.shape), float(missed)

    def _pushes(self, factors: Sequence[Floats], weights: Sequence[Floats]) -> Floats:
        rates = np.array(list(map(self._generator.change, factors, weights)))
        return np.asarray(self.length * TABLEAU @ np.broadcast_to(rates, (3, rates.shape[1])))

    def _solved(self, pushes: Floats) -> Floats:
        order, changes = self._generator.order, np.empty_like(pushes)
        ordered, total = pushes[:, order], np.zeros_like(pushes)
        for (solve, lu, pivots), (_, into, back) in zip(self._solvers, _PARTS, strict=True):
            part, _ = solve(lu, self._width, self._width, into @ ordered, pivots)
            total += np.outer(back, part).real
        changes[:, order] = total
        return changes
