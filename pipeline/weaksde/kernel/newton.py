"""Newton's method for generated code, by the rules in `model.implicit`.

Its scratch memory holds rows of WIDTH values: the Jacobian, each row followed by its residual; then
the vectors named below.
"""

import math

from weaksde.kernel.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Pointer,
    any_lane,
    broadcast,
    from_bits,
    inlined,
    load,
    pointer_to,
    store,
    to_bits,
    where,
)
from weaksde.kernel.maths import is_finite
from weaksde.model.implicit import (
    FREE_ITERATIONS,
    LATE_ITERATION,
    NUDGE,
    RESIDUAL_TOLERANCE,
    ROUNDING,
    TOLERANCE,
)

_VECTORS = 7
# The trial point; the last point accepted; the Newton correction there; the stage's `scales` and
# `roundings`; the size of each residual; and each unknown's weight in a norm.
_TRIAL, _ACCEPTED, _CORRECTION, _SCALES, _ROUNDINGS, _MISFITS, _WEIGHTS = range(_VECTORS)
_EXPONENT_BITS = 0x7FF0000000000000
_SMALLEST_SCALE = 1e-150


def scratch_size(size: int) -> int:
    return size * (size + 1 + _VECTORS) * WIDTH


@inlined
def _vector(scratch: Pointer, size: int, which: int) -> Pointer:
    return pointer_to(scratch, size * (size + 1 + which) * WIDTH)


@inlined
def trial_point(scratch: Pointer, size: int) -> Pointer:
    return _vector(scratch, size, _TRIAL)


@inlined
def scales_in(scratch: Pointer, size: int) -> Pointer:
    return _vector(scratch, size, _SCALES)


@inlined
def roundings_in(scratch: Pointer, size: int) -> Pointer:
    return _vector(scratch, size, _ROUNDINGS)


@inlined
def _right_side(size: int, k: int) -> int:
    """Where residual k stands, and after the linear solve, correction k."""
    return ((k + 1) * (size + 1) - 1) * WIDTH


@inlined
def residual_size(scratch: Pointer, size: int) -> Lanes:
    total = broadcast(0.0)
    for k in range(size):
        total = total + abs(load(scratch, _right_side(size, k)))
    return total


@inlined
def _scale(scratch: Pointer, size: int, k: int) -> Lanes:
    own_size = abs(load(trial_point(scratch, size), k * WIDTH))
    return load(scales_in(scratch, size), k * WIDTH) + own_size


@inlined
def _equilibrate(scratch: Pointer, size: int) -> None:
    """Divide each equation by a power of two near its scale, so that units do not pick pivots."""
    for k in range(size):
        scale = _scale(scratch, size, k) + _SMALLEST_SCALE
        factor = 1.0 / from_bits(to_bits(scale) & _EXPONENT_BITS)
        for at in range(k * (size + 1) * WIDTH, _right_side(size, k) + WIDTH, WIDTH):
            store(scratch, at, factor * load(scratch, at))


@inlined
def _weigh(scratch: Pointer, size: int, iteration: int) -> None:
    """An unknown's weight in norms is set once, as soon as it has any size."""
    weights = _vector(scratch, size, _WEIGHTS)
    for k in range(size):
        reach = _scale(scratch, size, k) + abs(load(scratch, _right_side(size, k)))
        earlier = load(weights, k * WIDTH) if iteration else broadcast(0.0)
        fresh = where(reach > _SMALLEST_SCALE, 1.0 / reach, 0.0)
        store(weights, k * WIDTH, where(earlier > 0.0, earlier, fresh))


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
    by_changes = by_residuals = allowed
    for k in range(size):
        change, scale = abs(load(scratch, _right_side(size, k))), _scale(scratch, size, k)
        misfit = load(_vector(scratch, size, _MISFITS), k * WIDTH)
        is_root = (change <= TOLERANCE * scale) & (misfit <= RESIDUAL_TOLERANCE * scale)
        own_size = abs(load(trial_point(scratch, size), k * WIDTH))
        by_changes = by_changes & (is_root | (change <= ROUNDING * own_size))
        if iteration >= LATE_ITERATION:
            floor = ROUNDING * load(roundings_in(scratch, size), k * WIDTH)
            by_residuals = by_residuals & (is_root | ((misfit <= floor) & is_finite(floor)))
    return by_changes | by_residuals if iteration >= LATE_ITERATION else by_changes


