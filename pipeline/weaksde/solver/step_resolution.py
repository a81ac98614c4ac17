"""What a mesh misses of a step that jumps with the state. It may be a jump that the SDE lacks."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from sympy import Symbol

from weaksde.model.symbols import STEP
from weaksde.program.evaluator import new_rows
from weaksde.program.noise import increments_for
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.mesh import Mesh
from weaksde.solver.quadrature import Quadrature
from weaksde.solver.step_switches import jump_sides

_SAMPLES, _MOST_LANDINGS = 2**15, 2**19
_MISSED = 0.3  # cells: about the area between a jump of 1 and its interpolation
_HALVINGS, _KINK = 12, 2.0**-8


def shares_of_jumps(
    run: Run,
    quadrature: Quadrature,
    times: Mapping[Symbol, Any],
    mesh: Mesh,
    occupancy: Floats,
) -> Floats:
    """For each axis, as in `unresolved_shares`. The mean and the variance of the step's move take
    the place of the drift and of the noise's variance."""
    rule, shares = run.rule, np.zeros(len(mesh.axes))
    most = max(1, _MOST_LANDINGS // quadrature.size)

    def places(cells: Floats) -> dict[Symbol, Any]:
        """`cells` is [axis, ...]. This adds an axis for the increments."""
        rows = zip(rule.rows, mesh.axes, cells, strict=True)
        return {**times, **{y: axis.x_at(row)[..., None] for y, axis, row in rows}}

    def moments(cells: Floats) -> Floats:
        """[mean or variance, row, point]."""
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
    # A jump that moves with the random numbers is smoothed by them, so it must be the same for two.
    probes = math.sqrt(times[STEP]) * np.array([0.7, -1.3])
    drawn = {increment.symbol: probes for increment in increments_for([rule], run.noises)}

    def narrowed(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        sides = jump_sides(rule, places(low) | drawn)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_past = (jump_sides(rule, places(middle) | drawn) != sides).all(axis=-1).any(axis=0)
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return low, high

    def change(low: Floats, high: Floats) -> Floats:
        return np.asarray(np.abs(moments(high) - moments(low)) / np.where(sizes > 0, sizes, np.inf))

    for i, axis in enumerate(mesh.axes):
        lines = [np.arange(size, dtype=float) for size in mesh.shape]
        lines[i] = np.linspace(0, axis.size - 1, axis.size * max(1, _SAMPLES // mesh.size))
        cells = np.array(np.meshgrid(*lines, indexing="ij"))
        changes = np.abs(np.diff(jump_sides(rule, places(cells) | drawn), axis=i + 1)) > 0
        before = np.array(np.nonzero(changes.all(axis=-1).any(axis=0)))
        after = before + (np.arange(len(lines)) == i)[:, None]
        for first in range(0, before.shape[1], most):
            low, high = (
                cells[(slice(None), *end[:, first : first + most])] for end in (before, after)
            )
            # At a mere kink, such as that of a truncation, the change shrinks with the interval.
            wide, narrow = change(low, high), change(*narrowed(low, high))
            jumps = np.where(narrow > _KINK * wide, wide, 0.0)
            stays = occupancy[tuple(np.round(low).astype(np.intp))]
            shares[i] += _MISSED * np.sum(stays * jumps)
    return shares
