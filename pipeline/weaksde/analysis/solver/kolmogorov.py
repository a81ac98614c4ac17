"""E φ(X_T) from the backward Kolmogorov equation, ∂_t v + f ∂_x v + ½ g² ∂_xx v = 0.

Upwind differences of order nine in space, and Radau IIA of order five in time. The steps are
applied transposed, from x0 on: that gives the same v(0, x0) for every observable in one pass.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from weaksde.analysis.numeric import evaluate
from weaksde.analysis.solver.expectation import Expectation, from_distribution
from weaksde.analysis.solver.mesh import EDGE, Mesh
from weaksde.analysis.solver.switches import smooth_spans
from weaksde.model.sde import SDE
from weaksde.model.study import Problem
from weaksde.model.sums import Floats
from weaksde.model.symbols import TIME

_OFFSETS = np.arange(-EDGE, EDGE + 1)


def _central(k: int) -> float:
    """The weight of node k > 0 in the central first derivative; in the second it is 2/k of this."""
    return float(
        Fraction((-1) ** (k + 1) * math.comb(2 * EDGE, EDGE + k), k * math.comb(2 * EDGE, EDGE))
    )


_FIRST = np.array([math.copysign(1, k) * _central(abs(k)) if k else 0 for k in _OFFSETS.tolist()])
_SECOND = np.array([2 * _central(abs(k)) / abs(k) if k else 0 for k in _OFFSETS.tolist()])
# Added in proportion to the speed, this turns the central first derivative into the upwind one.
_DAMPING = np.array([(-1) ** (k + 1) * math.comb(2 * EDGE, EDGE + k) for k in _OFFSETS.tolist()])
_DAMPING = _DAMPING * abs(_central(EDGE))

_ROOT = math.sqrt(6)
_RADAU_TIMES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1])
_POWERS = np.vander(_RADAU_TIMES, 4, increasing=True)
_RADAU = (_POWERS[:, 1:] / [1, 2, 3]) @ np.linalg.inv(_POWERS[:, :3])  # collocation at those times


def _generator(problem: Problem, mesh: Mesh, time: float) -> tuple[sparse.csr_array, Floats]:
    """The transposed generator, and the nodes at which a coefficient has no value."""
    sde = problem.sde
    at = {sde.state[0]: mesh.x, TIME: np.float64(time)}
    slope = mesh.scale * np.cosh(mesh.u) * mesh.spacing
    with np.errstate(all="ignore"):
        spread = sum(evaluate(g, at) ** 2 for g in sde.diffusion[0]) / (2 * slope**2)
        speed = evaluate(sde.drift[0], at) / slope - spread * np.tanh(mesh.u) * mesh.spacing
        rows = np.outer(speed, _FIRST) + np.outer(abs(speed), _DAMPING) + np.outer(spread, _SECOND)
    undefined = ~(np.abs(rows).sum(axis=1) < 1e200)
    rows[undefined] = rows[:EDGE] = rows[-EDGE:] = 0
    rows[:, EDGE] -= rows.sum(axis=1)
    matrix = sparse.dia_array((rows.T, -_OFFSETS), shape=(mesh.size, mesh.size))
    return matrix.tocsr(), undefined.astype(float)


def _time_steps(sde: SDE, steps: int) -> Iterator[tuple[float, Floats]]:
    """The length and the stage times of about `steps` steps, none of which straddles a switch."""
    spans = smooth_spans(sde)
    least_share = 1 / max(8, len(spans))  # so that refinement reaches a short span too
    for start, end in spans:
        count = math.ceil(steps * max((end - start) / float(sde.end_time), least_share))
        length = (end - start) / count
        # At the end itself a coefficient may already have its next value.
        latest = end * (1 - 1e-15)
        for n in range(count):
            yield length, np.minimum(start + (n + _RADAU_TIMES) * length, latest)


def exact_expectation(problem: Problem, mesh: Mesh, steps: int) -> Expectation:
    sde, size = problem.sde, mesh.size
    weights, undefined = np.zeros(size), np.zeros(size)
    weights[mesh.start] = 1
    factors = None
    for length, times in _time_steps(sde, steps):
        if factors is None or sde.depends_on_time:
            stages = [_generator(problem, mesh, time) for time in times]
            undefined = np.max([nodes for _, nodes in stages], axis=0)
            blocks = [[length * _RADAU[i, j] * stages[j][0] for j in range(3)] for i in range(3)]
            system = sparse.block_array(blocks, format="csc")
            factors = system, splu(sparse.eye_array(3 * size, format="csc") - system)
        # Solving for the change, and not the new weights, keeps rounding errors small.
        weights = weights + factors[1].solve(factors[0] @ np.tile(weights, 3))[-size:]
    observables = [observable.expression for observable in problem.observables]
    lost = float(np.abs(weights) @ undefined)
    return from_distribution(weights, lost, mesh, observables, sde.state[0])