@inlined
def iterate(
    scratch: Pointer, size: int, iteration: int, allowed: Mask, progress: tuple[Mask, Lanes, Lanes]
) -> tuple[Mask, Lanes, Lanes]:
    """Move the trial point on. `progress` is the lanes still at work, the size of the residual at
    the last point accepted, and the radius."""
    active, least, radius = progress
    trial, accepted = trial_point(scratch, size), _vector(scratch, size, _ACCEPTED)
    correction, total = _vector(scratch, size, _CORRECTION), residual_size(scratch, size)
    is_exact = total == 0.0
    for k in range(size):
        residual = load(scratch, _right_side(size, k))
        store(_vector(scratch, size, _MISFITS), k * WIDTH, abs(residual))
        total = total + _scale(scratch, size, k)
    allowed = allowed & is_finite(total)
    if size > 1:
        _equilibrate(scratch, size)
    solve_linear(scratch, size)
    settled = _has_converged(scratch, size, iteration, allowed)
    is_regular = is_finite(residual_size(scratch, size))
    if any_lane(allowed & ~is_regular):
        settled = settled | (allowed & is_exact)
        for k in range(size):
            at, nudge = _right_side(size, k), where(settled, 0.0, NUDGE * _scale(scratch, size, k))
            store(scratch, at, where(is_regular, load(scratch, at), nudge))
    if size > 1:
        _weigh(scratch, size, iteration)
    misfit = _norm(scratch, size, _MISFITS)
    if iteration < FREE_ITERATIONS and not any_lane(active & ~(allowed & (radius == math.inf))):
        for k in range(size):  # nearly always: a plain Newton step, with the bits of what follows
            at, fresh = k * WIDTH, load(scratch, _right_side(size, k))
            point = load(trial, at)
            store(accepted, at, point)
            store(correction, at, fresh)
            store(trial, at, where(active, point - fresh, point))
        return active & ~settled, misfit, radius
    bound = least if iteration >= FREE_ITERATIONS else broadcast(math.inf)
    taken = settled | (allowed & (misfit < bound))
    for k in range(size):
        at, fresh = k * WIDTH, load(scratch, _right_side(size, k))
        earlier = load(accepted, at) if iteration else broadcast(math.nan)
        store(accepted, at, where(taken, load(trial, at), earlier))
        store(correction, at, where(taken, fresh, load(correction, at)))
    length = _norm(scratch, size, _CORRECTION)
    radius = where(taken, 2.0 * radius, 0.5 * where(length < radius, length, radius))
    share = broadcast(1.0)
    if any_lane(radius < length):
        share = where((radius < length) & ~settled, radius / length, 1.0)
    for at in range(0, size * WIDTH, WIDTH):
        moved = load(accepted, at) - share * load(correction, at)
        store(trial, at, where(active, moved, load(trial, at)))
    return active & ~settled, where(taken, misfit, least), radius


@inlined
def solve_linear(system: Pointer, size: int) -> None:
    """Gaussian elimination with partial pivoting, in each lane.

    `system` holds `size` rows of the matrix, each followed by its right-hand side. The solution
    replaces the right-hand sides.
    """
    row = (size + 1) * WIDTH
    for k in range(size):
        top, column = k * row, k * WIDTH
        for other in range(top + row, size * row, row):
            better = abs(load(system, other + column)) > abs(load(system, top + column))
            if any_lane(better):
                for j in range(column, row, WIDTH):
                    upper, lower = load(system, top + j), load(system, other + j)
                    store(system, top + j, where(better, lower, upper))
                    store(system, other + j, where(better, upper, lower))
        inverse = 1.0 / load(system, top + column)
        for j in range(column + WIDTH, row, WIDTH):
            store(system, top + j, load(system, top + j) * inverse)
        for other in range(top + row, size * row, row):
            factor = load(system, other + column)
            for j in range(column + WIDTH, row, WIDTH):
                store(system, other + j, load(system, other + j) - factor * load(system, top + j))
    for k in range(size - 1, 0, -1):
        known = load(system, k * row + size * WIDTH)
        for other in range(0, k * row, row):
            at = other + size * WIDTH
            store(system, at, load(system, at) - load(system, other + k * WIDTH) * known)
