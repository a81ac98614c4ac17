"""Time steps of Radau IIA, of order five, for the weights on a mesh."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import LinearOperator, gmres

from weaksde.program.sums import Floats
from weaksde.solver.generator import Generator, bandwidth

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


class RadauStep:
    """Its matrices are factorised for one length of step, and the coefficients at one time."""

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
        """[stage, node], and the weight by which they miss their equations if a solver failed.
        Solving for the change, and not the new weights, keeps rounding small.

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
