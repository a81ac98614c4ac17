"""Measure what a mesh misses of an SDE's coefficients, and of the discontinuities of a step.

A step may be discontinuous in the state even where the SDE is not.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sympy import Add, Expr, Symbol

from weaksde.model.increments import draws_for
from weaksde.model.sde import SDE
from weaksde.model.symbols import STEP, TIME
from weaksde.program.evaluator import evaluate, new_rows
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.mesh import HALF, POINTS, Mesh, lagrange_weights
from weaksde.solver.quadrature import Quadrature
from weaksde.solver.step_switches import discontinuity_sides

_SAMPLES, _FEWEST_PER_CELL = 2**15, 4
_TIMES = (0.13, 0.41, 0.71, 0.97)  # as shares of T

_MOST_LANDINGS = 2**19
_MISSED_AREA = 0.3  # cells: about the area between a discontinuity of 1 and its interpolation
_HALVINGS, _KINK = 12, 2.0**-8


def unresolved_shares(sde: SDE, mesh: Mesh, occupancy: Floats) -> Floats:
    """Return, for each axis, the share of the drift and of the noise's variance that interpolation
    between the nodes misses. `occupancy` is the share of the time that paths spend at each node."""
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
                    missed = [
                        np.sum(occupancy * _interpolation_error(formula, sde, mesh, i, t))
                        for t in times
                    ]
                    shares[i] += np.mean(missed) / size
    return shares


def _interpolation_error(formula: Expr, sde: SDE, mesh: Mesh, i: int, time: float) -> Floats:
    """Return the mean error of interpolation along axis i, in each node's cell."""
    axis = mesh.axes[i]
    lines = mesh.size // axis.size if len(formula.free_symbols - {TIME}) > 1 else 1
    samples = 0 if _is_polynomial(formula, sde.state[i]) else _SAMPLES  # which can hide no bump
    count = max(_FEWEST_PER_CELL, samples // (axis.size * lines))
    fractions = (np.arange(count) + 0.5) / count - 0.5

    def values(cells: Floats) -> Floats:
        """Return the formula at these places, as [node of the other axis, place]."""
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
    """Put 0 where there is no value, since that counts as a leak instead."""
    return np.where(np.isfinite(values), values, 0.0)


def shares_of_discontinuities(
    run: Run,
    quadrature: Quadrature,
    times: Mapping[Symbol, Any],
    mesh: Mesh,
    occupancy: Floats,
) -> Floats:
    """Return, for each axis, the share of a step that the mesh misses at its discontinuities. It is
    like `unresolved_shares`, with the mean and the variance of the step's move in the place of the
    drift and of the noise's variance."""
    rule, shares = run.rule, np.zeros(len(mesh.axes))
    most = max(1, _MOST_LANDINGS // quadrature.size)

    def places(cells: Floats) -> dict[Symbol, Any]:
        """Return the step's inputs at `cells`, [axis, ...], with a further axis for increments."""
        rows = zip(rule.rows, mesh.axes, cells, strict=True)
        return {**times, **{y: axis.x_at(row)[..., None] for y, axis, row in rows}}

    def moments(cells: Floats) -> Floats:
        """Return the moments of the step's move, as [mean or variance, row, point]."""
        values, odds = quadrature.nodes(places(cells))
        ahead = zip(rule.rows, new_rows(rule, values), strict=True)
        moves = np.array(np.broadcast_arrays(*(row - values[y] for y, row in ahead), odds)[:-1])
        means = np.sum(odds * moves, axis=-1)
        variances = np.sum(odds * (moves - means[..., None]) ** 2, axis=-1)
        return np.nan_to_num([means, variances], posinf=0, neginf=0)

    random, chances = np.random.default_rng(0), occupancy.ravel() / occupancy.sum()
    visited = np.unravel_index(random.choice(mesh.size, min(most, 256), p=chances), mesh.shape)
    speeds, spreads = np.abs(moments(np.array(visited, dtype=float))).mean(axis=-1)
    sizes = np.array([speeds + np.sqrt(spreads / run.grid.count), spreads])[..., None]
    # Random numbers smooth a discontinuity that moves with them, so it must be the same for two.
    probes = math.sqrt(times[STEP]) * np.array([0.7, -1.3])
    drawn = {increment.symbol: probes for increment in draws_for(rule.free_symbols)}

    def narrowed(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        sides = discontinuity_sides(rule, places(low) | drawn)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_past = (
                (discontinuity_sides(rule, places(middle) | drawn) != sides)
                .all(axis=-1)
                .any(axis=0)
            )
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return low, high

    def change(low: Floats, high: Floats) -> Floats:
        return np.asarray(np.abs(moments(high) - moments(low)) / np.where(sizes > 0, sizes, np.inf))

    for i, axis in enumerate(mesh.axes):
        lines = [np.arange(size, dtype=float) for size in mesh.shape]
        lines[i] = np.linspace(0, axis.size - 1, axis.size * max(1, _SAMPLES // mesh.size))
        cells = np.array(np.meshgrid(*lines, indexing="ij"))
        changes = np.abs(np.diff(discontinuity_sides(rule, places(cells) | drawn), axis=i + 1)) > 0
        before = np.array(np.nonzero(changes.all(axis=-1).any(axis=0)))
        after = before + (np.arange(len(lines)) == i)[:, None]
        for first in range(0, before.shape[1], most):
            low, high = (
                cells[(slice(None), *end[:, first : first + most])] for end in (before, after)
            )
            # At a mere kink, such as that of a truncation, the change shrinks with the interval.
            wide, narrow = change(low, high), change(*narrowed(low, high))
            heights = np.where(narrow > _KINK * wide, wide, 0.0)
            stays = occupancy[tuple(np.round(low).astype(np.intp))]
            shares[i] += _MISSED_AREA * np.sum(stays * heights)
    return shares
