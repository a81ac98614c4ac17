"""How well a mesh resolves the coefficients of an SDE, where its paths are."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sympy import Add, Expr, Symbol

from weaksde.model.sde import SDE
from weaksde.model.symbols import TIME
from weaksde.program.evaluator import evaluate
from weaksde.program.sums import Floats
from weaksde.solver.mesh import Mesh
from weaksde.solver.stencils import HALF, POINTS, lagrange_weights

_SAMPLES, _FEWEST_PER_CELL = 2**15, 4
_TIMES = (0.13, 0.41, 0.71, 0.97)  # as shares of T


def unresolved_shares(sde: SDE, mesh: Mesh, occupancy: Floats) -> Floats:
    """For each axis, the share of the drift and of the noise's variance that interpolation between
    the nodes misses. `occupancy` is the share of the time that paths spend at each node."""
    end, shares = float(sde.duration), np.zeros(len(mesh.axes))
    times = [np.float64(end * share) for share in _TIMES[: 4 if sde.depends_on_time else 1]]
    nodes = dict(zip(sde.state, mesh.points, strict=False))

    def mean_size(formula: Expr) -> float:
        sizes = (_finite(evaluate(formula, nodes | {TIME: time})) for time in times)
        return float(np.mean([np.sum(occupancy * np.abs(size)) for size in sizes]))

    for drift, noises in zip(sde.drift, sde.diffusion, strict=True):
        variance = Add(*(g**2 for g in noises))
        spread = mean_size(variance)
        for formula, size in (drift, mean_size(drift) + np.sqrt(spread / end)), (variance, spread):
            for i, variable in enumerate(sde.state):
                if formula.has(variable) and size > 0:
                    missed = [np.sum(occupancy * _missed(formula, sde, mesh, i, t)) for t in times]
                    shares[i] += np.mean(missed) / size
    return shares


def _missed(formula: Expr, sde: SDE, mesh: Mesh, i: int, time: float) -> Floats:
    """The mean error of interpolation along axis i, in each node's cell."""
    axis = mesh.axes[i]
    lines = mesh.size // axis.size if len(formula.free_symbols - {TIME}) > 1 else 1
    samples = 0 if _is_polynomial(formula, sde.state[i]) else _SAMPLES  # which can hide no bump
    count = max(_FEWEST_PER_CELL, samples // (axis.size * lines))
    fractions = (np.arange(count) + 0.5) / count - 0.5

    def values(cells: Floats) -> Floats:
        """[node of the other axis, cell]."""
        at = {y: other.x[:, None] for y, other in zip(sde.state, mesh.axes, strict=False)}
        found = evaluate(formula, at | {sde.state[i]: axis.x_at(cells), TIME: time})
        return np.broadcast_to(found, (lines, len(cells)))

    windows = sliding_window_view(values(np.arange(-HALF, axis.size + HALF, 1.0)), POINTS, axis=1)
    between = values((np.arange(axis.size)[:, None] + fractions).ravel()).reshape(lines, -1, count)
    missed = _finite(np.abs(between - windows @ lagrange_weights(fractions))).mean(axis=2)
    return np.asarray(missed[0] if len(mesh.axes) == 1 else np.moveaxis(missed, 1, i))


@lru_cache(maxsize=256)
def _is_polynomial(formula: Expr, variable: Symbol) -> bool:
    return bool(formula.is_polynomial(variable))


def _finite(values: Floats) -> Floats:
    """What has no value counts as a leak instead."""
    return np.where(np.isfinite(values), values, 0.0)
