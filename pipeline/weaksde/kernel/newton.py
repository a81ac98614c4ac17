"""Newton's method for generated code, by the rules in `model.implicit`.

Its scratch memory holds rows of WIDTH values: the Jacobian, each row followed by its residual; then
the trial point; the last point accepted; and the Newton correction there.
"""

import math

from weaksde.kernel.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Pointer,
    any_lane,
    broadcast,
    inlined,
    load,
    pointer_to,
    store,
    where,
)
from weaksde.kernel.maths import is_finite
from weaksde.model.implicit import FREE_ITERATIONS, NUDGE, RESIDUAL_TOLERANCE, ROUNDING, TOLERANCE


def scratch_size(size: int) -> int:
    return size * (size + 4) * WIDTH


@inlined
def trial_point(scratch: Pointer, size: int) -> Pointer:
    return pointer_to(scratch, size * (size + 1) * WIDTH)


@inlined
def residual_size(scratch: Pointer, size: int) -> Lanes:
    total = broadcast(0.0)
    for k in range(1, size + 1):
        total = total + abs(load(scratch, (k * (size + 1) - 1) * WIDTH))
    return total


@inlined
def iterate(
    scratch: Pointer,
    size: int,
    iteration: int,
    allowed: Mask,
    scale: Lanes,
    progress: tuple[Mask, Lanes, Lanes],
) -> tuple[Mask, Lanes, Lanes]:
    """Move the trial point on. `progress` is the lanes still at work, the size of the residual at
    the last point accepted, and the radius."""
    active, least, radius = progress
    trial, misfit = trial_point(scratch, size), residual_size(scratch, size)
    accepted, correction = pointer_to(trial, size * WIDTH), pointer_to(trial, 2 * size * WIDTH)
    solve_linear(scratch, size)
    change, length = residual_size(scratch, size), broadcast(0.0)
    own_size = broadcast(0.0)
    for k in range(size):
        own_size = own_size + abs(load(trial, k * WIDTH))
    scale = scale + own_size
    allowed = allowed & is_finite(misfit + scale)
    is_root = (change <= TOLERANCE * scale) & (misfit <= RESIDUAL_TOLERANCE * scale)
    settled = allowed & (is_root | (change <= ROUNDING * own_size))
    if any_lane(allowed & ~is_finite(change)):
        settled = settled | (allowed & (misfit == 0.0))
        for k in range(1, size + 1):
            at = (k * (size + 1) - 1) * WIDTH
            nudge = where(settled, 0.0, NUDGE * scale)
            store(scratch, at, where(is_finite(change), load(scratch, at), nudge))
    if iteration < FREE_ITERATIONS and not any_lane(active & ~(allowed & (radius == math.inf))):
        for k in range(size):  # nearly always: a plain Newton step, with the bits of what follows
            at, fresh = k * WIDTH, load(scratch, ((k + 1) * (size + 1) - 1) * WIDTH)
            point = load(trial, at)
            store(accepted, at, point)
            store(correction, at, fresh)
            store(trial, at, where(active, point - fresh, point))
        return active & ~settled, misfit, radius
    bound = least if iteration >= FREE_ITERATIONS else broadcast(math.inf)
    taken = settled | (allowed & (misfit < bound))
    for k in range(size):
        at, fresh = k * WIDTH, load(scratch, ((k + 1) * (size + 1) - 1) * WIDTH)
        earlier = load(accepted, at) if iteration else broadcast(math.nan)
        store(accepted, at, where(taken, load(trial, at), earlier))
        store(correction, at, where(taken, fresh, load(correction, at)))
        length = length + abs(load(correction, at))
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
