"""The root of an implicit stage: the rules that NumPy and the kernel share, and NumPy's loop.

Both use Newton's method within a radius, which is infinite at first. A trial point is refused, and
the radius halved, if it is outside the residual's domain or across a pole from the start. After
FREE_ITERATIONS it must lower the residual too, which breaks cycles. Each unknown has a scale of its
own, so that no variable's units matter to another.

The rules are plain arithmetic, so the kernel compiles them for its vectors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from weaksde.model.implicit import ImplicitStage
from weaksde.model.increments import Values
from weaksde.model.sde import Vector
from weaksde.program.sums import Floats

MOST_ITERATIONS = 250
FREE_ITERATIONS = 100
LATE_ITERATION = 8  # from which `is_rounding_alone` is asked too
NUDGE = 1e-3  # the correction where the Jacobian is singular, as a share of the scale
# Convergence is quadratic, so after a correction this small the error is below rounding.
TOLERANCE = 1e-10
_RESIDUAL_TOLERANCE, _ROUNDING = 1e-6, 1e-15
SMALLEST_SCALE = 1e-150
_MOST_OPERATIONS = 6_000  # of an elimination. All are written out, so more would compile slowly


def is_root(change: Values, misfit: Values, scale: Values) -> Values:
    """Whether the change and the residual are small. On a steep slope the change alone misleads."""
    return (change <= TOLERANCE * scale) & (misfit <= _RESIDUAL_TOLERANCE * scale)


def cannot_move(change: Values, size: Values) -> Values:
    """Whether the change is as small as the rounding of the point itself."""
    return change <= _ROUNDING * size


def is_rounding_alone(misfit: Values, rounding: Values) -> Values:
    """Whether the residual is as small as the rounding of its own terms."""
    floor = _ROUNDING * rounding
    return (misfit <= floor) & (floor < math.inf)


def next_radius(
    where: Callable[..., Values], taken: Values, radius: Values, length: Values
) -> Values:
    """The radius of the next trial. `length` is that of the correction at the last point taken."""
    return where(taken, 2.0 * radius, 0.5 * where(length < radius, length, radius))


@np.errstate(all="ignore")
def root(stage: ImplicitStage, values: Callable[[Vector, Floats], Floats], start: Floats) -> Floats:
    """The stage's solution on NumPy's arrays, or NaN where there is none. `values` evaluates some
    formulas at a trial point. The first axis of every array runs over the unknowns."""
    trial = accepted = start
    fixed_scale = values(stage.scales, start)
    correction, weights = np.zeros_like(trial), np.full_like(trial, len(trial) == 1)
    least = radius = np.full(trial.shape[1:], np.inf)
    for iteration in range(MOST_ITERATIONS):
        residual = values(stage.residual, trial)
        misfit, scale = np.abs(residual), fixed_scale + np.abs(trial)
        allowed = np.isfinite(misfit + trial).all(axis=0)
        if iteration == 0:
            posed = active = allowed
        if stage.sides:
            allowed = allowed & (values(stage.sides, trial) > 0).all(axis=0)
        fresh = _solved(np.stack([values(row, trial) for row in stage.jacobian]), residual)
        nudge = NUDGE * scale * (misfit > 0).any(axis=0)
        fresh = np.where(np.isfinite(fresh).all(axis=0), fresh, nudge)
        has_root = is_root(np.abs(fresh), misfit, scale)
        settled = (has_root | cannot_move(np.abs(fresh), np.abs(trial))).all(axis=0)
        if iteration >= LATE_ITERATION:
            is_rounding = is_rounding_alone(misfit, values(stage.roundings, trial))
            settled = settled | (has_root | is_rounding).all(axis=0)
        settled = settled & allowed
        is_better = (np.sum(weights * misfit, axis=0) < least) | (iteration < FREE_ITERATIONS)
        taken = settled | (allowed & is_better)
        accepted, correction = np.where(taken, trial, accepted), np.where(taken, fresh, correction)
        # An unknown's weight in norms is set once, as soon as it has a size.
        reach = fixed_scale + np.abs(accepted) + np.abs(correction)
        weights = np.where((weights == 0) & (reach > SMALLEST_SCALE), 1 / reach, weights)
        least = np.where(taken, np.sum(weights * misfit, axis=0), least)
        length = np.sum(weights * np.abs(correction), axis=0)
        radius = next_radius(np.where, taken, radius, length)
        share = np.where((radius < length) & ~settled, radius / length, 1.0)
        trial, active = np.where(active, accepted - share * correction, trial), active & ~settled
        if not active.any():
            break
    return np.where(posed & ~active, trial, np.nan)


def _solved(jacobian: Floats, residual: Floats) -> Floats:
    """Newton's correction. It is not finite where the Jacobian is singular."""
    size = len(residual)
    if size == 1:
        return np.asarray(residual / np.where(np.isfinite(jacobian[0]), jacobian[0], 1.0))
    matrices, identity = np.moveaxis(jacobian, (0, 1), (-2, -1)), np.eye(size)
    matrices = np.where(np.isfinite(matrices), matrices, identity)
    is_regular = np.linalg.slogdet(matrices).sign != 0
    matrices = np.where(is_regular[..., None, None], matrices, identity)
    solution = np.linalg.solve(matrices, np.moveaxis(residual, 0, -1)[..., None])[..., 0]
    return np.where(is_regular, np.moveaxis(solution, -1, 0), np.nan)


@dataclass(frozen=True)
class Elimination:
    """How to solve a stage's linear systems without touching the zeros of its Jacobian."""

    pivots: tuple[int, ...]  # the diagonal entries, in the order in which they are used
    operations: int


@lru_cache(maxsize=256)
def sparse_elimination(stage: ImplicitStage) -> Elimination | None:
    """Order the pivots, unless the diagonal has a zero or the matrix fills up.

    By Markowitz's rule, the pivot that changes the fewest entries comes next. Ties go to the one
    that waits for the fewest others, so that the CPU can overlap their divisions.
    """
    rows = {i: {j for j, e in enumerate(row) if e != 0} for i, row in enumerate(stage.jacobian)}
    if any(i not in row for i, row in rows.items()):
        return None
    columns = {j: {i for i, row in rows.items() if j in row} for j in rows}
    depth, pivots, operations = dict.fromkeys(rows, 0), [], 0
    while rows:
        k = min(rows, key=lambda k: ((len(rows[k]) - 1) * (len(columns[k]) - 1), depth[k]))
        right, below = rows.pop(k) - {k}, columns.pop(k) - {k}
        for i in below:
            rows[i], depth[i] = (rows[i] | right) - {k}, max(depth[i], depth[k] + 1)
        for j in right:
            columns[j] = (columns[j] | below) - {k}
        pivots.append(k)
        if (operations := operations + (len(right) + 1) * (len(below) + 1)) > _MOST_OPERATIONS:
            return None
    return Elimination(tuple(pivots), operations)
