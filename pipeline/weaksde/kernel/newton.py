"""Newton's method for generated code, by the rules in `program.newton`.

Its scratch memory holds rows of WIDTH values: the Jacobian, each row followed by its residual; then
the vectors named below.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from weaksde.compiler.functions import inlined
from weaksde.compiler.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_lane,
    broadcast,
    in_all_lanes,
    load,
    set_lanes,
    store,
)
from weaksde.compiler.memory import Pointer, pointer_to
from weaksde.compiler.values import where
from weaksde.kernel.maths import is_finite
from weaksde.program.newton import (
    FREE_ITERATIONS,
    LATE_ITERATION,
    MOST_ITERATIONS,
    NUDGE,
    SMALLEST_SCALE,
    TOLERANCE,
    cannot_move,
    is_root,
    is_rounding_alone,
    next_radius,
)

_VECTORS = 8
# The trial point; the last point accepted; the Newton correction there; the stage's `scales` and
# `roundings`; the size of each residual; each unknown's weight in a norm; and room for pivoting.
_TRIAL, _ACCEPTED, _CORRECTION, _SCALES, _ROUNDINGS, _MISFITS, _WEIGHTS, _ROW_SCALES = range(
    _VECTORS
)

Vector = Sequence[Lanes]
Rows = Sequence[Mapping[int, Any]]  # the entries that are not zero, by column
# An implicit stage at one point: its Jacobian, its residual, the lanes that are on the start's side
# of every pole, and those whose formulas needed no fallback that was put off. The Jacobian is
# finished only when it is called for, since its checks would hold registers in the meantime.
System = tuple[Callable[[], Rows], Vector, Mask, Mask]


def scratch_size(size: int) -> int:
    return size * (size + 1 + _VECTORS) * WIDTH


@inlined
def _vector(scratch: Pointer, size: int, which: int) -> Pointer:
    return pointer_to(scratch, size * (size + 1 + which) * WIDTH)


@inlined
def solve_in_full(
    system: Callable[[Vector], System],
    rounding: Callable[[Vector], Vector],
    start: Vector,
    scales: Vector,
    scratch: Pointer,
) -> tuple[Vector, Mask, Mask]:
    """Look for the root from a start. It returns the root, the lanes whose equation has a value at
    the start, and those of them that found no root."""
    size = len(start)
    trial = _vector(scratch, size, _TRIAL)
    _store_all(trial, start)
    _store_all(_vector(scratch, size, _SCALES), scales)
    posed = active = in_all_lanes(True)
    least = radius = broadcast(math.inf)
    for iteration in range(MOST_ITERATIONS):
        point = [load(trial, k * WIDTH) for k in range(size)]
        jacobian, residual, on_start_side, _ = system(point)
        matrix = jacobian()
        if any(len(row) < size for row in matrix):
            for at in range(0, size * (size + 1) * WIDTH, WIDTH):
                store(scratch, at, 0.0)
        _store_system(scratch, matrix, residual)
        if iteration == 0:  # paths that have already diverged are not failed solves
            posed = active = is_finite(_residual_size(scratch, size))
        if iteration >= LATE_ITERATION:
            _store_all(_vector(scratch, size, _ROUNDINGS), rounding(point))
        progress = active, least, radius
        active, least, radius = _iterate(scratch, size, iteration, active & on_start_side, progress)
        if not any_lane(active):
            break
    found = [where(posed & ~active, load(trial, k * WIDTH), math.nan) for k in range(size)]
    return found, posed, active


def _store_all(memory: Pointer, values: Vector) -> None:
    for k, value in enumerate(values):
        store(memory, k * WIDTH, value)


def _store_system(scratch: Pointer, matrix: Rows, residual: Vector) -> None:
    size = len(residual)
    for i, row in enumerate(matrix):
        for j, entry in {**row, size: residual[i]}.items():
            store(scratch, (i * (size + 1) + j) * WIDTH, entry)


@inlined
def _right_side(size: int, k: int) -> int:
    """Where residual k stands, and after the linear solve, correction k."""
    return ((k + 1) * (size + 1) - 1) * WIDTH


@inlined
def _residual_size(scratch: Pointer, size: int) -> Lanes:
    total = broadcast(0.0)
    for k in range(size):
        total = total + abs(load(scratch, _right_side(size, k)))
    return total


@inlined
def _scale(scratch: Pointer, size: int, k: int) -> Lanes:
    own_size = abs(load(_vector(scratch, size, _TRIAL), k * WIDTH))
    return load(_vector(scratch, size, _SCALES), k * WIDTH) + own_size


@inlined
def _weigh(scratch: Pointer, size: int, needed: Mask) -> None:
    """An unknown's weight in norms is set once, when its lane first needs it and it has a size."""
    weights = _vector(scratch, size, _WEIGHTS)
    for k in range(size):
        reach = load(_vector(scratch, size, _SCALES), k * WIDTH)
        for which in (_ACCEPTED, _CORRECTION):
            reach = reach + abs(load(_vector(scratch, size, which), k * WIDTH))
        is_new = needed & (load(weights, k * WIDTH) == 0.0) & (reach > SMALLEST_SCALE)
        store(weights, k * WIDTH, where(is_new, 1.0 / reach, load(weights, k * WIDTH)))


@inlined
def _norm(scratch: Pointer, size: int, which: int) -> Lanes:
    vector, weights = _vector(scratch, size, which), _vector(scratch, size, _WEIGHTS)
    if size == 1:
        return abs(load(vector, 0))
    total = broadcast(0.0)
    for at in range(0, size * WIDTH, WIDTH):
        total = total + load(weights, at) * abs(load(vector, at))
    return total


@inlined
def _has_converged(scratch: Pointer, size: int, iteration: int, allowed: Mask) -> Mask:
    may_have = abs(load(scratch, _right_side(size, 0))) <= TOLERANCE * _scale(scratch, size, 0)
    if iteration < LATE_ITERATION and not any_lane(may_have):  # spares most iterations the rest
        return may_have
    by_changes = by_residuals = allowed
    for k in range(size):
        change, scale = abs(load(scratch, _right_side(size, k))), _scale(scratch, size, k)
        misfit = load(_vector(scratch, size, _MISFITS), k * WIDTH)
        has_root = is_root(change, misfit, scale)
        own_size = abs(load(_vector(scratch, size, _TRIAL), k * WIDTH))
        by_changes = by_changes & (has_root | cannot_move(change, own_size))
        if iteration >= LATE_ITERATION:
            rounding = load(_vector(scratch, size, _ROUNDINGS), k * WIDTH)
            by_residuals = by_residuals & (has_root | is_rounding_alone(misfit, rounding))
    return by_changes | by_residuals if iteration >= LATE_ITERATION else by_changes


@inlined
def _iterate(
    scratch: Pointer, size: int, iteration: int, allowed: Mask, progress: tuple[Mask, Lanes, Lanes]
) -> tuple[Mask, Lanes, Lanes]:
    """Move the trial point on. `progress` is the lanes still at work, the size of the residual at
    the last point accepted, and the radius."""
    active, least, radius = progress
    trial, accepted = _vector(scratch, size, _TRIAL), _vector(scratch, size, _ACCEPTED)
    correction, total = _vector(scratch, size, _CORRECTION), broadcast(0.0)
    row_scales = _vector(scratch, size, _ROW_SCALES)
    for k in range(size):
        misfit = abs(load(scratch, _right_side(size, k)))
        store(_vector(scratch, size, _MISFITS), k * WIDTH, misfit)
        total = total + (misfit + _scale(scratch, size, k))
        if size > 1:
            store(row_scales, k * WIDTH, _scale(scratch, size, k) + SMALLEST_SCALE)
            if iteration == 0:
                store(_vector(scratch, size, _WEIGHTS), k * WIDTH, 0.0)
    allowed = allowed & is_finite(total)
    _solve_linear(scratch, size, row_scales)
    settled = _has_converged(scratch, size, iteration, allowed)
    is_regular = is_finite(_residual_size(scratch, size))
    if any_lane(allowed & ~is_regular):
        is_exact = allowed
        for k in range(size):
            is_exact = is_exact & (load(_vector(scratch, size, _MISFITS), k * WIDTH) == 0.0)
        settled = settled | is_exact
        for k in range(size):
            at, nudge = _right_side(size, k), where(settled, 0.0, NUDGE * _scale(scratch, size, k))
            store(scratch, at, where(is_regular, load(scratch, at), nudge))
    is_watched = iteration >= FREE_ITERATIONS - 1  # the next iteration looks back at its residual
    if not is_watched and not any_lane(active & ~(allowed & (radius == math.inf))):
        for k in range(size):  # nearly always: a plain Newton step, with the bits of what follows
            at, fresh = k * WIDTH, load(scratch, _right_side(size, k))
            point = load(trial, at)
            store(accepted, at, point)
            store(correction, at, fresh)
            store(trial, at, where(active, point - fresh, point))
        return active & ~settled, least, radius
    bound = least if iteration >= FREE_ITERATIONS else broadcast(math.inf)
    taken = settled | (allowed & (_norm(scratch, size, _MISFITS) < bound))
    for k in range(size):
        at, fresh = k * WIDTH, load(scratch, _right_side(size, k))
        earlier = load(accepted, at) if iteration else broadcast(math.nan)
        store(accepted, at, where(taken, load(trial, at), earlier))
        store(correction, at, where(taken, fresh, load(correction, at)))
    if size > 1:
        _weigh(scratch, size, active if is_watched else ~taken | (radius < math.inf))
    misfit, length = _norm(scratch, size, _MISFITS), _norm(scratch, size, _CORRECTION)
    radius = next_radius(where, taken, radius, length)
    share = broadcast(1.0)
    if any_lane(radius < length):
        share = where((radius < length) & ~settled, radius / length, 1.0)
    for at in range(0, size * WIDTH, WIDTH):
        moved = load(accepted, at) - share * load(correction, at)
        store(trial, at, where(active, moved, load(trial, at)))
    return active & ~settled, where(taken, misfit, least) if is_watched else least, radius


@inlined
def _swap(memory: Pointer, first: int, second: int, lanes: Mask) -> None:
    a, b = load(memory, first), load(memory, second)
    store(memory, first, where(lanes, b, a))
    store(memory, second, where(lanes, a, b))


@inlined
def _solve_linear(system: Pointer, size: int, scales: Pointer) -> None:
    """Gaussian elimination with scaled partial pivoting, in each lane.

    `system` holds `size` rows of the matrix, each followed by its right-hand side. The solution
    replaces the right-hand sides. Pivots are compared relative to their rows' `scales`, so that the
    variables' units do not choose them.
    """
    row = (size + 1) * WIDTH
    for k in range(size):
        top, column = k * row, k * WIDTH
        for below in range(k + 1, size):
            other = below * row
            pivot = abs(load(system, top + column)) * load(scales, below * WIDTH)
            better = abs(load(system, other + column)) * load(scales, column) > pivot
            if any_lane(better):
                _swap(scales, column, below * WIDTH, better)
                for j in range(column, row, WIDTH):
                    _swap(system, top + j, other + j, better)
        inverse = 1.0 / load(system, top + column)
        for j in range(column + WIDTH, row, WIDTH):
            store(system, top + j, load(system, top + j) * inverse)
        for other in range(top + row, size * row, row):
            factor = load(system, other + column)
            if not set_lanes(factor != 0.0):
                continue
            for j in range(column + WIDTH, row, WIDTH):
                store(system, other + j, load(system, other + j) - factor * load(system, top + j))
    for k in range(size - 1, 0, -1):
        known = load(system, k * row + size * WIDTH)
        for other in range(0, k * row, row):
            at = other + size * WIDTH
            store(system, at, load(system, at) - load(system, other + k * WIDTH) * known)
